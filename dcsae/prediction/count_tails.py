"""The chance that a count is large, when its linear predictor is itself uncertain."""

import numpy as np
from scipy.special import betainc, digamma, expit, gammainc, ndtr, polygamma, softmax

from dcsae.arrays import Floats
from dcsae.prediction.mixture import Marginals, Mixture

_NODES = np.linspace(-16.0, 16.0, 161)  # in standard deviations; the tails may be exponential


def chance_above(binomial: bool, count: Floats, size: Floats, mixture: Mixture) -> Floats:
    """Return, per row, the chance that a new count out of ``size`` is at least ``count + 1``.

    The count passes ``count`` exactly when the linear predictor passes a random *hurdle*: the logit
    of a Beta variable, or the log of a Gamma one. That holds for fractional counts too. Summing
    over the narrower of the two laws leaves a smooth integrand, however large the counts are.
    """
    out = (count <= -1.0).astype(float)
    unsure = np.flatnonzero((count > -1.0) & ((count < size) | (not binomial)))
    for part, marginals in mixture.take(unsure).chunks():
        rows = unsure[part]
        out[rows] = _above(binomial, count[rows, None] + 1.0, size[rows, None], marginals)
    return out


def _above(binomial: bool, first: Floats, size: Floats, marginals: Marginals) -> Floats:
    grid, masses = marginals.grid, marginals.masses
    if binomial:
        second = size + 1.0 - first
        spread = np.sqrt(polygamma(1, first) + polygamma(1, second))
        hurdle = digamma(first) - digamma(second) + spread * _NODES
        log_density = -first * np.logaddexp(0.0, -hurdle) - second * np.logaddexp(0.0, hurdle)
    else:
        spread = np.sqrt(polygamma(1, first))
        hurdle = digamma(first) + spread * _NODES
        log_density = first * hurdle - np.exp(np.minimum(hurdle, 700.0))
        hurdle -= np.log(size)
    out = (softmax(log_density, axis=1) * ndtr(-marginals.to_scores(hurdle))).sum(axis=1)

    narrow = grid[:, 1] - grid[:, 0] < 0.125 * np.minimum(spread[:, 0], 2.0)
    row, point = np.nonzero(narrow[:, None] & (masses > 1e-17))
    if binomial:
        given = betainc(first[row, 0], second[row, 0], expit(grid[row, point]))
    else:
        given = gammainc(first[row, 0], size[row, 0] * np.exp(grid[row, point]))
    over_grid = np.bincount(row, masses[row, point] * given, minlength=len(grid))
    return np.where(narrow, over_grid, out).clip(0.0, 1.0)
