"""A cloned model's likelihood around its top rung: its maximum, profiles, edges and ridges."""

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from dcsae.arrays import Floats
from dcsae.cloning.replicate.run import Run, covariance_root
from dcsae.graph.conditional import FEWEST_EFFECTIVE, Ratio
from dcsae.graph.frames import Frames
from dcsae.graph.reporting import Reporting

_STEP = 1e-5  # of a standard error, for gradients
_TERRIBLE = 1e10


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
        self._followed: dict[int, dict[float, Floats]] = defaultdict(dict)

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
        found = self._maximise(self.run.typical, None)
        gain = self.difference(found, self.run.typical)
        return found if gain.effective > 0.3 and gain.value > 0.0 else self.run.typical

    def best_with(self, index: int, value: float) -> Floats:
        """The most likely parameters whose reported entry `index` is `value`."""
        if (index, value) not in self._known:
            nearest = self.run.points[np.abs(self._values[:, index] - value).argmin()]
            self._known[index, value] = self._maximise(nearest, (index, value))
        return self._known[index, value]

    def loss(self, index: int, value: float) -> tuple[float, float]:
        """The profile's fall from the maximum, and its error; NaN if the weights degenerate."""
        edges = np.array([self.reporting.lower[index], self.reporting.upper[index]])
        # An edge has no unconstrained coordinate, so stop just short of it.
        gaps = np.median(self._values[:, index]) - edges
        inside = edges + 1e-4 * np.where(np.isfinite(gaps), gaps, 0.0)
        value, followed = float(np.clip(value, *inside)), self._followed[index]
        if value not in followed:
            start = (
                followed[min(followed, key=lambda at: abs(at - value))] if followed else self.peak
            )
            found = self._maximise(start, (index, value))
            # Going on from the last point is quick, but may keep to a branch that sinks too fast.
            if not self.difference(self.peak, found).value < 1.0:
                other = self.best_with(index, value)
                falls = [self.difference(self.peak, each).value for each in (found, other)]
                found = other if np.isnan(falls[0]) or falls[1] < falls[0] else found
            if np.isnan(found).any():
                return np.nan, np.nan
            followed[value] = found
        fall = self.difference(self.peak, followed[value])
        return (fall.value, fall.error) if fall.effective >= FEWEST_EFFECTIVE else (np.nan, np.nan)

    def is_level(self, index: int) -> bool | None:
        """Whether the profile is level among the draws (True), peaked (False) or unclear."""
        low, middle, high = np.quantile(self._values[:, index], [0.15, 0.5, 0.85]).tolist()

        def drop(value: float) -> Ratio:
            return self.difference(self.best_with(index, middle), self.best_with(index, value))

        slight = min(2e-4, 0.01 / self.run.clones)
        for side in (low, high):
            # Two equal heights might lie either side of a peak; three cannot.
            places = side, 0.5 * (side + middle)
            if all(abs(d.value) + 3.0 * d.error < slight for d in map(drop, places)):
                return True
        drops = [d.value - 3.0 * d.error for d in map(drop, (low, high))]
        return False if min(drops) > 0.0 and sum(drops) > slight else None

    def rises_to(self, index: int, edge: float) -> bool | None:
        """Whether the profile is highest at `edge`; None if it is level, or the error hides it."""
        rise = self.difference(self._towards(index, edge, 1e-3), self._towards(index, edge, 0.2))
        noise = 3.0 * rise.error + max(1e-4 / self.run.clones, 2e-7)
        return bool(rise.value > 0.0) if abs(rise.value) > noise else None

    def is_idle(self, index: int, at_edge: int, edge: float) -> bool:
        """Whether entry `index` stops mattering when entry `at_edge` is on its edge."""
        base, spread = self._towards(at_edge, edge, 1e-3), self.run.points.std(axis=0)
        own = self._entry(index, base, np.diag(spread))[1]
        shift = spread * own / max(np.abs(own).max(), 1e-300)
        changes = [self.difference(base + sign * shift, base).value for sign in (1.0, -1.0)]
        return bool(np.abs(changes).max() < 0.1 / self.run.clones)

    def _towards(self, index: int, edge: float, share: float) -> Floats:
        """The profile's point at `share` of the way from `edge` to the draws' far side."""
        gaps = self._values[:, index] - edge
        far = np.copysign(np.quantile(np.abs(gaps), 0.9), gaps[0])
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

    def _entry(self, index: int, shared: Floats, root: Floats) -> tuple[float, Floats]:
        """One straightened value, and its slope along the columns of `root`."""
        points = np.vstack([shared, shared + _STEP * root.T])
        values = self._straightened(index, self.reporting(points)[:, index])
        return values[0], (values[1:] - values[0]) / _STEP

    def _maximise(self, start: Floats, pinned: tuple[int, float] | None) -> Floats:
        from scipy.optimize import minimize

        root, constraints, first = self._root, [], np.zeros(len(start))
        step = 0.1 * self.tolerance**0.5

        @cache
        def measured(*offset: float) -> tuple[float, Floats]:
            point = start + root @ offset
            values = -self.heights(np.vstack([point, point + step * root.T]))
            if not np.isfinite(values).all():
                return _TERRIBLE, np.zeros(len(point))
            return values[0], (values[1:] - values[0]) / step

        def miss(offset: Floats) -> tuple[float, Floats]:
            if pinned is None:
                return 0.0, 0.0 * offset
            value, slope = self._entry(pinned[0], start + root @ offset, root)
            return value - self._straightened(*pinned), slope

        with np.errstate(all="ignore"):
            for _ in range(20):
                gap, slope = miss(first)
                if not abs(gap) > 1e-9 or not slope @ slope > 0.0:
                    break
                first -= slope * gap / (slope @ slope)
            if pinned is not None:
                constraints = [
                    {"type": "eq", "fun": lambda x: miss(x)[0], "jac": lambda x: miss(x)[1]}
                ]
            options = {"ftol": self.tolerance, "maxiter": 60}
            best = minimize(
                lambda x: measured(*x),
                first,
                method="SLSQP",
                jac=True,
                constraints=constraints,
                options=options,
            )
            ends = [end for end in (best.x, first) if abs(miss(end)[0]) < 1e-4]
        if not ends:
            return np.full(len(start), np.nan)
        return start + root @ min(ends, key=lambda end: measured(*end)[0])
