import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from dcsae.prediction.benchmarking import ADJUSTMENTS, Adjustment

RANGES = [(-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)]


@settings(max_examples=300)
@given(st.sampled_from(ADJUSTMENTS), st.sampled_from(RANGES), st.integers(0, 10**6))
def test_any_reachable_target_is_met_within_the_range(kind, limits, seed):
    rng = np.random.default_rng(seed)
    cell, weight = np.arange(12) % 3, 10.0 ** rng.uniform(0, 6, 12)
    matrix = csr_array((weight, (cell, np.arange(12))))
    estimate, mspe = 10.0 ** rng.uniform(-6, -0.001, 12), 10.0 ** rng.uniform(-16, 0, 12)
    low, high = np.full(12, limits[0]), np.full(12, limits[1])
    low[0] = high[0] = estimate[0]
    targets = matrix @ (10.0 ** rng.uniform(-6, -0.001, 12)).clip(low, high)
    if np.isfinite(limits[0]):
        targets[2] = 0.0
    values = np.vstack([estimate, rng.uniform(size=12), rng.integers(0, 2, 12)])
    moved, _ = Adjustment(kind, matrix, cell, estimate, mspe, low, high).solve(values, targets)
    sizes = (np.abs(moved) + values + estimate) @ matrix.T
    assert (np.abs(moved @ matrix.T - targets) <= 1e-10 * sizes).all()
    assert ((moved >= low) & (moved <= high)).all()
