"""The columns that identify a row: its area, which may take several, and its time."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.findings import Findings
from dcsae.columns.labels import encode, likeness
from dcsae.columns.names import find_column, fold, quoted
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.files.advice import filter_advice
from dcsae.table.totals import sums_of_others

_RESULTS = ("area", "time", "direct", "estimate", "mspe", "lower", "upper", "cv", "sampled")
_EVERYBODY = re.compile(r"(all|both|total)\b(?! other).*|persons|people|overall")


def as_table(table: Any, *keys: Any) -> pd.DataFrame:
    """A DataFrame with text headers, and with the area and time as columns if they index it."""
    if isinstance(table, Mapping) or hasattr(table, "to_pandas"):
        try:
            table = pd.DataFrame(table) if isinstance(table, Mapping) else table.to_pandas()
        except ValueError as error:
            raise InputError(f"The columns do not form a table: {error}") from error
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The table must be a pandas DataFrame, not {type(table).__name__}. Read a file with "
            "dcsae.read_table(path)."
        )
    if not len(table):
        raise InputError("The table has no rows.")
    if not all(isinstance(header, str) for header in table.columns):
        table = table.set_axis([str(header) for header in table.columns], axis=1)
    named = [key for key in keys if isinstance(key, str) and key not in table.columns]
    if levels := [key for key in named if key in table.index.names]:
        table = table.reset_index(levels)
    return table


def with_area_key(table: pd.DataFrame, area: str | Sequence[str]) -> tuple[pd.DataFrame, str]:
    """Return the table and its column of areas, which is added if the key has several columns.

    Codes of fixed widths are run together, as 01 and 001 make 01001. Others are listed with commas.
    """
    names = list(area) if isinstance(area, list | tuple) and area else [area]
    columns = list(dict.fromkeys(find_column(table.columns, name, "area") for name in names))
    if len(columns) == 1:
        return table, columns[0]
    parts, are_codes = [], True
    for column in columns:
        codes, labels = encode(Rows(table), table[column], column)
        texts = [show(label) for label in labels.tolist()]
        are_codes &= all(map(str.isdecimal, texts)) and len(set(map(len, texts))) == 1
        parts.append(np.array(texts, dtype=object)[codes])
    key = list(map(("" if are_codes else ", ").join, zip(*parts, strict=True)))
    return table.assign(**{" and ".join(columns): key}), " and ".join(columns)


def strata_columns(
    table: pd.DataFrame, strata: str | Sequence[str] | None, taken: tuple[str, ...]
) -> tuple[str, ...]:
    names = [] if strata is None else strata if isinstance(strata, list | tuple) else [strata]
    columns = tuple(dict.fromkeys(find_column(table.columns, name, "strata") for name in names))
    if twice := [column for column in columns if column in (*taken, *_RESULTS)]:
        raise InputError(
            f"{quoted(twice)} cannot be a stratum: it is the area, the time, or the name of a "
            "column of the results. Leave it out, or rename it."
        )
    return columns


def stratum_codes(found: Findings, columns: tuple[str, ...]) -> Ints:
    """Number the combinations of the strata's labels."""
    rows = found.rows
    code = np.zeros(len(rows.table), dtype=np.int64)
    for column in columns:
        codes, labels = encode(rows, rows.table[column], column)
        alike = likeness(labels.astype(str).str.replace("<", "under").str.replace(">", "over"))
        problem = f"Column {column!r} seems to spell one stratum in several ways, as"
        twins = (np.bincount(alike)[alike] > 1)[codes]
        found.stop("spelling", twins, problem, "Spell them alike.", rows.table[column])
        code = np.unique(code * len(labels) + codes, return_inverse=True)[1]
    return code


def stop_at_totals(found: Findings, column: str, amounts: list[Floats]) -> None:
    """A stratum such as "All ages" would count everybody twice."""
    table = found.rows.table
    codes, labels = encode(found.rows, table[column], column)
    totals = sums_of_others(table[[column]], codes, labels, amounts)
    totals |= [len(labels) > 1 and bool(_EVERYBODY.fullmatch(fold(label))) for label in labels]
    advice = f'Leave it out: --where "{column}!={"|".join(map(show, labels[totals]))}".'
    found.stop("totals", totals[codes], f"A stratum of {column!r} is the sum of others", advice)


def sort_rows(rows: Rows, area: Ints, place: Ints, has_time: bool) -> Ints:
    """Return the order by area and place within it, refusing a repeat with what may explain it."""
    key = area * (int(place.max()) + 1) + place
    order = np.argsort(key, kind="stable")
    repeats = np.diff(key[order]) == 0
    if repeats.any():
        first_few = np.isin(key, np.unique(key[order][1:][repeats])[:2])
        what = ("area", "area and time", "area and stratum", "area, time and stratum")[
            has_time + 2 * (len(rows.keys) > 1 + has_time)
        ]
        advice = f"Each {what} needs exactly one row; rows too many: {int(repeats.sum()):,}."
        if apart := filter_advice(rows.table, list(rows.keys)):
            advice += (
                f"{apart} To keep them all, as for age bands, give it as --strata; or, if it is "
            )
            advice += "part of the area's name, as a further --area."
        advice += " For several periods, use a model with time." * (not has_time)
        rows.refuse(first_few, f"The same {what} ({quoted(rows.keys)}) is repeated", advice)
    return order.astype(np.int64)
