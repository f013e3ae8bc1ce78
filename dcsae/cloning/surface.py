"""A cloned model's likelihood around its top rung: its maximum, profiles, edges and ridges.

A reported value may be any function of the coordinates, such as a correlation from a Cholesky
factor. So a profile holds it by a constraint, where a built-in model's drops a coordinate.
"""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import logit

from dcsae.arrays import Floats
from dcsae.cloning.result import Result
from dcsae.cloning.run import Run, covariance_root
from dcsae.graph.conditional import FEWEST_EFFECTIVE, Ratio
from dcsae.graph.frames import Frames
from dcsae.graph.reporting import Reporting
from dcsae.likelihood.curves import trace_profile
from dcsae.likelihood.differences import highest, highest_where, slope_at

_SURE = 3.0  # times its error, for a difference to count
_TRUSTED = 0.3  # effective share of the weights, for a gain to move the peak
_OTHER_BRANCH = 1.0  # a fall from which a profile is also sought from the nearest draw
_TRACED_TO = 1e-5  # the log-likelihood that may be left to gain at a point of a profile
_STEP = 1e-5  # of the draws' spread, for a slope

# Places: quantiles of the draws; shares of the way from an edge to the draws' far side.
_AMONG_DRAWS, _FAR_SIDE = (0.15, 0.5, 0.85), 0.9
_AT_EDGE, _BESIDE_EDGE, _OFF_EDGE = 1e-4, 1e-3, 0.2  # an edge itself has no coordinate

# Changes of the log-likelihood that are none: with one clone, and in all the clones together.
_LEVEL, _LEVEL_CLONED = 2e-4, 0.01
_LOWER = 0.05  # one that puts an edge below the draws, for all the integral's error
_NO_RISE, _NO_RISE_CLONED, _IDLE_CLONED = 2e-7, 1e-4, 0.1


