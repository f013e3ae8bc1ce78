"""Finding the header and the data among titles, empty rows, units, totals and footnotes."""

import re

import numpy as np
import pyarrow.compute as pc

from dcsae.arrays import Bools, Ints
from dcsae.data.files.grid import Grid, mask, name_lines
from dcsae.data.files.numbers import LOOKS_NUMERIC
from dcsae.data.labels import TOTAL
from dcsae.errors import InputError

_ROWS_SEARCHED = 200
_MOST_FOOTNOTES = 1000
# No row of data starts like this, whatever follows.
_REMARK = re.compile(
    r"(data )?(sources?|quellen?|fuentes?|fonte|bron|(foot)?notes?|notas?|key|legend)\s*:"
    r"|(foot)?notes$|©|```|-{3}|(last )?(updated|published|copyright|generated|exported"
    r"|downloaded|retrieved|accessed)[ :]",
    re.I,
)
# An area's name might start like this.
_FOOTNOTE_MARK = re.compile(r"[*#†‡]|\.\. |(\(\w\)|\[\w\]|[0-9]\)) ")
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

    # Weighting by the filled cells keeps many short lines of text from outvoting a small table.
    searched = rows[:_ROWS_SEARCHED]
    weights = (filled[searched] - 0.9) ** 2
    full, width = (_median(values[searched], weights) for values in (filled, grid.widths))
    at = _header_position(grid, searched, full, width)
    leave_out(rows[:at], "text above the header")
    header, rows = rows[at], rows[at + 1 :]
    repeats = _same_as(grid, rows, header)
    leave_out(rows[repeats], "a repeat of the header")
    if not len(rows := rows[~repeats]):
        raise InputError(f"it has no data rows below line {grid.lines[header]}.")
    sample = [grid.row(row) for row in rows[:_ROWS_SEARCHED]]
    numeric = _numeric_columns(sample)
    if len(rows) > 1 and _is_units(sample[0], numeric):
        leave_out(rows[:1], "a row of units")
        rows = rows[1:]
    end = _end_of_data(grid, rows, numeric, full)
    rows, below = rows[:end], rows[end:]
    if len(rows) > 1 and _is_total(grid, rows):
        leave_out(rows[-1:], "a row of totals")
        rows = rows[:-1]
    leave_out(below, "footnotes")

    names = [" ".join(name.split()) for name in grid.row(header)]
    body = grid.take(rows)
    _check_widths(body, names, int(grid.widths[header]), int(grid.lines[header]))
    kept = [i for i, name in enumerate(names) if name or _has_content(body, i).any()]
    columns = [body.columns[i] for i in kept]
    return [names[i] or f"column_{i + 1}" for i in kept], Grid(columns, body.lines, body.widths)


