"""Putting the sections together, and writing the file."""

import base64
import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from dcsae import __version__
from dcsae.cloning.inference import Inference
from dcsae.data.rows import SIMULATED_NOTE
from dcsae.errors import InputError
from dcsae.plots.boundaries import Shapes, match_boundaries
from dcsae.plots.choices import check_fit
from dcsae.plots.estimates import Estimates, area_fit, check_columns, has_areas
from dcsae.publishing.checks import model_checks
from dcsae.report import area_sections, checks, fit_sections, words
from dcsae.report.further import further_sections
from dcsae.report.rerun import rerun_section
from dcsae.storage.writing import write_atomically

_TEMPLATES = Path(__file__).parent / "templates"


def write_report(
    fit: Inference,
    path: str | os.PathLike[str],
    predictions: pd.DataFrame | None = None,
    *,
    title: str | None = None,
    boundaries: Any = None,
    key: str | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    simulated: bool = False,
) -> None:
    """Write a fit's report, as one HTML file that needs no network. See `Fit.report`."""
    check_fit(fit)
    tables = {} if tables is None else tables
    if not isinstance(tables, Mapping) or not all(
        isinstance(table, pd.DataFrame) and len(table.columns) for table in tables.values()
    ):
        raise InputError('tables must map headings to DataFrames, as in {"Regions": table}.')
    if not (target := Path(path).expanduser()).resolve().parent.is_dir() or target.is_dir():
        raise InputError(f"Cannot write the report {path}: name a file in a folder that exists.")
    if key is not None and boundaries is None:
        raise InputError("key names a column of the boundaries. Give boundaries= too.")
    shapes = None
    if boundaries is not None:
        shapes = match_boundaries(area_fit(fit, "A map").panel, boundaries, key)
        for mismatch in shapes.mismatches:
            warnings.warn(mismatch, stacklevel=3)  # past Fit.report
    page, _ = render(fit, predictions, title, shapes, tables, {"simulated": simulated})
    write_atomically(target, page, "write the report")


def render(
    fit: Inference,
    predictions: pd.DataFrame | None,
    title: str | None,
    shapes: Shapes | None,
    tables: Mapping[str, pd.DataFrame],
    run: Mapping[str, Any],
) -> tuple[bytes, tuple[str, ...]]:
    """Return the page, and the doubts that its model checks raise.

    `run` may hold ``simulated``, and what fit.json records of a command.
    """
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
    return page.encode("utf-8", "replace"), contents["verdict"].doubts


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
            "verdict": words.verdict_on(fit, cautions, []),
            "figures": [],
            "sections": [parameters, *predicted, *further, *closing],
        }
    measures = model_checks(estimates.fit, predictions)
    findings = checks.findings(estimates.fit, measures)
    verdict = words.verdict_on(fit, cautions, [one.doubt for one in findings if one.doubt])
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
            checks.check_section(estimates, measures, findings),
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
