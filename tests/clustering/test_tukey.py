import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dcsae.clustering.moments import Areas
from dcsae.clustering.statistics import ChiSquare
from dcsae.clustering.tukey import merge, merge_normal


def merged(estimates, sizes=100, test=None):
    """Merge estimates that all have standard error 1."""
    estimates = np.array(estimates, dtype=float)

    def chi_square(group):
        return ChiSquare(np.var(estimates[group].clip(0)) * len(group), len(group) - 1)

    sizes = np.broadcast_to(sizes, len(estimates))
    return merge(estimates, np.ones(len(estimates)), sizes, test or chi_square, 0.05)


def decisions(merging, step):
    return [decision for decision in merging.decisions if decision.step == step]


def test_nothing_is_split_unless_the_overall_test_rejects():
    merging = merged([5, 5, 5, 5, 5, 5, 8.2])
    assert len(merging.groups) == 1 and len(merging.decisions) == 1


def test_gaps_split_the_sorted_estimates_by_welchs_test():
    merging = merged([20, 1, 21, 2, 40], sizes=[30, 10, 30, 20, 30])
    assert merging.groups == [[1, 3], [0, 2], [4]]
    assert merging.group_of().tolist() == [1, 0, 1, 0, 2]
    welch = stats.ttest_ind_from_stats(2, 21**0.5, 21, 1, 11**0.5, 11, equal_var=False)
    first = decisions(merging, "gap")[0]
    assert (first.statistic, first.p_value) == pytest.approx((welch.statistic, welch.pvalue))


def test_stragglers_leave_one_by_one_and_stay_together():
    merging = merged([1, 1, 1, 1, 3.7, 6.4])
    assert merging.groups == [[0, 1, 2, 3], [4, 5]]
    z = (6.4 - 14.1 / 6) / np.sqrt((5 / 6) ** 2 + 5 / 36)
    w = (z - 1.2 * np.log10(6)) / (3 * (0.25 + 1 / 100))
    assert decisions(merging, "straggler")[0].statistic == pytest.approx(w)


def test_three_clusters_get_the_allowance_of_one_half():
    (first,) = decisions(merged([1, 3, 5]), "straggler")
    assert first.statistic == pytest.approx((2 / np.sqrt(2 / 3) - 0.5) / 0.78)


@pytest.mark.parametrize(
    ("count", "rejects_above", "groups"),
    [
        (4, 2, [[0, 1], [2, 3]]),
        (5, 3, [[0, 1], [2, 3, 4]]),
        (5, 2, [[0, 1], [2, 3], [4]]),
        (3, 2, [[0, 1], [2]]),
        (4, 1, [[0], [1], [2], [3]]),
    ],
)
def test_a_group_that_fails_the_test_is_paired_off(count, rejects_above, groups):
    def test(group):
        return ChiSquare(99.0 * (len(group) > rejects_above), 1)

    assert merged(1 + np.arange(count) / 10, test=test).groups == groups


def test_t_tests_stand_in_where_the_test_has_no_degrees_of_freedom():
    merging = merged([1, 3.7, 6.4, 6.4, 6.4, 6.4], test=lambda group: None)
    (pairs,) = decisions(merging, "pairs")
    assert pairs.p_value == pytest.approx(15 * 2 * stats.t.sf(5.4 / 2**0.5, 200))
    assert merging.groups == [[0, 1], [2, 3], [4, 5]]


def test_a_group_of_two_areas_joins_the_closer_neighbour():
    assert merged([1, 70, 100], sizes=[50, 2, 50]).groups == [[0], [1, 2]]


def test_negative_estimates_count_as_zero():
    assert merged([-30, -1, 20]).groups == [[0, 1], [2]]


@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1e5]), st.sampled_from(["score", "paper"]))
def test_merges_ignore_units_and_order(seed, unit, method):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(8), rng.integers(1, 60, 8))
    design, noise = np.vander(rng.normal(cluster), 2), rng.uniform(0.2, 2, len(cluster))
    y = rng.normal(0, np.sqrt(rng.lognormal(0, 1.5, 8)[cluster] + noise))
    order = rng.permutation(len(y))
    moved = Areas(*(array[order] for array in (y * unit, design, noise * unit**2, cluster)))
    plain = merge_normal(Areas(y, design, noise, cluster), 0.05, method)
    assert merge_normal(moved, 0.05, method).groups == plain.groups
    assert [cluster for group in plain.groups for cluster in group] == plain.order
