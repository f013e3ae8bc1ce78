"""Suppressed counts as censored data: which rows they are, and the range of each."""

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.columns.findings import Findings
from dcsae.families import CountFamily
from dcsae.table.panel import Censoring
from dcsae.table.suppression import Range


def in_use(
    found: Findings, y: Floats, marks: list[tuple[Range, Bools]], period: Ints
) -> list[tuple[Range, Bools]]:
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
    found: Findings, family: CountFamily, y: Floats, size: Floats, marks: list[tuple[Range, Bools]]
) -> Censoring:
    """``y`` is NaN on the marked rows that have no trials or exposure, which tell nothing."""
    low, high, hidden = y.copy(), y.copy(), np.zeros(len(y), dtype=bool)
    for counts, where in marks:
        where = where & ~np.isnan(y)
        low[where], high[where] = (
            counts.low,
            np.minimum(counts.high, np.floor(family.most(size[where]))),
        )
        hidden |= where
    if hidden.sum() == (~np.isnan(y)).sum():
        found.rows.refuse(hidden, "Every count is suppressed, as", "Add areas or years together.")
    return Censoring(tuple(counts for counts, _ in marks), hidden, low, high)
