"""Independence Metropolis-Hastings, for a density that is close to the standard Normal.

With many clones every regular density is, so each call gives a nearly independent draw. The
proposals do not depend on the chain, and can be evaluated in any order.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import softmax

from dcsae.arrays import Floats
from dcsae.cloning.nuts import Chains
from dcsae.cloning.space import Objective

_PILOT = 40  # proposals, after which a poor match is given up
_LEAST_EFFICIENCY = 0.45  # the proposals' effective share, as importance draws


def run_independence(
    log_density: Objective, size: int, degrees: float, *, seed: int, draws: int, cores: int
) -> Chains | None:
    """Run two chains from Student proposals. Return None if those match the density poorly."""
    generator, count = np.random.default_rng(seed), 2 * draws
    positions = generator.standard_normal((count, size))
    positions *= np.sqrt(degrees / generator.chisquare(degrees, (count, 1)))
    proposed = -0.5 * (degrees + size) * np.log1p((positions**2).sum(axis=1) / degrees)
    values, gradients = np.empty(count), np.empty((count, size))

    def evaluate(rows: range) -> None:
        with np.errstate(all="ignore"):
            for row in rows:
                values[row], gradients[row] = log_density(positions[row])

    # Short batches let Ctrl-C through.
    with ThreadPoolExecutor(cores) as pool:
        for first, last in ((0, min(_PILOT, count)), (_PILOT, count)):
            batches = [range(row, min(row + 10, last)) for row in range(first, last, 10)]
            list((pool.map if cores > 1 else map)(evaluate, batches))
            if not np.isfinite(values[:last]).any():
                return None
            weights = softmax(values[:last] - proposed[:last])
            if _LEAST_EFFICIENCY * last * (weights @ weights) > 1.0:
                return None
    # Started from a weighted pick, a chain needs no burn-in.
    starts = generator.choice(count, 2, p=weights)
    rows = _accepted(weights, starts, generator.uniform(size=(2, draws)))
    return Chains(positions[rows], values[rows], gradients[rows], divergences=0)


def _accepted(weights: Floats, starts: np.ndarray, uniform: Floats) -> np.ndarray:
    """Return the proposal at which each chain stands after each step."""
    rows = np.arange(uniform.size).reshape(uniform.shape)
    for chain, current in enumerate(starts):
        for step, row in enumerate(rows[chain].tolist()):
            if uniform[chain, step] * weights[current] < weights[row]:
                current = row
            rows[chain, step] = current
    return rows
