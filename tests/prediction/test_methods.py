"""The five methods, on a model small enough to integrate over its parameters by brute force."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import dcsae
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.summaries import FinitePopulation, summarise

RNG = np.random.default_rng(3)
D = RNG.uniform(0.5, 1.5, 30)
Y = 2 + RNG.normal(size=30) * np.sqrt(D + 0.8)


@pytest.fixture(scope="module")
def fit():
    model = dcsae.FayHerriot("y ~ 1", {"a": range(30), "y": Y, "d": D}, area="a", variance="d")
    return model.fit("limit", seed=1)


def hamilton_weights(fit, s, likelihood):
    """Flat in the mean, and exponential in the variance with thrice its estimate and noise."""
    return likelihood - s[:, 0] / (3.0 * (fit.result.estimate[1] + np.median(D)))


@pytest.mark.parametrize("method", ["hamilton", "posterior"])
def test_mixtures_match_integration_over_the_parameters(fit, method):
    grid = np.stack(np.meshgrid(np.linspace(0, 4, 150), (np.arange(400) + 0.5) / 80), -1)
    mu, s = grid.reshape(-1, 2).T[..., None]
    normal = stats.multivariate_normal(fit.result.estimate, fit.vcov).logpdf(grid).ravel()
    likelihood = stats.norm.logpdf(Y, mu, np.sqrt(D + s)).sum(axis=1)
    heights = hamilton_weights(fit, s, likelihood) if method == "hamilton" else normal + likelihood
    weights = np.exp(heights - heights.max())
    weights /= weights.sum()
    means, variances = mu + s / (s + D) * (Y - mu), s * D / (s + D)
    mean = weights @ means
    mspe = weights @ (variances + (means - mean) ** 2)
    found = fit.predict(method, level=0.9)
    assert np.abs((found.estimate - mean) / np.sqrt(mspe)).max() < 0.03
    np.testing.assert_allclose(found.mspe, mspe, rtol=0.03)
    below = weights @ ndtr((found.upper.to_numpy() - means) / np.sqrt(variances))
    np.testing.assert_allclose(below, 0.95, atol=0.004)


def test_plugin_is_the_shrinkage_formula(fit):
    (mu, s), found = fit.result.estimate, fit.predict("plugin")
    np.testing.assert_allclose(found.estimate, mu + s / (s + D) * (Y - mu))
    np.testing.assert_allclose(found.upper - found.estimate, 1.959964 * np.sqrt(s * D / (s + D)))
    np.testing.assert_allclose(found.cv, np.sqrt(found.mspe) / found.estimate.abs())


def test_bootstrap_adds_the_cost_of_estimation(fit):
    found = fit.predict("bootstrap", replicates=300, workers=1)
    plugin, analytic = fit.predict("plugin"), fit.predict("analytic")
    np.testing.assert_allclose(found.estimate, plugin.estimate)
    # To second order the bootstrap has g1 + g2 + g3, which lies between the two.
    assert 1.03 * plugin.mspe.mean() < found.mspe.mean() < analytic.mspe.mean()
    half_width = (found.upper - found.lower) / 2 / np.sqrt(found.mspe)
    assert half_width.mean() == pytest.approx(1.96, abs=0.1)


def test_bootstrap_of_a_finite_population_is_near_the_plugin_when_little_is_unknown():
    rng = np.random.default_rng(0)
    table = {"a": range(150), "y": rng.binomial(30, expit(rng.normal(0, 0.4, 150)))}
    model = dcsae.FayHerriot("y ~ 1", table, area="a", family="binomial", trials=30, population=90)
    fit = model.fit("limit", seed=1)
    found, plugin = fit.predict("bootstrap", replicates=60, workers=1), fit.predict("plugin")
    assert found.mspe.mean() / plugin.mspe.mean() == pytest.approx(1.03, abs=0.07)
    assert not np.allclose(plugin.mspe, fit.predict("plugin", finite_population=False).mspe)


@pytest.mark.parametrize(
    ("centre", "sd", "unseen"),
    [(0, 0.8, 95), (-4, 1, 300), (3, 0.3, 40), (-2, 0.2, 1e4), (-6, 0.01, 1e6)],
)
def test_finite_population_limits_match_simulation(centre, sd, unseen):
    population = FinitePopulation(*np.array([[2.0], [2.0], [unseen], [unseen + 5]]))
    mixture = Mixture(np.ones(1), np.array([[centre]], dtype=float), np.array([[sd]], dtype=float))
    found = summarise(mixture, expit, [0.025, 0.975], population)
    rng = np.random.default_rng(1)
    draws = (2 + rng.binomial(int(unseen), expit(rng.normal(centre, sd, 400000)))) / (unseen + 5)
    assert found.estimate[0] == pytest.approx(draws.mean(), abs=0.01 * draws.std())
    assert found.mspe[0] == pytest.approx(draws.var(), rel=0.03)
    half_count = 0.5 / (unseen + 5)
    for limit, tail in zip(found.limits[0], [0.025, 0.975], strict=True):
        assert np.mean(draws < limit - 3 * half_count) - 0.002 < tail
        assert np.mean(draws < limit + 3 * half_count) + 0.002 > tail


def test_a_census_has_no_error():
    table = {"a": range(12), "y": np.arange(12)}
    model = dcsae.FayHerriot("y ~ 1", table, area="a", family="binomial", trials=20, population=20)
    found = model.fit("limit").predict()
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]].T, [np.arange(12) / 20] * 3)
    assert (found.mspe == 0).all()
