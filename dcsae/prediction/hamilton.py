"""The default predictor's draws of the variances, weighted by their prior and their likelihood.

In the prior's Normal scores that law has no edges and no long tails, so importance sampling from
about its peak covers it. Where it does not, the proposals adapt and the sampling goes on.
"""

from dataclasses import replace

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import ascend, make_positive
from dcsae.likelihood.proposals import Mode, Pool, Students
from dcsae.likelihood.search import first_curvature
from dcsae.prediction.row_laws import Averaging, Component, RowLaws, even_shares
from dcsae.prediction.variance_prior import FURTHEST_SCORE, VariancePrior
from dcsae.threads import map_in_threads

_START_WITHIN = 2.5  # an estimate on an edge has no score, so the climb starts at this one
_GAIN_LEFT = 1e-2  # in log-density, at which the climb ends
_LEAST_CURVATURE = 0.5  # the prior's own is 1
_DEGREES = 4.0  # of the Student proposals, plus one for each parameter
_WANTED_SHARE, _MOST_ROUNDS = 0.5, 4  # of one round's draws, to be effective
_NEGLIGIBLE = 1e-4  # a weight, as a share of the mean one


def hamilton_averaging(laws: RowLaws, prior: VariancePrior, count: int, seed: int) -> Averaging:
    """Return about ``count`` weighted components; more, if their weights are uneven."""
    if not len(prior.index):
        return Averaging.over(laws, prior.base[None])
    laws = _started_at(laws, prior.base)
    mode = _peak(laws, prior)
    laws = _started_at(laws, prior.locate(mode.point)[0])
    found: list[Component] = []

    def heights(scores: Floats) -> Floats:
        fresh = laws.components(np.array([prior.locate(each)[0] for each in scores]))
        found.extend(fresh)
        return np.array([each.height for each in fresh]) - 0.5 * (scores**2).sum(axis=1)

    pool = Pool(heights, mode, generator := np.random.default_rng(seed))
    pool.add(Students.at(mode, _DEGREES + len(mode.point)), count)
    for _ in range(_MOST_ROUNDS - 1):
        if pool.effective_size < _WANTED_SHARE * count:
            pool.add(pool.fitted(), count)
    weights = pool.weights
    if len(found) > 2 * count:  # each component that is kept slows down all that is published
        weights = even_shares(weights, 2 * count, generator) / (2 * count)
    kept = np.flatnonzero(weights > _NEGLIGIBLE / len(found))
    return Averaging(laws, [found[k] for k in kept], weights[kept] / weights[kept].sum())


def _started_at(laws: RowLaws, point: Floats) -> RowLaws:
    return replace(laws, start=laws.component(point).sites)


def _peak(laws: RowLaws, prior: VariancePrior) -> Mode:
    """Climb from the estimates, and measure the curvature across a standard deviation."""
    likelihood, size = prior.pull_back(laws.height_and_slope), len(prior.index)

    def density(scores: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(scores)
        return value - 0.5 * float(scores @ scores), gradient - scores

    start = prior.coordinates(prior.base)
    start = np.where(np.isfinite(start), start, start.clip(-_START_WITHIN, _START_WITHIN))
    bounds = np.full(size, -FURTHEST_SCORE), np.full(size, FURTHEST_SCORE)
    summit = ascend(density, start, first_curvature(prior, laws.likelihood), bounds, 0, _GAIN_LEFT)
    steps = _root(summit.curvature)
    around = summit.coordinates + np.vstack([steps.T, -steps.T])
    slopes = np.array(map_in_threads(lambda at: density(at)[1], around, laws.likelihood.cost))
    falls = 0.5 * (slopes[size:] - slopes[:size])
    return Mode(summit.coordinates, _root(np.linalg.solve(steps.T, falls).astype(float)))


def _root(curvature: Floats) -> Floats:
    """Return the principal axes of the Normal law with this curvature, the longest first."""
    values, vectors = np.linalg.eigh(make_positive(curvature, _LEAST_CURVATURE))
    return vectors / np.sqrt(values)
