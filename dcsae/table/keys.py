"""The columns that identify a row: its area, which may take several, and its time."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.findings import Findings
from dcsae.columns.labels import check_misspelt_areas, encode, likeness
from dcsae.columns.names import find_column, find_columns, fold, quoted
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.files.where import filter_advice
from dcsae.table.screening import screen_times
from dcsae.table.time_axis import TimeAxis, time_axis
from dcsae.table.totals import sums_of_others

_RESULTS = ("area", "time", "direct", "estimate", "mspe", "lower", "upper", "cv", "sampled")
_EVERYBODY = re.compile(r"(all|both|total)\b(?! other).*|persons|people|overall")


class Keys(NamedTuple):
    """A table, with the headers of the columns that identify its rows."""

    rows: Rows
    area: str
    time: str | None
    strata: tuple[str, ...]


class Places(NamedTuple):
    """Each row's area, time and stratum as numbers, and the order in which they sort the rows."""

    area: Ints
    labels: pd.Index
    axis: TimeAxis
    stratum: Ints
    order: Ints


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
    table = pd.DataFrame(table)  # a plain one, so that no result inherits what it carries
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
    columns = find_columns(table.columns, area, "area")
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


def find_keys(
    table: pd.DataFrame, area: str | Sequence[str], time: str | None, options: Mapping[str, Any]
) -> Keys:
    """Find the columns that the arguments name."""
    table, area_column = with_area_key(table, area)
    time_column = None if time is None else find_column(table.columns, time, "time")
    if time_column == area_column:
        raise InputError(f"Column {area_column!r} cannot be both the area and the time.")
    cell = (area_column,) if time_column is None else (area_column, time_column)
    named = options["strata"]
    is_none = named is None or (isinstance(named, list | tuple) and not named)
    strata = () if is_none else find_columns(table.columns, named, "strata")
    if twice := [column for column in strata if column in (*cell, *_RESULTS)]:
        raise InputError(
            f"{quoted(twice)} cannot be a stratum: it is the area, the time, or the name of a "
            "column of the results. Leave it out, or rename it."
        )
    if strata and not (options["covariance"] is None and options["overlap"] is None):
        raise InputError("strata= needs independent sampling errors: no covariance= or overlap=.")
    return Keys(Rows(table, (*cell, *strata)), area_column, time_column, strata)


def place_rows(found: Findings, keys: Keys, regular: bool, as_released: bool) -> Places:
    """Read the keys' labels, and refuse two rows in one place."""
    rows, count = keys.rows, len(keys.rows.table)
    area, labels = encode(rows, rows.table[keys.area], keys.area)
    axis = TimeAxis(np.zeros(count, dtype=np.int64), np.zeros(count), None)
    if keys.time is not None:
        axis = time_axis(rows, keys.time, regular=regular, as_released=as_released)
        screen_times(found, keys.time)
    found.notes += axis.notes
    stratum = _stratum_codes(found, keys.strata)
    place = axis.period * (stratum.max() + 1) + stratum
    order = _sort_rows(keys, area, place)
    check_misspelt_areas(found, keys.area, area, labels, place)
    return Places(area, labels, axis, stratum, order)


def _stratum_codes(found: Findings, columns: tuple[str, ...]) -> Ints:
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


def _sort_rows(keys: Keys, area: Ints, place: Ints) -> Ints:
    """Return the order by area and place within it, refusing a repeat with what may explain it."""
    key = area * (int(place.max()) + 1) + place
    order = np.argsort(key, kind="stable")
    repeats = np.diff(key[order]) == 0
    if repeats.any():
        first_few = np.isin(key, np.unique(key[order][1:][repeats])[:2])
        rows, what = keys.rows, "area" if keys.time is None else "area and time"
        if keys.strata:
            what = what.replace(" and", ",") + " and stratum"
        advice = f"Each {what} needs exactly one row; rows too many: {int(repeats.sum()):,}."
        if apart := filter_advice(rows.table, list(rows.keys)):
            advice += (
                f"{apart} To keep them all, as for age bands, give it as --strata; or, if it is "
                "part of the area's name, as a further --area."
            )
        if keys.time is None:
            advice += " For several periods, use a model with time."
        rows.refuse(first_few, f"The same {what} ({quoted(rows.keys)}) is repeated", advice)
    return order.astype(np.int64)
