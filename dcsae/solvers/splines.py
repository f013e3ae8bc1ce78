"""Penalised B-splines (Eilers and Marx, 1996) in mixed-model form."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcsae.arrays import Floats

_TIMES_PER_KNOT, _MOST_DEFAULT_KNOTS = 4, 35  # the penalty sets the smoothness, so more add nothing


class CurveDesign(NamedTuple):
    """A curve is ``polynomial @ fixed + spline @ z + beyond @ z'``.

    ``z`` and ``z'`` are independent with the smoothing variance. ``beyond`` is zero between the
    boundary knots, so the data say nothing about ``z'``.
    """

    polynomial: Floats
    spline: Floats
    beyond: Floats


def quantile_knots(times: Floats, count: int | None = None) -> Floats:
    """Inner knots at quantiles of the distinct times: by default one per four times, up to 35."""
    distinct = np.unique(times)
    if count is None:
        count = min(distinct.size // _TIMES_PER_KNOT, _MOST_DEFAULT_KNOTS)
    return np.quantile(distinct, np.arange(1, count + 1) / (count + 1))


@dataclass(frozen=True, eq=False)
class PenalisedSpline:
    """B-splines on ``[start, end]`` with a difference penalty on their coefficients.

    The differences are divided by the knot spacing, so the unpenalised curves are exactly the
    polynomials of degree below ``order`` wherever the knots lie. With equally spaced knots this is
    the ordinary difference penalty.
    """

    inner: Floats
    start: float
    end: float
    degree: int = 3
    order: int = 2

    @property
    def centre(self) -> float:
        return (self.start + self.end) / 2

    @property
    def breaks(self) -> Floats:
        """Inner and boundary knots. A short end interval is widened to match its neighbour."""
        breaks = np.concatenate([[self.start], self.inner, [self.end]])
        if self.inner.size > 1:
            breaks[0] = min(breaks[0], 2 * breaks[1] - breaks[2])
            breaks[-1] = max(breaks[-1], 2 * breaks[-2] - breaks[-3])
        return breaks

    @property
    def penalised(self) -> int:
        """The number of random coefficients."""
        return self.inner.size + self.degree + 1 - self.order

    def intervals_beyond(self, times: Floats) -> tuple[int, int]:
        """How many more knot intervals it takes to reach the earliest and the latest time."""
        breaks = self.breaks
        before = (breaks[0] - times.min()) / (breaks[1] - breaks[0])
        after = (times.max() - breaks[-1]) / (breaks[-1] - breaks[-2])
        return max(int(np.ceil(before)), 0), max(int(np.ceil(after)), 0)

    def design(self, times: Floats) -> CurveDesign:
        """The mixed-model columns at any times.

        Past the boundary knots, knots continue at the last spacing and the penalised differences
        of the new coefficients are further random effects.
        """
        from scipy.interpolate import BSpline

        before, after = self.intervals_beyond(times)
        knots = self._knots(before, after)
        differences = self._differences(knots)
        size = differences.shape[1]

        # As in the eigenvector form, the random part is orthogonal to the penalty's null space.
        core = self._differences(self._knots(0, 0))
        null_space = np.zeros((self.order, size))
        null_space[:, before : size - after] = np.linalg.svd(core)[2][self.penalised :]
        coefficients = np.linalg.inv(np.vstack([differences, null_space]))[:, : -self.order]

        distinct, position = np.unique(times, return_inverse=True)
        basis = BSpline.design_matrix(distinct, knots, self.degree, extrapolate=True)
        columns = (basis @ coefficients)[position]
        inside = np.zeros(columns.shape[1], dtype=bool)
        inside[before : before + self.penalised] = True
        beyond = columns[:, ~inside]
        beyond[(times >= self.breaks[0]) & (times <= self.breaks[-1])] = 0.0
        polynomial = np.vander(times - self.centre, self.order, increasing=True)
        return CurveDesign(polynomial, columns[:, inside], beyond)

    def _knots(self, before: int, after: int) -> Floats:
        breaks = self.breaks
        left = breaks[0] - (breaks[1] - breaks[0]) * np.arange(before + self.degree, 0, -1)
        right = breaks[-1] + (breaks[-1] - breaks[-2]) * np.arange(1, after + self.degree + 1)
        return np.concatenate([left, breaks, right])

    def _differences(self, knots: Floats) -> Floats:
        """Rows whose squares add up to about the integral of the squared derivative."""
        knots = knots / np.diff(self.breaks).mean()
        size = knots.size - self.degree - 1
        operator = np.eye(size)
        for level in range(1, self.order + 1):
            operator = np.diff(operator, axis=0)
            reach = self.degree + 1 - level
            if reach > 0:
                width = (knots[level + reach : size + reach] - knots[level:size]) / reach
                operator /= (width if level < self.order else np.sqrt(width))[:, None]
        return operator
