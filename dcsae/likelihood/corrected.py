"""A likelihood as cheap as its approximation, and exact to second order at the maximum."""

from functools import partial

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import make_positive
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.optimum import Optimum, measure_information


class CorrectedLikelihood:
    """An approximate likelihood plus a quadratic expansion of its error, less the maximum.

    The expansion fades out a few standard errors away, where it would no longer hold. With many
    clones the draws stay at the maximum, so they see the exact likelihood.
    """

    def __init__(self, optimum: Optimum, likelihood: Likelihood) -> None:
        self._optimum, self.likelihood, point = optimum, likelihood, optimum.point
        self._is_exact = not optimum.likelihood.has_approximation
        if self._is_exact:
            return
        space, along = optimum.space, optimum.jacobian

        def approximate(at: Floats) -> tuple[float, Floats]:
            return likelihood.approximate(at, 1e-13)

        value, gradient = space.evaluate(approximate, point)
        self._peak = value
        self._slope = optimum.gradient - gradient @ along
        self._bend = (
            measure_information(approximate, likelihood.cost, space, point, along)
            - optimum.information
        )
        reach = 8.0 + 2.0 * len(self._slope)
        self._metric = make_positive(optimum.information, 0.25) / reach
        self._to_offsets = np.zeros(along.T.shape)
        self._to_offsets[:, optimum.chart.index] = np.linalg.inv(along[optimum.chart.index])

    def __call__(self, points: Floats, tolerance: float) -> tuple[Floats, Floats]:
        optimum, likelihood = self._optimum, self.likelihood
        approximate = partial(likelihood.approximate_all, tolerance=tolerance)
        values, gradients = optimum.space.batched(approximate)(points)
        if self._is_exact:
            return values - optimum.value, gradients
        offsets = (points - optimum.point) @ self._to_offsets.T
        bent, scaled = offsets @ self._bend, offsets @ self._metric
        error = np.vecdot(offsets, self._slope + 0.5 * bent)[:, None]
        distance = np.vecdot(offsets, scaled)[:, None]
        fade = 1.0 / (1.0 + distance * distance)
        slopes = fade * (self._slope + bent) - (4.0 * error * fade * fade * distance) * scaled
        return values - self._peak + (fade * error)[:, 0], gradients + slopes @ self._to_offsets
