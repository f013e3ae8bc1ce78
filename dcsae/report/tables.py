"""Tables of results, as text that is rounded to what the estimates can bear."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.columns.rows import show
from dcsae.models.display import number
from dcsae.plots.estimates import Estimates
from dcsae.report.blocks import Column, Table

PAGE = 25
MOST_ROWS = 200_000  # beyond this a browser is slow to open the page
NOTHING = "\N{EN DASH}"
_DIRECT = ("direct", "direct_lower", "direct_upper")
_IN_UNITS = ("estimate", "lower", "upper", "se", *_DIRECT, "unbenchmarked", "observed")
_INDIRECT = ("expected", "direct_ratio", "ratio", "ratio_lower", "ratio_upper")
_DECIMALS = {"observed": 0} | dict.fromkeys(_INDIRECT, 2)
_PERCENTAGES = ("cv", "exceedance", "p_increase", "areas_inside")
_NAMES = ("area", "group", "variable", "term", "terms")
_LABELS = (*_NAMES, "origin", "time", "start", "end")
_KINDS = {**dict.fromkeys(_NAMES, "name"), "time": "time", "reliability": "flag"}
_HEADINGS = {
    "se": "Std. error",
    "cv": "CV",
    "p_increase": "Chance of a rise",
    "p_value": "p-value",
    "unbenchmarked": "Before benchmarking",
}


def text_column(heading: str, values: Iterable[Any], kind: str = "text") -> Column:
    return Column(heading, kind, list(map(show, values)))


def number_column(heading: str, values: Iterable[float], digits: int = 4) -> Column:
    return Column(heading, "number", [rounded(value, digits) for value in values])


def rounded(value: float, digits: int = 4) -> str:
    return NOTHING if math.isnan(value) else number(value, digits).replace("inf", "∞")


def short_table(*columns: Column) -> Table:
    return Table(list(columns), range(len(columns[0].values)))


def decimals_for(estimate: Floats, se: Floats) -> int:
    """Enough for three digits of a typical estimate, and two of the smaller standard errors."""

    def needed(values: Floats, share: float, digits: int) -> int | None:
        if not len(values := values[np.isfinite(values) & (values > 0.0)]):
            return None
        return digits - 1 - math.floor(math.log10(np.quantile(values, share)))

    least, precise = needed(np.abs(estimate), 0.5, 3) or 0, needed(se, 0.1, 2) or 0
    # Errors next to nothing would otherwise ask for a dozen digits.
    return max(least, min(precise, least + 4), 0)


def aligned(values: Iterable[float], decimals: int) -> list[str]:
    """Numbers to the same decimals. One that would round to 0 keeps two digits of its own."""
    least, form = (0.5 * 10.0**-decimals if decimals <= 10 else math.inf), f",.{decimals}f"
    return [
        format(value + 0.0, form)
        if (least < abs(value) < 1e15 or value == 0)
        else rounded(value, 2 if decimals <= 10 and abs(value) < 1.0 else 6)
        for value in values
    ]


def percentage(value: float) -> str:
    if not math.isfinite(value):
        return rounded(value)
    if 0.0 < value < 0.0005 or 0.9995 <= value < 1.0:
        return "<0.1%" if value < 0.5 else ">99.9%"
    return f"{100 * value:,.1f}%"


def result_table(frame: pd.DataFrame, times: Sequence[str] = ()) -> Table:
    """Any table of results. A long one can be searched, sorted and paged."""
    columns = [_in_order(c, times) if c.kind == "time" else c for c in _columns(frame)]
    if len(frame) <= PAGE:
        return Table(columns, range(len(frame)))
    return Table(columns, range(PAGE), _payload(columns))


def area_table(estimates: Estimates, standing: list[Column]) -> tuple[Table, list[str]]:
    """The searchable table of areas, and a note if it cannot hold every row."""
    panel, times = estimates.panel, estimates.times
    frame = estimates.table.drop(columns=["area", "time", *_INDIRECT], errors="ignore")
    frame = frame.assign(**{k: v.to_numpy() for k, v in estimates.fit.description.labels.items()})
    latest = estimates.rows_at()[0]
    from_here = np.bincount(times.of_row)[::-1].cumsum()[::-1]
    first = min(int((from_here > MOST_ROWS).sum()), int(times.of_row[latest[0]]))
    rows = np.flatnonzero(times.of_row >= first)
    columns = [
        Column(_capital(panel.area_column), "name", estimates.areas, panel.area[rows].tolist())
    ]
    extras: dict[str, Any] = {}
    if panel.time_column is not None:
        codes = (times.of_row[rows] - first).tolist()
        columns.append(Column(_capital(panel.time_column), "time", times.labels[first:], codes))
        series = {"at": times.values[first:].tolist(), "quantity": estimates.quantity}
        series["interval"] = estimates.interval
        extras = {"time": int(times.of_row[latest[0]]) - first, "series": series}
    figures = _columns(frame.iloc[panel.source_row[rows]])
    at = [column.heading for column in figures].index("Upper") + 1
    columns += [*figures[:at], *(column.take(rows) for column in standing), *figures[at:]]
    note = (
        f"To keep this page quick, the table starts at {times.labels[first]}. Earlier times are in "
        "predictions.csv, or fit.predict()."
    )
    table = Table(
        columns, np.searchsorted(rows, latest[:PAGE]).tolist(), _payload(columns) | extras
    )
    return table, ([note] if first > 0 else [])


def _in_order(column: Column, labels: Sequence[str]) -> Column:
    """Recode a column of labels to sort as `labels` do, and any others as they first appear."""
    present = set(column.values)
    values = [label for label in dict.fromkeys([*labels, *column.values]) if label in present]
    place = {label: position for position, label in enumerate(values)}
    codes = [place[column.values[code]] for code in column.codes or ()]
    return Column(column.heading, column.kind, values, codes)


def _payload(columns: list[Column]) -> dict[str, Any]:
    return {"page": PAGE, "columns": [vars(column) for column in columns]}


def _columns(frame: pd.DataFrame) -> list[Column]:
    """Labels first, then the estimate with its interval, then the rest."""
    attributes = frame.attrs
    if "mspe" in frame:
        frame = frame.assign(mspe=np.sqrt(frame["mspe"])).rename(columns={"mspe": "se"})
    if "sampled" in frame:
        sample = np.where(frame["sampled"], "yes", "no")
        frame = (
            frame.drop(columns="sampled")
            if frame["sampled"].all()
            else frame.assign(sampled=sample)
        )
    if "inside" in frame and frame["inside"].dtype == bool:
        frame = frame.assign(inside=np.where(frame["inside"], "yes", "no"))
    leading = [
        *_LABELS,
        *(["observed"] if "inside" in frame else []),
        "estimate",
        "lower",
        "upper",
        "inside",
        "se",
        "cv",
        "reliability",
    ]
    order = [name for name in leading if name in frame]
    order += [name for name in frame if name not in order]
    scale = [frame[n].to_numpy(float) if n in frame else np.empty(0) for n in ("estimate", "se")]
    decimals, columns = decimals_for(*scale), []
    for name in order:
        series = frame[name]
        heading = _HEADINGS.get(name) or _capital(str(name).replace("_", " "))
        if name == "exceedance" and (threshold := attributes.get("threshold")) is not None:
            heading = f"Chance above {show(threshold)}"
        if name in _LABELS or series.dtype.kind not in "fiu":
            columns.append(_label_column(name, heading, series))
            continue
        values = series.to_numpy(dtype=float, na_value=np.nan).tolist()
        if name in _PERCENTAGES:
            texts = list(map(percentage, values))
        elif name in _DECIMALS and "standard" in attributes:
            texts = aligned(values, _DECIMALS[name])
        elif name in _IN_UNITS and "estimate" in frame:
            texts = aligned(values, decimals)
        else:
            texts = aligned(values, 0) if series.dtype.kind in "iu" else list(map(rounded, values))
        columns.append(Column(heading, "number", texts))
    return columns


def _label_column(name: str, heading: str, series: pd.Series) -> Column:
    texts = [NOTHING if gap else show(v) for v, gap in zip(series, series.isna(), strict=True)]
    codes, labels = pd.factorize(np.array(texts, dtype=object))
    column = Column(heading, _KINDS.get(name, "text"), labels.tolist(), codes.tolist())
    return column if name == "time" else _in_order(column, sorted(labels, key=_natural))


def _natural(text: str) -> list[Any]:
    """Sorts "A2" before "A10"."""
    parts = re.split(r"([0-9]{1,30})", text.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:] if text.isascii() else text
