"""Marks such as "<5" or "Suppressed", which stand for a range of counts: censored data."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Bools, Floats, Ints, is_count
from dcsae.columns.findings import Findings
from dcsae.columns.names import fold
from dcsae.columns.rows import PLAIN_NUMBER, Rows, declare_missing, factorize, show
from dcsae.errors import InputError
from dcsae.families import CountFamily
from dcsae.options import Suppressed

WIDEST_RANGE = 1000  # the likelihood adds up every count in a range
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


Marks = list[tuple[Range, Bools]]  # each range, with the rows that show its mark


@dataclass(frozen=True, eq=False)
class Censoring:
    """The ranges of counts that are suppressed, the rows that are, and every row's bounds."""

    ranges: tuple[Range, ...]
    rows: Bools
    low: Floats
    high: Floats

    def take(self, rows: Ints) -> "Censoring":
        return Censoring(self.ranges, self.rows[rows], self.low[rows], self.high[rows])

    @classmethod
    def of(cls, y: Floats, most: Floats, marks: Marks) -> "Censoring":
        """Hide the marked counts. ``most`` is each row's largest possible count."""
        rows, low, high = np.zeros(len(y), dtype=bool), y.copy(), y.copy()
        for hidden, where in marks[::-1]:
            low[where], high[where] = hidden.low, np.minimum(hidden.high, np.floor(most[where]))
            rows |= where
        return cls(tuple(hidden for hidden, _ in marks), rows, low, high)

    def applied_to(self, y: Floats, most: Floats) -> "Censoring":
        """Suppress other counts by the same rule."""
        return Censoring.of(y, most, [(hidden, hidden.holds(y)) for hidden in self.ranges])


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
    found: Findings, column: str, suppressed: Suppressed, period: Ints
) -> tuple[Floats, Marks]:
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
    return y, _in_use(found, y, list(zip(ranges, marked.values(), strict=True)), period)


def _in_use(found: Findings, y: Floats, marks: Marks, period: Ints) -> Marks:
    """State each range taken, and doubt one that the printed counts contradict."""
    used, printed = [], period[~np.isnan(y)]
    for hidden, where in marks:
        if not hidden.mark and printed.size:
            # Whole periods of empty cells at either end are there to be forecast.
            outside = where & ((period > printed.max()) | (period < printed.min()))
            if outside.any():
                found.notes.append(f"Forecast, and not suppressed: {found.rows.name(outside)}.")
            where = where & ~outside
        found.notes.append(f"Suppressed counts: read {hidden}, in {where.sum():,} rows.")
        used.append((hidden, where))
        inside = hidden.holds(y)
        # A few such counts may be left showing; only zeros, and every zero, is a rule.
        if where.any() and hidden.low == 0 < hidden.high and inside.any() and not y[inside].any():
            found.doubt(
                f"The suppressed counts were read {hidden}, but zeros are printed, as in "
                f"{found.rows.name(inside)}. The range probably starts at 1: "
                f"--suppressed '{hidden.mark}=1-{hidden.high}'."
            )
    return used


def censoring(
    found: Findings, family: CountFamily, y: Floats, size: Floats, marks: Marks
) -> Censoring:
    """``y`` is NaN on the marked rows that have no trials or exposure, which tell nothing."""
    sampled = ~np.isnan(y)
    hidden = Censoring.of(y, family.most(size), [(r, where & sampled) for r, where in marks])
    if hidden.rows.sum() == sampled.sum():
        advice = "Add areas or years together."
        found.rows.refuse(hidden.rows, "Every count is suppressed, as", advice)
    return hidden


def advise(marks: list[str]) -> str:
    """Say how to declare the marks of a column of counts."""
    absent = [mark for mark in marks if _NO_VALUE.fullmatch(fold(mark))]
    hiding = [mark for mark in marks if mark not in absent][:5]
    advice = []
    if hiding:
        check = (
            "" if all(_spelt_out(mark, 0) for mark in hiding) else ", as the data's notes give it"
        )
        advice.append(f"A suppressed count needs its range{check}: {_option(hiding)}.")
    if absent:
        advice.append(declare_missing(absent))
    return " ".join(advice)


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
