"""The sampling variances of Normal data, from whichever measure of error the table has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.columns.findings import Findings
from dcsae.errors import InputError
from dcsae.families.links import TRANSFORMS
from dcsae.table.response import normal_deviate, normal_response, sizes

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
    if level is not None and role not in ("moe", "lower"):
        raise InputError("error_level is the level of moe=, or of lower= and upper=.")
    estimated = options["sample_size"] is not None
    if estimated and role in ("covariance", "effective_size"):
        raise InputError(f"sample_size is for estimated variances, and not for {role}.")
    if role == "covariance":  # its diagonals are filled in once the rows are sorted
        return y, np.full(len(y), np.nan)
    spread, name = sizes(found.rows, source, role)
    zeros, power = options["zero_variance"], 1 if role in ("variance", "effective_size") else 2
    if role == "lower":
        spread = _half_widths(found, y, spread, options)
    elif role == "effective_size":  # a large one is no rounding error, and none is exact
        spread, zeros = np.where(spread > 0, spread, np.nan), zeros.replace("exact", "refuse")
    what = f"{_SPREADS[role]} ({name})"
    if estimated:  # smoothed once the regression is known
        found.rows.refuse(~np.isnan(y) & (spread < 0.0), f"The {what} is negative", values=spread)
        size = np.where(spread**power < 1e-28 * y**2, 0.0, spread**power)
    else:
        y, size = normal_response(found, y, spread, what, zeros, power)
    if role in ("moe", "lower"):
        headers = [source, options["upper"]]
        size /= normal_deviate(found, level, 0.9 if role == "moe" else 0.95, *headers) ** 2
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
        lopsided = np.abs(upper + lower - 2.0 * y) > 0.2 * (upper - lower)
        if lopsided.sum() > 0.25 * np.isfinite(y).sum():
            found.notes.append('The limits are lopsided: transform="log" or "logit" may suit them.')
        return 0.5 * (upper - lower)
    with np.errstate(all="ignore"):
        width = (scale.forward(upper) - scale.forward(lower)) / scale.slope(y)
    return 0.5 * np.where(np.isfinite(width), width, upper - lower)
