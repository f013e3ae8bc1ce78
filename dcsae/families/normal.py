"""Direct estimates with known sampling variances."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.data.findings import Findings
from dcsae.data.response import normal_deviate, normal_response, sizes
from dcsae.data.transforms import TRANSFORMS
from dcsae.errors import InputError
from dcsae.families.base import Family, Sample

_SPREADS = {
    "variance": "sampling variance",
    "se": "standard error",
    "moe": "margin of error",
    "lower": "width of the interval",
    "effective_size": "effective sample size",
}


class Normal(Family):
    """The response is the true mean plus a Normal sampling error, whose variance is the size."""

    name, title, is_normal = "normal", "Normal", True
    options = (
        "variance",
        "se",
        "moe",
        "lower",
        "upper",
        "covariance",
        "effective_size",
        "error_level",
        "overlap",
        "sample_size",
    )

    def read(
        self, found: Findings, y: Floats, response: str, options: Mapping[str, Any]
    ) -> tuple[Floats, Floats]:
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
            found.rows.refuse(
                ~np.isnan(y) & (spread < 0.0), f"The {what} is negative", values=spread
            )
            size = np.where(spread**power < 1e-28 * y**2, 0.0, spread**power)
        else:
            y, size = normal_response(found, y, spread, what, zeros, power)
        if role in ("moe", "lower"):
            headers = [source, options["upper"]]
            size /= normal_deviate(found, level, 0.9 if role == "moe" else 0.95, *headers) ** 2
        return y, size

    def direct(self, y: Floats, size: Floats) -> Floats:
        return y

    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        return size

    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        return y, size

    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, np.sqrt(size))

    def split(
        self, whole: Sample, share: float, rng: np.random.Generator, noise: Floats | None = None
    ) -> tuple[Sample, Sample]:
        noise = rng.normal(0.0, np.sqrt(whole.size)) if noise is None else noise
        odds = np.sqrt(share / (1.0 - share))
        first = Sample(whole.y + noise / odds, whole.size / share, 0.0)
        return first, Sample(whole.y - noise * odds, whole.size / (1.0 - share), 0.0)

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        import pymc as pm

        pm.Normal("y", theta, np.sqrt(size), observed=y, dims="sampled_row")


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
