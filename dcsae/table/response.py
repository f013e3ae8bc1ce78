"""Columns of sizes, and checking counts against their trials or exposures."""

from numbers import Real

import numpy as np

from dcsae.arrays import Floats
from dcsae.columns.findings import Findings
from dcsae.columns.names import matching_columns
from dcsae.columns.rows import PLAIN_NUMBER, Rows
from dcsae.errors import InputError
from dcsae.options import Size

_FLAT = 0.4  # the slope on the size, in logs, is 1 for counts and about 0 for rates
_SURE = 4.0  # standard errors by which it must fall short of 1, since this stops the run
_FRACTIONS = (
    "Counts are never rounded. For effective sample sizes from a survey, ask for a continuous "
    "likelihood with fractional_counts=True (--fractional-counts)."
)


def sizes(rows: Rows, source: str | float, role: str) -> tuple[Floats, str]:
    """A column, or one number for every row, and what to call it in errors."""
    is_text = isinstance(source, str) and not matching_columns(rows.table.columns, source)
    if isinstance(source, Real) or (is_text and PLAIN_NUMBER.fullmatch(str(source))):
        if not 0 < float(source) < np.inf:
            raise InputError(f"{role} must be a column or a positive number, not {source}.")
        return np.full(len(rows.table), float(source)), role
    column = rows.find(source, role)
    return rows.numbers(column), f"column {column!r}"


def count_response(
    found: Findings, y: Floats, response: str, source: Size, role: str, fractional: bool
) -> tuple[Floats, Floats]:
    """The counts, NaN where unsampled, and their sizes. `role` is trials or exposure."""
    if source is None and role == "trials":
        raise InputError("Binomial data need the column of trials (trials=, --trials).")
    rows = found.rows
    size, name = sizes(rows, 1.0 if source is None else source, role)
    what = f"The {'number of trials' if role == 'trials' else role} ({name})"
    count = f"The count {response!r}"
    y, size = _snap(y), _snap(size) if role == "trials" else size
    observed = ~np.isnan(y)
    rows.refuse(y < 0, f"{count} is negative", "Leave the cell empty if it is unknown.", y)
    rows.refuse(size < 0, f"{what} is negative", values=size)
    rows.refuse(observed & np.isnan(size), f"{what} is missing beside a count")
    rows.refuse((y > 0) & (size == 0), f"{count} is positive with zero {role} ({name})", values=y)
    if isinstance(source, str) and _are_rates(y, size):
        formula = f"I(`{response}` * `{source}`{' / 100' if np.nanmax(y) > 1 else ''}) ~ ..."
        found.stop(
            "proportions",
            y % 1 > 0,
            f"{count} looks like a proportion or a rate, for it does not grow with {source!r}, as",
            f"Turn it into a count in the formula, in its own unit, as in {formula}, and allow for "
            "its rounding with fractional_counts=True (--fractional-counts).",
            y,
        )
    if role == "trials":
        rows.refuse(y > size, f"{count} is above the number of trials ({name})", values=y)
    if not fractional:
        rows.refuse(y % 1 > 0, f"{count} is not a whole number", _FRACTIONS, y)
        if role == "trials":
            rows.refuse(observed & (size % 1 > 0), f"{what} is not whole", _FRACTIONS, size)
    return np.where(size > 0, y, np.nan), size


def _are_rates(y: Floats, size: Floats) -> bool:
    """Effective counts are not whole either, but they are in proportion to their sizes."""
    used = (y > 0) & (size > 0)
    y, size = y[used], size[used]
    if len(y) < 4 or (y % 1 > 0).mean() < 0.5:
        return False
    if y.max() <= 1.0 and np.median(size) >= 5.0:
        return True
    y, size = np.log(y) - np.log(y).mean(), np.log(size) - np.log(size).mean()
    slope = y @ size / (spread := size @ size + 1e-12)
    error = np.sqrt(np.sum((y - slope * size) ** 2) / (len(y) - 2) / spread)
    return bool(spread > 0.01 * len(y) and abs(slope) < _FLAT and slope + _SURE * error < 1.0)


def population_sizes(rows: Rows, source: Size, y: Floats, trials: Floats) -> Floats | None:
    """Any population sizes, which every row needs and no sample may exceed."""
    if source is None:
        return None
    population, name = sizes(rows, source, "population")
    what = f"The population ({name})"
    rows.refuse(~(population > 0), f"{what} is missing or not positive", values=population)
    too_small = ~np.isnan(y) & (population < trials)
    rows.refuse(too_small, f"{what} is below the number of trials", values=population)
    return population


def _snap(values: Floats) -> Floats:
    """Remove the floating-point error of a count computed as rate times size."""
    whole = np.rint(values)
    return np.where(np.abs(values - whole) <= 1e-9 + 1e-14 * np.abs(whole), whole + 0.0, values)
