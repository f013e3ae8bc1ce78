"""The driver and the collapse engine, on likelihoods whose cloned posterior is known."""

import numpy as np
import pytest
from scipy import stats

import dcsae
from dcsae.cloning.collapse import collapse_result
from dcsae.cloning.diagnostics import (
    chi_square_pairs,
    normality_limit,
    rung_statistics,
    sampling_faults,
)
from dcsae.cloning.independence import run_independence
from dcsae.cloning.nuts import run_nuts
from dcsae.cloning.target import Rung, controlled_moments
from dcsae.likelihood.base import Likelihood, Parameter
from dcsae.models.fit import Fit
from tests.shared import exact_csv

Y = np.random.default_rng(0).normal(3, 2, 20)


class Sample(Likelihood):
    """Independent Normal data, whose variance is the sum of those named."""

    n_observations = len(Y)

    def __init__(self, *variances):
        mean = Parameter("mean", "coefficient", 0.0, 3.0)
        self.parameters = (mean, *(Parameter(name, "variance", 1.0, 2.0) for name in variances))

    def __call__(self, point):
        error, total = Y - point[0], point[1:].sum()
        if total <= 0:
            return -np.inf, np.zeros(len(point))
        by_variance = 0.5 * np.sum(error**2 / total**2 - 1 / total)
        value = -0.5 * np.sum(np.log(2 * np.pi * total) + error**2 / total)
        return value, np.array([error.sum() / total, *[by_variance] * (len(point) - 1)])


def fit(likelihood, clones="auto", priors=None):
    return Fit(collapse_result(likelihood, clones, "ml", {}, priors or {}, 1, False))


def test_each_rung_samples_prior_times_likelihood_to_the_power():
    priors = {"mean": stats.norm(0, 1e4), "v": stats.invgamma(3, scale=2)}
    for rung in fit(Sample("v"), (1, 5), priors).result.rungs:
        count = rung.clones * len(Y)
        exact = stats.invgamma(3 + (count - 1) / 2, scale=2 + count * Y.var() / 2)
        assert rung.mean[1] == pytest.approx(exact.mean(), abs=0.05 * exact.std())
        assert rung.draws[..., 1].mean() == pytest.approx(exact.mean(), abs=0.12 * exact.std())
        assert rung.covariance[1, 1] == pytest.approx(exact.var(), rel=0.15)


def test_the_ladder_reaches_the_textbook_answer():
    found = fit(Sample("v"))
    summary, variance = found.summary(), Y.var()
    assert found.status == "converged"
    np.testing.assert_allclose(summary.estimate, [Y.mean(), variance], rtol=2e-3)
    np.testing.assert_allclose(summary.se**2, [variance / 20, variance**2 / 10], rtol=0.02)
    scaled = found.diagnostics.lambda_max * found.diagnostics.index
    assert scaled.iloc[-1] == pytest.approx(variance**2 / 10, rel=0.02)
    assert found.diagnostics.lambda_ratio.iloc[0] == 1


def test_a_ridge_is_named_and_the_rest_stand():
    found = fit(Sample("a", "b"), (1, 5))
    summary = found.summary()
    assert summary.status.tolist() == ["converged", "not_estimable", "not_estimable"]
    assert summary.se["mean"] == pytest.approx(np.sqrt(Y.var() / 20), rel=1e-3)
    # Under equal exponential priors, a is uniform given a + b, however many clones there are.
    total = found.result.rungs[-1].draws[..., 1:].sum(axis=-1)
    assert found.diagnostics.lambda_max[5] == pytest.approx(np.mean(total**2) / 6, rel=0.25)


def test_control_variates_are_exact_for_a_normal_and_consistent_otherwise():
    rng = np.random.default_rng(1)
    covariance = np.array([[2.0, 0.6], [0.6, 0.5]])
    draws = rng.multivariate_normal([1, 2], covariance, 30)
    mean, found = controlled_moments(draws, draws, -(draws - [1, 2]) @ np.linalg.inv(covariance))
    np.testing.assert_allclose([mean, *found], [[1, 2], *covariance])
    gamma = rng.gamma(4.0, size=(100000, 1))
    mean, found = controlled_moments(np.sqrt(gamma), np.log(gamma), 4 - gamma)
    exact = stats.nakagami(4, scale=2)
    np.testing.assert_allclose([mean[0], found[0, 0]], [exact.mean(), exact.var()], rtol=5e-3)


