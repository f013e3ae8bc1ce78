"""Turning a table with a column for each period, or each area, into one with a row for each."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from dcsae.columns.labels import TOTAL
from dcsae.columns.names import find_column, matching_columns, quoted
from dcsae.columns.time_periods import period_readings
from dcsae.errors import InputError
from dcsae.files.grid import check_shape
from dcsae.files.headers import DATED, UNNAMED, YEAR
from dcsae.files.numbers import is_figure
from dcsae.files.selection import RANGE, items, matching
from dcsae.files.untyped import Untyped

_REQUEST = re.compile(r"\s*([^,=]*[^,=\s])\s*,\s*([^,=]*[^,=\s])\s*(?:=(.+))?")
_NOT_AN_AREA = re.compile(
    rf"{UNNAMED}|id|day|(.*[ _]|epi)?(year|week|month|quarter|date|time|period)([ _].*)?",
    re.I,
)
_FEWEST_AREAS = 8  # a table with fewer columns is not taken for one of areas across
_TOKEN = re.compile(r"[^\W\d_]+|\d+|.")


def lengthen(file: Untyped, requests: list[str], labels: list[str]) -> None:
    """Apply requests such as "year,rate" or "year,deaths=deaths_*", all with one first name."""
    parsed = [m for r in requests if (m := isinstance(r, str) and _REQUEST.fullmatch(r))]
    if len(parsed) < len(requests) or len({match[1] for match in parsed}) > 1:
        raise InputError(
            "--wide (wide=) takes two new names, for the headers and for the values under them, as "
            f'in "year,rate". If repeated, it keeps the first name. Got {quoted(requests)}.'
        )
    key, stacks = parsed[0][1], {}
    for match in parsed:
        headers = _listed(file.names, match[3]) if match[3] else _detected(file, labels, match[0])
        headers = [name for name in headers if not TOTAL.fullmatch(name)] or headers
        stacks[match[2]] = dict(zip(_labels(headers, len(parsed) > 1), headers, strict=True))
    stacked = [header for stack in stacks.values() for header in stack.values()]
    totals = [name for name in file.names if TOTAL.fullmatch(name) and name not in stacked]
    kept = [name for name in file.names if name not in {*stacked, *totals}]
    if len({key, *stacks, *kept}) < 1 + len(parsed) + len(kept):
        raise InputError(f"--wide needs new names that differ from each other and {quoted(kept)}.")
    first, *others = stacks.values()
    if odd := {label for other in others for label in first.keys() ^ other.keys()}:
        raise InputError(f"Not every --wide has a column for {quoted(sorted(odd))}.")
    check_shape(len(file.table) * len(first), len(kept) + 1 + len(stacks))

    rows, across = np.divmod(np.arange(len(file.table) * len(first)), len(first))
    long = file.table[kept].take(rows)
    text = file.table[stacked[0]].dtype if file.is_text else None
    long[key] = pd.Series(list(first), dtype=text).array.take(across)
    for name, stack in stacks.items():
        columns = [file.table[stack[label]] for label in first]
        if not file.is_text and any(column.dtype.kind not in "iuf" for column in columns):
            columns = [file.cells(stack[label]).to_pandas() for label in first]
        long[name] = pd.concat(columns).array.take(across * len(file.table) + rows)
        file.notes.append(
            f"Stacked {len(stack):,} columns as {name!r}, by {key!r}: {quoted(stack.values(), 30)}."
        )
    file.notes[-1] += f" Kept {quoted(kept)} beside them." if kept else ""
    file.notes += [f"Left out the column {name!r} as a total." for name in totals]
    file.table = long


def _listed(names: list[str], typed: str) -> list[str]:
    found = []
    for item in items(typed, names):
        if not (positions := matching(names, item)):
            ends = match.groups() if (match := RANGE.fullmatch(item)) else (item, item)
            first, last = sorted(names.index(find_column(names, end, "wide")) for end in ends)
            positions = list(range(first, last + 1))
        found += [names[at] for at in positions]
    return list(dict.fromkeys(found))


def _detected(file: Untyped, labels: list[str], request: str) -> list[str]:
    """The columns named after periods or, failing those, all the columns of figures."""
    names = [name for name in file.names if not matching_columns(labels, name)]
    dated = [name for name in names if DATED.search(name)]
    if len(dated) > 1 and not any(name.isdigit() for name in names if name not in dated):
        found = dated if period_readings(pd.Index(dated)) else []
    else:
        texts = {n: set(file.distinct(n)[1]) for n in names if not _NOT_AN_AREA.fullmatch(n)}
        figures = [values for values in texts.values() if any(map(is_figure, values))]
        # An area may have nothing but the marks that the others have here and there.
        known = {""}.union(*figures)
        found = [name for name, values in texts.items() if values <= known]
    if len(found) < 2:
        raise InputError(
            f"Say which of the columns {quoted(dated if dated[1:] else names)} to stack: --wide "
            f'"{request}=FIRST..LAST", or a pattern such as "{request}=deaths_*". Repeat --wide '
            "for each kind of value."
        )
    return found


def _labels(headers: list[str], always_trim: bool) -> list[str]:
    """The headers, without the words that they share around a year, as POP2010 and POP2011 do."""
    tokens = [_TOKEN.findall(header) for header in headers]
    for _ in ("start", "end"):
        places = zip(*(each[:-1] for each in tokens), strict=False)
        count = len(list(takewhile(lambda at: len({*at}) == 1 and not YEAR.match(at[0]), places)))
        tokens = [each[count:][::-1] for each in tokens]
    trimmed = ["".join(each) for each in tokens]
    return trimmed if always_trim or all(map(YEAR.fullmatch, trimmed)) else headers


def wide_advice(names: list[str], wanted: str) -> str:
    """What to add to the error that `wanted` is no column, if the table could be wide."""
    dated = sum(bool(DATED.search(name)) for name in names) > 1
    if not dated and len(names) < _FEWEST_AREAS:
        return ""
    what = "period" if dated else "area"
    return f' If each {what} has a column of its own, add --wide "{wanted},NAME_OF_THE_VALUES".'
