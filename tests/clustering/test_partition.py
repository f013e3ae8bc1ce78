from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from dcsae.clustering import partition
from dcsae.clustering.ward import ward


def dense_silhouette(points, labels):
    distance, widths = cdist(points, points), []
    for i, own in enumerate(labels):
        companions = (labels == own).sum() - 1
        inside = distance[i, labels == own].sum() / max(companions, 1)
        outside = min(distance[i, labels == other].mean() for other in set(labels) - {own})
        widths.append((outside - inside) / max(inside, outside) if companions else 0)
    return np.mean(widths)


@given(st.integers(0, 10**6))
def test_silhouettes_match_the_definition(seed):
    rng = np.random.default_rng(seed)
    points, repeats = rng.standard_t(2, size=(25, 2)), rng.geometric(0.6, 25)
    partitions = [ward(points, repeats).cut(count) for count in (1, 2, 9)]
    ours = partition.silhouettes(points, repeats.astype(float), partitions)
    dense = [dense_silhouette(points.repeat(repeats, 0), p.repeat(repeats)) for p in partitions[1:]]
    np.testing.assert_allclose(ours, [np.nan, *dense])


def test_sampled_silhouette_is_close():
    points = np.unique(np.random.default_rng(0).normal(size=(2500, 2)), axis=0)
    labels = ward(points, np.ones(2500)).cut(4)
    (ours,) = partition.silhouettes(points, np.ones(2500), [labels])
    assert ours == pytest.approx(dense_silhouette(points, labels), abs=0.02)


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_kmeans_is_a_fixed_point_no_worse_than_ward(seed, count):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(80, 2)), rng.integers(1, 4, 80).astype(float)
    start = ward(points, weights).cut(count)
    labels = partition.kmeans(points, weights, start)
    centres = [np.average(points[labels == c], 0, weights[labels == c]) for c in range(count)]
    np.testing.assert_array_equal(labels, cdist(points, centres).argmin(axis=1))
    ours, wards = (partition.within_ss(points, weights, p) for p in (labels, start))
    assert ours <= wards * (1 + 1e-12)


def test_kmeans_escapes_a_poor_start():
    points = np.array([0, 0.1, 1, 1.1, 10, 10.5, 11, 20, 20.5, 21])[:, None]
    weights, position = np.ones(10), np.arange(10)
    best = min(
        partition.within_ss(points, weights, np.searchsorted(cuts, position, "right"))
        for cuts in combinations(range(1, 10), 2)
    )
    labels = partition.kmeans(points, weights, np.array([0, 0, 1, 1, 2, 2, 2, 2, 2, 2]))
    assert partition.within_ss(points, weights, labels) == pytest.approx(best)


def test_small_clusters_join_the_nearest():
    points = np.array([[-30.0], [0], [1], [10], [11], [14]])
    weights, labels = np.array([1.0, 2, 2, 2, 2, 2]), np.array([2, 0, 0, 3, 3, 1])
    assert partition.absorb_small(points, weights, labels, 3).tolist() == [0, 0, 0, 1, 1, 1]


def test_a_point_midway_goes_to_the_lower_label_despite_rounding():
    points, new = np.array([[0.1], [0.3]]), np.array([[0.2], [0.21], [9.0]])
    assert partition.nearest_label(new, points, np.array([0, 1])).tolist() == [0, 1, 1]


def test_the_count_is_the_last_worthwhile_one():
    assert partition.last_worthwhile(np.array([100, 50, 49, 40, 39, 38.5])) == 3
    assert partition.last_worthwhile(np.array([100.0])) == 0
