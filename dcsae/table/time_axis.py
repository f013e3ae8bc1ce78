"""Placing each row's time on a grid of equal steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.labels import note_lone_rows
from dcsae.columns.names import quoted
from dcsae.columns.rows import Rows, factorize, show
from dcsae.columns.time_labels import Reading, readings
from dcsae.columns.time_periods import period_readings
from dcsae.errors import InputError

LONGEST_GAP = 100  # more empty periods in a row are taken for a mistyped time
MOST_PERIODS = 100_000  # the filters step through every period, empty or not
_TIME_FORMS = (
    "Use numbers, dates, labels such as 2001Q1, 2001-03, 2000/01 or t1, all in one style, or an "
    "ordered pandas Categorical. Text is never sorted alphabetically."
)


@dataclass(frozen=True)
class TimeAxis:
    """Each row's whole number of steps since the first time, and its time as a number."""

    period: Ints
    value: Floats
    step: str | None
    notes: tuple[str, ...] = ()
    span: float = 1.0  # the steps that each period covers; above 1, periods overlap


def time_axis(rows: Rows, column: str, *, regular: bool, as_released: bool = False) -> TimeAxis:
    """Read the time column. With `regular` false, periods are the ranks of the times.

    With `as_released`, only the labels that release 0.1 knew are read, and all weeks are ISO's.
    """
    read = readings if as_released else period_readings
    series = rows.table[column]
    codes, labels = factorize(series, column)
    blank = [i for i, label in enumerate(labels) if isinstance(label, str) and not label.strip()]
    rows.refuse(np.isin(codes, [-1, *blank]), f"The time column {column!r} is empty")
    if len(labels) > MOST_PERIODS:
        raise InputError(
            f"The time column {column!r} has {len(labels):,} different values; the limit is "
            f"{MOST_PERIODS:,}."
        )
    candidates = _respect_declared_order(series, labels, read(labels))
    if not candidates:
        _refuse_free_text(rows, column, codes, labels)
    reading = _choose(candidates, column, labels)
    rows.refuse(~np.isfinite(reading.ticks)[codes], f"The time column {column!r} is infinite")

    ticks, first, rank = np.unique(reading.ticks, return_index=True, return_inverse=True)
    names = [show(label) for label in labels.take(first).tolist()]
    if ticks[0] == 0 and ticks[-1] == 99 and np.diff(ticks).max() > 50:
        raise InputError(
            f"The time column {column!r} seems to hold two-digit years that run from {names[-1]} "
            f"to {names[0]}. Write the years with four digits."
        )
    grid, step = _grid(ticks)
    gap = _implausible_gap(grid)
    step_name = _step_name(step, reading) if len(ticks) > 1 and gap is None else None
    if regular and gap is not None:
        after = rank[codes] > gap
        rows.refuse(
            after if after.mean() <= 0.5 else ~after,
            f"The time column {column!r} jumps from {names[gap]} to {names[gap + 1]}, which "
            f"leaves {grid[gap + 1] - grid[gap] - 1:,.0f} empty periods in steps of "
            f"{_step_name(step, reading)}. Look for a mistyped time",
            "If the times are right, give each row its year or period number instead.",
        )
    note = f"Time {column!r} runs from {names[0]} to {names[-1]}"
    note += f" (read as {reading.how})" if reading.how else ""
    note += f" in steps of {step_name}" if step_name else ""
    if regular and (empty := int(grid[-1]) + 1 - len(grid)):
        note += f"; {empty:,} of its {int(grid[-1]) + 1:,} periods have no rows"
    period = grid[rank] if regular else rank
    notes = [f"{note}.", *(note_lone_rows(rows, rank[codes], "each time") if regular else ())]
    span = 1.0 if as_released else _span(reading.cover, np.diff(ticks), step if regular else None)
    if span > 1:
        notes.append(f"Each period of {column!r} covers {span:.3g} steps, so they overlap.")
        if (reading.cover, step) == (24, 12):
            notes[-1] += " If they are fiscal or school years, write them as 2000/01."
    values = reading.values[codes]
    return TimeAxis(period.astype(np.int64)[codes], values, step_name, tuple(notes), span)


