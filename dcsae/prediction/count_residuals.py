"""Randomised quantile residuals of counts, each given its area's earlier counts."""

import numpy as np
from scipy.special import expit, ndtri, softmax

from dcsae.arrays import Floats, Ints
from dcsae.kernels.counts import empirical_link
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture

_NODES = np.linspace(-12.0, 12.0, 73)


def forecasts(
    binomial: bool,
    y: Floats,
    size: Floats,
    offset: Floats,
    starts: Ints,
    area_variance: Floats,
    moves: Floats,
) -> tuple[Floats, Floats]:
    """Return the mean and variance of each row's linear predictor given the area's earlier rows.

    All rows are sampled. ``moves`` is from `dcsae.kernels.kalman.transitions`. After each count,
    the area and time effects are taken as Normal with their exact moments.
    """
    lengths = np.diff(starts)
    state, covariance = np.zeros((len(lengths), 2)), np.zeros((len(lengths), 2, 2))
    covariance[:, 0, 0] = area_variance
    means, variances = np.empty((2, len(y)))
    areas = np.arange(len(lengths))
    for place in range(lengths.max()):
        going = lengths[areas] > place
        areas, state, covariance = areas[going], state[going], covariance[going]
        rows = starts[areas] + place
        carry = np.column_stack([np.ones(len(rows)), moves[rows, 0]])
        state *= carry
        covariance *= carry[:, :, None] * carry[:, None, :]
        covariance[:, 1, 1] += moves[rows, 1]
        link = covariance.sum(axis=2)
        mean, variance = offset[rows] + state.sum(axis=1), np.maximum(link.sum(axis=1), 1e-20)
        means[rows], variances[rows] = mean, variance
        shift, left = _after(binomial, y[rows], size[rows], mean, variance)
        gain = link / variance[:, None]
        state += gain * shift[:, None]
        covariance -= gain[:, :, None] * gain[:, None, :] * (variance - left)[:, None, None]
    return means, variances


def count_moments(binomial: bool, size: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Return a count's mean and variance at the linear predictor ``at``."""
    if binomial:
        return size * expit(at), size * expit(at) * expit(-at)
    expected = size * np.exp(np.minimum(at, 300.0))
    return expected, expected


def _after(
    binomial: bool, y: Floats, size: Floats, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Return how a count moves its Normal linear predictor's mean, and the variance left."""
    direct, noise = empirical_link(binomial, y, size)
    shift = (direct - mean) * variance / (variance + noise)
    for _ in range(60):
        expected, curvature = count_moments(binomial, size, mean + shift)
        width = variance / (1.0 + variance * curvature)
        step = np.clip((y - expected - shift / variance) * width, -1.0, 1.0)
        shift += step
        if (step**2 < 1e-4 * width).all():
            break
    nodes = shift[:, None] + np.sqrt(width)[:, None] * _NODES
    at = mean[:, None] + nodes
    cumulant = np.logaddexp(0.0, at) if binomial else np.exp(np.minimum(at, 300.0))
    log_density = y[:, None] * nodes - size[:, None] * cumulant - 0.5 * nodes**2 / variance[:, None]
    masses = softmax(log_density, axis=1)
    shift = (masses * nodes).sum(axis=1)
    return shift, (masses * (nodes - shift[:, None]) ** 2).sum(axis=1)


def quantile_residuals(
    binomial: bool, y: Floats, size: Floats, mean: Floats, variance: Floats, uniform: Floats
) -> Floats:
    """Return the Normal score of a point, set by ``uniform``, within each count's own probability.

    Scores stop near 7, where a tail's probability is lost to rounding.
    """
    mixture = Mixture(np.ones(1), mean[:, None], np.sqrt(variance)[:, None])
    above, reached = (chance_above(binomial, count, size, mixture) for count in (y, y - 1.0))
    return -ndtri(np.clip(reached + uniform * (above - reached), 1e-12, 1.0 - 1e-12))
