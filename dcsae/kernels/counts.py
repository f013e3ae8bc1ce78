"""The binomial-logit and Poisson-log likelihoods of one row, without their constants."""

import numpy as np
from scipy.special import gammaln, xlogy

from dcsae.arrays import Floats
from dcsae.kernels.kalman import kernel


def log_constant(binomial: bool, y: Floats, size: Floats) -> Floats:
    """Return the terms of the log-likelihood that are free of the linear predictor."""
    if binomial:
        return gammaln(size + 1.0) - gammaln(y + 1.0) - gammaln(size - y + 1.0)
    return xlogy(y, size) - gammaln(y + 1.0)


def empirical_link(binomial: bool, y: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Return a finite direct estimate on the link scale, and its rough variance."""
    if binomial:
        return np.log((y + 0.5) / (size - y + 0.5)), 1.0 / (y + 0.5) + 1.0 / (size - y + 0.5)
    return np.log((y + 0.5) / size), 1.0 / (y + 0.5)


@kernel
def expand(binomial: bool, y: float, size: float, at: float) -> tuple[float, float, float, float]:
    """Return the log-likelihood at ``at``, its slope, its negative curvature, and a key.

    The key lets `change` work near ``at``. For the binomial it is the smaller of ``p`` and
    ``1 - p``, negative when it is the latter.
    """
    if not binomial:
        expected = size * np.exp(min(at, 300.0))
        return y * at - expected, y - expected, expected, expected
    odds = np.exp(-min(abs(at), 300.0))
    rare = odds / (1.0 + odds)
    loss, curvature = size * np.log1p(odds), size * rare * (1.0 - rare)
    if at <= 0.0:
        return y * at - loss, y - size * rare, curvature, rare
    return (y - size) * at - loss, y - size + size * rare, curvature, -rare


# The C library's expm1 and log1p take three times as long as these, in the innermost loop.
@kernel
def _expm1(x: float) -> float:
    if abs(x) > 0.01:
        return np.exp(min(x, 300.0)) - 1.0
    return x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@kernel
def _log1p(x: float) -> float:
    if abs(x) > 0.005:
        return np.log(1.0 + x)
    return x * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6))))))


@kernel
def change(binomial: bool, y: float, size: float, key: float, step: float) -> tuple[float, float]:
    """Return the change in log-likelihood a ``step`` away, and the slope there.

    Subtracting two log-likelihoods would lose the small changes that large counts need.
    """
    if not binomial:
        growth = key * _expm1(step)
        return y * step - growth, y - key - growth
    sign = 1.0
    if key < 0.0:
        sign, y, key, step = -1.0, size - y, -key, -step
    growth = key * _expm1(step)
    slope = y - size * (key + growth) / (1.0 + growth)
    return y * step - size * _log1p(growth), sign * slope


@kernel
def log_site_error(
    binomial: bool, y: Floats, size: Floats, site: Floats, noise: Floats, grid: Floats
) -> Floats:
    """Return log(likelihood / Gaussian site), less a constant, along each row of ``grid``."""
    out = np.zeros(grid.shape)
    for t in range(len(y)):
        if noise[t] < np.inf:
            centre = grid[t, grid.shape[1] // 2]
            key = expand(binomial, y[t], size[t], centre)[3]
            for k in range(grid.shape[1]):
                step = grid[t, k] - centre
                undo = step * (0.5 * step + centre - site[t]) / noise[t]
                out[t, k] = change(binomial, y[t], size[t], key, step)[0] + undo
    return out
