"""Weighted draws of all the parameters, for the method that takes their Normal law as a prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri, softmax

from dcsae.arrays import Floats, Ints
from dcsae.likelihood.ascent import make_positive
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.optimum import examine
from dcsae.likelihood.space import Space

Heights = Callable[[Floats], Sequence[float]]  # the log-likelihood at each row of points
_LEAST_CURVATURE = 1e-4
_LEAST_AT_AN_EDGE = 1e-3  # keeps a variance that the data say little about within its typical size
_NARROWING = 0.8  # of the proposals; the posterior's spread is about 0.71 of the prior's


@dataclass(frozen=True, eq=False)
class RestrictedNormal:
    """``N(centre, root root')`` over the ``moving`` parameters, restricted to their ranges.

    Attributes
    ----------
    moving : ndarray
        Bounded parameters come first, so that the triangular ``root`` meets their limits early.
    idle : ndarray
        Parameters without a meaning at the estimate; they are uniform over their ranges.
    reported : bool
        Whether the Normal is on the scale that users see or on the likelihood's.
    """

    space: Space
    centre: Floats
    moving: Ints
    root: Floats
    idle: Ints
    reported: bool

    def draw(self, count: int, seed: int, narrowing: float = 1.0) -> tuple[Floats, Floats, Floats]:
        """Return quasi-random points, their log weights, and their squared standard distances.

        Each parameter is drawn within its range given those before it (the GHK method), so even a
        corner of many edges wastes no draws. The weights make up for the truncations.
        """
        from scipy.stats import qmc

        size, space = len(self.moving), self.space
        values, log_weights = np.tile(self.centre, (count, 1)), np.zeros(count)
        sobol = qmc.Sobol(max(size + len(self.idle), 1), rng=np.random.default_rng(seed))
        uniform = sobol.random(count).clip(1e-9, 1.0 - 1e-9)
        standard, root = ndtri(uniform[:, :size]), narrowing * self.root
        for slot, index in enumerate(self.moving):
            mean, sd = self.centre[index] + standard[:, :slot] @ root[slot, :slot], root[slot, slot]
            lower, upper = space.lower[index], space.upper[index]
            if np.isfinite(lower):
                below, inside = ndtr((lower - mean) / sd), ndtr((upper - mean) / sd)
                inside = np.maximum(inside - below, 1e-300)
                standard[:, slot] = ndtri(below + uniform[:, slot] * inside).clip(-9.0, 9.0)
                log_weights += np.log(inside)
                lower, upper = lower + 1e-9 * min(sd, 1.0), upper - 1e-9
            values[:, index] = np.clip(mean + sd * standard[:, slot], lower, upper)
        lower, upper = space.lower[self.idle], space.upper[self.idle]
        values[:, self.idle] = lower + (upper - lower) * uniform[:, size : size + len(self.idle)]
        points = space.unreport(values) if self.reported else values
        points = np.array([space.complete(point) for point in points])
        return points, log_weights, narrowing**2 * (standard**2).sum(axis=1)


def _restricted(
    space: Space, centre: Floats, root: Floats, idle: Ints, reported: bool
) -> RestrictedNormal:
    """Triangulate any square root, with one row per parameter, of the covariance."""
    moving = np.flatnonzero(space.free & (np.abs(root).sum(axis=1) > 0.0))
    # With the intercept last, shifting a covariate leaves the draws' fitted values unchanged.
    linear = space.is_coefficient[moving]
    moving = np.concatenate([moving[~linear], moving[linear][::-1]])
    return RestrictedNormal(space, centre, moving, _triangular(root[moving]), idle, reported)


def _triangular(root: Floats) -> Floats:
    triangle = np.linalg.qr(root.T).R.T
    return triangle * np.where(np.diag(triangle) < 0.0, -1.0, 1.0)


def normal_from_covariance(space: Space, estimate: Floats, covariance: Floats) -> RestrictedNormal:
    """Return the law of estimates that lie inside their ranges."""
    centre = np.where(np.isnan(estimate), space.start, estimate)
    covariance = np.nan_to_num(covariance) * np.outer(space.free, space.free)
    errors = np.sqrt(np.diag(covariance))
    units = np.where(errors > 0.0, errors, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    root = errors[:, None] * vectors * np.sqrt(np.maximum(values, 1e-16))
    return _restricted(space, centre, root, np.zeros(0, dtype=np.int64), reported=True)


def normal_from_likelihood(likelihood: Likelihood, space: Space, point: Floats) -> RestrictedNormal:
    """Return the law of estimates of which some are on an edge.

    There the likelihood falls like ``exp(-slope * x - curvature * x**2 / 2)``, and the curvature
    alone may be tiny or negative. A half-Normal of precision ``slope**2 / 2`` has the second moment
    of that exponential, so the two precisions are added.
    """
    idle = space.idle(point) & np.isfinite(space.upper)
    point = np.where(idle, 0.5 * (space.lower + np.where(idle, space.upper, 0.0)), point)
    chart = BoxChart(space, point, space.free & ~space.idle(point))
    optimum = examine(likelihood, chart, point)
    edge = space.at_edge(point)[chart.index]
    information = optimum.information.copy()
    inner = make_positive(information[np.ix_(~edge, ~edge)], _LEAST_CURVATURE)
    cross = information[np.ix_(~edge, edge)]
    explained = cross.T @ np.linalg.solve(inner, cross)
    values, vectors = np.linalg.eigh(information[np.ix_(edge, edge)] - explained)
    own = (vectors * np.maximum(values, 0.0)) @ vectors.T
    own += np.diag(0.5 * optimum.gradient[edge] ** 2 + _LEAST_AT_AN_EDGE)
    information[np.ix_(~edge, ~edge)], information[np.ix_(edge, edge)] = inner, own + explained
    factor = np.linalg.cholesky(information)
    root = solve_triangular(factor, optimum.jacobian.T, lower=True).T
    # At rho = +-1 the innovation variance is 0, and no longer says how large the process is.
    reported = not any(abs(point[rho]) == 1.0 for _, rho in space.innovations)
    if reported:
        point, root = space.report(point), space.report_jacobian(point) @ root
    return _restricted(space, point, root, np.flatnonzero(idle), reported)


def posterior_draws(
    normal: RestrictedNormal, likelihood: Heights, count: int, seed: int
) -> tuple[Floats, Floats]:
    """Return points and weights of the posterior that has ``normal`` as its prior."""
    points, log_weights, distances = normal.draw(count, seed, _NARROWING)
    log_weights += 0.5 * distances * (_NARROWING**-2 - 1.0)
    return points, softmax(log_weights + _log_likelihoods(likelihood, points))


def _log_likelihoods(likelihood: Heights, points: Floats) -> Floats:
    values = np.array(likelihood(points))
    return np.where(np.isfinite(values), values, -np.inf)
