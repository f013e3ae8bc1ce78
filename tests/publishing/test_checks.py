import numpy as np
import pytest
from scipy import stats

import dcsae
from tests.publishing import examples as ex


@pytest.mark.parametrize("correlated", [False, True])
def test_normal_residuals_match_dense_algebra(correlated):
    table = ex.normal_table().sort_values(["area", "year"], ignore_index=True)
    seen = table.dropna()
    area, sd = seen["area"].to_numpy(str), np.sqrt(seen["d"].to_numpy())
    noise = np.outer(sd, sd) * (area[:, None] == area) * 0.4 * correlated
    np.fill_diagonal(noise, sd**2)
    blocks = {a: noise[np.ix_(area == a, area == a)] for a in set(area)}
    errors = {"variance": None, "covariance": blocks} if correlated else {}
    variances = {name: ex.TRUTH[name] for name in ("sigma2_v", "sigma2_e", "rho")}
    got = ex.normal_model(table[::-1], **errors).fit("limit", fixed=variances).residuals()[::-1]

    whiten = np.linalg.inv(np.linalg.cholesky(ex.effects_covariance(seen) + noise))
    design = whiten @ np.column_stack([np.ones(len(seen)), seen["x"]])
    leftover = np.eye(len(seen)) - design @ np.linalg.pinv(design)
    expected = leftover @ whiten @ seen["y"] / np.sqrt(np.diag(leftover))
    assert got["standardised"].isna().tolist() == table["y"].isna().tolist()
    np.testing.assert_allclose(got["standardised"].dropna(), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "size", "intercept"),
    [("binomial", 1, -0.5), ("binomial", 8, -2), ("poisson", 1, -1), ("poisson", 10**6, -2)],
)
def test_count_residuals_are_independent_standard_normal(family, size, intercept):
    truth = ex.COUNT_TRUTH | {"Intercept": intercept, "sigma2_v": 1.0, "sigma2_e": 0.3}
    table = ex.count_model(ex.layout(600, 6).assign(n=size), family).simulate(truth, 3)
    model = ex.count_model(table, family)
    residuals = model.fit("limit", fixed=truth).predictor.residuals(1)[1].reshape(600, 6)
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 0.001
    assert residuals.std() == pytest.approx(1, abs=4 / np.sqrt(2 * 3600))
    assert np.abs(np.corrcoef(residuals.T) - np.eye(6)).max() < 4 / np.sqrt(600)


def test_residuals_are_seeded_and_show_an_outlier():
    table, fit = ex.count_fit()
    first = fit.residuals()["standardised"]
    assert first.equals(fit.residuals()["standardised"])
    assert not first.equals(fit.residuals(seed=2)["standardised"])
    row = table["n"].idxmax()
    spoilt = ex.count_model(table.assign(y=table["y"].mask(table.index == row, table["n"])))
    standardised = spoilt.with_result(fit.result).residuals()["standardised"]
    assert standardised.idxmax() == row
    assert standardised[row] > 4


def test_a_row_with_its_own_coefficient_has_no_residual():
    table = ex.normal_table().query("year == 2001 and area != 'a001'")
    table = table.assign(alone=table["area"] == "a004")
    fit = dcsae.FayHerriot("y ~ alone", table, area="area", variance="d").fit("limit", seed=1)
    assert fit.residuals()["standardised"].isna().tolist() == table["alone"].tolist()
    assert np.isnan(fit.model_checks()["residual_autocorrelation"])


def test_the_functional_model_gives_its_scaled_residuals():
    table = ex.normal_table(years=6)
    fit = dcsae.Functional("y ~ 1", table, **ex.KEYS, variance="d").fit("limit", seed=1)
    got, own = fit.residuals(), fit.scaled_residuals()
    np.testing.assert_allclose(got["standardised"], own["scaled"])
    np.testing.assert_allclose(got["direct"] - got["fitted"], own["residual"], atol=1e-9)


def test_the_gain_is_the_ratio_of_variances_in_any_unit():
    table, fit = ex.known_normal_fit()
    gain = (table["d"] / np.diag(ex.dense_law(table)[1])).mask(table["y"].isna())
    got = fit.compare_direct(fit.predict(per=100))
    np.testing.assert_allclose(got["gain"], gain)
    np.testing.assert_allclose(got["direct_se"].dropna(), 100 * np.sqrt(table.dropna()["d"]))
    checks = fit.model_checks()
    assert checks["median_gain"] == pytest.approx(gain.median())
    assert checks["share_gaining"] == 1
    assert checks["residual_sd"] == pytest.approx(fit.residuals()["standardised"].std())
    with pytest.raises(dcsae.InputError, match="unsorted"):
        fit.compare_direct(fit.predict().sort_values("estimate"))


@pytest.mark.parametrize(
    ("family", "population"), [("binomial", None), ("binomial", "people"), ("poisson", None)]
)
def test_direct_variances_of_counts_are_their_mean_squared_errors(family, population):
    table = ex.layout(500, 4)
    table["people"] = 2 * table["n"]
    table = ex.count_model(table, family).simulate(ex.COUNT_TRUTH, 4)
    if population:
        unseen = np.random.default_rng(5).binomial(table["n"], table["truth"])
        table["truth"] = (table["y"] + unseen) / table["people"]
    fit = ex.count_model(table, family, population=population).fit("limit", fixed=ex.COUNT_TRUTH)
    got = fit.compare_direct()
    assert (got["direct_se"] > 0).all()
    ratios = ((got["direct"] - table["truth"]) / got["direct_se"]) ** 2
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.sem())
