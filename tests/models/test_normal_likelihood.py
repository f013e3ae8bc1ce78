import numpy as np
import pytest

import dcsae
from dcsae.prediction import analytic
from tests.dense import Dense, differentiate, ragged_table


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
    terms = analytic.classical(dense.model.structure, point, method, {})
    found, mse = terms["estimate"], terms["mse"]
    np.testing.assert_allclose(found, estimate, atol=1e-9)
    np.testing.assert_allclose(mse, expected, rtol=1e-6)


def test_tiny_sampling_variances_lose_no_precision():
    rng = np.random.default_rng(1)
    d, y = 10.0 ** np.linspace(-16, 2, 30), 50 + rng.normal(size=30)
    model = dcsae.FayHerriot("y ~ 1", {"a": range(30), "y": y, "d": d}, area="a", variance="d")
    value, gradient = model.structure.likelihood("ml", ())(np.array([50.0, 0.8]))
    total, error = d + 0.8, y - 50
    assert value == pytest.approx(-0.5 * np.sum(np.log(2 * np.pi * total) + error**2 / total))
    np.testing.assert_allclose(
        gradient, [np.sum(error / total), 0.5 * np.sum(error**2 / total**2 - 1 / total)]
    )
