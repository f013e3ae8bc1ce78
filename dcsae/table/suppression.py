"""Marks that stand for a range of counts, such as "<5" or "Suppressed"."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats, is_count
from dcsae.columns.findings import Findings
from dcsae.columns.names import fold
from dcsae.columns.rows import PLAIN_NUMBER, Rows, declare_missing, factorize, show
from dcsae.errors import InputError

Suppressed = str | Iterable[str] | Mapping[Any, Any] | None
WIDEST_RANGE = 1000
_BELOW = re.compile(r"(<=?|≤|less than|fewer than|under|below) ?([0-9]{1,9})")
_BETWEEN = re.compile(r"([0-9]{1,9}) ?(?:-|\u2013|to) ?([0-9]{1,9})")
_NO_VALUE = re.compile(
    r"missing|unknown|no data|not (available|applicable|collected|reported)|n/?a"
)


@dataclass(frozen=True)
class Range:
    """The counts that one mark stands for."""

    mark: str
    low: int
    high: int

    def holds(self, counts: Floats) -> Bools:
        return (counts >= self.low) & (counts <= self.high)

    def __str__(self) -> str:
        return f"{repr(self.mark) if self.mark else 'an empty cell'} as {self.low} to {self.high}"


def plain_marks(suppressed: Suppressed) -> dict[str, tuple[int, int] | None]:
    """Check the argument. None stands for a range that the mark spells out itself."""
    if not isinstance(suppressed, Iterable | None):
        raise InputError(f'suppressed must be like {{"*": (1, 4)}} or "<5"; got {suppressed!r}.')
    if not isinstance(suppressed, Mapping):
        suppressed = dict.fromkeys(
            [suppressed] if isinstance(suppressed, str) else suppressed or ()
        )
    marks: dict[str, tuple[int, int] | None] = {}
    for key, ends in suppressed.items():
        mark = "" if key is None or key != key else show(key).strip()
        ends = _spelt_out(mark, 0) if ends is None else tuple(np.ravel(ends).tolist())
        if not (ends and len(ends) == 2 and all(map(is_count, ends)) and 0 <= ends[0] <= ends[1]):
            raise InputError(
                f"Give the lowest and highest count that {mark!r} stands for, as in "
                f"{_option([mark])}. The data's notes state the range."
            )
        if ends[1] - ends[0] > WIDEST_RANGE:
            raise InputError(f"The range of {mark!r} may span {WIDEST_RANGE:,} counts at most.")
        marks[mark] = None if suppressed[key] is None else ends
    return marks


def read_counts(
    found: Findings, column: str, suppressed: Suppressed
) -> tuple[Floats, list[tuple[Range, Bools]]]:
    """Return the printed counts, NaN elsewhere, and each mark's range with its rows."""
    rows, marks = found.rows, plain_marks(suppressed)
    if not marks and rows.table[column].dtype.kind in "biuf":
        return rows.numbers(column), []
    codes, cells = factorize(rows.table[column], column)
    texts = np.array([*(show(cell).strip() for cell in cells.tolist()), ""], dtype=object)
    keys = np.array([_key(text) for text in texts], dtype=object)
    marked = {mark: (keys == _key(mark))[codes] for mark in marks}
    hidden = np.any([np.zeros(len(codes), dtype=bool), *marked.values()], axis=0)
    is_text = np.array([bool(t) and not PLAIN_NUMBER.fullmatch(t) for t in texts])[codes] & ~hidden
    if is_text.any() and cells.inferred_type != "boolean":
        advice = advise(list(dict.fromkeys(texts[codes[is_text]])))
        rows.refuse(is_text, f"The count {column!r} has text", advice, rows.table[column])
    printed = Rows(rows.table.assign(**{column: rows.table[column].astype(object).mask(hidden)}))
    y = printed.numbers(column)
    # An agency that prints its zeros hides only the counts from 1 up.
    lowest = int((y == 0).any())
    ranges = [
        Range(mark, *(ends or _spelt_out(mark, lowest) or ())) for mark, ends in marks.items()
    ]
    return y, list(zip(ranges, marked.values(), strict=True))


def advise(marks: list[str]) -> str:
    """Say how to declare the marks of a column of counts."""
    absent = [mark for mark in marks if _NO_VALUE.fullmatch(fold(mark))]
    hiding = [mark for mark in marks if mark not in absent][:5]
    advice = [declare_missing(absent)] * bool(absent)
    if hiding:
        check = (
            "" if all(_spelt_out(mark, 0) for mark in hiding) else ", as the data's notes give it"
        )
        advice.append(f"A suppressed count needs its range{check}: {_option(hiding)}.")
    return " ".join(advice[::-1])


def _option(marks: list[str]) -> str:
    flags = [f"--suppressed {m if _spelt_out(m, 0) else m + '=0-9'!r}" for m in marks]
    python = {mark: None if _spelt_out(mark, 0) else (0, 9) for mark in marks}
    keyword = python if any(python.values()) else marks
    return f"{' '.join(flags)}, or suppressed={keyword!r} in Python"


def _key(text: str) -> str:
    return show(float(text)) if PLAIN_NUMBER.fullmatch(text) else fold(text).replace(" ", "")


def _spelt_out(mark: str, lowest: int) -> tuple[int, int] | None:
    if between := _BETWEEN.fullmatch(fold(mark)):
        return int(between[1]), int(between[2])
    if below := _BELOW.fullmatch(fold(mark)):
        high = int(below[2]) - (below[1] not in ("<=", "≤"))
        return min(lowest, high), high
    return None
