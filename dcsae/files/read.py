"""`read_table`: one reader for every kind of file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.columns.names import find_column, matching_columns, quoted
from dcsae.columns.provenance import Blank, Provenance, noted
from dcsae.errors import InputError
from dcsae.files.join import Join, match_rows
from dcsae.files.load import load
from dcsae.files.untyped import Blanked, Untyped
from dcsae.files.where import as_list, conditions, rows_where
from dcsae.files.wide import wide_advice
from dcsae.options import ReadingOptions, among, defaults, with_options

_REPEATABLE = ("labels", "missing", "skip_lines", "wide", "join")
_JOIN_OPTIONS = ' A joined file takes its options after its name, as in "FILE; decimal comma".'


@with_options
def read_table(path: str | os.PathLike[str], **options: Unpack[ReadingOptions]) -> pd.DataFrame:
    """Read a csv, tsv, Excel, Parquet, Feather, Stata or SAS file.

    The encoding, separator, decimal mark and header row are detected. Titles, empty rows,
    subtotals and footnotes are left out, and what was left out or inferred is listed in
    ``table.attrs["dcsae_notes"]``. The table itself passes it on to a model.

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
    return _read(path, options, by_line=False)


@with_options
def read_numbered(path: Path, **options: Unpack[ReadingOptions]) -> pd.DataFrame:
    """`read_table`, indexed by line so that later errors can point into the file."""
    return _read(path, options, by_line=True)


class _Share(NamedTuple):
    """What one file gives to the table."""

    path: Path
    file: Untyped
    at: Ints  # its row for each row of the first file, or -1
    columns: dict[str, str]  # its headers, by their names in the table


def _read(path: Any, given: Mapping[str, Any], by_line: bool) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not {type(path).__name__}.")
    options = {**given, **{name: as_list(given[name]) for name in _REPEATABLE}}
    options["missing"] = marks = [str(mark).strip() for mark in options["missing"]]
    shares, rows = _choose_rows(Path(path).expanduser(), options)
    first, names = shares[0].file, [name for share in shares for name in share.columns]
    if twice := [name for name in dict.fromkeys(names) if shares[2:] and names.count(name) > 1]:
        raise InputError(f'Two joined files have {quoted(twice)}. Choose with "FILE; take ...".')
    labels = [_find_label(names, label, bool(options["wide"])) for label in options["labels"]]

    tables = []
    blanked: Blanked = {}
    for share in shares:
        try:
            tables.append(_typed(share, rows, labels, marks, blanked))
        except InputError as error:
            advice = "" if share.file is first else _JOIN_OPTIONS
            raise InputError(f"Cannot read {share.path}: {error}{advice}") from None
        if share.file is not first:
            first.notes += [f"In {share.path.name}: {note}" for note in share.file.notes]
            first.remarks += share.file.remarks
    table = pd.concat(tables, axis=1)
    if by_line:
        table.index = first.table.index[rows]
    blanks = tuple(
        Blank(name, mark, table.index[cells], table.index[table[name].isna()])
        for name, found in blanked.items()
        for mark, cells in found.items()
    )
    notes = tuple(dict.fromkeys(first.notes))
    return noted(table, Provenance(notes, tuple(first.remarks), blanks, tuple(names)))


def _choose_rows(path: Path, options: Mapping[str, Any]) -> tuple[list[_Share], Ints]:
    """Load and match the files. Return them, with the first's rows that pass the filters."""
    first, marks = load(path, options), options["missing"]
    joins = [Join.parse(request) for request in options["join"]]
    seconds = [_load_joined(request, options) for request in joins]
    added = [n for file in seconds for n in file.names if not matching_columns(first.names, n)]
    filters = conditions(options["where"] or (), [*first.names, *dict.fromkeys(added)])
    rows = rows_where(first, filters, marks)
    shares = [_Share(path, first, np.arange(len(first.table)), {n: n for n in first.names})]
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
        shares.append(_Share(request.path, second, at, columns))
    return shares, rows


def _load_joined(join: Join, first: Mapping[str, Any]) -> Untyped:
    """A joined file shares the labels and marks of the first, and has its own other options."""
    options = defaults(ReadingOptions) | {name: first[name] for name in ("labels", "missing")}
    for name, values in among(join.options, ReadingOptions).items():
        options[name] = values if name in _REPEATABLE else values[-1]
    skipped = " ".join(join.options.get("skip-line", [])).replace(",", " ")
    if not all(map(str.isdecimal, skipped.split())):
        raise InputError(f"skip-line takes line numbers, not {skipped!r}.")
    options["skip_lines"] = list(map(int, skipped.split()))
    try:
        return load(join.path.expanduser(), options)
    except InputError as error:
        if error.__cause__ is not None:  # absent or damaged, which no option mends
            raise
        raise InputError(f"{error}{_JOIN_OPTIONS}") from None


def _find_label(names: list[str], label: str, is_stacked: bool) -> str:
    try:
        return find_column(names, label)
    except InputError as error:
        is_explained = is_stacked or matching_columns(names, label)
        raise InputError(f"{error}{'' if is_explained else wide_advice(names, label)}") from None


def _typed(
    share: _Share, rows: Ints, labels: list[str], marks: list[str], blanked: Blanked
) -> pd.DataFrame:
    """One file's share of the table. The cells that the marks blanked are added to `blanked`."""
    at, columns = share.at[rows], share.columns
    if not columns:
        return pd.DataFrame(index=pd.RangeIndex(len(at)))
    present = np.flatnonzero(at >= 0)
    own_labels = [column for name, column in columns.items() if name in labels]
    table, found = share.file.typed(list(columns.values()), at[present], own_labels, marks)
    for name, column in columns.items():
        if found.get(column):
            blanked[name] = {mark: present[cells] for mark, cells in found[column].items()}
    return table.set_axis(list(columns), axis=1).set_axis(present).reindex(pd.RangeIndex(len(at)))
