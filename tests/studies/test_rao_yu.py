import numpy as np
import pandas as pd
import pytest

import dcsae
from dcsae.studies.design import score
from dcsae.studies.rao_yu import Cell, coverage, ladder
from tests.table.tables import normal_table

TRUTH = {"Intercept": 1, "x": 0.5, "sigma2_v": 1, "sigma2_e": 0.5, "rho": 0.4}


def model():
    return dcsae.RaoYu("y ~ x", normal_table(), area="area", time="year", variance="v")


def test_known_parameters_give_nominal_coverage_and_no_bias():
    tables = dcsae.studies.design.run(model(), TRUTH, 150, fixed=TRUTH, level=0.8, workers=1)
    overall = tables["overall"].iloc[0]
    assert abs(overall.coverage_80 - 0.8) < 3 * overall.coverage_80_se < 0.02
    assert abs(overall.mspe_bias_percent) < 3 * overall.mspe_bias_percent_se
    assert tables["areas"].coverage_80.mean() == pytest.approx(overall.coverage_80)
    np.testing.assert_allclose(tables["parameters"]["mean"], tables["parameters"].truth)


def test_the_analytic_mse_exceeds_the_plugin_one():
    plugin, analytic = (
        dcsae.studies.design.run(model(), TRUTH, 5, predict=method, workers=1)["overall"].iloc[0]
        for method in ("plugin", "analytic")
    )
    assert analytic.empirical_mspe == pytest.approx(plugin.empirical_mspe)
    assert analytic.length_95 > plugin.length_95


def test_monte_carlo_errors_match_the_spread_between_studies():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        error = rng.normal(size=(80, 1)) + rng.normal(size=(80, 10))  # rows share an error
        covered = np.abs(error[..., None]) < 2
        runs = {"error": error, "mspe": np.full(error.shape, 2.0), "covered": covered}
        found.append(score({**runs, "length": covered}, [0.9], pooled=True))
    found = pd.DataFrame(found)
    for name in ("coverage_90", "mspe_bias_percent"):
        assert found[f"{name}_se"].mean() == pytest.approx(found[name].std(), rel=0.15)


@pytest.mark.slow
def test_the_default_covers_where_the_plugin_does_not():
    hardest = [Cell("normal", 40, 0.2, False, 0.25, 0.25)]
    default, plugin = (
        coverage(hardest, 600, method, seed=2, workers=1).iloc[0]
        for method in ("hamilton", "plugin")
    )
    assert plugin.coverage_95 < 0.935 < default.coverage_95 < 0.96
    assert plugin.mspe_bias_percent < -5 < default.mspe_bias_percent < 5


@pytest.mark.slow
def test_the_optimiser_predicts_as_the_ladder_does():
    table = ladder(3, "hamilton", seed=1, workers=1)
    assert (table.same_status == 1).all()
    # The default starts from the maximum in both cases; the plug-in takes the ladder's estimates.
    assert (table.largest_shift_in_root_mspe == 0).all()
    table = ladder(3, seed=1, workers=1)
    assert table.largest_shift_in_root_mspe.between(1e-9, 0.05).all()
