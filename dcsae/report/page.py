"""Putting the sections together."""

import base64
import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from dcsae import __version__
from dcsae.errors import DoubtWarning, InputError, warn
from dcsae.files.boundaries import Shapes
from dcsae.models.fit import Fit
from dcsae.plots.estimates import Estimates, area_fit, check_columns, has_areas
from dcsae.publishing.presentation import doubts_beside
from dcsae.publishing.standings import standings
from dcsae.report import area_sections, checks, fit_sections, words
from dcsae.report.blocks import Section
from dcsae.report.edition import Edition
from dcsae.report.findings import MainFindings
from dcsae.report.further import further_sections
from dcsae.report.model_sections import model_sections
from dcsae.report.pictures import draw_all
from dcsae.report.rerun import rerun_section
from dcsae.report.validation import is_validation, validation_section
from dcsae.storage.writing import write_atomically
from dcsae.threads import one_blas_thread

_TEMPLATES = Path(__file__).parent / "templates"
_SCRIPTS = ("series.js", "table.js", "map.js")


def write_report(
    fit: Fit,
    path: str | Path,
    predictions: pd.DataFrame | None,
    edition: Edition,
    boundaries: Any,
    key: str | None,
    tables: Mapping[str, pd.DataFrame] | None,
    simulated: bool,
) -> None:
    """Check the arguments of `Fit.report`, and write the page."""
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
        shapes = area_fit(fit, "A map").panel.shapes(boundaries, key)
        fit = area_fit(fit).with_borders(shapes.borders())
        for mismatch in shapes.mismatches:
            warn(mismatch)
    page = render(fit, predictions, edition, shapes, tables, {"simulated": simulated})
    write_atomically(target, page, "write the report")


@one_blas_thread()
def render(
    fit: Fit,
    predictions: pd.DataFrame | None,
    edition: Edition,
    shapes: Shapes | None,
    tables: Mapping[str, pd.DataFrame],
    run: Mapping[str, Any],
) -> bytes:
    """Return the page. `run` may hold ``simulated``, and what fit.json records of a command."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=DoubtWarning)  # the page opens by saying so
        contents = _contents(fit, predictions, edition, shapes, tables, run)
        blocks = [b for section in contents["sections"] + contents["annex"] for b in section.blocks]
        draw_all([picture for block in blocks for picture in block.pictures])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = "".join((_TEMPLATES / name).read_text("utf-8") for name in _SCRIPTS)
    page = environment.get_template("report.html").render(
        contents | ({} if edition.title is None else {"title": edition.title}),
        source=edition.source,
        simulated=run.get("simulated") or fit.description.is_simulated,
        style=(_TEMPLATES / "report.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    return page.encode("utf-8", "replace")


def _contents(
    fit: Fit,
    predictions: pd.DataFrame | None,
    edition: Edition,
    shapes: Shapes | None,
    tables: Mapping[str, pd.DataFrame],
    run: Mapping[str, Any],
) -> dict[str, Any]:
    cautions = [*run.get("warnings", fit.warnings), *fit.description.cautions]
    if not has_areas(fit):
        edition.check(None)
        if predictions is not None:
            check_columns(predictions, ("estimate", "lower", "upper"))
        predicted = [] if predictions is None else [area_sections.variable_section(predictions)]
        parameters, *closing = _technical(fit, predictions, run, [])
        count = words.counted(len(fit.result.names), "parameter")
        return {
            "title": "Maximum likelihood by data cloning",
            "subtitle": f"{fit.description.title} with {count}",
            "verdict": words.verdict_on(fit, cautions, fit.doubts),
            "sections": [parameters, *predicted, *further_sections(tables, None), *closing],
            "figures": [],
            "annex": [],
        }
    edition.check(fit.panel)
    whole = replace(Estimates.of(fit, predictions), measure=edition.measure, unit=edition.unit)
    estimates = replace(whole, table=edition.masked(whole.table, whole.panel))
    told = {doubt.text: edition.told(doubt, fit.panel).text for doubt in fit.review.doubts}
    doubts = (told.get(text, text) for text in doubts_beside(told, [whole.table, *tables.values()]))
    status = words.verdict_on(fit, cautions, list(dict.fromkeys(doubts)))
    validations = {name: t for name, t in tables.items() if edition.annex and is_validation(t)}
    further = {name: edition.further(t) for name, t in tables.items() if name not in validations}
    figures, sections = _first_part(estimates, edition, shapes, further)
    checked = []
    if edition.annex:
        validated = validation_section(whole, list(validations.values()))
        checked = [checks.check_section(whole, shapes, edition), *validated]
    return {
        "title": edition.measure or f"Small area estimates of {estimates.quantity}",
        "subtitle": _subtitle(estimates),
        "verdict": words.for_readers(status, fit.result.warnings, bool(fit.review.findings)),
        "sections": sections,
        "figures": figures,
        "status": status,
        "model": fit.description.title,
        "annex": _technical(fit, whole.table, run, checked) if edition.annex else [],
    }


def _first_part(
    estimates: Estimates,
    edition: Edition,
    shapes: Shapes | None,
    tables: Mapping[str, pd.DataFrame],
) -> tuple[list[tuple[str, str, str]], list[Section]]:
    """The key figures and the sections. A fit that must not be published has no findings."""
    further = further_sections(tables, estimates)
    if not estimates.fit.result.is_sound:
        table = area_sections.table_section(estimates, [], edition)
        return [], [area_sections.interval_section(estimates), table, *further]
    findings = MainFindings(estimates, standings(estimates.law, estimates.table))
    return findings.key_figures(), [
        *findings.sections(shapes),
        area_sections.table_section(estimates, findings.columns, edition),
        *further,
        area_sections.reading_section(estimates, findings.standings.is_weighted, edition),
    ]


def _technical(
    fit: Fit, predictions: pd.DataFrame | None, run: Mapping[str, Any], checked: list[Section]
) -> list[Section]:
    level = 0.95 if predictions is None else predictions.attrs.get("level", 0.95)
    summary, profiles = fit.summary(level), fit_sections.quick_profiles(fit, level)
    return [
        fit_sections.parameter_section(fit, summary, level, profiles),
        *model_sections(fit, summary, level),
        *checked,
        fit_sections.convergence_section(fit, profiles),
        rerun_section(fit, predictions, run),
    ]


def _subtitle(estimates: Estimates) -> str:
    panel, times = estimates.panel, estimates.times.labels
    parts = [estimates.in_unit.strip()] if estimates.measure and estimates.in_unit else []
    parts.append(words.counted(panel.n_areas, "area"))
    if panel.time_column is not None:
        parts.append(times[0] if len(times) == 1 else f"{times[0]} to {times[-1]}")
    if unsampled := int((~panel.sampled).sum()):
        parts.append(f"{words.counted(unsampled, 'estimate')} without a sample")
    return " · ".join(parts)
