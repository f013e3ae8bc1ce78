import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from dcsae.clustering.moments import Areas, eblup, moment_estimates
from dcsae.clustering.statistics import (
    NORMAL_TESTS,
    common_variance,
    moment_test,
    paper_test,
    score_test,
)

seeds = st.integers(0, 10**6)


def simulated(seed, variances=(4, 5, 9, 6, 20), size=12):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(len(variances)), size + 3 * np.arange(len(variances)))
    design = np.column_stack([np.ones(len(cluster)), rng.normal(cluster)])
    noise = rng.uniform(0.3, 2, len(cluster))
    y = rng.normal(design @ [3, 1], np.sqrt(np.array(variances)[cluster] + noise))
    return Areas(y, design, noise, cluster)


def projection(areas, total):
    w, x = np.diag(1 / total), areas.design
    return w - w @ x @ np.linalg.solve(x.T @ w @ x, x.T @ w)


def test_moments_by_hand():
    y, noise = np.array([1.0, -1, 3, -3]) + 10, np.array([2.0, 4, 1, 3])
    moments = moment_estimates(Areas(y, np.ones((4, 1)), noise, np.array([0, 0, 1, 1])))
    np.testing.assert_allclose(moments.raw, [-2, 7])
    np.testing.assert_allclose(moments.estimate, [0, 7])
    np.testing.assert_allclose(moments.variance, [(4 + 16) / 2, (64 + 100) / 2])


@given(seeds)
def test_eblup_matches_the_papers_matrix_formulas(seed):
    areas = simulated(seed)
    moments, (y, x, noise, cluster) = moment_estimates(areas), areas
    fit = eblup(areas, moments)

    def b(gamma):
        return np.diag(gamma[cluster]) @ np.linalg.inv(np.diag(gamma[cluster] + noise))

    gamma = moments.estimate
    g, v = np.diag(gamma[cluster]), np.diag(gamma[cluster] + noise)
    covariance = np.linalg.inv(x.T @ np.linalg.solve(v, x))
    beta, d = covariance @ x.T @ np.linalg.solve(v, y), x - b(gamma) @ x
    slopes = np.array([(b(gamma + step) - b(gamma - step)) / 2e-5 for step in 1e-5 * np.eye(5)])
    g3 = np.einsum("lia,ab,lib,l->i", slopes, v, slopes, moments.variance)
    np.testing.assert_allclose(fit.estimate, x @ beta + b(gamma) @ (y - x @ beta))
    np.testing.assert_allclose(fit.g1, np.diag(g - b(gamma) @ g))
    np.testing.assert_allclose(fit.g2, np.diag(d @ covariance @ d.T))
    np.testing.assert_allclose(fit.g3, g3, rtol=1e-6)


def test_an_unsampled_area_is_the_limit_of_a_useless_sample():
    areas = simulated(0)
    first = np.arange(len(areas.y)) == 0
    moments = moment_estimates(Areas(*(array[1:] for array in areas)))
    unsampled = eblup(areas._replace(y=np.where(first, np.nan, areas.y)), moments)
    useless = areas._replace(sampling_variance=np.where(first, 1e14, areas.sampling_variance))
    np.testing.assert_allclose(unsampled, eblup(useless, moments), atol=1e-9)


@pytest.mark.parametrize("tiny", [0, 1e-16, 1e-6])
def test_a_precise_area_in_a_cluster_without_variance_has_a_sane_mspe(tiny):
    areas = simulated(0)
    areas.sampling_variance[areas.cluster == 0] = 50
    areas.sampling_variance[0] = tiny
    moments = moment_estimates(areas)
    assert moments.estimate[0] == 0
    mspe = eblup(areas, moments).mspe
    assert 0 <= mspe[0] < 50 and (mspe[1:] > 0).all()
    assert score_test(areas).df == 4


@given(seeds)
def test_the_score_test_matches_dense_reml(seed):
    areas = simulated(seed)

    def loss(sigma2):
        total, x = sigma2 + areas.sampling_variance, areas.design
        logdet = np.log(total).sum() + np.linalg.slogdet(x.T / total @ x)[1]
        return logdet + areas.y @ projection(areas, total) @ areas.y

    sigma2 = minimize_scalar(loss, bounds=(0, 99), options={"xatol": 1e-8}).x
    assert common_variance(areas) == pytest.approx(sigma2, rel=1e-5)
    p, members = projection(areas, sigma2 + areas.sampling_variance), np.eye(5)[areas.cluster]
    score = ((p @ areas.y) ** 2 - np.diag(p)) @ members / 2
    dense = score @ np.linalg.solve(members.T @ p**2 @ members / 2, score)
    assert score_test(areas) == (pytest.approx(dense, rel=1e-4), 4)


def test_the_two_moment_tests_by_hand():
    y = np.array([2.0, -2, 3, -3, 4, -4, 4, -4])
    areas = Areas(y, np.ones((8, 1)), np.ones(8), np.array([0, 0, 1, 1, 2, 2, 2, 2]))
    raw, size = np.array([3, 8, 15]), np.array([2, 2, 4])
    for test, centre, df in [(paper_test, 26 / 3, 1), (moment_test, 82 / 8, 2)]:
        statistic = (size * (raw - centre) ** 2).sum() / (2 * (centre + 1) ** 2)
        assert test(areas) == (pytest.approx(statistic), df)


@given(seeds, st.sampled_from([1e-8, 1e-3, 1e7]), st.sampled_from(list(NORMAL_TESTS.values())))
def test_tests_ignore_units_and_order(seed, unit, test):
    y, x, noise, cluster = areas = simulated(seed)
    order = np.random.default_rng(seed).permutation(len(y))
    changed = (y + 500) * unit, (x + np.array([0, 2000])) * [1, 1e6], noise * unit**2, cluster
    moved = Areas(*(array[order] for array in changed))
    assert test(moved).statistic == pytest.approx(test(areas).statistic, rel=1e-6)


def test_only_the_score_test_keeps_its_size_when_clusters_differ_in_sampling_variance():
    areas, rng = simulated(0, (1, 1, 1), size=40), np.random.default_rng(1)
    areas = areas._replace(sampling_variance=np.array([0.1, 1, 30])[areas.cluster])
    samples = [
        areas._replace(y=rng.normal(0, np.sqrt(1 + areas.sampling_variance))) for _ in range(1000)
    ]
    assert 0.03 < np.mean([score_test(sample).p_value < 0.05 for sample in samples]) < 0.07
    assert np.mean([moment_test(sample).p_value < 0.05 for sample in samples]) > 0.5


def test_data_on_the_line_are_no_evidence_of_unequal_variances():
    areas = simulated(0)
    areas = areas._replace(y=areas.design @ [1, 2], sampling_variance=10.0**areas.cluster)
    assert score_test(areas).p_value == 1


def test_a_cluster_fitted_exactly_costs_a_degree_of_freedom():
    y, x, noise, cluster = areas = simulated(0)
    design = np.block([[x, np.zeros((len(y), 1))], [np.ones(3)]])
    extended = Areas(np.r_[y, 99], design, np.r_[noise, 1], np.r_[cluster, 5])
    assert score_test(extended) == (pytest.approx(score_test(areas).statistic), 4)
