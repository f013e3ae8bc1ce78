"""Checking the response against its sampling variances, trials or exposures."""

from numbers import Real

import numpy as np

from dcsae.arrays import Floats
from dcsae.data.rows import Rows
from dcsae.errors import InputError

ZERO_VARIANCE = ("refuse", "exact", "unsampled")
_AS_UNSAMPLED = 'zero_variance="unsampled" (--zero-variance unsampled)'
_FRACTIONS = (
    "Counts are never rounded. For effective sample sizes from a survey, ask for a continuous "
    "likelihood with fractional_counts=True (--fractional-counts)."
)


def sizes(rows: Rows, source: str | float, role: str) -> tuple[Floats, str]:
    """A column, or one number for every row, and what to call it in errors."""
    if isinstance(source, Real):
        if not 0 < float(source) < np.inf:
            raise InputError(f"{role} must be a column or a positive number, not {source}.")
        return np.full(len(rows.table), float(source)), role
    column = rows.find(source, role)
    return rows.numbers(column), f"column {column!r}"


def normal_response(
    rows: Rows, y: Floats, source: str | float, role: str, zero_variance: str, notes: list[str]
) -> tuple[Floats, Floats]:
    """The response, NaN where unsampled, and its sampling variance. `role` is variance or se."""
    spread, name = sizes(rows, source, role)
    what = "standard error" if role == "se" else "sampling variance"
    observed = ~np.isnan(y)
    rows.refuse(np.abs(y) > 1e150, "The response is too large to use", values=y)
    rows.refuse(observed & (spread > 1e150), f"The {what} ({name}) is too large", values=spread)
    exact = observed & (spread == 0) & (zero_variance == "exact")
    unusable = observed & ~(spread > 0) & ~exact
    if zero_variance != "unsampled":
        rows.refuse(
            unusable,
            f"The {what} ({name}) is {'' if zero_variance == 'exact' else 'zero, '}negative or "
            "missing beside a response",
            f"Correct it, or treat such rows as unsampled with {_AS_UNSAMPLED}, or treat a zero "
            'as an exact value with zero_variance="exact" (--zero-variance exact).',
            spread,
        )
    elif unusable.any():
        notes.append(f"Treated as unsampled for want of a positive {what}: {rows.name(unusable)}.")
    if exact.any():
        notes.append(f"Treated as exact, with a {what} of zero: {rows.name(exact)}.")
    spread = np.where((spread > 0) | exact, spread, np.nan)
    return np.where(unusable, np.nan, y), spread**2 if role == "se" else spread


def count_response(
    rows: Rows, y: Floats, response: str, source: str | float | None, role: str, fractional: bool
) -> tuple[Floats, Floats]:
    """The counts, NaN where unsampled, and their sizes. `role` is trials or exposure."""
    if source is None and role == "trials":
        raise InputError("Binomial data need the column of trials (trials=, --trials).")
    size, name = sizes(rows, 1.0 if source is None else source, role)
    what = f"The {'number of trials' if role == 'trials' else role} ({name})"
    count = f"The count {response!r}"
    y, size = _snap(y), _snap(size) if role == "trials" else size
    observed = ~np.isnan(y)
    rows.refuse(y < 0, f"{count} is negative", "Leave the cell empty if it is unknown.", y)
    rows.refuse(size < 0, f"{what} is negative", values=size)
    rows.refuse(observed & np.isnan(size), f"{what} is missing beside a count")
    rows.refuse((y > 0) & (size == 0), f"{count} is positive with zero {role} ({name})", values=y)
    if role == "trials":
        rows.refuse(y > size, f"{count} is above the number of trials ({name})", values=y)
    if not fractional:
        rows.refuse(y % 1 > 0, f"{count} is not a whole number", _FRACTIONS, y)
        if role == "trials":
            rows.refuse(observed & (size % 1 > 0), f"{what} is not whole", _FRACTIONS, size)
    return np.where(size > 0, y, np.nan), size


def population_sizes(rows: Rows, source: str | float, y: Floats, trials: Floats) -> Floats:
    """Population sizes, which every row needs and no sample may exceed."""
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