class Surface(ABC):
    """What either engine asks of the likelihood, however that is computed."""

    tolerance = 1e-8  # of the optimiser, in log-likelihood

    def __init__(self, frames: Frames, reporting: Reporting, run: Run) -> None:
        self.frames, self.reporting = frames, reporting
        self.top = run
        self.run = run = run.best_chains()
        self._values = reporting(run.points)
        # In standard errors, except that a logarithm near an edge or on a ridge never narrows.
        self._root = covariance_root(run.points) * np.sqrt(run.clones)
        self._known: dict[tuple[int, float], Floats] = {}

    @abstractmethod
    def heights(self, points: Floats) -> Floats:
        """A smooth estimate of the log-likelihood at each row, up to a constant."""

    @abstractmethod
    def difference(self, shared: Floats, other: Floats) -> Ratio:
        """The log-likelihood at `shared` less that at `other`."""

    @property
    @abstractmethod
    def maximum(self) -> Ratio:
        """The log-likelihood at the peak."""

    @cached_property
    def peak(self) -> Floats:
        """The unconstrained parameters at the maximum."""
        found = highest(self.heights, self.run.typical, self._root, self.tolerance)
        gain = self.difference(found, self.run.typical)
        return found if gain.effective > _TRUSTED and gain.value > 0.0 else self.run.typical

    def best_with(self, index: int, value: float) -> Floats:
        """The most likely parameters whose reported entry `index` is `value`."""
        if (index, value) not in self._known:
            self._known[index, value] = self._climb_with(index, value, None, self.tolerance)
        return self._known[index, value]

    def profile(self, result: Result, index: int, level: float) -> Floats:
        """Trace one parameter's profile, as `trace_profile` does. Each call starts afresh."""
        top, estimate = result.rungs[-1], result.estimate[index]
        stride = np.sqrt(top.clones * top.covariance[index, index])
        if np.isnan(estimate):
            estimate, stride = float(np.median(top.draws[..., index])), top.draws[..., index].std()
        loss = partial(self._loss, index, {})
        return trace_profile(loss, estimate, result.edges(index), stride, level)

    def _loss(self, index: int, followed: dict[float, Floats], value: float) -> tuple[float, float]:
        """The profile's fall from the maximum, and its error; NaN if the weights degenerate."""
        edges = np.array([self.reporting.lower[index], self.reporting.upper[index]])
        gaps = np.median(self._values[:, index]) - edges
        value = float(np.clip(value, *(edges + _AT_EDGE * np.where(np.isfinite(gaps), gaps, 0.0))))
        start = followed[min(followed, key=lambda at: abs(at - value))] if followed else self.peak
        climb = partial(self._climb_with, index, value, tolerance=max(self.tolerance, _TRACED_TO))
        fall = self.difference(self.peak, found := climb(start))
        # Going on from the last point is quick, but may keep to a branch that sinks too fast.
        if not fall.value < _OTHER_BRANCH:
            lesser = self.difference(self.peak, other := climb(None))
            if np.isnan(fall.value) or lesser.value < fall.value:
                found, fall = other, lesser
        if np.isfinite(found).all():
            followed[value] = found
        return (fall.value, fall.error) if fall.effective >= FEWEST_EFFECTIVE else (np.nan, np.nan)

    def is_level(self, index: int) -> bool | None:
        """Whether the profile is level among the draws (True), peaked (False) or unclear."""
        if index >= self._values.shape[1]:  # a mean of latents is no parameter of the likelihood
            return None
        low, middle, high = np.quantile(self._values[:, index], _AMONG_DRAWS).tolist()

        def drop(value: float) -> Ratio:
            return self.difference(self.best_with(index, middle), self.best_with(index, value))

        slight = min(_LEVEL, _LEVEL_CLONED / self.run.clones)
        for side in (low, high):
            # Two equal heights might lie either side of a peak; three cannot.
            places = side, 0.5 * (side + middle)
            if all(abs(d.value) + _SURE * d.error < slight for d in map(drop, places)):
                return True
        drops = [d.value - _SURE * d.error for d in map(drop, (low, high))]
        return False if min(drops) > 0.0 and sum(drops) > slight else None

    def rises_to(self, index: int, edge: float) -> bool | None:
        """Whether the profile is highest at `edge`; None if it is level, or the error hides it."""
        beside, off = (self._towards(index, edge, share) for share in (_BESIDE_EDGE, _OFF_EDGE))
        rise, fall = self.difference(beside, off), self.difference(self.run.typical, beside)
        if fall.value - _SURE * fall.error > _LOWER:  # it may rise there from a dip
            return False
        noise = _SURE * rise.error + max(_NO_RISE_CLONED / self.run.clones, _NO_RISE)
        if noise < abs(rise.value) < _LEVEL:
            # A climb may stop that far short of another parameter's edge, so the lower point is
            # sought again from the higher one.
            higher, lower = (beside, off) if rise.value > 0.0 else (off, beside)
            value = self.reporting(lower[None])[0, index]
            again = self._climb_with(index, value, higher, self.tolerance)
            if self.difference(higher, again).value < noise:
                return None
        return bool(rise.value > 0.0) if abs(rise.value) > noise else None

    def is_idle(self, index: int, at_edge: int, edge: float) -> bool:
        """Whether entry `index` stops mattering when entry `at_edge` is on its edge."""
        if index >= self._values.shape[1]:
            return False
        base, spread = self._towards(at_edge, edge, _BESIDE_EDGE), self.run.points.std(axis=0)
        own = slope_at(partial(self._entry, index), base, np.diag(spread), _STEP)[1]
        if not own.any():
            return False
        shift = spread * own / np.abs(own).max()
        changes = [self.difference(base + sign * shift, base).value for sign in (1.0, -1.0)]
        return bool(np.abs(changes).max() < _IDLE_CLONED / self.run.clones)

    def _towards(self, index: int, edge: float, share: float) -> Floats:
        """The profile's point at `share` of the way from `edge` to the draws' far side."""
        gaps = self._values[:, index] - edge
        far = np.copysign(np.quantile(np.abs(gaps), _FAR_SIDE), gaps[0])
        return self.best_with(index, float(edge + share * far))

    def _straightened(self, index: int, value: Any) -> Any:
        """Most reported values are linear in the coordinates on this scale."""
        lower, upper = self.reporting.lower[index], self.reporting.upper[index]
        with np.errstate(all="ignore"):
            if np.isfinite(lower) and np.isfinite(upper):
                return logit((value - lower) / (upper - lower))
            if np.isfinite(lower) or np.isfinite(upper):
                return np.log(np.minimum(value - lower, upper - value))
        return value / float(self._values[:, index].std() * np.sqrt(self.run.clones))

    def _entry(self, index: int, points: Floats) -> Floats:
        return self._straightened(index, self.reporting(points)[:, index])

    def _climb_with(
        self, index: int, value: float, start: Floats | None, tolerance: float
    ) -> Floats:
        """Without a ``start``, it begins at the draw that is nearest to the ``value``."""
        if start is None:
            start = self.run.points[np.abs(self._values[:, index] - value).argmin()]

        def miss(points: Floats) -> Floats:
            return self._entry(index, points) - self._straightened(index, value)

        return highest_where(self.heights, miss, start, self._root, tolerance)
