"""From a file of any kind to its table, before rows are chosen and columns typed."""

import gzip
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from dcsae.errors import InputError
from dcsae.files import delimited, excel, typed
from dcsae.files.compound import split_flags, split_keys
from dcsae.files.encoding import decode
from dcsae.files.grid import MOST_BYTES, STORED_NUMBER, Grid, check_bytes
from dcsae.files.layout import find_table
from dcsae.files.subtotals import find_subtotals
from dcsae.files.untyped import Untyped, from_cells
from dcsae.files.wide import lengthen
from dcsae.options import ReadingOptions, defaults

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"<stata_dta>": "stata",
    b"HEADER RECORD*******LIBRARY": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"\x1f\x8b": "gzip",
}
_UNREAD_SIGNATURES = {
    b"HEADER RECORD*******LIBV8": "a SAS version 8 transport file, and only version 5 is read",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can open",
}
_UNREAD = {
    **dict.fromkeys((".pkl", ".pickle"), "a pickle, which could run code when opened"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "an R data file"),
    **{".sav": "an SPSS file", ".ods": "an OpenDocument sheet", ".json": "JSON", ".pdf": "a PDF"},
}
_DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


def load(path: Path, options: Mapping[str, Any]) -> Untyped:
    """One file's table in long form. The options are those of `read_table`."""
    if (decimal := options["decimal"]) not in _DECIMAL_MARKS:
        raise InputError(f"The decimal mark must be '.' (point) or ',' (comma), not {decimal!r}.")
    file, labels = Untyped(pd.DataFrame(), False, _DECIMAL_MARKS[decimal]), options["labels"]
    with _reading(path):
        contents = _contents(path, options, file.notes)
        if isinstance(contents, Grid):
            file.is_text, file.usual_decimal = True, "." if contents.separator == "," else None
            unit = "line" if contents.separator else "row"
            names, contents = find_table(contents, options["skip_lines"], file.notes, file.remarks)
            index = pd.Index(contents.lines, name=unit)
            file.table = from_cells(dict(zip(names, contents.columns, strict=True)), index)
        else:
            file.table = contents.set_axis(contents.index + 1).drop(index=options["skip_lines"])
    if file.is_text:
        split_keys(file, labels)
        file.subtotals = find_subtotals(file)
    if options["wide"]:
        lengthen(file, options["wide"], labels)
    if file.is_text:
        split_flags(file, labels, options["missing"])
    return file


def load_cells(path: Path, notes: list[str]) -> list[list[str]]:
    """Every row of a file that is not empty, as text. Any header is the first of them."""
    with _reading(path):
        if not isinstance(grid := _contents(path, defaults(ReadingOptions), notes), Grid):
            file = Untyped(grid, False)
            columns = [[name, *file.cells(name).to_pylist()] for name in file.names]
            return list(map(list, zip(*columns, strict=True)))
    columns = [[c.removeprefix(STORED_NUMBER) for c in cells.to_pylist()] for cells in grid.columns]
    return [list(row) for row in zip(*filter(any, columns), strict=True) if any(row)]


def _contents(path: Path, options: Mapping[str, Any], notes: list[str]) -> Grid | pd.DataFrame:
    """The cells of text or a workbook; or the table, if its columns already have types."""
    kind, data = _open(path)
    if kind == "excel":
        return excel.read_sheet(data, options["sheet"], notes)
    if options["sheet"] is not None:
        raise InputError("a sheet was named, but it is not an Excel workbook.")
    if kind == "text":
        text = decode(data, options["encoding"], notes)
        return delimited.split(text, options["separator"], notes)
    return typed.read_typed(path, kind, options["encoding"], notes)


def load_text(path: Path, notes: list[str]) -> str:
    """The contents of a text file."""
    with _reading(path):
        return decode(_open(path)[1], None, notes)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damaged files raise errors of every kind, even Rust's panics
        raise InputError(
            f"Cannot read {path}: it is damaged, cut short or protected ({error})."
        ) from error


def _open(path: Path) -> tuple[str, bytes]:
    """The kind of file, judged by its first bytes, and the contents of text and workbooks."""
    suffix = path.suffix.lower()
    if suffix in _UNREAD:
        raise InputError(f"it is {_UNREAD[suffix]}. Save the table as csv, xlsx or Parquet.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        start = file.peek(64)
        for mark, what in _UNREAD_SIGNATURES.items():
            if start.startswith(mark):
                raise InputError(f"it is {what}. Save the table as csv or sas7bdat.")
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
