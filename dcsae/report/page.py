"""Putting the sections together."""

import base64
import hashlib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from dcsae import __version__
from dcsae.cloning.inference import Inference
from dcsae.data.boundaries import Shapes
from dcsae.data.rows import SIMULATED_NOTE
from dcsae.plots.estimates import Estimates, check_columns, has_areas
from dcsae.publishing.checks import model_checks
from dcsae.report import area_sections, checks, fit_sections, words
from dcsae.report.further import further_sections
from dcsae.report.rerun import rerun_section

_TEMPLATES = Path(__file__).parent / "templates"


def render(
    fit: Inference,
    predictions: pd.DataFrame | None,
    title: str | None,
    shapes: Shapes | None,
    tables: Mapping[str, pd.DataFrame],
    run: Mapping[str, Any],
) -> bytes:
    """Return the page. `run` may hold ``simulated``, and what fit.json records of a command."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit is ")  # the page opens by saying so
        contents = _contents(fit, predictions, shapes, tables, run)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = "".join((_TEMPLATES / name).read_text("utf-8") for name in ("series.js", "table.js"))
    page = environment.get_template("report.html").render(
        contents | ({} if title is None else {"title": title}),
        simulated=run.get("simulated") or SIMULATED_NOTE in fit.description.notes,
        style=(_TEMPLATES / "report.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    return page.encode("utf-8", "replace")


def _contents(
    fit: Inference,
    predictions: pd.DataFrame | None,
    shapes: Shapes | None,
    tables: Mapping[str, pd.DataFrame],
    run: Mapping[str, Any],
) -> dict[str, Any]:
    estimates = Estimates.of(fit, predictions) if has_areas(fit) else None
    if estimates is not None:
        predictions = estimates.table
    elif predictions is not None:
        check_columns(predictions, ("estimate", "lower", "upper"))
    level = 0.95 if predictions is None else predictions.attrs.get("level", 0.95)
    summary = fit.summary(level)
    profiles = fit_sections.quick_profiles(fit, level)
    parameters = fit_sections.parameter_section(fit, summary, level, profiles)
    cautions = run.get("warnings", fit.warnings)
    further = further_sections(tables, estimates)
    closing = [
        fit_sections.convergence_section(fit, profiles),
        rerun_section(fit, predictions, run),
    ]
    if estimates is None:
        predicted = [] if predictions is None else [area_sections.variable_section(predictions)]
        return {
            "title": "Maximum likelihood by data cloning",
            "subtitle": f"{fit.description.title} with {words.counted(len(summary), 'parameter')}",
            "verdict": words.verdict_on(fit, cautions),
            "figures": [],
            "sections": [parameters, *predicted, *further, *closing],
        }
    measures = model_checks(estimates.fit, estimates.rows)
    verdict = words.verdict_on(fit, cautions)
    return {
        "title": f"Small area estimates of {estimates.quantity}",
        "subtitle": _subtitle(estimates),
        "verdict": verdict,
        "figures": [] if verdict.tone == "bad" else area_sections.key_figures(estimates, measures),
        "sections": [
            parameters,
            area_sections.estimate_section(estimates, shapes),
            area_sections.table_section(estimates),
            *further,
            *fit.description.sections(fit, summary, level),
            checks.check_section(estimates, measures),
            *closing,
        ],
    }


def _subtitle(estimates: Estimates) -> str:
    panel, times = estimates.panel, estimates.times.labels
    parts = [estimates.fit.description.title, words.counted(panel.n_areas, "area")]
    if panel.time_column is not None:
        parts.append(times[0] if len(times) == 1 else f"{times[0]} to {times[-1]}")
    if unsampled := int((~panel.sampled).sum()):
        parts.append(f"{words.counted(unsampled, 'estimate')} without a sample")
    return " · ".join(parts)
