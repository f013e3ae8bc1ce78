"""Joint draws get each row's own skew, also where that is taken over from another component."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import norm, poisson

import dcsae
from dcsae.prediction.area_level import SkewedLevels, level_loadings
from dcsae.prediction.copula import QuantileMap
from tests.hard import tables
from tests.publishing import examples


def many_small_counts():
    layout = examples.layout(300, 8)
    table = examples.count_model(layout, "poisson").simulate(examples.COUNT_TRUTH, 1)
    return examples.count_model(table, "poisson").fit("limit", seed=1)


@pytest.mark.parametrize(
    ("fitted", "least_reused"), [(many_small_counts, 0.1), (lambda: tables.fitted("rare_panel"), 0)]
)
def test_reused_quantiles_are_close_to_each_components_own(fitted, least_reused):
    averaging, scores = fitted().predictor.averaging("hamilton", 1), np.array([[-2.0], [0], [2]])
    laws, components, gaps = averaging.laws, averaging.components, []
    for each, (_, used) in zip(components, laws.samplers(components), strict=True):
        own, sd = QuantileMap(laws.mixture([each], np.ones(1))), np.sqrt(each.variance)
        if each.loadings is not None:
            own.share_within(laws.structure.panel.area, each.loadings)
        gaps.append((used(each.mean + sd * scores) - own(each.mean + sd * scores)) / sd)
    assert np.abs(gaps).max() < 0.03 and np.abs(np.mean(gaps, axis=0)).max() < 0.01
    assert np.mean(np.array(gaps) != 0.0) >= least_reused


@given(st.integers(2, 12), st.floats(0.3, 1.0), st.floats(0.0, 0.2))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_skewed_levels_leave_each_row_standard_normal(rows, correlation, skew):
    rng, scores = np.random.default_rng(1), np.linspace(-4.5, 4.5, 37)
    area = np.repeat([0, 3, 4], [rows, 1, rows])
    draws = correlation**0.5 * rng.normal(size=(40_000, 5))[:, area]
    draws += (1.0 - correlation) ** 0.5 * rng.normal(size=draws.shape)
    quantiles = np.tile(-np.expm1(-(skew + 1e-6) * scores) / (skew + 1e-6), (len(area), 1))
    moved = SkewedLevels(area, level_loadings(draws, area), quantiles, scores)(draws.copy())
    chances = [0.01, 0.1, 0.5, 0.9, 0.99]
    assert np.abs(np.quantile(moved, chances, axis=0).T - ndtri(chances)).max() < 0.08
    assert np.array_equal(moved[:, rows], draws[:, rows])


def test_a_run_of_zeros_does_not_shorten_the_intervals_of_changes():
    table = pd.DataFrame(product(range(12), range(5)), columns=["area", "time"])
    table = table.assign(people=100.0, cases=np.where(table["area"] < 6, 0, 1 + table["area"] % 3))
    held = {"sigma2_v": 6.0, "sigma2_e": 0.1, "rho": 0.0}
    model = dcsae.RaoYu(
        "cases ~ 1", table, area="area", time="time", family="poisson", exposure="people"
    )
    fit = model.fit("limit", fixed=held, seed=1)
    found = fit.change(draws=20_000).query("area == 0")

    # Importance sampling from the prior. The other areas inform the intercept alone.
    rng, size = np.random.default_rng(2), 200_000
    levels, intercepts = np.linspace(-25.0, 5.0, 601), np.linspace(-12.0, -2.0, 201)
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    means = 100.0 * np.exp(levels[:, None] + 0.1**0.5 * nodes)
    of_level = norm.pdf(levels, intercepts[:, None], 6.0**0.5)
    others = table.query("area > 0 and time == 0")["cases"]
    density = np.prod([of_level @ (poisson.pmf(y, means) @ weights) ** 5 for y in others], axis=0)
    level = rng.choice(intercepts, size, p=density / density.sum()) + rng.normal(0, 6.0**0.5, size)
    rates = np.exp(level[:, None] + rng.normal(0.0, 0.1**0.5, (size, 5)))
    chances = np.exp(-100.0 * rates.sum(axis=1))
    steps = np.abs(rates[:, 1] - rates[:, 0])
    limit = np.quantile(steps, 0.95, weights=chances, method="inverted_cdf")
    assert (0.5 * (found["upper"] - found["lower"])).mean() == pytest.approx(limit, rel=0.12)
