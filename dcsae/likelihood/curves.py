"""Profile likelihood curves, and the intervals that can be read from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dcsae.arrays import Floats

# A value to the fall of the profile log-likelihood there and its Monte Carlo error; NaN if unknown.
Loss = Callable[[float], tuple[float, float]]

_SPACING = 0.5  # between points, in root deviance, which is about a standard error
_FARTHEST = 1e5  # strides; much further out, rounding error passes for a fall
_LEVEL, _LEVEL_FOR = 0.01, 10.0  # a root deviance below this, for so many strides, never rises
_BEYOND = 1.4  # root deviance past the cut-off, so that a 95% curve also serves 99.9%
_MOST_SHRINKING, _MOST_GROWTH, _MOST_POINTS = 0.2, 3.0, 60  # of a step; on each side


@dataclass(frozen=True, eq=False)
class Profile:
    """One parameter's profile likelihood.

    Attributes
    ----------
    parameter : str
    estimate, lower, upper : float
        The limits enclose the values that a likelihood ratio test at ``1 - level`` accepts.
    level : float
    curve : DataFrame
        ``value, log_likelihood, deviance, mc_error``. The deviance is twice the fall from the
        maximum; ``mc_error`` is the standard error of that fall, and 0 where it is exact.
    """

    parameter: str
    estimate: float
    lower: float
    upper: float
    level: float
    curve: pd.DataFrame

    def __repr__(self) -> str:
        interval = f"{self.level:.4g} interval {self.lower:.6g} to {self.upper:.6g}"
        return f"<Profile of {self.parameter}: {self.estimate:.6g}, {interval}>"


def trace_profile(
    loss: Loss, estimate: float, edges: tuple[float, float], stride: float, level: float = 0.95
) -> Floats:
    """Walk out on both sides to well past the interval at `level`, or to an edge.

    Returns rows of (value, fall, error), sorted by value. `stride` is a guess at a standard error.
    """
    rows, reach = [(estimate, 0.0, 0.0)], ndtri(0.5 + 0.5 * level) + _BEYOND
    for edge in edges:
        at, root, step = estimate, 0.0, _SPACING * stride
        for _ in range(_MOST_POINTS):
            if at == edge or root > reach:
                break
            farthest = (_LEVEL_FOR if root < _LEVEL else _FARTHEST) * stride
            if np.isinf(edge) and abs(at - estimate) > farthest:
                rows.append((edge, 0.5 * root**2, np.nan))  # level all the way out
                break
            ahead = edge if step >= abs(edge - at) else at + np.copysign(step, edge - at)
            fall, error = loss(ahead)
            if np.isnan(fall):
                break
            gain = np.sqrt(2.0 * max(fall, 0.0)) - root
            if gain > 2.0 * _SPACING:
                step = abs(ahead - at) * max(_SPACING / gain, _MOST_SHRINKING)
                continue
            rows.append((ahead, fall, error))
            at, root = ahead, root + gain
            step *= _SPACING / max(gain, _SPACING / _MOST_GROWTH)
    # A point at each limit takes the error out of the interpolation there.
    for limit in curve_interval(np.array(sorted(rows)), edges, level):
        if edges[0] < limit < edges[1] and np.isfinite((found := loss(limit))[0]):
            rows.append((limit, *found))
    return np.array(sorted(rows))


def curve_interval(curve: Floats, edges: tuple[float, float], level: float) -> tuple[float, float]:
    """Where a traced curve crosses the cut-off; NaN on a side where it stops short."""
    from scipy.interpolate import PchipInterpolator

    cutoff, limits = ndtri(0.5 + 0.5 * level), []
    top = int(curve[:, 1].argmin())
    sides = curve[: top + 1][::-1], curve[top:]
    for edge, side in zip(edges, sides, strict=True):
        # The interval reaches to the last value that is accepted, across any dip.
        roots = np.minimum.accumulate(np.sqrt(2.0 * np.maximum(side[::-1, 1], 0.0)))[::-1]
        if roots[-1] <= cutoff:
            limits.append(edge if side[-1, 0] == edge else np.nan)
        else:
            finite = np.isfinite(side[:, 0])  # a profile may level off beyond the cut-off
            roots, values = roots[finite], side[finite, 0]
            rising = np.append(np.diff(roots) > 0.0, True)
            limits.append(float(PchipInterpolator(roots[rising], values[rising])(cutoff)))
    return limits[0], limits[1]