def _median(values: Ints, weights: np.ndarray) -> int:
    # The cap keeps one very long line from outvoting the table in turn.
    weights = np.minimum(weights, np.sort(weights)[-min(2, len(weights))])
    return int(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _is_number(cell: str) -> bool:
    return bool(LOOKS_NUMERIC.fullmatch(cell))


def _has_content(grid: Grid, column: int) -> Bools:
    return mask(pc.not_equal(grid.columns[column], ""))


def _header_position(grid: Grid, rows: Ints, full: int, width: int) -> int:
    """The row with most words, up to the first full row with a number that data rows follow."""
    scores = []
    for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
        cells = grid.row(row)
        numbers = sum(map(_is_number, cells[:width]))
        words = [cell for cell in cells[:width] if not _is_number(cell) and re.search(r"\w", cell)]
        # A title with commas in it has words too, but it overruns the table or stands apart.
        overrun = any(cells[width + 1 :])
        apart = not numbers and grid.lines[following] > grid.lines[row] + 1
        scores.append(len(words) + len(set(words)) + numbers - 0.5 * (overrun or apart))
        is_remark = overrun or _REMARK.match(cells[0]) or cells[0].startswith("# ")
        # A first line such as "Rates, Ohio, 2020" is a title if no numbers come next.
        is_title = len(scores) == 1 and not any(map(_is_number, grid.row(following)))
        if numbers and sum(map(bool, cells)) >= full and not (is_remark or is_title):
            break
    return int(np.argmax(scores))


def _same_as(grid: Grid, rows: Ints, header: int) -> Bools:
    same = np.ones(len(grid.lines), dtype=bool)
    for column in grid.columns:
        same &= mask(pc.equal(column, column[int(header)]))
    return same[rows]


def _numeric_columns(sample: list[list[str]]) -> Bools:
    columns = ([cell for cell in column if cell] for column in zip(*sample, strict=True))
    return np.array([bool(c) and 2 * sum(map(_is_number, c)) >= len(c) for c in columns])


def _is_units(cells: list[str], numeric: Bools) -> bool:
    """No number, and no label either, so it cannot be a row of data."""
    if any(map(_is_number, cells)) or "NA" in cells:
        return False
    labels = [cell for cell, is_numeric in zip(cells, numeric, strict=True) if not is_numeric]
    return all(_BRACKETED.fullmatch(label) for label in labels if label)


def _end_of_data(grid: Grid, rows: Ints, numeric: Bools, full: int) -> int:
    """Footnotes start at the first row of prose after the last row with figures."""
    end = len(rows)
    data_have_remarks = bool(_REMARK.match(grid.row(rows[0])[0]))
    for at in range(len(rows) - 1, max(0, len(rows) - _MOST_FOOTNOTES), -1):
        cells = grid.row(rows[at])
        texts = [cell for cell in cells if cell]
        is_remark = _REMARK.match(cells[0]) and not data_have_remarks
        if is_remark and (":" in cells[0] or len(texts) < full):
            end = at
            continue
        in_numeric = [cells[i] for i in np.flatnonzero(numeric)]
        figures = sum(map(_is_number, in_numeric))
        marked = bool(_FOOTNOTE_MARK.match(texts[0]) or _REMARK.match(texts[0]))
        is_prose = any(map(_is_prose, texts))
        is_short = grid.widths[rows[at]] < grid.widths[rows[0]]
        is_full = len(texts) >= full
        spills = any(map(_is_prose, in_numeric)) or (is_short and (is_prose or marked))
        if figures > 1 or (figures and (is_full or not spills)):
            break
        after_gap = grid.lines[rows[at]] > grid.lines[rows[at - 1]] + 1
        signs = sum([after_gap, is_short, any(" " in text for text in texts)])
        if not is_full and (marked or is_prose or signs > 1):
            end = at
    return end


def _is_prose(cell: str) -> bool:
    """A sentence, unlike a long name such as "Isle of Wight and Scilly", is mostly lower case."""
    words = cell.split()
    return len(words) > 3 and 2 * sum(not word[0].isupper() for word in words) > len(words)


def _is_total(grid: Grid, rows: Ints) -> bool:
    for column, cell in zip(grid.columns, grid.row(rows[-1]), strict=True):
        if TOTAL.fullmatch(cell):
            return pc.sum(pc.equal(column.take(rows), cell)).as_py() == 1
        if cell and not _is_number(cell):
            return False
    return False


def _check_widths(body: Grid, names: list[str], width: int, line: int) -> None:
    """A row with a field too many or too few has its values under the wrong headers."""
    named = max(i for i, name in enumerate(names) if name) + 1
    usual = np.bincount(body.widths).argmax()
    wrong = (body.widths < named) | ((body.widths > width) & (body.widths != usual))
    for column in range(width, len(body.columns)):
        wrong |= _has_content(body, column)
    if wrong.any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"the header on line {line} has {width} fields, unlike {name_lines(body.lines[wrong])} "
            f"(line {body.lines[first]} has {body.widths[first]}). Put quotes around values that "
            "hold the separator, and keep the separators of empty cells. Lines that are not data "
            f"can be left out: --skip-line {body.lines[first]}, or skip_lines= in Python."
        )
