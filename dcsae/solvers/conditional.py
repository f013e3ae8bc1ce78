"""The effects of a system, local and shared, given its parameters and Normal data."""

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.solvers.system import EffectDesign, System
from dcsae.solvers.within import Within, woodbury_root


class Conditional:
    """The Normal law of the effects given the data and a point.

    The coefficients flagged in ``integrated`` are not taken from the point, but from their own law
    given the variances. With all flagged, the means are BLUPs and the variances ``g1 + g2``.
    """

    def __init__(
        self,
        within: type[Within],
        system: System,
        point: Floats,
        y: Floats,
        noise: Floats,
        integrated: Bools,
    ) -> None:
        self._within, self._system, self._point = within, system, point
        self._y, self._noise, self._integrated = y, noise, integrated
        design = system.design
        self._columns = self._shared_columns(design)
        self.solved = self._solve((y - design.mean(point))[:, None])
        gram = self.solved.white[:, :-1].T @ self.solved.white
        spread = np.sqrt(point[design.shared_owner])
        self._inverse, self.root = woodbury_root(gram[:, :-1], spread)
        self._shared_mean = self.root @ (gram[:, -1] @ self.root)

    def log_likelihood(self) -> float:
        """Up to a constant, restricted by the integrated coefficients."""
        white, q = self.solved.white, self._system.design.shared.shape[1]
        explained = (white[:, -1] @ white[:, :-1]) @ self.root
        standardised = (explained @ self._inverse)[:q]
        residual = white[:, -1] - white[:, :-1] @ self._shared_mean
        squares = residual @ residual + standardised @ standardised
        pivots = np.diagonal(self._inverse)
        return float(np.log(pivots).sum() - 0.5 * (self.solved.log_determinant + squares))

    def centre(self) -> Floats:
        """The point, with the integrated coefficients at their conditional means."""
        point, q = self._point.copy(), self._system.design.shared.shape[1]
        point[np.flatnonzero(self._integrated)] += self._shared_mean[q:]
        return point

    def population(self, target: EffectDesign) -> tuple[Floats, Floats]:
        """Mean and variance of a target without its local effects. It may have any rows."""
        return self._moments(target, self._shared_columns(target))

    def areas(self, target: EffectDesign) -> tuple[Floats, Floats]:
        """Mean and variance of a target with one row for each row of the system."""
        smoothed = self.solved.smooth(target.loading)
        mean, variance = self._moments(target, self._shared_columns(target) - smoothed.mean[:, :-1])
        return mean + smoothed.mean[:, -1], variance + np.maximum(smoothed.variance, 0.0)

    def moments(self) -> tuple[Floats, Floats]:
        """Mean and variance of each row's linear predictor."""
        mean, variance = self.areas(self._system.design)
        return np.where(self._noise == 0.0, self._y, mean), np.minimum(variance, self._noise)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws (count, rows) of the linear predictors: prior draws moved onto the data."""
        system = self._system
        truth = system.draw_effects(self._point, count, rng)
        left = self._y - truth - system.draw_errors(self._noise, count, rng)
        return np.where(self._noise == 0.0, self._y, truth + self.response(left.T).T)

    def response(self, columns: Floats) -> Floats:
        """How far the rows' means move when each of ``columns`` is added to the data."""
        solved, q = self._solve(columns), self._shared_mean.size
        smoothed = solved.smooth(self._system.design.loading).mean
        shared = self.root @ (self.root.T @ (solved.white[:, :q].T @ solved.white[:, q:]))
        return smoothed[:, q:] + (self._columns - smoothed[:, :q]) @ shared

    def _shared_columns(self, target: EffectDesign) -> Floats:
        return np.hstack([target.shared, target.fixed[:, self._integrated]])

    def _solve(self, data: Floats) -> Within:
        columns = np.hstack([self._columns, np.where(self._system.sampled[:, None], data, 0.0)])
        return self._within(self._system, self._point, self._noise, columns)

    def _moments(self, target: EffectDesign, columns: Floats) -> tuple[Floats, Floats]:
        spread = columns @ self.root
        variance = np.vecdot(spread, spread) + target.beyond**2 @ self._point[target.beyond_owner]
        return target.mean(self._point) + columns @ self._shared_mean, variance
