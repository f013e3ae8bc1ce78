"""`read_table`: one reader for every kind of file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.columns.names import find_column, matching_columns, quoted
from dcsae.columns.rows import BLANKED, READING_NOTES, REMARKS
from dcsae.errors import InputError
from dcsae.files.advice import wide_advice
from dcsae.files.join import Join, match_rows
from dcsae.files.load import load
from dcsae.files.untyped import Blanked, Untyped
from dcsae.files.where import Where, as_list, conditions, rows_where

_JOIN_OPTIONS = ' A joined file takes its options after its name, as in "FILE; decimal comma".'


def read_table(
    path: str | os.PathLike[str],
    *,
    labels: str | Iterable[str] = (),
    missing: str | Iterable[str | float] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip_lines: Iterable[int] = (),
    where: Where = (),
    wide: str | Iterable[str] = (),
    join: str | Path | Iterable[str | Path] = (),
) -> pd.DataFrame:
    """Read a csv, tsv, Excel, Parquet, Feather, Stata or SAS file.

    The encoding, separator, decimal mark and header row are detected. Titles, empty rows,
    subtotals and footnotes are left out, and what was left out or inferred is listed in
    ``table.attrs["dcsae_notes"]`` and passed on to a fit.

    Parameters
    ----------
    path
        A file on this computer. Text may be compressed with gzip.
    labels
        Columns to keep exactly as typed, such as area codes. Codes with leading zeros are kept
        without it.
    missing
        Marks that stand for a missing value, such as ``["*", "<5", -999]``. A number column with
        any other text stays text, and a model that uses it names the rows.
    sheet
        The name of an Excel sheet. By default, the first that holds a table.
    encoding, separator, decimal
        Override what is detected: for example "cp1251", ";" and ",".
    skip_lines
        Lines (rows of a sheet) to leave out, counted from 1.
    where
        Filters that every row must pass, such as ``["state=OH,WV", "code=39*", "year>=2015"]``,
        or ``{"state": ["OH", "WV"]}``. They apply after ``wide``, and to joined columns too.
    wide
        For periods or areas across the columns, two new names: for the headers and for the values,
        as in ``"year,rate"``. To choose the columns, write ``"year,rate=2010..2019"`` or
        ``["year,deaths=deaths_*", "year,people=pop_*"]``.
    join
        Further files whose columns are added, matched on the columns that they share with the
        first or on those named, as in ``"population.csv; on fips=GEOID, year"``.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    InputError
        If the file cannot be read, is too large, or can be read in two ways.
    """
    return read_numbered(
        path,
        labels=as_list(labels),
        missing=as_list(missing),
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        skip_lines=list(skip_lines),
        where=where,
        wide=as_list(wide),
        join=as_list(join),
        by_line=False,
    )


def read_numbered(
    path: str | os.PathLike[str],
    *,
    labels: list[str],
    missing: list,
    where: Where = (),
    wide: Iterable[str] = (),
    join: Iterable[str | Path] = (),
    by_line: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """`read_table`, indexed by line so that later errors can point into the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not {type(path).__name__}.")
    path, marks = Path(path).expanduser(), [str(mark).strip() for mark in missing]
    first = load(path, labels, marks, wide=list(wide), **options)
    joins = [Join.parse(request) for request in join]
    seconds = [_load_joined(request, labels, marks) for request in joins]
    added = [n for file in seconds for n in file.names if not matching_columns(first.names, n)]
    filters = conditions(where or (), [*first.names, *dict.fromkeys(added)])
    rows = rows_where(first, filters, marks)

    # For each file: its row for each row of the first or -1, and its columns by their new names.
    parts = [(path, first, np.arange(len(first.table)), {name: name for name in first.names})]
    for request, second in zip(joins, seconds, strict=True):
        own = [c for c in filters if c.column in added and c.column in second.table]
        passing = rows_where(second, own, marks)
        rows, matched, columns = match_rows(request, first, rows, second, passing)
        if own and (matched < 0).any():
            raise InputError(
                f"The filter {own[0]} cannot judge rows without a match. {first.notes[-1]} Mend "
                "their keys, or leave them out with another --where."
            )
        at = np.full(len(first.table), -1)
        at[rows] = matched
        parts.append((request.path, second, at, columns))
    names = [name for *_, columns in parts for name in columns]
    if twice := [name for name in dict.fromkeys(names) if joins[1:] and names.count(name) > 1]:
        raise InputError(f'Two joined files have {quoted(twice)}. Choose with "FILE; take ...".')
    labels = [_find_label(names, label, bool(wide)) for label in labels]

    tables = []
    blanked: Blanked = {}
    for source, file, at, columns in parts:
        try:
            tables.append(_typed(file, at[rows], columns, labels, marks, blanked))
        except InputError as error:
            advice = "" if file is first else _JOIN_OPTIONS
            raise InputError(f"Cannot read {source}: {error}{advice}") from None
        if file is not first:
            first.notes += [f"In {source.name}: {note}" for note in file.notes]
            first.remarks += file.remarks
    table = pd.concat(tables, axis=1)
    if by_line:
        table.index = first.table.index[rows]
    listed = {
        name: {mark: ",".join(map(str, table.index[cells])) for mark, cells in found.items()}
        for name, found in blanked.items()
    }
    attrs = {
        READING_NOTES: list(dict.fromkeys(first.notes)),
        REMARKS: first.remarks,
        BLANKED: listed,
    }
    table.attrs = {key: value for key, value in attrs.items() if value}
    return table


def _load_joined(join: Join, labels: list[str], marks: list[str]) -> Untyped:
    given, skipped = join.options, ",".join(join.options.get("skip-line", [])).replace(",", " ")
    options = {k: given[k][-1] for k in ("sheet", "encoding", "separator", "decimal") if k in given}
    if not all(map(str.isdecimal, skipped.split())):
        raise InputError(f"skip-line takes line numbers, not {skipped!r}.")
    lines, wide = list(map(int, skipped.split())), given.get("wide", [])
    try:
        return load(join.path.expanduser(), labels, marks, wide=wide, skip_lines=lines, **options)
    except InputError as error:
        raise InputError(f"{error}{_JOIN_OPTIONS if '--' in str(error) else ''}") from None


def _find_label(names: list[str], label: str, is_stacked: bool) -> str:
    try:
        return find_column(names, label)
    except InputError as error:
        is_explained = is_stacked or matching_columns(names, label)
        raise InputError(f"{error}{'' if is_explained else wide_advice(names, label)}") from None


def _typed(
    file: Untyped,
    at: Ints,
    columns: dict[str, str],
    labels: list[str],
    marks: list[str],
    blanked: Blanked,
) -> pd.DataFrame:
    """One file's share of the table. The cells that the marks blanked are added to `blanked`."""
    if not columns:
        return pd.DataFrame(index=pd.RangeIndex(len(at)))
    present = np.flatnonzero(at >= 0)
    own_labels = [column for name, column in columns.items() if name in labels]
    table, found = file.typed(list(columns.values()), at[present], own_labels, marks)
    for name, column in columns.items():
        if found.get(column):
            blanked[name] = {mark: present[cells] for mark, cells in found[column].items()}
    return table.set_axis(list(columns), axis=1).set_axis(present).reindex(pd.RangeIndex(len(at)))
