"""The posterior of Poisson areas with one level and one variance, summed on a grid."""

import numpy as np
from scipy.special import softmax


def area_laws(y, n, prior_mean):
    """Return a grid of rates, and each area's masses on it. A NaN count is no response."""
    centre = np.log(np.nansum(y) / n[~np.isnan(y)].sum())
    theta, sd = centre + np.arange(-26.0, 14.0, 0.1), (np.arange(50) + 0.5) * 0.12
    level = centre + np.arange(-14.0, 3.0, 0.1)
    prior = softmax(-0.5 * ((theta - level[:, None, None]) / sd[:, None]) ** 2, axis=2)
    prior = np.where(prior > 1e-100, prior, 0.0).reshape(-1, len(theta))
    heights = np.nan_to_num(y[:, None] * theta - n[:, None] * np.exp(theta))
    likelihood = np.exp((heights - heights.max(axis=1, keepdims=True)).clip(-200.0))
    evidence = prior @ likelihood.T
    log_prior = np.tile(np.log(sd) - sd**2 / prior_mean, len(level))
    weights = softmax(np.log(evidence).sum(axis=1) + log_prior)
    return np.exp(theta), (weights[:, None] / evidence).T @ prior * likelihood


def summary(rates, masses):
    """Return the estimate, root MSPE and limits as the manual defines them."""
    edges = np.log(rates) + 0.05
    lower, middle, upper = np.exp(
        [np.interp([0.025, 0.5, 0.975], below, edges) for below in masses.cumsum(axis=1)]
    ).T
    values = np.minimum(rates, (middle + 10.0 * (upper - middle))[:, None])
    mean = np.vecdot(masses, values)
    return mean, np.sqrt(np.vecdot(masses, (values - mean[:, None]) ** 2)), lower, upper
