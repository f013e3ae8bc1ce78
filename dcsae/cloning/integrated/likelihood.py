"""Profiles, edges and ridges, read from the integrated likelihood."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.run import Run
from dcsae.cloning.surface import Surface
from dcsae.graph.conditional import Ratio
from dcsae.graph.integral import LEAST_RANDOM_LEVEL
from dcsae.graph.marginal import Marginal

_WORST_ERROR = 0.25  # of a difference, beyond which the error itself is not to be trusted
_NOISY_TOLERANCE = 1e-4  # of an ascent over random nodes
_ONE_POINT = 2e6  # values, up to which the maximum alone is given more nodes


class IntegratedLikelihood(Surface):
    """The optimiser climbs the corrected integral, and the accurate one measures where it ends."""

    def __init__(self, marginal: Marginal, run: Run) -> None:
        super().__init__(marginal.accurate.frames, marginal.reporting, run)
        self.marginal = marginal
        self._ruler = ruler = marginal.accurate
        if ruler.rule.is_random:  # a difference needs less precision than the estimates do
            self._ruler = ruler = replace(ruler, level=max(ruler.level - 2, LEAST_RANDOM_LEVEL))
            self.tolerance = _NOISY_TOLERANCE
        self._logs = cache(lambda *point: ruler.logs(np.array([point])))

    def heights(self, points: Floats) -> Floats:
        possible = self.frames.density.log_prior(points) > -np.inf
        return np.where(possible, self.marginal(points), -np.inf)

    def difference(self, shared: Floats, other: Floats) -> Ratio:
        rule, first, second = self._ruler.rule, self._logs(*shared), self._logs(*other)
        with np.errstate(invalid="ignore"):
            value, error = rule.total(first) - rule.total(second), rule.error(first - second)
        possible = self.frames.density.log_prior(np.array([shared, other])).min() > -np.inf
        is_known = np.isfinite(value) and error < _WORST_ERROR * np.fmax(1.0, abs(value) / 2)
        if not (possible and is_known):
            return Ratio(np.nan, np.inf, 0.0)
        return Ratio(value.item(), error.item(), 1.0)

    @cached_property
    def maximum(self) -> Ratio:
        integral = self.marginal.accurate
        while integral.rule.is_random and integral.cost < _ONE_POINT:
            integral = replace(integral, level=integral.level + 1)
        logs = integral.logs(self.peak[None])
        return Ratio(integral.rule.total(logs).item(), integral.rule.error(logs).item(), 1.0)
