import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage

from dcsae.clustering.partition import within_ss
from dcsae.clustering.ward import ward


def same_partition(a, b):
    return len(set(zip(a, b, strict=True))) == len(set(a)) == len(set(b))


@given(n=st.integers(2, 400), dimensions=st.integers(1, 6), seed=st.integers(0, 10**6))
def test_matches_scipy_with_repeated_points_as_weights(n, dimensions, seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_t(2, size=(n, dimensions))
    repeats = rng.geometric(0.7, n)
    tree = linkage(np.repeat(points, repeats, axis=0), "ward")
    ours = ward(points, repeats)
    np.testing.assert_allclose(ours.cost, tree[-(n - 1) :, 2] ** 2 / 2, rtol=1e-8)
    for count in {1, 2, min(7, n), n}:
        labels = np.repeat(ours.cut(count), repeats)
        assert same_partition(labels, fcluster(tree, count, "maxclust"))


def test_one_point():
    assert ward(np.ones((1, 2)), np.ones(1)).cut(1).tolist() == [0]


@pytest.mark.parametrize("shape", [(60,), (9, 9), (4, 5, 3)])
@pytest.mark.parametrize(("unit", "origin"), [(0.1, 0), (1e6 / 3, 0), (0.7, 2000)])
def test_ties_on_a_grid_are_settled_alike_in_any_units(shape, unit, origin):
    grid = np.indices(shape).reshape(len(shape), -1).T.astype(float)
    weights = np.ones(len(grid))
    plain, moved = ward(grid, weights), ward(grid * unit + origin, weights)
    for count in range(1, len(grid)):
        labels = plain.cut(count)
        assert same_partition(labels, moved.cut(count))
        assert within_ss(grid, weights, labels) == pytest.approx(
            plain.cost[: -count + 1 or None].sum()
        )


def test_50_000_points_need_little_memory_and_account_for_the_sum_of_squares():
    points, weights = np.random.default_rng(1).normal(size=(50_000, 2)), np.ones(50_000)
    ward(points[:3], weights[:3]).cut(1)
    tracemalloc.start()
    hierarchy = ward(points, weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # a distance matrix would take 10 GB
    assert within_ss(points, weights, hierarchy.cut(10)) == pytest.approx(hierarchy.cost[:-9].sum())
