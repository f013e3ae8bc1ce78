import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcsae
from dcsae.checks.probes import Probe
from tests.parts import dense
from tests.parts.cases import normal_case
from tests.shared import shared_csv
from tests.table.tables import normal_table

COUNTS = {"area": "area", "time": "time", "family": "poisson", "exposure": "n"}


def count_table(mean=12.0, dispersion=0.0, seed=0, areas=40, periods=8):
    rng = np.random.default_rng(seed)
    area, time = np.divmod(np.arange(areas * periods), periods)
    n, effect = np.exp(rng.normal(0.0, [[0.7], [0.3]], (2, areas)))[:, area]
    effect *= np.exp(rng.normal(0.0, 0.15, (areas, periods)).cumsum(axis=1)).ravel()
    noise = rng.gamma(1 / dispersion, dispersion, len(n)) if dispersion else 1.0
    y = rng.poisson(mean * n * effect * noise)
    return pd.DataFrame({"area": area, "time": time, "n": n, "y": y})


def fitted(table, **options):
    return dcsae.RaoYu("y ~ 1", table, **COUNTS | options).fit("limit", seed=1)


@pytest.mark.parametrize("name", ["ar1", "slopes", "curves"])
def test_each_row_is_predicted_from_all_the_others_as_by_dense_algebra(name):
    fit = (case := normal_case(name)).model.fit("limit", seed=1)
    point, law = fit.predictor.maximum, Probe(fit.predictor).left_out
    precision = np.linalg.inv(dense.marginal_covariance(case, point))
    y = case.y[case.seen]
    error = precision @ (y - case.design.mean(point)[case.seen]) / np.diag(precision)
    assert_allclose(law.means[:, 0], y - error, atol=1e-6)
    assert_allclose(law.sds[:, 0] ** 2 + case.noise[case.seen], 1 / np.diag(precision), rtol=1e-6)


def test_one_county_s_wrong_count_is_named_and_is_not_reliable():
    table = shared_csv("data/ohio_lung.csv")
    wrong = ((table["county"] == "Adams") & (table["year"] == 1988)).to_numpy()
    table.loc[wrong, "deaths"] *= 4
    options = {"area": "county", "time": "year", "family": "binomial", "trials": "population"}
    fit = dcsae.RaoYu("deaths ~ decades", table, **options).fit("limit", seed=1)
    (doubt,) = fit.doubts
    assert "Adams, year 1988" in doubt and "can be used" not in repr(fit)
    grades = fit.predict(reliability=(1.0, 2.0))["reliability"]
    assert (grades == np.where(wrong, "caution", "reliable")).all()
    totals = fit.aggregate(weights="population", reliability=True).set_index("time")
    assert totals.index[totals["reliability"] != "reliable"].tolist() == [1988]


def test_an_outlier_cannot_hide_in_a_small_table_by_inflating_the_variance():
    table = normal_table(12, [2001])
    table.loc[4, "y"] += 25.0
    fit = dcsae.FayHerriot("y ~ x", table, area="area", variance="v").fit("limit", seed=1)
    assert fit.residuals()["standardised"].max() < 3.5
    assert "row 4 " in fit.doubts[0] and fit.review.outliers.sum() == 1


def test_overdispersion_is_found_and_its_remedy_ends_the_doubt():
    table = count_table(60.0, dispersion=0.08, periods=25)
    assert any("negative_binomial" in doubt for doubt in fitted(table).doubts)
    assert not fitted(table, family="negative_binomial").doubts


@pytest.mark.parametrize(("low", "high"), [(0, 9), (0, 2), (1, 4), (0, 0)])
@pytest.mark.parametrize("blank", [True, False])
def test_counts_cut_off_from_below_are_doubted(low, high, blank):
    table = count_table(6.0)
    assert not fitted(table).doubts
    cut = table["y"].between(low, high)
    fit = fitted(table.assign(y=table["y"].mask(cut)) if blank else table[~cut])
    assert "cut off from below" in fit.doubts[0] and "missing" not in fit.doubts[0]
    assert "reliable" not in set(fit.predict(reliability=(1.0, 2.0))["reliability"])
    if blank and high:
        assert f"--suppressed '={low}-{high}'" in fit.doubts[0]


