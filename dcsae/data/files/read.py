"""`read_table`: one reader for every kind of file."""

import gzip
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from dcsae.data.columns import find_column
from dcsae.data.files import delimited, excel, typed
from dcsae.data.files.encoding import decode
from dcsae.data.files.grid import MOST_BYTES, check_bytes
from dcsae.data.files.layout import find_table
from dcsae.data.files.numbers import type_columns
from dcsae.data.rows import READING_NOTES
from dcsae.errors import InputError

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"<stata_dta>": "stata",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"\x1f\x8b": "gzip",
}
_UNREAD = {
    **dict.fromkeys((".pkl", ".pickle"), "a pickle, which could run code when opened"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "an R data file"),
    **{".sav": "an SPSS file", ".ods": "an OpenDocument sheet", ".json": "JSON", ".pdf": "a PDF"},
}
_DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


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
) -> pd.DataFrame:
    """Read a csv, tsv, Excel, Parquet, Feather, Stata or SAS file.

    The encoding, separator, decimal mark and header row are detected. Titles, empty rows and
    footnotes are left out, and what was left out or inferred is listed in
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

    Raises
    ------
    InputError
        If the file cannot be read, is too large, or can be read in two ways.
    """
    table = read_numbered(
        path,
        labels=[labels] if isinstance(labels, str) else list(labels),
        missing=[missing] if isinstance(missing, str | int | float) else list(missing),
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        skip_lines=list(skip_lines),
    )
    return table.reset_index(drop=True)


def read_numbered(
    path: str | os.PathLike[str],
    *,
    labels: list[str],
    missing: list,
    sheet: str | None,
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    skip_lines: list[int],
) -> pd.DataFrame:
    """`read_table`, indexed by line so that later errors can point into the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not {type(path).__name__}.")
    if decimal not in _DECIMAL_MARKS:
        raise InputError(f"The decimal mark must be '.' (point) or ',' (comma), not {decimal!r}.")
    path, decimal = Path(path).expanduser(), _DECIMAL_MARKS[decimal]
    marks = [str(mark).strip() for mark in missing]
    notes: list[str] = []
    try:
        kind, data = _open(path)
        if sheet is not None and kind != "excel":
            raise InputError("a sheet was named, but it is not an Excel workbook.")
        if kind == "excel":
            grid = excel.read_sheet(data, sheet, notes)
        elif kind == "text":
            grid, separator = delimited.split(decode(data, encoding, notes), separator)
        else:
            table = typed.read_typed(path, kind, encoding).drop(index=[n - 1 for n in skip_lines])
        del data
        if kind in ("excel", "text"):
            names, grid = find_table(grid, skip_lines, notes)
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except Exception as error:  # the format libraries raise errors of every kind on damaged files
        raise InputError(
            f"Cannot read {path}: it is damaged, cut short or protected ({error})."
        ) from error

    if kind not in ("excel", "text"):
        labels = [find_column(table.columns, label) for label in labels]
        rows = table.index + 1
        table = typed.apply_missing(table.reset_index(drop=True), labels, marks, decimal)
        return table.set_axis(rows)
    labels = [find_column(names, label) for label in labels]
    try:
        columns = type_columns(
            names,
            grid.columns,
            grid.lines,
            labels=labels,
            missing=marks,
            decimal=decimal,
            usual_decimal="." if separator == "," else None,
            notes=notes,
        )
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    table = pd.concat(columns, axis=1).set_axis(names, axis=1)
    table.index = pd.Index(grid.lines, name="line" if kind == "text" else "row")
    if notes:
        table.attrs[READING_NOTES] = notes
    return table


def _open(path: Path) -> tuple[str, bytes]:
    """The kind of file, judged by its first bytes, and the contents of text and workbooks."""
    suffix = path.suffix.lower()
    if suffix in _UNREAD:
        raise InputError(f"it is {_UNREAD[suffix]}. Save the table as csv, xlsx or Parquet.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        start = file.peek(64)
        kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
        if kind == "text" and suffix == ".dta":  # older versions have no signature
            kind = "stata"
        if kind not in ("text", "gzip", "excel"):
            return kind, b""
        source = gzip.GzipFile(fileobj=file) if kind == "gzip" else file
        pieces, size = [], 0
        while size <= MOST_BYTES and (piece := source.read(1 << 24)):
            pieces.append(piece)
            size += len(piece)
    check_bytes(size)
    return "text" if kind == "gzip" else kind, b"".join(pieces)
