"""The effects of the functional mixed model given its parameters and the data; simulation."""

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.kernels.functional_solvers import DenseSolver, KalmanSolver, solve_blocks, woodbury_root
from dcsae.kernels.functional_system import Design, System


class Conditional:
    """The Normal law of the effects given the data and the parameters ``x``.

    The fixed effects flagged in ``integrated`` are not taken from ``x``, but from their own law
    given the variances. With all flagged, the means are BLUPs and the variances ``g1 + g2``.
    """

    def __init__(self, system: System, y: Floats, x: Floats, integrated: Bools) -> None:
        self._system, self._y, self._x, self._integrated = system, y, x, integrated
        design = system.design
        self._beta = x[: integrated.size]
        self._columns = self._shared_columns(design)
        residual = np.where(system.sampled, y - design.fixed @ self._beta, 0.0)
        self._solver = self._solve(residual[:, None])
        white = self._solver.white
        gram = white[:, :-1].T @ white
        self._inverse, self._root = woodbury_root(gram[:, :-1], np.sqrt(x[design.spline_owner]))
        self._shared_mean = self._root @ (gram[:, -1] @ self._root)

    def log_likelihood(self, restricted: bool) -> float:
        """Up to a constant, with the integrated fixed effects at their best."""
        white, q = self._solver.white, self._system.design.spline.shape[1]
        explained = (white[:, -1] @ white[:, :-1]) @ self._root
        standardised = (explained @ self._inverse)[:q]
        residual = white[:, -1] - white[:, :-1] @ self._shared_mean
        squares = residual @ residual + standardised @ standardised
        pivots = np.diagonal(self._inverse)[: None if restricted else q]
        return float(np.log(pivots).sum() - 0.5 * (self._solver.log_determinant + squares))

    def population(self, target: Design) -> tuple[Floats, Floats]:
        """Mean and variance of a target without its processes. It may have any rows."""
        return self._moments(target, self._shared_columns(target))

    def areas(self, target: Design) -> tuple[Floats, Floats]:
        """Mean and variance of a target with one row for each row of the system."""
        smoothed = self._solver.smooth(target.loading)
        mean, variance = self._moments(target, self._shared_columns(target) - smoothed.mean[:, :-1])
        return mean + smoothed.mean[:, -1], variance + np.maximum(smoothed.variance, 0.0)

    def area_means(self) -> tuple[Floats, Floats]:
        """Mean and variance of each row's true value."""
        mean, variance = self.areas(self._system.design)
        noise = self._system.noise
        return np.where(noise == 0.0, self._y, mean), np.fmin(variance, noise)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws (count, rows) of the true values: prior draws moved onto the data."""
        system, q = self._system, self._shared_mean.size
        truth, imitation = simulate(system, self._x, count, rng)
        solver = self._solve(np.where(system.sampled, self._y - imitation, 0.0).T)
        smoothed = solver.smooth(system.design.loading).mean
        shared = self._root @ (self._root.T @ (solver.white[:, :q].T @ solver.white[:, q:]))
        draws = truth + (smoothed[:, q:] + (self._columns - smoothed[:, :q]) @ shared).T
        return np.where(system.noise == 0.0, self._y, draws)

    def residuals(self) -> tuple[Floats, Floats]:
        """The residuals about the population curves, and the same made standard Normal.

        The second are the errors of predicting each residual from the area's earlier ones,
        allowing for the leverage of the fitted curves.
        """
        white = self._solver.white
        variance = 1.0 - np.sum((white[:, :-1] @ self._root) ** 2, axis=1)
        # A row that the curves fit exactly has no residual to scale.
        variance[~self._system.sampled | (variance < 1e-10)] = np.nan
        scaled = (white[:, -1] - white[:, :-1] @ self._shared_mean) / np.sqrt(variance)
        return self._y - self.population(self._system.design)[0], scaled

    def _shared_columns(self, target: Design) -> Floats:
        return np.hstack([target.spline, target.fixed[:, self._integrated]])

    def _solve(self, data: Floats) -> KalmanSolver | DenseSolver:
        # The kernels are compiled for one memory order.
        columns = np.ascontiguousarray(np.hstack([self._columns, data]))
        return solve_blocks(self._system, self._system.moves(self._x), columns)

    def _moments(self, target: Design, columns: Floats) -> tuple[Floats, Floats]:
        spread = columns @ self._root
        variance = np.vecdot(spread, spread) + target.beyond**2 @ self._x[target.beyond_owner]
        return target.fixed @ self._beta + columns @ self._shared_mean, variance


def simulate(
    system: System, x: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """True values and responses, each (count, rows). Responses are NaN where not sampled."""
    design, rows = system.design, system.area.size
    truth = np.tile(design.fixed @ x[: design.fixed.shape[1]], (count, 1))
    for columns, owner in (
        (design.spline, design.spline_owner),
        (design.beyond, design.beyond_owner),
    ):
        truth += rng.normal(0.0, np.sqrt(x[owner]), (count, owner.size)) @ columns.T

    step = system.steps.of_row
    starts = np.flatnonzero(system.steps.first[step])
    sizes = np.diff(starts, append=rows)
    for k, moves in enumerate(system.moves(x)):
        effect = rng.standard_normal((count, rows)) * np.sqrt(moves.innovation[step])
        for place in range(1, sizes.max()):
            at = starts[sizes > place] + place
            effect[:, at] += moves.transition[step[at]] * effect[:, at - 1]
        truth += effect * design.loading[:, k]

    error = rng.standard_normal((count, rows))
    if system.covariance is None:
        return truth, truth + error * np.sqrt(system.noise)
    error = system.sampling_blocks.map(_symmetric_root).times(error.T).T
    return truth, np.where(system.sampled, truth + error, np.nan)


def _symmetric_root(stack: Floats) -> Floats:
    values, vectors = np.linalg.eigh(stack)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]) @ vectors.mT
