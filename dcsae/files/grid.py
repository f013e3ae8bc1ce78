"""The cells of a file as text, before anything is known about headers or types."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcsae.arrays import Bools, Ints
from dcsae.errors import InputError

# A larger file is refused, before it can use up the memory.
MOST_BYTES = 1_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 200_000_000
ROWS_SEARCHED = 200  # a layout is judged by its first rows, so that a long file is no slower
_ROWS_PER_CHUNK = 20_000

# Prefixes a number that a spreadsheet stored as a number, so no decimal mark needs inferring.
STORED_NUMBER = "\ufdd0"
_INVISIBLE = r"[\x00\x{200b}\x{2060}\x{feff}\x{ad}\x{200e}\x{200f}\x1a]"
_ODD_SPACES = r"[\x{a0}\x{2007}\x{2009}\x{202f}]"


@dataclass(frozen=True)
class Grid:
    """Trimmed cells by column ("" where empty), with each row's line and count of fields."""

    columns: list[pa.Array]
    lines: Ints
    widths: Ints
    prose_commas: frozenset[int] = frozenset()  # lines where only some commas precede a space
    separator: str = ""  # none in a workbook

    def row(self, position: int) -> list[str]:
        cells = (column[int(position)].as_py() for column in self.columns)
        return [cell.removeprefix(STORED_NUMBER) for cell in cells]

    def take(self, rows: Ints) -> "Grid":
        columns = [column.take(rows) for column in self.columns]
        return Grid(columns, self.lines[rows], self.widths[rows])


def build_grid(records: Iterable[tuple[int, Sequence[str]]]) -> Grid:
    """Gather (line, cells) records in chunks, so that few Python strings are alive at once."""
    records = iter(records)
    chunks: list[list[pa.Array]] = []
    lines: list[int] = []
    widths: list[int] = []
    width = 0
    while chunk := list(islice(records, _ROWS_PER_CHUNK)):
        rows = [cells for _, cells in chunk]
        lines += [line for line, _ in chunk]
        widths += map(len, rows)
        width = max(width, *map(len, rows))
        check_shape(len(lines), width)
        cells = zip_longest(*rows, fillvalue="")
        chunks.append([pa.array(column, pa.large_string()) for column in cells])
    lengths = [min(_ROWS_PER_CHUNK, len(lines) - i * _ROWS_PER_CHUNK) for i in range(len(chunks))]
    columns = []
    for index in range(width):
        pieces = [
            chunk[index] if index < len(chunk) else pa.array([""] * length, pa.large_string())
            for chunk, length in zip(chunks, lengths, strict=True)
        ]
        columns.append(tidy(pa.concat_arrays(pieces)))
    return Grid(columns, np.array(lines, dtype=np.int64), np.array(widths, dtype=np.int64))


def tidy(cells: pa.Array) -> pa.Array:
    """Remove the differences between cells that nobody can see."""
    if not pc.all(pc.ascii_is_printable(cells)).as_py():
        cells = pc.replace_substring_regex(cells, _INVISIBLE, "")
        cells = pc.replace_substring_regex(cells, _ODD_SPACES, " ")
        coded = cells.dictionary_encode()
        composed = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
        cells = pa.array(composed, cells.type).take(coded.indices)
    cells = pc.utf8_trim_whitespace(cells)
    if pc.any(pc.starts_with(cells, '="')).as_py():  # how exports keep the zeros of ="01001"
        cells = pc.replace_substring_regex(cells, r'^="([0-9]+)"$', r"\1")
    return cells


def matches(cells: pa.Array, pattern: str) -> Bools:
    """Which cells match the whole pattern."""
    return mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def mask(flags: pa.Array) -> Bools:
    return flags.to_numpy(zero_copy_only=False)


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table beyond the size limits."""
    counts = {"rows": (rows, MOST_ROWS), "columns": (columns, MOST_COLUMNS)}
    for what, (count, limit) in {**counts, "cells": (rows * columns, MOST_CELLS)}.items():
        if count > limit:
            raise InputError(f"it has more than the limit of {limit:,} {what}.")


def check_bytes(count: int) -> None:
    """Refuse a file beyond the size limit."""
    if count > MOST_BYTES:
        raise InputError(f"it holds more than the limit of {MOST_BYTES / 1e6:,.0f} MB.")


def name_lines(lines: Ints) -> str:
    """Such as "line 3" or "lines 3, 4, 9 and 20 more"."""
    listed = ", ".join(map(str, lines[:5]))
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' if len(lines) > 1 else ''} {listed}{more}"
