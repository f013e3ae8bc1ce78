from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from scipy import integrate, stats
from scipy.special import expit

import dcsae
from tests.dense import differentiate

TIMES = np.array([0, 1, 3])
NODES, WEIGHTS = hermegauss(48)
CUBE = np.array(list(product(NODES, repeat=3)))
CUBE_WEIGHTS = np.prod(list(product(WEIGHTS / WEIGHTS.sum(), repeat=3)), axis=1)


def small_model(family, seed, kind="ar1"):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 6, 9)
    table = pd.DataFrame({"a": np.repeat([0, 1, 2], 3), "t": np.tile(TIMES, 3), "n": size})
    table["y"] = rng.binomial(size, np.repeat([0.05, 0.4, 0.8], 3))
    sizes = {"trials" if family == "binomial" else "exposure": "n"}
    return dcsae.RaoYu(
        "y ~ 1", table, area="a", time="t", family=family, time_effects=kind, **sizes
    )


def by_product_quadrature(model, point):
    """Each area's likelihood and conditional moments of the rates, by a 48**3-point rule."""
    intercept, sigma2_v, variance, rho = point
    values, vectors = np.linalg.eigh(sigma2_v + variance * rho ** np.abs(TIMES[:, None] - TIMES))
    theta = intercept + CUBE @ (vectors * np.sqrt(values.clip(0))).T
    panel, total, moments = model.structure.panel, 0.0, []
    for y, n in zip(panel.y.reshape(3, 3), panel.size.reshape(3, 3), strict=True):
        if panel.family.name == "binomial":
            rate = expit(theta)
            log_mass = y * theta - n * np.logaddexp(0, theta) + stats.binom.logpmf(y, n, 0.5)
            log_mass += n * np.log(2)
        else:
            rate = np.exp(theta)
            log_mass = y * theta - n * rate + stats.poisson.logpmf(y, n) + n
        weights = CUBE_WEIGHTS * np.exp(log_mass.sum(axis=1))
        total += np.log(weights.sum())
        moments.append([weights @ rate / weights.sum(), weights @ rate**2 / weights.sum()])
    mean, square = np.concatenate(moments, axis=1)
    return total, mean, square - mean**2


variances = st.one_of(st.just(0.0), st.floats(0.01, 0.4))
points = st.tuples(st.floats(-1.5, 0.5), variances, variances, st.floats(-1.0, 1.0)).map(np.array)
families = st.sampled_from(["binomial", "poisson"])


@given(family=families, seed=st.integers(0, 99), point=points)
def test_exact_likelihood_matches_product_quadrature(family, seed, point):
    model = small_model(family, seed)
    value = model.structure.likelihood("ml", ()).near(point)(point)[0]
    assert value == pytest.approx(by_product_quadrature(model, point)[0], abs=1e-3)


@pytest.mark.parametrize("kind", ["ar1", "random_walk", "independent", "none"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_gradients_are_the_values_slopes(family, kind):
    likelihood = small_model(family, 2, kind).structure.likelihood("ml", ())
    point = np.array([-0.4, 0.9, 0.7, 0.6])[: len(likelihood.parameters)]
    for function in (likelihood, lambda at: likelihood.approximate(at, 1e-20)):
        expected = differentiate(lambda at, f=function: f(at)[0], point, 1e-4)
        np.testing.assert_allclose(function(point)[1], expected, atol=2e-4)


def test_gradient_holds_on_the_edges():
    model = small_model("binomial", 4)
    likelihood = model.structure.likelihood("ml", ())
    for point, index in [
        ([-0.3, 0.0, 0.3, 0.5], 1),
        ([-0.3, 0.3, 0.0, 0.5], 2),
        ([0, 0.1, 0.3, -1], 3),
    ]:
        point = np.array(point, dtype=float)
        here, there = (
            by_product_quadrature(model, point + h * np.eye(4)[index])[0] for h in (0, 1e-6)
        )
        assert likelihood(point)[1][index] == pytest.approx((there - here) / 1e-6, abs=1e-3)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_plugin_predictions_match_product_quadrature(family):
    model, values = small_model(family, 1), {"Intercept": -0.5, "sigma2_v": 0.4, "sigma2_e": 0.3}
    found = model.fit("limit", fixed={**values, "rho": 0.5}).predict("plugin")
    _, mean, variance = by_product_quadrature(model, [-0.5, 0.4, 0.3 / 0.75, 0.5])
    np.testing.assert_allclose(found.estimate, mean, rtol=5e-3)
    np.testing.assert_allclose(found.mspe, variance, rtol=3e-2)


@pytest.mark.parametrize("variance", [0.01, 1.0, 25.0])
@pytest.mark.parametrize(
    ("y", "n"), [(0, 5), (0, 1e5), (1, 1e3), (2.7, 10.4), (3e5, 1e6), (40, 40)]
)
def test_one_area_matches_adaptive_integration(y, n, variance):
    """Zero counts, huge counts and wide effects: the likelihood, and the skewed interval."""
    table = {"a": [0, 1], "y": [y, y], "n": [n, n]}
    model = dcsae.FayHerriot(
        "y ~ 1", table, area="a", family="binomial", trials="n", fractional_counts=True
    )
    fit = model.fit("limit", fixed={"Intercept": -1.0, "sigma2_u": variance})
    grid = np.linspace(-45, 45, 900001)
    log_density = stats.norm.logpdf(grid, -1, np.sqrt(variance)) - np.log(n + 1)
    log_density += stats.beta.logpdf(0.5, y + 1, n - y + 1) + n * np.log(2)
    log_density += y * grid - n * np.logaddexp(0, grid)
    below = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
    assert fit.log_likelihood / 2 == pytest.approx(np.log(below[-1]) + log_density.max(), abs=2e-3)
    limits = fit.predict("plugin").loc[0, ["lower", "upper"]].to_numpy(dtype=float)
    tails = np.interp(np.log(limits / (1 - limits)), grid, below / below[-1])
    np.testing.assert_allclose(tails, [0.025, 0.975], atol=1e-3)
