"""The likelihood of a cloned model by Monte Carlo: its maximum and its profiles."""

from functools import cached_property

import numpy as np
from scipy.special import logit

from dcsae.arrays import Floats
from dcsae.cloning.replicate.conditional import (
    FEWEST_EFFECTIVE,
    STANDARD_NORMAL,
    Joint,
    Ratio,
    Walkers,
    draws_for,
    log_ratio,
)
from dcsae.cloning.replicate.frames import Frames
from dcsae.cloning.replicate.reporting import Reporting
from dcsae.cloning.replicate.run import Run, covariance_root

_STEP = 1e-5  # of a standard error, for gradients
_TERRIBLE = 1e10


class SimulatedLikelihood:
    """Likelihood ratios against one typical draw, from one fixed sample of the latents.

    The fixed sample makes the ratio a smooth function of the parameters, fit for an optimiser.
    """

    def __init__(self, frames: Frames, reporting: Reporting, run: Run, seed: int) -> None:
        self.frames, self._reporting, self._seed = frames, reporting, seed
        self.run = run = run.best_chains()
        self._values = reporting(run.points)
        # In standard errors, except that a logarithm near an edge or on a ridge never narrows.
        self._root = covariance_root(run.points) * np.sqrt(run.clones)
        anchor, generator = Joint(frames, run.typical), np.random.default_rng(seed)
        walkers = Walkers(anchor.size, draws_for(frames) // 4, generator)
        few = walkers.standard[:, :16]
        if np.ptp(anchor(few)[0] - STANDARD_NORMAL(few)[0]) < 1e-5:  # the latents are Normal
            walkers.standard = few
        else:
            walkers.settle(anchor)
        self._sample, self._standardised = walkers.standard, anchor.is_standardised
        self._base = anchor(self._sample)[0]
        self._known: dict[tuple[int, float], Floats] = {}

    def log_weights(self, shared: Floats) -> Floats:
        if not self.frames.density(shared, self.frames.centre[None]).prior > -np.inf:
            return np.full(len(self._base), -np.inf)
        joint = Joint(self.frames, shared)
        if joint.is_standardised != self._standardised:  # the sample means nothing there
            return np.full(len(self._base), -np.inf)
        return joint(self._sample)[0] - self._base

    def difference(self, shared: Floats, other: Floats) -> Ratio:
        """The log-likelihood at `shared` less that at `other`."""
        logs = [self.log_weights(point) for point in (shared, other)]
        first, second = (Ratio.from_log_weights(log) for log in logs)
        if not np.isfinite(first.value + second.value):
            return Ratio(np.nan, np.inf, 0.0)
        gap = np.exp(logs[0] - first.value) - np.exp(logs[1] - second.value)
        error = float(gap.std() / np.sqrt(len(gap)))
        effective = min(first.effective, second.effective)
        error = error if effective >= FEWEST_EFFECTIVE else np.inf
        return Ratio(first.value - second.value, error, effective)

    @cached_property
    def peak(self) -> Floats:
        """The unconstrained parameters at the maximum."""
        found = self._maximise(self.run.typical, None)
        gain = self.difference(found, self.run.typical)
        return found if gain.effective > 0.3 and gain.value > 0.0 else self.run.typical

    @cached_property
    def maximum(self) -> Ratio:
        """The log-likelihood at the peak, as its ratio to a density that integrates to 1."""
        generator = np.random.default_rng([self._seed, 1])
        top = Joint(self.frames, self.peak)
        return log_ratio(STANDARD_NORMAL, top, generator, draws_for(self.frames))

    def best_with(self, index: int, value: float) -> Floats:
        """The most likely parameters whose reported entry `index` is `value`."""
        if (index, value) not in self._known:
            nearest = self.run.points[np.abs(self._values[:, index] - value).argmin()]
            self._known[index, value] = self._maximise(nearest, (index, value))
        return self._known[index, value]

    def loss(self, index: int, value: float) -> tuple[float, float]:
        """The profile's fall from the maximum, and its error; NaN if the weights degenerate."""
        edges = np.array([self._reporting.lower[index], self._reporting.upper[index]])
        # An edge has no unconstrained coordinate, so stop just short of it.
        gaps = np.median(self._values[:, index]) - edges
        inside = edges + 1e-4 * np.where(np.isfinite(gaps), gaps, 0.0)
        fall = self.difference(self.peak, self.best_with(index, float(np.clip(value, *inside))))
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
        own = self._slope(index, base, np.diag(spread))
        shift = spread * own / max(np.abs(own).max(), 1e-300)
        changes = [self.difference(base + sign * shift, base).value for sign in (1.0, -1.0)]
        return bool(np.abs(changes).max() < 0.1 / self.run.clones)

    def _towards(self, index: int, edge: float, share: float) -> Floats:
        """The profile's point at `share` of the way from `edge` to the draws' far side."""
        gaps = self._values[:, index] - edge
        far = np.copysign(np.quantile(np.abs(gaps), 0.9), gaps[0])
        return self.best_with(index, float(edge + share * far))

    def _straightened(self, index: int, value: float) -> float:
        """Most reported values are linear in the coordinates on this scale."""
        lower, upper = self._reporting.lower[index], self._reporting.upper[index]
        with np.errstate(all="ignore"):
            if np.isfinite(lower) and np.isfinite(upper):
                return float(logit((value - lower) / (upper - lower)))
            if np.isfinite(lower) or np.isfinite(upper):
                return float(np.log(min(value - lower, upper - value)))
        return value / float(self._values[:, index].std() * np.sqrt(self.run.clones))

    def _entry(self, index: int, shared: Floats) -> float:
        return self._straightened(index, self._reporting(shared)[index])

    def _slope(self, index: int, shared: Floats, root: Floats) -> Floats:
        ahead = [self._entry(index, shared + _STEP * column) for column in root.T]
        return (np.array(ahead) - self._entry(index, shared)) / _STEP

    def _maximise(self, start: Floats, pinned: tuple[int, float] | None) -> Floats:
        from scipy.optimize import minimize

        root, constraints = self._root, []

        def loss(offset: Floats) -> float:
            ratio = Ratio.from_log_weights(self.log_weights(start + root @ offset))
            return -ratio.value if np.isfinite(ratio.value) else _TERRIBLE

        first = np.zeros(len(start))
        if pinned is not None:
            index, goal = pinned[0], self._straightened(*pinned)

            def miss(offset: Floats) -> float:
                return self._entry(index, start + root @ offset) - goal

            for _ in range(20):
                slope = self._slope(index, start + root @ first, root)
                if not abs(miss(first)) > 1e-9 or not slope @ slope > 0.0:
                    break
                first -= slope * miss(first) / (slope @ slope)
            constraints = [{"type": "eq", "fun": miss}]
        options = {"eps": _STEP, "ftol": 1e-8, "maxiter": 60}
        with np.errstate(all="ignore"):
            best = minimize(loss, first, method="SLSQP", constraints=constraints, options=options)
        ends = [end for end in (best.x, first) if pinned is None or abs(miss(end)) < 1e-4]
        return start + root @ min(ends, key=loss) if ends else np.full(len(start), np.nan)