def test_chi_square_statistics_follow_their_definition():
    draws = np.random.default_rng(2).normal(size=(2, 200, 3)) @ [
        [1e4, 1, 0],
        [0, 1, 0],
        [0, 1, 1e-3],
    ]
    flat = draws.reshape(-1, 3) - draws.mean(axis=(0, 1))
    observed = np.sort(np.einsum("ij,ji->i", flat, np.linalg.solve(np.cov(flat.T), flat.T)))
    expected = stats.chi2.ppf((np.arange(1, 401) - 0.5) / 400, 3)
    found = rung_statistics(Rung.from_draws(1, draws, 0))
    assert found.ms_error == pytest.approx(np.mean((observed - expected) ** 2), rel=1e-5)
    assert found.r_squared == pytest.approx(
        1 - np.corrcoef(observed, expected)[0, 1] ** 2, rel=1e-5
    )


@pytest.mark.parametrize(("size", "count"), [(1, 200), (2, 1000), (6, 300), (20, 1000)])
def test_normal_draws_seldom_fail_the_normality_check(size, count):
    rng, failures = np.random.default_rng(3), 0
    for _ in range(100):
        rung = Rung.from_draws(1, rng.normal(size=(1, count, size)), 0)
        expected, observed, _ = chi_square_pairs(rung)
        failures += 1 - np.corrcoef(expected, observed)[0, 1] ** 2 > normality_limit(size, count)
    assert failures <= 1


def test_skewed_or_separated_draws_are_faulted():
    draws = np.random.default_rng(4).normal(size=(2, 1000, 3))
    assert sampling_faults(Rung.from_draws(1, draws, 0)) == []
    assert "not Normal" in sampling_faults(Rung.from_draws(1, np.exp(draws), 0))[0]
    assert "disagree" in sampling_faults(Rung.from_draws(1, np.add(draws, [[[0]], [[2]]]), 0))[0]


def test_an_error_in_the_density_reaches_the_caller():
    def density(position):
        if position[0] > 1:
            raise KeyError("mine")
        return -0.5 * position @ position, -position

    with pytest.raises(KeyError, match="mine"):
        run_nuts(density, lambda rng: np.full(1, 0.1), seed=1, draws=100, tune=50)


def log_gamma(positions):
    """The log of a Gamma(4) variable, centred and scaled at its mode."""
    grown = 4 * np.exp(positions / 2)
    return np.sum(2 * positions - grown, axis=1), 2 - grown / 2


def test_independent_proposals_sample_a_skewed_density():
    one = run_independence(log_gamma, 2, 6, seed=1, draws=5000)
    draws = 4 * np.exp(one.kept.ravel() / 2)
    shares = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
    found = (draws[:, None] < stats.gamma(4).ppf(shares)).mean(axis=0)
    # Rejections leave about half of the draws effective.
    assert (abs(found - shares) < 4 * np.sqrt(2 * shares * (1 - shares) / len(draws))).all()


@pytest.mark.parametrize("scale", [0.2, 5.0])
def test_independent_proposals_give_way_where_they_match_poorly(scale):
    def density(positions):
        return -0.5 * (positions**2).sum(axis=1) / scale**2, -positions / scale**2

    assert run_independence(density, 3, 1000, seed=1, draws=300) is None


def test_proposals_for_a_trend_move_to_a_shifted_density():
    def density(positions):
        return -0.5 * ((positions - 1.2) ** 2).sum(axis=1), 1.2 - positions

    assert run_independence(density, 2, 6, seed=1, draws=1000) is None
    draws = run_independence(density, 2, 6, seed=1, draws=1000, is_trend=True).kept
    assert (draws.mean(), draws.std()) == pytest.approx((1.2, 1.0), abs=0.08)


def test_results_do_not_depend_on_the_number_of_cores(monkeypatch):
    options = {"area": "area", "time": "time", "family": "binomial", "trials": "size"}
    found = []
    for count in (1, 3):
        monkeypatch.setattr("dcsae.threads.cores", lambda count=count: count)
        fit = dcsae.RaoYu("y ~ 1", exact_csv("binomial_40x5"), **options).fit(seed=1)
        found.append((fit.summary(), fit.diagnostics, fit.predict()))
    assert all(one.equals(other) for one, other in zip(*found, strict=True))


def test_many_points_in_one_call_give_what_single_points_do():
    options = {"area": "area", "time": "time", "family": "binomial", "trials": "size"}
    likelihood = dcsae.RaoYu("y ~ 1", exact_csv("binomial_40x5"), **options).structure.likelihood()
    points = np.random.default_rng(1).uniform(0.1, 0.9, (40, 4))
    for point, found in zip(points, likelihood.approximate_all(points, 1e-6), strict=True):
        np.testing.assert_array_equal(
            np.append(*found), np.append(*likelihood.approximate(point, 1e-6))
        )
