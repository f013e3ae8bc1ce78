"""Refits under other priors and starts, and the draws' export, for built-in models."""

import numpy as np
import pandas as pd
import pytest

import dcsae
from tests.reference_cases import case


@pytest.fixture(scope="module")
def fit():
    return case("normal_40x5").model.fit(seed=1, fixed={"sigma2_v": 0.9})


def test_a_regular_fit_agrees_with_its_refits(fit):
    check = fit.check(runs=1)
    assert check.agrees and not check.warnings
    assert 0 < check.runs.distance[1] < 0.05
    assert list(check.estimates) == list(fit.vcov.index)


def test_a_second_mode_is_reported():
    """Precise areas favour a small variance, and a few far-flung imprecise ones a large one."""
    y = np.concatenate([np.tile([0.12, -0.12], 5), np.tile([8.5, -8.5], 1)])
    table = pd.DataFrame({"area": range(12), "y": y, "d": [0.004] * 10 + [2.0] * 2})
    grid = np.logspace(-3, 2, 4000)[:, None] + table.d.to_numpy()
    heights = -0.5 * (np.log(2 * np.pi * grid) + y**2 / grid).sum(axis=1)
    peaks = np.sort(heights[1:-1][(heights[1:-1] > heights[2:]) & (heights[1:-1] > heights[:-2])])
    assert len(peaks) == 2

    check = (
        dcsae.FayHerriot("y ~ 1", table, area="area", variance="d").fit("limit").check(2, seed=1)
    )
    assert not check.agrees and "second mode in sigma2_u, lower" in check.warnings[0]
    assert check.runs.log_likelihood.agg(["min", "max"]).tolist() == pytest.approx(peaks, abs=1e-3)


def test_arviz_summarises_and_plots_the_draws(fit):
    import arviz
    import matplotlib.pyplot as plt

    data = fit.to_arviz()
    table = arviz.summary(data)
    assert list(table.index) == ["Intercept", "sigma2_e", "rho"]
    np.testing.assert_allclose(
        table["mean"].astype(float), fit.summary().estimate[table.index], atol=0.02
    )
    arviz.plot_trace(data)
    assert sum(len(axes.lines) for axes in plt.gcf().axes) >= 6
    plt.close("all")
    assert fit.to_arviz(clones=1).posterior.attrs["clones"] == 1
    with pytest.raises(dcsae.InputError, match="not at 7"):
        fit.to_arviz(7)


def test_precision_bounds_the_real_error(fit):
    limit = fit.model.fit("limit", fixed={"sigma2_v": 0.9}).summary().drop("sigma2_v")
    precision, found = fit.precision.drop("sigma2_v"), fit.summary().drop("sigma2_v")
    allowed = precision.estimate_bias + 3 * precision.estimate_mc_error
    assert (abs(found.estimate - limit.estimate) / limit.se < allowed).all()
    assert (abs(found.se / limit.se - 1) < precision.se_bias + 3 * precision.se_mc_error).all()
    assert (allowed < 0.02).all() and fit.precision.loc["sigma2_v"].isna().all()
