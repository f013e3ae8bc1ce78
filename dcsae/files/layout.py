"""Finding the header and the data among titles, empty rows, units, totals and footnotes."""

import re

import numpy as np
import pyarrow.compute as pc

from dcsae.arrays import Bools, Ints
from dcsae.columns.labels import TOTAL
from dcsae.columns.names import quoted
from dcsae.errors import InputError
from dcsae.files.grid import ROWS_SEARCHED, Grid, mask, name_lines
from dcsae.files.headers import is_label_row, made_unique, with_subheaders, years_in
from dcsae.files.numbers import is_figure

_MOST_FOOTNOTES = 1000  # lines, counted from the end; each is looked at in Python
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


def find_table(
    grid: Grid, skip: list[int], notes: list[str], remarks: list[str]
) -> tuple[list[str], Grid]:
    """The headers and the data rows. Every line with content that is left out gets a note.

    The text above and below the table is added to `remarks`.
    """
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
    searched = rows[:ROWS_SEARCHED]
    weights = (filled[searched] - 0.9) ** 2
    full, width = (_median(values[searched], weights) for values in (filled, grid.widths))
    at = _header_position(grid, searched, full, width)
    leave_out(rows[:at], "text above the header")
    above, header, rows = rows[:at], rows[at], rows[at + 1 :]
    repeats = _same_as(grid, rows, header)
    leave_out(rows[repeats], "a repeat of the header")
    if not len(rows := rows[~repeats]):
        raise InputError(f"it has no data rows below line {grid.lines[header]}.")
    sample = [grid.row(row) for row in rows[:ROWS_SEARCHED]]
    numeric = _numeric_columns(sample)
    names = grid.row(header)
    if len(rows) > 1 and (what := _second_header(names, sample, numeric)):
        leave_out(rows[:1], what)
        names, rows = with_subheaders(names, sample[0]), rows[1:]
    end = _end_of_data(grid, rows, numeric, full)
    rows, below = rows[:end], rows[end:]
    if len(rows) > 1 and _is_total(grid, rows):
        leave_out(rows[-1:], "a row of totals")
        rows = rows[:-1]
    leave_out(below, "footnotes")

    for row in (*above, *below):
        remarks += " ".join(filter(None, grid.row(row))).splitlines()

    body, line = grid.take(rows), int(grid.lines[header])
    if line not in grid.prose_commas:
        names = _without_surplus(names, body, notes)
    _check_widths(body, names, int(grid.widths[header]), line)
    kept = [i for i, name in enumerate(names) if name or _has_content(body, i).any()]
    has_headings = at and (filled[above[-1]] > 1) and grid.lines[above[-1]] == line - 1
    headings = grid.row(above[-1]) if has_headings else [""] * len(names)
    names = [" ".join((names[i] or headings[i]).split()) or f"column_{i + 1}" for i in kept]
    names = made_unique(names, [" ".join(headings[i].split()) for i in kept], notes)
    return names, Grid([body.columns[i] for i in kept], body.lines, body.widths)


def _median(values: Ints, weights: np.ndarray) -> int:
    # The cap keeps one very long line from outvoting the table in turn.
    weights = np.minimum(weights, np.sort(weights)[-min(2, len(weights))])
    return int(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _has_content(grid: Grid, column: int) -> Bools:
    return mask(pc.not_equal(grid.columns[column], ""))


def _header_position(grid: Grid, rows: Ints, full: int, width: int) -> int:
    """The row with most words, up to the first full row with a number that data rows follow."""
    scores = []
    for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
        cells = grid.row(row)
        numbers = sum(map(is_figure, cells[:width]))
        words = [cell for cell in cells[:width] if not is_figure(cell) and re.search(r"\w", cell)]
        # Evenly spaced years up to the last column are headers, and count as words.
        steps = set(np.diff(years_in(cells[:width])))
        is_years = len(steps) == 1 and 0 not in steps and any(cells[width - 1 : width + 1])
        is_years = is_years and not years_in(grid.row(following))
        words += list(filter(is_figure, cells[:width])) if is_years else []
        # A title with commas in it has words too, but it overruns the table or stands apart.
        overrun = any(cells[width + 1 :])
        apart = not numbers and grid.lines[following] > grid.lines[row] + 1
        score = len(words) + len(set(words)) + (0 if is_years else numbers)
        scores.append(score - 0.5 if overrun or apart else score)
        is_remark = overrun or _REMARK.match(cells[0]) or cells[0].startswith("# ")
        # A first line such as "Rates, Ohio, 2020" is a title if no numbers come next.
        is_title = len(scores) == 1 and not any(map(is_figure, grid.row(following)))
        if numbers and (is_years or sum(map(bool, cells)) >= full) and not (is_remark or is_title):
            break
    return int(np.argmax(scores))


def _same_as(grid: Grid, rows: Ints, header: int) -> Bools:
    same = np.ones(len(grid.lines), dtype=bool)
    for column in grid.columns:
        same &= mask(pc.equal(column, column[int(header)]))
    return same[rows]


def _numeric_columns(sample: list[list[str]]) -> Bools:
    columns = ([cell for cell in column if cell] for column in zip(*sample, strict=True))
    return np.array([bool(c) and 2 * sum(map(is_figure, c)) >= len(c) for c in columns])


def _second_header(names: list[str], sample: list[list[str]], numeric: Bools) -> str:
    """What the first row below the header is, unless it is data."""
    cells = sample[0]
    labels = [cell for cell, is_numeric in zip(cells, numeric, strict=True) if not is_numeric]
    if all(_BRACKETED.fullmatch(label) for label in labels if label) and "NA" not in cells:
        has_numbers = any(map(is_figure, cells))
        is_years = years_in(cells) and not cells[0]
        if with_subheaders(names, cells) != names and (is_years or not has_numbers):
            return "the lower part of the header"
        if not has_numbers:
            return "a row of units"
    return "a row of labels" if is_label_row(cells, sample[1:]) else ""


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
        figures = sum(map(is_figure, in_numeric))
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
        if cell and not is_figure(cell):
            return False
    return False


def _without_surplus(names: list[str], body: Grid, notes: list[str]) -> list[str]:
    """Headers beyond the end of every row name nothing, unless a comma has split one in two."""
    width = int(body.widths[0])
    surplus = list(filter(None, names[width:]))
    is_split = any(name.count("(") != name.count(")") for name in names)
    if not surplus or is_split or len(body.lines) < 2 or (body.widths != width).any():
        return names
    notes.append(
        f"No row has a field for the last headers ({quoted(surplus)}), so they were left out. "
        f"Check that each row's last field is its {names[width - 1]!r}."
    )
    return names[:width] + [""] * (len(names) - width)


def _check_widths(body: Grid, names: list[str], width: int, line: int) -> None:
    """A row with a field too many or too few has its values under the wrong headers."""
    named = max((i for i, name in enumerate(names) if name), default=0) + 1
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
