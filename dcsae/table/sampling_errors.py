"""The sampling variances of Normal data, from whichever measure of error the table has."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from dcsae.arrays import Bools, Floats, is_number
from dcsae.columns.findings import Findings
from dcsae.errors import InputError
from dcsae.families.links import TRANSFORMS
from dcsae.options import SIZE_POWERS
from dcsae.table.response import sizes

_AT_ZERO = (
    "A sample too small to show any variation gives this. If you know the sample sizes, give them "
    "as sample_size= (--sample-size). Otherwise treat such rows as unsampled with "
    'zero_variance="unsampled" (--zero-variance unsampled). Only if the value is truly known, as '
    'from a census, use zero_variance="exact" (--zero-variance exact).'
)
_LEVEL = re.compile(r"(?<![0-9.])(68|80|90|95|99|99\.[89])(?:\.0)?(?![0-9]|\.[0-9])")
_USUAL_LEVELS = {"moe": 0.9, "lower": 0.95}  # the American Community Survey's margins are at 90%
_LOST = 1e-28  # a variance below this share of the squared response is within its rounding
_LOPSIDED, _OFTEN = 0.2, 0.25  # of an interval's width, and of the rows: more than rounding does
_SPREADS = {
    "variance": "sampling variance",
    "se": "standard error",
    "moe": "margin of error",
    "lower": "width of the interval",
    "effective_size": "effective sample size",
}


def with_sampling_variances(
    found: Findings, y: Floats, options: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    """Return the checked response, NaN where it is not sampled, and its variances."""
    given = [name for name in (*_SPREADS, "covariance") if options[name] is not None]
    if not given:
        raise InputError(
            "Normal data need their known sampling error: variances (variance=, --variance), "
            "standard errors (--se), margins of error (--moe) or confidence limits (--lower "
            "and --upper). For counts, set the family."
        )
    if len(given) > 1:
        raise InputError(f"Give only one of {' and '.join(given)}.")
    role, source, level = given[0], options[given[0]], options["error_level"]
    if (options["upper"] is None) == (role == "lower"):
        raise InputError("Give both confidence limits, lower= and upper=, or neither.")
    if level is not None and role not in _USUAL_LEVELS:
        raise InputError("error_level is the level of moe=, or of lower= and upper=.")
    estimated = options["sample_size"] is not None
    if estimated and role in ("covariance", "effective_size"):
        raise InputError(f"sample_size is for estimated variances, and not for {role}.")
    if role == "covariance":  # its diagonals are filled in once the rows are sorted
        return y, np.full(len(y), np.nan)
    spread, name = sizes(found.rows, source, role)
    zeros, power = options["zero_variance"], abs(SIZE_POWERS.get(role, 2))
    if role == "lower":
        spread = _half_widths(found, y, spread, options)
    elif role == "effective_size":  # a large one is no rounding error, and none is exact
        spread, zeros = np.where(spread > 0, spread, np.nan), zeros.replace("exact", "refuse")
    what = f"{_SPREADS[role]} ({name})"
    if estimated:  # smoothed once the regression is known
        found.rows.refuse(~np.isnan(y) & (spread < 0.0), f"The {what} is negative", values=spread)
        size = np.where(spread**power < _LOST * y**2, 0.0, spread**power)
    else:
        y, size = _usable(found, y, spread, what, zeros, power)
    if role in _USUAL_LEVELS:
        headers = [source, options["upper"]]
        size /= _normal_deviate(found, level, _USUAL_LEVELS[role], *headers) ** 2
    return y, size


def _half_widths(found: Findings, y: Floats, lower: Floats, options: Mapping[str, Any]) -> Floats:
    """Under a transformation the width is measured on its scale, and carried back by its slope."""
    rows = found.rows
    upper = rows.numbers(rows.find(options["upper"], "upper"))
    rows.refuse(
        (y < lower) | (y > upper),
        f"The response is outside its limits {options['lower']!r} and {options['upper']!r}",
        "Check that the three columns belong together, in one unit.",
        y,
    )
    if (scale := TRANSFORMS.get(options["transform"])) is None:
        lopsided = np.abs(upper + lower - 2.0 * y) > _LOPSIDED * (upper - lower)
        if lopsided.sum() > _OFTEN * np.isfinite(y).sum():
            found.notes.append('The limits are lopsided: transform="log" or "logit" may suit them.')
        return 0.5 * (upper - lower)
    with np.errstate(all="ignore"):
        width = (scale.forward(upper) - scale.forward(lower)) / scale.slope(y)
    return 0.5 * np.where(np.isfinite(width), width, upper - lower)


def _normal_deviate(
    found: Findings, level: float | None, default: float, *headers: object
) -> float:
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


def _usable(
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
    return (variance <= lower[gaps].max(initial=0.0)) | (variance < _LOST * y**2)