def _span(cover: float, gaps: Floats, step: float | None) -> float:
    """The steps that each period covers, or 1 if none overlaps the next."""
    if not len(gaps) or cover <= gaps.min():
        return 1.0
    # In 2000-2005, 2005-2010 or 1-8 May, 8-15 May, one period ends where the next begins.
    if cover - gaps.min() in (1, 12) and cover <= 1.2 * gaps.min():
        return 1.0
    return float(cover / (step or gaps.min()))


def _respect_declared_order(
    series: pd.Series, labels: pd.Index, candidates: list[Reading]
) -> list[Reading]:
    """An ordered categorical decides, unless its labels are times that say more."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        return candidates
    position = series.dtype.categories.get_indexer(labels).astype(np.float64)
    declared = [str(label) for label in labels.take(np.argsort(position))]
    # Alphabetical order is what pandas declares when nobody chose one.
    if candidates and declared == sorted(declared):
        return candidates
    for reading in candidates:
        steps = np.diff(reading.ticks[np.argsort(position)])
        if reading.unit or not reading.how or (steps > 0).all() or (steps < 0).all():
            return candidates
    return [Reading(position + 1, how="the order of its categories")]


def _refuse_free_text(rows: Rows, column: str, codes: np.ndarray, labels: pd.Index) -> None:
    shapes = pd.Series(labels.astype(str)).str.replace(r"[0-9]+", "0", regex=True).to_numpy()
    usual = pd.Series(shapes[codes]).mode().iloc[0]
    if "0" in usual and period_readings(labels[shapes == usual]):
        problem = f"The time column {column!r} has labels unlike its others"
        rows.refuse((shapes != usual)[codes], problem, _TIME_FORMS, rows.table[column])
    raise InputError(
        f"The time column {column!r} has no clear order: {quoted(labels, 6)}. {_TIME_FORMS}"
    )


def _choose(candidates: list[Reading], column: str, labels: pd.Index) -> Reading:
    """Between day/month and month/day, the reading that gives whole months or weeks wins."""
    if len(candidates) == 1:
        return candidates[0]
    monthly = [reading for reading in candidates if reading.unit == "month"]
    weekly = [reading for reading in candidates if _grid(np.unique(reading.ticks))[1] % 7 == 0]
    best, *others = monthly or weekly or candidates
    if all(np.array_equal(best.ticks - best.ticks[0], r.ticks - r.ticks[0]) for r in others):
        return best
    raise InputError(
        f"The dates in column {column!r} ({quoted(labels, 4)}) can be read as day/month/year or "
        "as month/day/year. Write them as year-month-day, such as 2001-03-31."
    )


def _grid(ticks: Floats) -> tuple[Floats, float]:
    """Whole steps from the first of the sorted times, and the longest step that allows them."""
    if len(ticks) == 1:
        return np.zeros(1), 1.0
    offsets, gaps = ticks - ticks[0], np.diff(ticks)
    for decimals in range(10):
        scaled = offsets * 10.0**decimals
        if np.abs(scaled - np.rint(scaled)).max() < 1e-5 * min(1, gaps.min() * 10.0**decimals):
            break
    if decimals >= 2:
        # Twelfths and thirds are rounded when written down: 2001.08, 2001.17, 2001.25.
        grid = np.concatenate(
            [[0.0], np.cumsum(np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()))]
        )
        step = float(offsets[-1] / grid[-1])
        if np.abs(offsets - grid * step).max() <= min(0.1 * step, 10.0**-decimals + 1e-6 * step):
            return grid, step
    whole = np.rint(scaled)
    divisor = float(np.gcd.reduce([int(value) for value in whole], dtype=object)) or 1.0
    return whole / divisor, divisor / 10.0**decimals


def _implausible_gap(grid: Floats) -> int | None:
    """The position before a run of empty periods too long to be meant."""
    gaps = np.diff(grid)
    if len(gaps) and (gaps.max() - 1 > max(LONGEST_GAP, len(grid)) or grid[-1] >= MOST_PERIODS):
        return int(np.argmax(gaps))
    return None


def _step_name(step: float, reading: Reading) -> str:
    units = {
        "month": (("year", 12.0), ("quarter", 3.0), ("month", 1.0)),
        "day": (("week", 7.0), ("day", 1.0), ("hour", 1 / 24)),
    }
    for unit, length in units.get(reading.unit, ()):
        count = round(step / length)
        if count and abs(step / length - count) < 1e-6:
            return f"{count} {unit}" + ("s" if count > 1 else "")
    return f"{step:.6g}" + (" days" if reading.unit else "")