def test_absent_areas_are_noticed_without_a_time():
    table = count_table(12.0, areas=120, periods=1).query("y > 9")
    options = {name: value for name, value in COUNTS.items() if name != "time"}
    assert "cut off" in dcsae.FayHerriot("y ~ 1", table, **options).fit("limit").doubts[0]


def test_gaps_at_random_and_rounded_counts_are_not_cut_off():
    table = count_table(40.0)
    gaps = np.random.default_rng(1).random(len(table)) < 0.3
    assert not fitted(table[~gaps]).doubts
    assert not fitted(table.assign(y=table["y"].mask(gaps))).doubts
    rounded = count_table(8.0).assign(y=lambda table: 5 * (table["y"] / 5).round())
    assert not any("cut off" in doubt for doubt in fitted(rounded).doubts)


def test_a_range_that_is_too_narrow_is_doubted():
    table = count_table()
    table["y"] = table["y"].astype(object).mask(table["y"] < 10, "*")
    assert any("cut off" in doubt for doubt in fitted(table, suppressed={"*": (0, 4)}).doubts)


def test_a_row_that_outweighs_all_others_is_doubted():
    table = shared_csv("awkward/tiny_variance_collapse.csv")
    options = {"area": "area", "variance": "v", "accept": "tiny-variances"}
    fit = dcsae.FayHerriot("p ~ 1", table, **options).fit("limit", seed=1)
    assert any("D03" in doubt and "outweighs" in doubt for doubt in fit.doubts)


def test_doubts_about_the_table_warn_and_are_saved(tmp_path):
    table = shared_csv("awkward/parent_row.csv")
    options = {"area": "Area Name", "family": "poisson", "exposure": "Denominator"}
    fit = dcsae.FayHerriot("Count ~ 1", table, **options).fit("limit", seed=1)
    with pytest.warns(UserWarning, match="England"):
        fit.predict()
    fit.save(tmp_path / "fit.nc")
    assert dcsae.load(tmp_path / "fit.nc").doubts == fit.doubts != ()


def test_a_noisy_logit_is_doubted_and_the_arcsine_is_not():
    rng = np.random.default_rng(0)
    table = {"area": range(40), "p": rng.binomial(20, rng.beta(12, 28, 40)).clip(1) / 20}
    doubts = {
        name: dcsae.FayHerriot("p ~ 1", table, area="area", transform=name, effective_size=20)
        .fit("limit")
        .doubts
        for name in ("logit", "arcsine")
    }
    assert "Model the counts instead" in doubts["logit"][0] and not doubts["arcsine"]


def test_a_small_cluster_that_was_merged_is_doubted():
    rng, cluster = np.random.default_rng(0), np.repeat(["large", "small"], [300, 10])
    y = rng.normal(size=310)
    y[300:] *= 1.25 / np.sqrt(np.mean(y[300:] ** 2))
    table = {"area": range(310), "y": 2.0 * y, "cluster": cluster}
    model = dcsae.FayHerriot(
        "y ~ 1", table, area="area", variance=2.0, clusters="cluster", combine=True
    )
    fit = model.fit("limit", seed=1)
    assert "merged cluster 'small'" in fit.doubts[0]
    assert fit.best_grades().tolist() == [0] * 300 + [1] * 10
    assert not model.with_clustering("complete").fit("limit", seed=1).doubts


@pytest.mark.parametrize(("formula", "fixed"), [("y ~ 0", {}), ("y ~ 1", {"Intercept": 1.0})])
def test_a_fit_that_estimates_no_coefficient_is_reviewed(formula, fixed):
    table = normal_table(30, [2001])
    table["y"] += fixed.get("Intercept", 0.0) - table["y"].mean()
    model = dcsae.FayHerriot(formula, table, area="area", variance="v")
    assert model.fit("limit", fixed=fixed, seed=1).doubts == ()
