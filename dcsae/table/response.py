"""Checking the response against its sampling variances, trials or exposures."""

import re
from numbers import Real

import numpy as np
from scipy.special import ndtri

from dcsae.arrays import Bools, Floats, is_number
from dcsae.columns.findings import Findings
from dcsae.columns.names import matching_columns
from dcsae.columns.rows import PLAIN_NUMBER, Rows
from dcsae.errors import InputError

ZERO_VARIANCE = ("refuse", "exact", "unsampled")
_AT_ZERO = (
    "A sample too small to show any variation gives this. If you know the sample sizes, give them "
    "as sample_size= (--sample-size). Otherwise treat such rows as unsampled with "
    'zero_variance="unsampled" (--zero-variance unsampled). Only if the value is truly known, as '
    'from a census, use zero_variance="exact" (--zero-variance exact).'
)
_LEVEL = re.compile(r"(?<![0-9.])(68|80|90|95|99|99\.[89])(?:\.0)?(?![0-9]|\.[0-9])")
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


def normal_deviate(found: Findings, level: float | None, default: float, *headers: object) -> float:
    """The multiple of a standard error in a margin: at the level given, in a header, or usual."""
    if level is not None and not (is_number(level) and 0.5 <= level < 1):
        raise InputError(f"error_level must be a fraction, such as 0.9; got {level!r}.")
    stated = {float(x) / 100 for header in headers for x in _LEVEL.findall(str(header))}
    named = stated.pop() if len(stated) == 1 else None
    taken = level or named or default
    why = "" if level else ", as its header says" if named else "; set error_level if it is not"
    found.notes.append(f"The sampling error is read at the level of {100 * taken:g}%{why}.")
    if named and abs(named - taken) > 1e-9:
        found.doubt(
            f"error_level is {taken:g}, but the header {headers[0]!r} says {100 * named:g}%, which "
            "would change every row's interval. Leave error_level (--error-level) out to use that."
        )
    return float(ndtri(0.5 + 0.5 * taken))


def normal_response(
    found: Findings, y: Floats, spread: Floats, what: str, zero_variance: str, power: int
) -> tuple[Floats, Floats]:
    """The response, NaN where unsampled, and its variance, which is ``spread**power``.

    ``what`` is the name of ``spread`` in messages.
    """
    rows, notes = found.rows, found.notes
    observed = ~np.isnan(y)
    rows.refuse(np.abs(y) > 1e150, "The response is too large to use", values=y)
    rows.refuse(observed & (spread > 1e150), f"The {what} is too large", values=spread)
    tiny = _zero_but_for_rounding(np.where(observed & (spread > 0), spread, np.nan) ** power, y)
    if zero_variance == "refuse" or found.accepts("tiny-variances"):
        found.stop("tiny-variances", tiny, f"The {what} is 0 but for rounding", _AT_ZERO, spread)
    else:
        spread = np.where(tiny, 0.0, spread)
    exact = observed & (spread == 0) & (zero_variance == "exact")
    unusable = observed & ~(spread > 0) & ~exact
    if zero_variance != "unsampled":
        rows.refuse(
            unusable,
            f"The {what} is {'' if zero_variance == 'exact' else 'zero, '}negative or "
            "missing beside a response",
            _AT_ZERO,
            spread,
        )
    elif unusable.any():
        notes.append(f"Treated as unsampled for want of a positive {what}: {rows.name(unusable)}.")
    if exact.any():
        notes.append(f"Treated as exact, with a {what} of zero: {rows.name(exact)}.")
    spread = np.where((spread > 0) | exact, spread, np.nan)
    return np.where(unusable, np.nan, y), spread**power


def _zero_but_for_rounding(variance: Floats, y: Floats) -> Bools:
    """Flag variances below a wide gap, far under the median; or lost in the response's digits."""
    ranked = np.sort(variance[variance > 0.0])
    lower = ranked[: len(ranked) // 2]
    gaps = lower < np.minimum(1e-5 * ranked[1 : len(lower) + 1], 1e-6 * ranked[len(lower) :][:1])
    return (variance <= lower[gaps].max(initial=0.0)) | (variance < 1e-28 * y**2)


def count_response(
    found: Findings,
    y: Floats,
    response: str,
    source: str | float | None,
    role: str,
    fractional: bool,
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
        formula = f"I(`{response}` * `{source}`{' / 100' * bool(np.nanmax(y) > 1)}) ~ ..."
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
    return bool(spread > 0.01 * len(y) and abs(slope) < 0.4 and slope + 4.0 * error < 1.0)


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
