"""Splitting csv and tsv text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from dcsae.errors import InputError
from dcsae.files.grid import Grid, build_grid, check_shape
from dcsae.files.numbers import LOOKS_NUMERIC

_SEPARATORS = ("\t", ";", "|", ",")  # a comma comes last because it is also a decimal mark
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
# The separator is judged by the start of the file, so that a long one is no slower.
_SAMPLE_CHARACTERS = 500_000
_SAMPLE_ROWS = 300


def split(text: str, separator: str | None, notes: list[str]) -> Grid:
    """The cells, by the separator that was given, declared on a `sep=` line, or detected."""
    if text.lstrip()[:1] in ("<", "{") and re.match(r"\s*(<[!?]|<html|<table|\{\s*\")", text, re.I):
        raise InputError("it holds HTML, XML or JSON. Save the table as csv or xlsx.")
    check_shape(max(text.count("\n"), text.count("\r")), 1)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.I):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = _SEPARATOR_NAMES.get(separator or "", separator) or _detect(text)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"the separator must be one character or 'tab', not {separator!r}.")
    records = _checked_records(text, separator)
    start = list(islice(records, _SAMPLE_ROWS))
    filled = [cells for _, cells in start if "".join(cells).strip()]
    if _has_row_names(filled, text, separator):
        filled[0].insert(0, "row_names")
        notes.append("The first field has no header, as R writes row names; it is now 'row_names'.")
    lines = re.sub(r'"[^"\r\n]*"', "", text[:_SAMPLE_CHARACTERS]).splitlines()
    prose = frozenset(n for n, t in enumerate(lines, 1) if 0 < t.count(", ") < t.count(separator))
    return replace(build_grid(chain(start, records)), prose_commas=prose, separator=separator)


def _has_row_names(rows: list[list[str]], text: str, separator: str) -> bool:
    """R's write.table: each row starts with a name of its own, quoted or a count from 1."""
    if len(rows) < 3 or {len(row) - 1 for row in rows[1:]} != {len(rows[0])}:
        return False
    names = [row[0] for row in rows[1:]]
    is_counted = names == [str(n + 1) for n in range(len(names))]
    is_quoted = bool(re.match(r'\s*".*"\s*[\r\n]"', text))
    # A decimal comma in every row would give one field too many as well.
    marked = is_counted and is_quoted if separator == "," else is_counted or is_quoted
    last = len(rows[0]) - (not rows[0][-1])  # every line may end in a separator
    is_data = any(map(LOOKS_NUMERIC.fullmatch, rows[1][1:])) and any(row[last] for row in rows[1:])
    return marked and is_data and len(rows[0]) > 1 and len(set(names)) == len(names)


def _reader(text: str, separator: str) -> "csv._reader":  # type: ignore[name-defined]
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _checked_records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = _reader(text, separator), 1
    try:
        for cells in reader:
            # A stray quotation mark makes one cell of all the rows up to the next such mark.
            if reader.line_num > line and any(_holds_rows(c, separator, len(cells)) for c in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"a quotation mark on line {line} is never closed.") from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    later_rows = [line.split(separator) for line in cell.splitlines()[1:]]
    return any(
        len(row) >= max(width, 2) and any(LOOKS_NUMERIC.fullmatch(c.strip()) for c in row)
        for row in later_rows
    )


def _detect(text: str) -> str:
    sample = text[:_SAMPLE_CHARACTERS]
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return " " if _score(sample, " ")[0] > scores[best][0] and not scores[best][1] else best


def _score(sample: str, separator: str) -> tuple[int, int]:
    """How many numbers a separator lays bare, and how many rows it gives the usual width."""
    try:
        rows = [row for row in islice(_reader(sample, separator), _SAMPLE_ROWS) if len(row) > 1]
    except csv.Error:
        return 0, 0
    numbers = sum(bool(LOOKS_NUMERIC.fullmatch(cell.strip())) for row in rows for cell in row)
    return numbers, max(Counter(map(len, rows)).values(), default=0)
