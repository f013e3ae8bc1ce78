"""Rows among the data that add up other rows, and say so."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dcsae.arrays import Bools, Floats, Ints
from dcsae.columns.labels import TOTAL
from dcsae.files.grid import ROWS_SEARCHED, mask, matches, name_lines
from dcsae.files.numbers import is_figure
from dcsae.files.untyped import Untyped

_MOST_TOTALS = 0.3  # of the rows: men, women and total are three series, whichever is the sum
_SAYS_TOTAL = rf"(?i:(.* )?(sub-?)?({TOTAL.pattern})( .*)?)"


def find_subtotals(file: Untyped) -> dict[str, Ints]:
    """Their lines, by the column that says "Total".

    The word alone could be a level like any other, so it must stand where data rows have nothing
    or a number, or beside an empty key, or beside the sum of the neighbouring rows.
    """
    found = {}
    for name in file.names:
        coded = file.cells(name).dictionary_encode()
        says = matches(coded.dictionary, _SAYS_TOTAL)[coded.indices.to_numpy()]
        if not says.any() or says.all():
            continue
        data = np.flatnonzero(~says)[:ROWS_SEARCHED]
        samples = {other: file.cells(other).take(data).to_pylist() for other in file.names}
        figures = [other for other, cells in samples.items() if _mostly(map(is_figure, cells))]
        keys = [other for other, cells in samples.items() if all(cells) and other not in figures]
        keyless = np.any([mask(pc.equal(file.cells(key), "")) for key in keys], axis=0)
        is_bare = matches(file.cells(name), r"\S+|(?i:grand \S+)")
        if name in figures or _mostly(cell == "" for cell in samples[name]):
            certain = says & is_bare
        else:
            certain = says & keyless
        if says.mean() < _MOST_TOTALS and any(_adds_up(_numbers(file, f), says) for f in figures):
            certain = says
        if certain.any():
            found[name] = file.lines[certain]
    return found


def without_subtotals(file: Untyped, rows: Ints, asked: set[str]) -> Ints:
    """The rows that are not subtotals, unless they are all, or `asked` for by their column."""
    for name, lines in file.subtotals.items():
        is_total = np.isin(file.lines[rows], lines)
        if is_total.any() and not is_total.all() and name not in asked:
            left_out = name_lines(np.unique(file.lines[rows[is_total]]))
            file.notes.append(f"Left out {left_out} as totals, as column {name!r} calls them.")
            rows = rows[~is_total]
    return rows


def _mostly(flags: Iterable[bool]) -> bool:
    return bool(np.mean(list(flags)) > 0.5)


def _numbers(file: Untyped, name: str) -> Floats:
    codes, texts = file.distinct(name)
    digits = pd.Series(texts).str.replace(r"[ ,.'](?=\d{3}\b)", "", regex=True)
    return pd.to_numeric(digits, errors="coerce").to_numpy(np.float64, na_value=np.nan)[codes]


def _adds_up(values: Floats, is_total: Bools) -> bool:
    """Whether each total is the sum of the rows since the last, or each of those up to the next."""
    for way in (1, -1):
        totals, block = values[is_total][::way], np.cumsum(is_total[::way])[~is_total[::way]]
        sums = np.bincount(block, values[~is_total][::way], len(totals))[: len(totals)]
        known = (sums > 0) & (np.bincount(block, minlength=len(totals))[: len(totals)] > 1)
        if 2 * known.sum() >= len(totals) and np.allclose(sums[known], totals[known]):
            return True
    return False
