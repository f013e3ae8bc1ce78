import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcsae
from tests.dense import NAMES, Dense, differentiate, ragged_table

variances = st.one_of(st.just(0.0), st.floats(0.01, 5.0))
points = st.tuples(
    st.floats(-2, 2), st.floats(-2, 2), variances, variances, st.floats(-1.0, 1.0)
).map(list)
structures = st.builds(
    Dense, st.integers(0, 50).map(ragged_table), st.sampled_from(list(NAMES)), st.booleans()
)


@pytest.mark.parametrize("method", ["ml", "reml"])
@given(dense=structures, values=points)
def test_likelihood_and_gradient_match_dense_algebra(method, dense, values):
    point = dense.point(values)
    value, gradient = dense.model._likelihood(method, ())(point)
    assert value == pytest.approx(dense.log_likelihood(point, method), abs=1e-9)
    expected = differentiate(lambda at: dense.log_likelihood(at, method), point, 1e-7)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4)


@given(dense=structures, values=points)
def test_conditional_moments_match_dense_algebra(dense, values):
    point, model = dense.point(values), dense.model
    mean, variance = model._conditional(point, model._likelihood("ml", ()))
    expected_mean, expected = dense.conditional(point)
    np.testing.assert_allclose(mean, expected_mean, atol=1e-9)
    np.testing.assert_allclose(variance, np.diag(expected), atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "correlated"), [("ar1", False), ("random_walk", False), ("ar1", True)]
)
def test_joint_draws_and_simulations_have_the_dense_covariance(kind, correlated):
    dense, rng = Dense(ragged_table(3, areas=3), kind, correlated), np.random.default_rng(0)
    point, model = dense.point([1, 1, 0.7, 1.2, -0.6]), dense.model

    def assert_covariance(draws, expected):
        errors = np.sqrt(2 * np.outer(np.diag(expected), np.diag(expected)) / len(draws))
        assert np.abs((np.cov(draws.T) - expected) / errors).max() < 4.5

    draws = model._conditional_draws(point, model._likelihood("ml", ()), rng, 20000)
    assert_covariance(draws, dense.conditional(point)[1])
    responses = np.array([model._simulate(point, rng)[1] for _ in range(2000)])
    assert_covariance(responses[:, dense.seen], dense.covariance(point))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_second_order_mse_matches_its_definition(method, correlated):
    dense = Dense(ragged_table(5, areas=25), "ar1", correlated)
    point, seen = dense.point([0, 0, 0.7, 1.2, 0.3]), dense.seen
    inverse, design = np.linalg.inv(dense.covariance(point)), dense.design[seen]
    spread = np.linalg.inv(design.T @ inverse @ design)
    point[:2] = spread @ design.T @ inverse @ dense.y
    slopes = differentiate(dense.covariance, point)[2:]
    covariance = np.linalg.inv(
        [[np.trace(inverse @ a @ inverse @ b) / 2 for a in slopes] for b in slopes]
    )
    estimate, conditional = dense.conditional(point)
    left = dense.design - dense.weights(point) @ design
    moved = differentiate(dense.weights, point)[2:]
    g3 = np.einsum("kl,kia,lia->i", covariance, moved @ dense.covariance(point), moved)
    expected = np.diag(conditional) + np.diag(left @ spread @ left.T) + 2 * g3
    if method == "ml":
        traces = [np.trace(spread @ design.T @ inverse @ a @ inverse @ design) for a in slopes]
        g1_slopes = differentiate(lambda at: np.diag(dense.conditional(at)[1]), point)[2:]
        expected += 0.5 * (covariance @ traces) @ g1_slopes
    found, mse = dense.model._analytic(point, method, ())
    np.testing.assert_allclose(found, estimate, atol=1e-9)
    np.testing.assert_allclose(mse, expected, rtol=1e-6)


def test_tiny_sampling_variances_lose_no_precision():
    rng = np.random.default_rng(1)
    d, y = 10.0 ** np.linspace(-16, 2, 30), 50 + rng.normal(size=30)
    model = dcsae.FayHerriot("y ~ 1", {"a": range(30), "y": y, "d": d}, area="a", variance="d")
    value, gradient = model._likelihood("ml", ())(np.array([50.0, 0.8]))
    total, error = d + 0.8, y - 50
    assert value == pytest.approx(-0.5 * np.sum(np.log(2 * np.pi * total) + error**2 / total))
    np.testing.assert_allclose(
        gradient, [np.sum(error / total), 0.5 * np.sum(error**2 / total**2 - 1 / total)]
    )
