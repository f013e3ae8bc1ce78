"""A likelihood as cheap as its approximation, and exact to second order at the maximum."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import make_positive
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.optimum import Optimum, measure_information

_REACH, _REACH_PER_AXIS = 8.0, 2.0  # squared standard errors, at which half a correction is left
_LEAST_INFORMATION = 0.25  # so that it fades along a ridge too
_EXACTLY = 1e-13  # K multiplies any error in the expansion


class FadingQuadratic(NamedTuple):
    """The error of a cheap likelihood, to second order around the maximum.

    It fades out a few standard errors away, as measured by ``information``, where it would no
    longer hold. With many clones the draws stay at the maximum, so they see the exact likelihood.
    """

    slope: Floats
    bend: Floats
    information: Floats

    def __call__(self, offsets: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's correction, its gradient, and the share that has not faded."""
        metric = self.information / (_REACH + _REACH_PER_AXIS * len(self.slope))
        bent, scaled = offsets @ self.bend, offsets @ metric
        error = np.vecdot(offsets, self.slope + 0.5 * bent)[:, None]
        distance = np.vecdot(offsets, scaled)[:, None]
        fade = 1.0 / (1.0 + distance * distance)
        slopes = fade * (self.slope + bent) - (4.0 * error * fade * fade * distance) * scaled
        return (fade * error)[:, 0], slopes, fade[:, 0]


class CorrectedLikelihood:
    """An approximate likelihood plus its error, measured by gradients, less the maximum."""

    def __init__(self, optimum: Optimum, likelihood: Likelihood) -> None:
        self._optimum, self._likelihood, point = optimum, likelihood, optimum.point
        if not optimum.likelihood.has_approximation:
            return
        space, along = optimum.space, optimum.jacobian
        approximate = partial(likelihood.approximate, tolerance=_EXACTLY)
        self._peak, gradient = space.evaluate(approximate, point)
        information = measure_information(approximate, likelihood.cost, space, point, along)
        self._error = FadingQuadratic(
            optimum.gradient - gradient @ along,
            information - optimum.information,
            make_positive(optimum.information, _LEAST_INFORMATION),
        )
        self._to_offsets = np.zeros(along.T.shape)
        self._to_offsets[:, optimum.chart.index] = np.linalg.inv(along[optimum.chart.index])

    def __call__(self, points: Floats, tolerance: float) -> tuple[Floats, Floats]:
        optimum = self._optimum
        approximate = partial(self._likelihood.approximate_all, tolerance=tolerance)
        values, gradients = optimum.space.batched(approximate)(points)
        if not optimum.likelihood.has_approximation:
            return values - optimum.value, gradients
        errors, slopes, _ = self._error((points - optimum.point) @ self._to_offsets.T)
        return values - self._peak + errors, gradients + slopes @ self._to_offsets
