"""The files that a run writes, and what it prints."""

import json
import math
import re
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from dcsae.cli.folder import RECORD, Inputs, checksum
from dcsae.cli.options import Fitting, Output
from dcsae.columns.rows import PLAIN_NUMBER
from dcsae.files.boundaries import Shapes
from dcsae.models.display import meaning
from dcsae.models.model_fit import ModelFit
from dcsae.publishing.presentation import doubts_beside
from dcsae.report.rerun import versions

_FORMULA = re.compile(r"\s*[-=+@].", re.S)


def describe(fit: ModelFit, fitting: Fitting, inputs: Inputs, command: str) -> dict[str, Any]:
    """The contents of fit.json, but for the timing and the checksums of the other files."""
    panel = fit.panel
    criteria = {"log_likelihood": fit.log_likelihood, "aic": fit.aic, "bic": fit.bic}
    return {
        "status": fit.status,
        **{name: value if math.isfinite(value) else None for name, value in criteria.items()},
        "clones": fit.clones,
        "engine": fit.engine,
        "seed": fit.seed,
        "model": type(fit.model).__name__,
        "formula": panel.formula,
        "family": panel.family.name,
        "transform": panel.transform and panel.transform.name,
        "method": fit.method,
        "predict": fitting.predict,
        "level": fitting.level,
        "areas": panel.n_areas,
        "rows": len(panel.y),
        "sampled_rows": int(panel.sampled.sum()),
        "time_step": panel.time_step,
        "warnings": list(fit.warnings),
        "notes": list(fit.model.notes),
        "command": command,
        "input_sha256": checksum(inputs.table),
        "versions": versions(),
        "joined_sha256": [checksum(path) for path in inputs.joined],
        "neighbours_sha256": checksum(inputs.neighbours),
    }


def write(
    stage: Path,
    fit: ModelFit,
    tables: dict[str, pd.DataFrame],
    record: dict[str, Any],
    output: Output,
    shapes: Shapes | None,
) -> None:
    """Write every file to `stage`, and add the doubts and the checksums to `record`."""
    for name, table in tables.items():
        _inert(table).to_csv(
            stage / f"{name}.csv", index=False, encoding="utf-8", lineterminator="\n"
        )
    fit.save(stage / "fit.nc")
    if not output.no_report:
        from dcsae.report.further import TITLES
        from dcsae.report.page import render

        further = {name: table for name, table in tables.items() if name in TITLES}
        shown = tables.get("standardised", tables["predictions"])
        page = render(fit, shown, output.edition, shapes, further, record)
        (stage / "report.html").write_bytes(page)
    record["doubts"] = doubts_beside(fit.doubts, tables.values())
    if output.excel:
        from dcsae.cli.workbook import write_workbook

        write_workbook({**tables, "fit": _as_table(record)}, stage / "results.xlsx")
    record["files"] = {path.name: checksum(path) for path in sorted(stage.iterdir())}
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    (stage / RECORD).write_bytes(f"{text}\n".encode())


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def as_text(cell: Any) -> Any:
        runs = isinstance(cell, str) and _FORMULA.match(cell) and not PLAIN_NUMBER.fullmatch(cell)
        return f"'{cell}" if runs else cell

    texts = {
        name: column.astype(object).map(as_text)
        for name, column in table.items()
        if column.dtype.kind == "O" and any(as_text(cell) is not cell for cell in column.unique())
    }
    return table.assign(**texts).rename(columns=as_text)


def verdict(
    fit: ModelFit, tables: dict[str, pd.DataFrame], out: Path, record: dict[str, Any]
) -> str:
    """The estimates and the status, for the terminal."""
    estimates = tables["estimates"].to_string(index=False, float_format="{:.4g}".format, na_rep="-")
    clones = "the limit of infinitely many" if fit.clones == "limit" else f"{fit.clones:,}"
    paragraphs = [
        f"Status: {fit.status}. {meaning(fit.result, record['doubts'])}",
        *(f"Doubt: {doubt}" for doubt in record["doubts"]),
        *(f"Warning: {warning}" for warning in fit.warnings),
        f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.3f}, at {clones} clones; "
        f"seed {fit.seed}.",
    ]
    wrapper = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)  # of flags
    lines = list(map(wrapper.fill, paragraphs))
    files = [*record["files"], RECORD]
    return "\n".join(["", estimates, "", *lines, f"Wrote to {out}: {', '.join(files)}"])


def _as_table(record: dict[str, Any]) -> pd.DataFrame:
    rows: list[tuple[str, Any]] = []
    for name, value in record.items():
        if isinstance(value, dict):
            rows += value.items()
        elif isinstance(value, list):
            rows += [(name, item) for item in value]
        elif name != "seconds":
            rows.append((name, value))
    return pd.DataFrame(rows, columns=["item", "value"], dtype=object)
