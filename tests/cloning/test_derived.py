"""Functions of the parameters."""

import math

import numpy as np
import pandas as pd
import pytest

import dcsae
from tests.reference_cases import case


@pytest.fixture(scope="module")
def fit():
    return case("normal_40x5").model.fit("limit")


def test_every_spelling_gives_the_delta_method(fit):
    _, _, e, rho = fit.summary().estimate
    slopes = np.array([0, 0, 1 / (1 - rho**2), 2 * rho * e / (1 - rho**2) ** 2])
    table = fit.derived(
        "sigma2_e / (1 - rho^2)",
        {"by mapping": lambda p: p["sigma2_e"] / (1 - math.pow(p["rho"], 2))},
        by_name=lambda rho, sigma2_e: sigma2_e / (1 - rho**2),
    )
    assert list(table.index) == ["sigma2_e / (1 - rho^2)", "by mapping", "by_name"]
    np.testing.assert_allclose(table.estimate, e / (1 - rho**2))
    np.testing.assert_allclose(table.se, np.sqrt(slopes @ fit.vcov @ slopes), rtol=1e-6)
    assert set(table.status) == {"converged"}


@pytest.mark.parametrize(
    "quantity", ["sigma + 1", "rho +", lambda p: p["nothing"], lambda rho: [rho, rho], 3]
)
def test_unreadable_quantities_are_refused(fit, quantity):
    with pytest.raises(dcsae.InputError):
        fit.derived(quantity)


def test_an_edge_taints_only_what_depends_on_it():
    fit = case("spacetime_rao_yu").model.fit("limit")
    table = fit.derived("sigma2_v + sigma2_e", "sigma2_v^2", "2 * x1")
    assert list(table.status) == ["boundary", "boundary", "converged"]
    assert table.estimate.iloc[0] == pytest.approx(fit.summary().estimate["sigma2_e"])
    assert table.se.iloc[:2].isna().all()
    assert table.se.iloc[2] == pytest.approx(2 * fit.summary().se["x1"])


def test_a_level_with_only_zero_counts():
    """Its coefficient and the intercept run off together, yet their sum is estimable."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"area": range(40), "kind": ["a"] * 5 + ["b"] * 35})
    table["y"] = np.where(table.kind == "a", 0, rng.poisson(np.exp(rng.normal(2, 0.5, 40))))
    fit = dcsae.FayHerriot("y ~ kind", table, area="area", family="poisson").fit(seed=1)
    alone = dcsae.FayHerriot("y ~ 1", table[5:], area="area", family="poisson").fit("limit")
    found = fit.derived("Intercept + kind[b]", "exp(-kind[b]) - Intercept")
    assert list(found.status) == ["converged", "not_estimable"]
    estimate, se = alone.summary().loc["Intercept", ["estimate", "se"]]
    assert abs(found.estimate.iloc[0] - estimate) < 0.1 * se
    assert found.se.iloc[0] == pytest.approx(se, rel=0.15)
    directions = fit.estimability
    assert list(directions.estimable) == [False, False, True]
    np.testing.assert_allclose(directions.direction_1, [0.707, -0.707, 0], atol=0.02)
    assert fit.profile("kind[b]").upper == np.inf
    assert not fit.check(runs=1).agrees
