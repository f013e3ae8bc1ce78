"""Finding the header and the data among titles, empty rows, units, totals and footnotes."""

import re

import numpy as np
import pyarrow.compute as pc

from dcsae.arrays import Bools, Ints
from dcsae.data.files.grid import Grid, mask, name_lines
from dcsae.data.files.numbers import LOOKS_NUMERIC
from dcsae.errors import InputError

_ROWS_SEARCHED = 200
_FOOTNOTE = re.compile(
    r"[*#©†‡`]|-{3}|\.\. |(\(\w\)|\[\w\]|[0-9]\)) |(foot)?notes?\b|(data )?(sources?|quellen?"
    r"|fuentes?|fonte|bron|notas?|key|legend)\s*:",
    re.I,
)
_TOTAL = re.compile(r"(grand )?total[es]?|sum|summe|(ins)?gesamt|totaal|all areas", re.I)
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")


def find_table(grid: Grid, skip: list[int], notes: list[str]) -> tuple[list[str], Grid]:
    """The headers and the data rows. Every line with content that is left out gets a note."""
    filled = np.zeros(len(grid.lines), dtype=np.int64)
    for column in grid.columns:
        filled += mask(pc.not_equal(column, ""))
    rows = np.flatnonzero((filled > 0) & ~np.isin(grid.lines, skip))
    if not len(rows):
        raise InputError("it is empty.")

    def leave_out(positions: Ints, what: str) -> None:
        if len(positions):
            start = " ".join(filter(None, grid.row(positions[0])))[:60]
            notes.append(f"Left out {name_lines(grid.lines[positions])} as {what} ({start!r}).")

    at = _header_position(grid, rows, filled)
    leave_out(rows[:at], "text above the header")
    header, rows = rows[at], rows[at + 1 :]
    if not len(rows):
        raise InputError(f"it has no data rows below line {grid.lines[header]}.")
    sample = [grid.row(row) for row in rows[:_ROWS_SEARCHED]]
    numeric = _numeric_columns(sample)
    if len(rows) > 1 and _is_units(sample[0], numeric):
        leave_out(rows[:1], "a row of units")
        rows = rows[1:]
    end = _end_of_data(grid, rows, numeric, int(np.median(filled[rows[:_ROWS_SEARCHED]])))
    rows, below = rows[:end], rows[end:]
    if len(rows) > 1 and _is_total(grid, rows):
        leave_out(rows[-1:], "a row of totals")
        rows = rows[:-1]
    leave_out(below, "footnotes")

    names = [" ".join(name.split()) for name in grid.row(header)]
    body = grid.take(rows)
    _check_widths(body, names, int(grid.widths[header]), int(grid.lines[header]))
    kept = [
        i
        for i, name in enumerate(names)
        if name or pc.any(pc.not_equal(body.columns[i], "")).as_py()
    ]
    columns = [body.columns[i] for i in kept]
    return [names[i] or f"column_{i + 1}" for i in kept], Grid(columns, body.lines, body.widths)


def _is_number(cell: str) -> bool:
    return bool(LOOKS_NUMERIC.fullmatch(cell))


def _header_position(grid: Grid, rows: Ints, filled: Ints) -> int:
    """The row with most distinct words, no later than the first full row that has a number."""
    searched = rows[:_ROWS_SEARCHED]
    usual = np.quantile(filled[searched], 0.75, method="lower")
    width = int(np.median(grid.widths[searched]))
    scores = []
    for row, following in zip(searched, [*searched[1:], searched[-1]], strict=True):
        cells = grid.row(row)
        distinct = set(cells[:width]) - {""}
        numbers = sum(map(_is_number, distinct))
        # A title with commas in it has words too, but it overruns the table or stands apart.
        overrun = any(cells[width + 1 :])
        apart = not numbers and grid.lines[following] > grid.lines[row] + 1
        scores.append(2 * len(distinct) - numbers - 0.5 * (overrun or apart))
        if numbers and filled[row] >= usual and not overrun and not _FOOTNOTE.match(cells[0]):
            break
    return int(np.argmax(scores))


def _numeric_columns(sample: list[list[str]]) -> Bools:
    columns = ([cell for cell in column if cell] for column in zip(*sample, strict=True))
    return np.array([bool(c) and 2 * sum(map(_is_number, c)) >= len(c) for c in columns])


def _is_units(cells: list[str], numeric: Bools) -> bool:
    """No number, and no label either, so it cannot be a row of data."""
    if any(map(_is_number, cells)):
        return False
    labels = [cell for cell, is_numeric in zip(cells, numeric, strict=True) if not is_numeric]
    return all(_BRACKETED.fullmatch(label) for label in labels if label)


def _end_of_data(grid: Grid, rows: Ints, numeric: Bools, full: int) -> int:
    """Footnotes start at the first row of prose after the last row with figures."""
    end = len(rows)
    for at in range(len(rows) - 1, max(0, len(rows) - _ROWS_SEARCHED), -1):
        cells = grid.row(rows[at])
        texts = [cell for cell in cells if cell]
        in_numeric = [cells[i] for i in np.flatnonzero(numeric)]
        figures = sum(map(_is_number, in_numeric))
        words = max(len(text.split()) for text in texts)
        marked = bool(_FOOTNOTE.match(texts[0]))
        is_short = grid.widths[rows[at]] < grid.widths[rows[0]]
        is_full = len(texts) >= full
        overflows = any(len(cell.split()) > 3 for cell in in_numeric) or (is_short and words > 3)
        if figures > 1 or (figures and (is_full or not (marked or overflows))):
            break
        after_gap = grid.lines[rows[at]] > grid.lines[rows[at - 1]] + 1
        is_prose = words > 3 and _is_longest(grid, rows[:at], cells)
        if not is_full and (marked or is_prose or (words > 1 and (after_gap or is_short))):
            end = at
    return end


def _is_longest(grid: Grid, above: Ints, cells: list[str]) -> bool:
    """Whether a cell is far longer than is usual in its column, as an area's name would not be."""
    index = int(np.argmax([len(cell) for cell in cells]))
    lengths = pc.utf8_length(grid.columns[index].take(above[:_ROWS_SEARCHED])).to_numpy()
    return len(cells[index]) > 2 * np.median(lengths)


def _is_total(grid: Grid, rows: Ints) -> bool:
    for column, cell in zip(grid.columns, grid.row(rows[-1]), strict=True):
        if _TOTAL.fullmatch(cell.rstrip(":")):
            return pc.sum(pc.equal(column.take(rows), cell)).as_py() == 1
        if cell and not _is_number(cell):
            return False
    return False


def _check_widths(body: Grid, names: list[str], width: int, line: int) -> None:
    """A row with a field too many or too few has its values under the wrong headers."""
    named = max(i for i, name in enumerate(names) if name) + 1
    usual = np.bincount(body.widths).argmax()
    wrong = (body.widths < named) | ((body.widths > width) & (body.widths != usual))
    for column in body.columns[width:]:
        wrong |= mask(pc.not_equal(column, ""))
    if wrong.any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"the header on line {line} has {width} fields, unlike {name_lines(body.lines[wrong])} "
            f"(line {body.lines[first]} has {body.widths[first]}). Put quotes around values that "
            "hold the separator, and keep the separators of empty cells. Lines that are not data "
            f"can be left out: --skip-line {body.lines[first]}, or skip_lines= in Python."
        )
