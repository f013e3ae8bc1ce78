"""Choosing rows by conditions such as "State=Ohio,Utah", "County Code=39*" or "Year>=2015"."""

import difflib
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Ints
from dcsae.columns.labels import TOTAL
from dcsae.columns.names import find_column, fold, matching_columns, quoted
from dcsae.columns.rows import PLAIN_NUMBER, show
from dcsae.columns.time_periods import period_readings
from dcsae.errors import InputError
from dcsae.files.grid import name_lines
from dcsae.files.selection import RANGE, items, matching
from dcsae.files.subtotals import without_subtotals
from dcsae.files.untyped import Untyped
from dcsae.options import Where

_MOST_LEVELS = 60  # of a column that is advised as a filter; enough for the US states
_SIGN = re.compile(r"[!<>=]=|[<>=]")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    """One filter, on a column that exists."""

    column: str
    sign: str
    value: str

    def __str__(self) -> str:
        return f'"{self.column}{self.sign}{self.value}"'


def conditions(where: Where, names: list[str]) -> list[Condition]:
    """Parse the filters against the names of the columns."""
    if isinstance(where, Mapping):
        return [
            Condition(find_column(names, name, "where"), "=", "|".join(map(show, as_list(values))))
            for name, values in where.items()
        ]
    return [_parse(text, names) for text in as_list(where)]


def as_list(values: Any) -> list:
    """An argument that may be one value or several."""
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _parse(text: str, names: list[str]) -> Condition:
    if not isinstance(text, str) or not (signs := list(_SIGN.finditer(text))):
        raise InputError(
            'A filter (--where, where=) looks like "sex=F", "state!=AK,HI", "code=39*" or '
            f'"year>=2015", not {text!r}.'
        )
    # A header may hold a sign itself, as "Age <5" does.
    sign = next((s for s in signs if matching_columns(names, text[: s.start()])), signs[0])
    column = find_column(names, text[: sign.start()].strip(" `"), "where")
    return Condition(column, sign[0].replace("==", "="), text[sign.end() :].strip())


def rows_where(file: Untyped, filters: list[Condition], missing: list[str]) -> Ints:
    """The positions of the data rows that pass every filter on one of the file's columns."""
    filters = [condition for condition in filters if condition.column in file.table]
    comparing = [c for c in filters if c.sign in _ORDERS or RANGE.fullmatch(c.value)]
    rows = np.arange(len(file.table))
    for condition in (c for c in filters if c not in comparing):
        rows = _passing(file, condition, rows, missing)
    asked = {c.column for c in filters if c.sign == "=" and TOTAL.search(c.value)}
    rows = without_subtotals(file, rows, asked)
    # Comparisons come last, when fewest rows without a number are in their way.
    for condition in comparing:
        rows = _passing(file, condition, rows, missing)
    if filters:
        passed = " and ".join(map(str, filters))
        file.notes.append(f"{len(rows):,} of {len(file.table):,} rows pass the filter {passed}.")
    return rows


def _passing(file: Untyped, condition: Condition, rows: Ints, missing: list[str]) -> Ints:
    codes, texts = file.distinct(condition.column)
    if condition.sign in _ORDERS:
        passes = _compare(file, condition, rows, {condition.sign: condition.value}, missing)
    else:
        passes = np.zeros(len(rows), dtype=bool)
        for item in items(condition.value, texts):
            if found := matching(texts, item):
                passes |= np.isin(codes[rows], found)
            elif ends := RANGE.fullmatch(item):
                bounds = {">=": ends[1], "<=": ends[2]}
                passes |= _compare(file, condition, rows, bounds, missing)
            else:
                raise InputError(_absent(condition, item, texts))
        passes ^= condition.sign == "!="
    if not passes.any():
        left = quoted((texts[code] for code in pd.unique(codes[rows])), 20)
        among = "After the other filters, column" if len(rows) < len(codes) else "Column"
        raise InputError(
            f"No row passes the filter {condition}. {among} {condition.column!r} holds {left}. "
            "A row must pass every filter; list alternatives in one, as in state=AK,HI."
        )
    return rows[passes]


def _absent(condition: Condition, item: str, texts: list[str]) -> str:
    part = fold(item).strip("*")
    near = [text for text in texts if part and text.lstrip("0") == part.lstrip("0")]
    near = near or [text for text in texts if part and part in fold(text)]
    near = near or difflib.get_close_matches(item, texts[:10_000])
    return (
        f"The filter {condition} names {item!r}, which column {condition.column!r} never holds. "
        + (f"The nearest are {quoted(near, 4)}. " if near else "")
        + f"Its values are {quoted(texts, 20)}. Codes are matched as typed, * stands for any "
        "text, and | separates values that hold commas."
    )


def _compare(
    file: Untyped, condition: Condition, rows: Ints, bounds: dict[str, str], missing: list[str]
) -> Bools:
    """Compare as numbers or as times, never alphabetically."""
    name, limits = condition.column, list(bounds.values())
    column = file.typed([name], rows, [], missing)[0][name]
    scales = []
    if column.dtype.kind in "iuf":
        if column.notna().all() and all(map(PLAIN_NUMBER.fullmatch, limits)):
            kind = column.dtype if column.dtype == np.float32 else np.float64
            scales = [(column.to_numpy(), np.array(limits).astype(kind))]
    elif column.notna().all():
        at, labels = pd.factorize(np.array([*map(show, column), *limits], dtype=object))
        for reading in period_readings(pd.Index(labels)):
            scales.append((reading.ticks[at[: len(rows)]], reading.ticks[at[len(rows) :]]))
    verdicts = [
        np.all([_ORDERS[sign](values, end) for sign, end in zip(bounds, ends, strict=True)], axis=0)
        for values, ends in scales
    ]
    if verdicts and np.array_equal(verdicts[0], verdicts[-1]):
        return verdicts[0]
    codes, texts = file.distinct(name)
    odd = (pd.to_numeric(column, errors="coerce") if column.dtype.kind == "O" else column).isna()
    if odd.all() and column.notna().any():
        odd = column.isna()
    if odd.any():
        values = [texts[code] for code in pd.unique(codes[rows[odd]])][:10]
        raise InputError(
            f"The filter {condition} cannot judge {name_lines(file.lines[rows[odd]])}, where "
            f"{name!r} is {quoted(values)}. Filter on another column or, if these rows are not "
            f'wanted, add --where "{name}!={"|".join(values)}".'
        )
    raise InputError(
        f"The filter {condition} needs numbers or times in a clear order, with its limit written "
        f"like the values of {name!r}, such as {texts[codes[rows[0]]]!r}."
    )


def filter_advice(table: pd.DataFrame, keys: list[str]) -> str:
    """What to add to the error that the `keys` repeat, if another column tells the rows apart."""
    repeats = table[table.duplicated(keys, keep=False)]
    left = {
        name: (repeats.duplicated([*keys, name]).sum(), levels)
        for name, column in repeats.items()
        if name not in keys and column.dtype.kind != "f"
        if 1 < (levels := column.astype(str).nunique(dropna=False)) <= _MOST_LEVELS
    }
    best = min(left, key=left.__getitem__, default=None)
    if best is None or left[best][0] == repeats.duplicated(keys).sum():
        return ""
    values = ["" if pd.isna(v) else show(v) for v in table[best].value_counts(dropna=False).index]
    return (
        f" They differ in {best!r} ({quoted(values, 6)}). Keep one value, as with --where "
        f'"{best}={values[0]}" (where= of read_table).'
    )
