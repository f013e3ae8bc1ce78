import numpy as np
import pandas as pd
import pytest

from dcsae.studies import clustered
from dcsae.studies import clustered_printed as printed
from dcsae.studies.clustered_design import Setting
from dcsae.studies.clustered_likelihood import default_coverage
from dcsae.studies.unit_variances import unit_variances

RUNNING = {"seed": 1, "workers": 1}


def test_every_table_is_made_and_resumes_unchanged(tmp_path):
    tables, again = (clustered.run(3, workers=1, checkpoint=tmp_path) for _ in range(2))
    assert len(tables["size"]) == len(tables["power"]) == 24
    for name, table in tables.items():
        assert table.filter(like="_se").size and table.drop(
            columns="printed", errors="ignore"
        ).notna().all(axis=None)
        pd.testing.assert_frame_equal(table, again[name])


@pytest.mark.slow
def test_the_default_test_holds_its_size_and_the_papers_does_not():
    cells = [Setting((0.1,) * 10, 3.5), Setting((1,) * 10, 1.5), Setting((20,) * 10, 0.5)]
    rates = clustered.rejection_rates(cells, 5000, **RUNNING)
    np.testing.assert_allclose(rates["paper"], [0.13, 0.16, 0.15], atol=0.02)
    assert rates["score"].between(0.035, 0.07).all()


@pytest.mark.slow
def test_power_in_the_six_printed_rows():
    rates = clustered.rejection_rates([Setting(row, 1.5) for row in printed.POWER], 1000, **RUNNING)
    np.testing.assert_allclose(
        rates["paper"], [row[1] for row in printed.POWER.values()], atol=0.05
    )
    assert (rates["score"][:4] > 0.75).all() and rates["score"][4] > 0.1


@pytest.mark.slow
def test_mspe_ratios_and_bias():
    tables = clustered.prediction(5000, **RUNNING)
    assert (tables["mspe_bias"].query("statistic == 'mean'")["percent"].abs() < 3).all()
    typical = ["20%", "50%", "80%", "mean"]
    # The printed means of combined/complete lie below their own minima.
    ratios = tables["mspe_ratios"].query(
        "statistic in @typical and clustering != 'combined/complete'"
    )
    assert len(ratios) == 4 * len(typical)
    np.testing.assert_allclose(ratios["ratio"], ratios["printed"], atol=0.02)
    # Equation 3.2 leaves out the error of the coefficients, which matters for a variance of 1.
    mse = tables["moment_mse"].query("sigma2_u > 1")
    np.testing.assert_allclose(mse["mse"], mse["theory"], rtol=0.1)


@pytest.mark.slow
def test_the_default_predictor_covers_and_gains_from_clusters():
    table = default_coverage(100, **RUNNING).set_index(["clustering", "sigma2_u"])
    assert table["coverage"].xs("all", level=1).between(0.94, 0.96).all()
    errors = table["squared_error"].xs("1", level=1)
    assert errors["complete"] < 0.6 * errors["simple"]


def test_pooled_sampling_variances_cover_and_each_areas_own_do_not():
    coverage = unit_variances(30, **RUNNING).groupby("variance")["coverage"]
    assert coverage.get_group("pooled").between(0.94, 0.96).all()
    assert (coverage.get_group("area") < 0.9).all()
