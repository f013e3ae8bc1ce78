"""Independence Metropolis-Hastings, for a density that is close to the standard Normal.

With many clones every regular density is, so each call gives a nearly independent draw. The
proposals do not depend on the chain, and can be evaluated in any order.

A density with gradients can give way to NUTS, so one Student law is all that is tried here. One
without them cannot, and takes its proposals from a `Pool`, which adapts until they serve.
"""

import numpy as np
from scipy.special import softmax

from dcsae.arrays import Floats
from dcsae.cloning.nuts import Chains
from dcsae.likelihood.space import Batch

_PILOT = 40  # proposals, after which a poor match is given up
# The proposals' effective share as importance draws: for estimates, and for a trend alone.
_LEAST_EFFICIENCY, _LEAST_FOR_A_TREND = 0.45, 0.25
_REFITTED_DEGREES = 6.0  # at most, since a refitted shape is itself uncertain


def run_independence(
    log_density: Batch, size: int, degrees: float, *, seed: int, draws: int, is_trend: bool = False
) -> Chains | None:
    """Run two chains from Student proposals. Return None if those match the density poorly.

    For a trend, proposals that fail are first given the density's own mean and covariance.
    """
    generator, count = np.random.default_rng(seed), 2 * draws
    centre, root = np.zeros(size), np.eye(size)
    for is_last in (False, False, True) if is_trend else (True,):
        standard = generator.standard_normal((count, size))
        standard *= np.sqrt(degrees / generator.chisquare(degrees, (count, 1)))
        proposed = -0.5 * (degrees + size) * np.log1p((standard**2).sum(axis=1) / degrees)
        positions, first = centre + standard @ root.T, count if is_trend else min(_PILOT, count)
        values, gradients = log_density(positions[:first])
        if first < count and _efficiency(values - proposed[:first]) >= _LEAST_EFFICIENCY:
            rest = log_density(positions[first:])
            values, gradients = np.append(values, rest[0]), np.vstack([gradients, rest[1]])
        if not (efficiency := _efficiency(values - proposed[: len(values)])):
            return None
        weights = softmax(values - proposed[: len(values)])
        if efficiency >= (_LEAST_FOR_A_TREND if is_trend and is_last else _LEAST_EFFICIENCY):
            # Started from a weighted pick, a chain needs no burn-in.
            starts = generator.choice(count, 2, p=weights)
            rows = accepted_rows(weights, starts, generator.uniform(size=(2, draws)))
            return Chains(positions[rows], values[rows], gradients[rows], divergences=0)
        # The fewer draws count, the more of the old shape is kept.
        share = 1.0 / (1.0 + 2.0 * size * (weights @ weights))
        centre = centre + share * (weights @ positions[: len(values)] - centre)
        offsets = positions[: len(values)] - centre
        scatter = share * (offsets.T * weights) @ offsets + (1.0 - share) * root @ root.T
        root, degrees = np.linalg.cholesky(scatter), min(degrees, _REFITTED_DEGREES)
    return None


def _efficiency(log_weights: Floats) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1.0 / (len(log_weights) * (softmax(log_weights) ** 2).sum()))


def accepted_rows(weights: Floats, starts: np.ndarray, uniform: Floats) -> np.ndarray:
    """Return the proposal at which each chain stands after each step."""
    rows = np.arange(uniform.size).reshape(uniform.shape)
    for chain, current in enumerate(starts):
        for step, row in enumerate(rows[chain].tolist()):
            if uniform[chain, step] * weights[current] < weights[row]:
                current = row
            rows[chain, step] = current
    return rows
