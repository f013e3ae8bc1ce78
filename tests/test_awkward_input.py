"""Awkward tables, from the user's input to the published numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcsae
from dcsae import InputError
from tests.table.tables import changed, count_table, normal_table

TABLE, COUNTS = normal_table(20), count_table(20)
NUMBERS = ["estimate", "mspe", "lower", "upper"]


def normal(table=TABLE, formula="y ~ x", **options):
    options = {"area": "area", "time": "year", "variance": "v", **options}
    return dcsae.RaoYu(formula, table, **options).fit("limit", seed=1)


def counts(table=COUNTS, formula="cases ~ x", family="binomial", **options):
    options["trials" if family == "binomial" else "exposure"] = "n"
    model = dcsae.RaoYu(formula, table, area="area", time="year", family=family, **options)
    return model.fit("limit", seed=1)


def estimates(fit):
    return fit.summary()["estimate"]


@pytest.fixture(scope="module")
def clean():
    return normal()


@pytest.fixture(scope="module")
def predicted(clean):
    return clean.predict()


def test_shuffled_rows_and_reversed_categories():
    shuffled = TABLE.sample(frac=1, random_state=1)
    for name in ("area", "year", "g"):
        shuffled[name] = pd.Categorical(shuffled[name], sorted(set(TABLE[name]), reverse=True))
    found, expected = (normal(table, "y ~ x + g").predict() for table in (shuffled, TABLE))
    assert found["area"].tolist() == shuffled["area"].tolist()
    assert_allclose(found[NUMBERS], expected.loc[shuffled.index, NUMBERS], rtol=1e-12)


def test_years_across_a_gap_correlate_by_their_distance():
    full = normal_table(20, range(1, 11))
    present = ~full["year"].isin([7, 8, 9])
    table = full[present]
    fit, padded = normal(table), normal(full.assign(y=full["y"].where(present)))
    assert_allclose(estimates(fit), estimates(padded), rtol=1e-6)
    assert_allclose(fit.predict()[NUMBERS], padded.predict()[present][NUMBERS], rtol=1e-5)
    intercept, slope, sigma2_v, sigma2_e, rho = estimates(fit)[
        ["Intercept", "x", "sigma2_v", "sigma2_e", "rho"]
    ]
    area, year = table["area"].to_numpy(), table["year"].to_numpy()
    within = sigma2_v + sigma2_e / (1 - rho**2) * rho ** np.abs(year[:, None] - year)
    covariance = (area[:, None] == area) * within + np.diag(table["v"])
    residual = (table["y"] - intercept - slope * table["x"]).to_numpy()
    deviance = np.linalg.slogdet(2 * np.pi * covariance)[1]
    deviance += residual @ np.linalg.solve(covariance, residual)
    assert fit.log_likelihood == pytest.approx(-deviance / 2, abs=1e-6)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([1, 2, 3, 4, 5], "1"),
        ([2000, 2005, 2010, 2015, 2020], "5"),
        (pd.date_range("2001-12-31", periods=5, freq="YE"), "1 year"),
        (["2001Q1", "2001Q2", "2001Q3", "2001Q4", "2002Q1"], "1 quarter"),
        (["2001-10", "2001-11", "2001-12", "2002-01", "2002-02"], "1 month"),
        (["1998/99", "1999/00", "2000/01", "2001/02", "2002/03"], "1 year"),
        (["t7", "t8", "t9", "t10", "t11"], "1"),
        (pd.Categorical(list("edcba"), list("edcba"), ordered=True), "1"),
    ],
)
def test_spellings_of_time_give_the_same_fit(predicted, times, step):
    table = TABLE.assign(year=pd.Series(times).take(TABLE["year"] - 2001).array)
    fit = normal(table)
    found = fit.predict()
    assert_allclose(found[NUMBERS], predicted[NUMBERS], rtol=1e-12)
    pd.testing.assert_series_equal(found["time"], table["year"], check_names=False)
    assert f"in steps of {step}." in fit.model.notes[0]


def test_unsampled_rows_and_forecasts(clean):
    last = TABLE[TABLE["year"] == 2005].assign(y=np.nan, v=np.nan)
    fit = normal(pd.concat([TABLE, last.assign(year=2006), last.head(1).assign(area="A0")]))
    assert_allclose(fit.summary().iloc[:, :4], clean.summary().iloc[:, :4], rtol=1e-6)
    found = fit.predict()
    assert found["sampled"].tolist() == [True] * 100 + [False] * 21
    width = (found["upper"] - found["lower"]).to_numpy()
    assert (width[100:120] > width[last.index]).all() and width[-1] > width[100:120].max()


def test_zero_trials_are_predicted_and_move_nothing():
    fit = counts(changed(COUNTS, 7, cases=0, n=0))
    assert_allclose(estimates(fit), estimates(counts(COUNTS.drop(7))), rtol=1e-6)
    row = fit.predict().loc[7]
    assert not row["sampled"] and 0 < row["lower"] < row["estimate"] < row["upper"] < 1


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_an_area_with_only_zero_counts_has_a_positive_rate(family):
    fit = counts(
        COUNTS.assign(cases=COUNTS["cases"].mask(COUNTS["area"] == "A1", 0)), family=family
    )
    found = fit.predict()
    assert fit.status in ("converged", "boundary")
    assert ((found["lower"] > 0) & (found["lower"] <= found["estimate"])).all()
    assert ((found["estimate"] <= found["upper"]) & (found["upper"] < 1)).all()


@pytest.mark.parametrize(("level", "term"), [("west", "g[west]"), ("north", "Intercept")])
def test_a_level_with_only_zero_counts_is_not_estimable(level, term):
    fit = counts(COUNTS.assign(cases=COUNTS["cases"].mask(COUNTS["g"] == level, 0)), "cases ~ g")
    assert fit.status == fit.summary().loc[term, "status"] == "not_estimable"
    assert term in " ".join(fit.warnings)


def test_fractional_counts_have_a_continuous_likelihood():
    def log_likelihood(cases):
        return counts(
            changed(COUNTS, 7, cases=cases, n=10.4), fractional_counts=True
        ).log_likelihood

    assert log_likelihood(2.9999) == pytest.approx(log_likelihood(3.0), abs=1e-3)
    assert abs(log_likelihood(2.7) - log_likelihood(2.0)) > 0.01


def test_the_unit_of_exposure_moves_only_the_intercept():
    fit, scaled = (counts(COUNTS.assign(n=COUNTS["n"] * k), family="poisson") for k in (1, 1000))
    shift = np.where(estimates(fit).index == "Intercept", np.log(1000), 0)
    assert_allclose(estimates(scaled) + shift, estimates(fit), atol=1e-5)
    assert scaled.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-6)
    columns = ["direct", "estimate", "lower", "upper"]
    assert_allclose(scaled.predict()[columns] * 1000, fit.predict()[columns], rtol=1e-3)


def test_a_zero_variance_as_exact_or_as_unsampled():
    table = changed(TABLE, 7, v=0.0)
    row = normal(table, zero_variance="exact").predict().loc[7]
    assert_allclose(row[["lower", "estimate", "upper"]].astype(float), TABLE["y"][7], atol=1e-5)
    unsampled = normal(table, zero_variance="unsampled")
    assert_allclose(estimates(unsampled), estimates(normal(TABLE.drop(7))), rtol=1e-6)


def test_variances_over_eighteen_orders_of_magnitude():
    variances = np.random.default_rng(0).permutation(np.logspace(-16, 2, len(TABLE)))
    fit = normal(TABLE.assign(v=variances))
    found = fit.predict()
    assert fit.status in ("converged", "boundary") and np.isfinite(found[NUMBERS]).all(axis=None)
    precise = variances < 1e-10
    assert_allclose(found["estimate"][precise], TABLE["y"][precise], atol=1e-6)


@pytest.mark.parametrize(("unit", "origin", "scale"), [(1e6, 0, 1), (1, 2000, 1), (1, 0, 1e4)])
def test_estimates_follow_units_and_origins(clean, predicted, unit, origin, scale):
    table = TABLE.assign(
        x=TABLE["x"] * unit + origin, y=TABLE["y"] * scale, v=TABLE["v"] * scale**2
    )
    fit, expected = normal(table), estimates(clean)
    expected["Intercept"] -= origin * expected["x"]
    expected["x"] /= unit
    expected[["Intercept", "x"]] *= scale
    expected[["sigma2_v", "sigma2_e"]] *= scale**2
    assert fit.status == clean.status
    assert_allclose(estimates(fit), expected, rtol=1e-4)
    limits = ["estimate", "lower", "upper"]
    assert_allclose(fit.predict()[limits] / scale, predicted[limits], atol=5e-3)


@pytest.mark.parametrize("transform", ["log", "logit", "arcsine"])
def test_back_transforms_stay_ordered_and_in_range(transform):
    share = 1 / (1 + np.exp(2 - 2 * TABLE["y"]))
    table = changed(TABLE.assign(y=share, v=share * (1 - share) / 5), 7, y=np.nan)
    found = normal(table, transform=transform).predict(level=0.999)
    assert ((found["lower"] >= 0) & (found["lower"] <= found["estimate"])).all()
    assert (found["estimate"] <= found["upper"]).all()
    assert (found["upper"] <= 1).all() if transform != "log" else np.isfinite(found["upper"]).all()


def test_a_response_exactly_on_the_line():
    table = TABLE.assign(y=1 + 2 * TABLE["x"])
    one_year = dcsae.FayHerriot("y ~ x", table[::5], area="area", variance="v").fit("limit")
    for fit in (normal(table), one_year):
        found = fit.predict()
        assert fit.status == "boundary" and (found["upper"] - found["lower"] > 0.01).all()
        assert_allclose(estimates(fit)[["Intercept", "x"]], [1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: normal(TABLE.assign(year=list("vwxyz") * 20)), "never sorted alphabetically"),
        (lambda: normal(changed(TABLE, 7, year=2003000)), "mistyped time in row 7"),
        (lambda: normal(changed(TABLE, 7, x=np.nan)), "'x' is missing in row 7"),
        (lambda: normal(changed(TABLE, 7, year=2002)), "repeated in row 6.*row 7"),
        (lambda: counts(changed(COUNTS, 7, cases=2.7, n=10.4)), "row 7.*fractional"),
        (lambda: counts(changed(COUNTS, 7, cases=11, n=10)), "above.*row 7"),
        (lambda: counts(changed(COUNTS, 7, cases=-1)), "negative in row 7"),
        (lambda: counts(changed(COUNTS, 7, n=-1), family="poisson"), "exposure.*negative.*row 7"),
        (lambda: counts(changed(COUNTS, 7, n=0), family="poisson"), "zero exposure.*row 7"),
        (lambda: normal(changed(TABLE, 7, v=0)), "row 7.*unsampled.*exact"),
        (lambda: normal(TABLE.eval("z = x + 3 * v"), "y ~ x + v + z"), "'z' .* of 'x', 'v'"),
        (lambda: normal(TABLE.assign(z=3), "y ~ x + z"), "'z' is constant"),
        (lambda: normal(TABLE[TABLE["year"] < 2002]), "sigma2_v, sigma2_e, rho need 3 periods"),
        (lambda: normal(TABLE[TABLE["year"] < 2003]), "sigma2_v, sigma2_e, rho need 3 periods"),
        (lambda: normal(time="yaer"), "Did you mean 'year'"),
    ],
)
def test_refusals(fit, message):
    with pytest.raises(InputError, match=message):
        fit()


def test_an_untidy_file_gives_the_clean_result(predicted, tmp_path):
    headers = {"area": "Comté", "year": "YEAR", "x": "Revenu médian", "v": "Sampling variance"}
    table = TABLE.assign(x=TABLE["x"] * 1e4).rename(columns=headers)
    spelt = table.assign(**{"Revenu médian": [f"{x:_.1f}" for x in table["Revenu médian"]]})
    text = spelt.to_csv(index=False, sep=";").replace(".", ",").replace("_", ".")
    path = tmp_path / "table.csv"
    path.write_bytes(f"Tableau 1\n\n{text}\n;;;;;\nSource: enquête\n".encode("cp1252"))
    fit = normal(
        dcsae.read_table(path), "Y ~ revenu median", area="comte", variance="sampling variance"
    )
    assert_allclose(fit.predict()[NUMBERS], predicted[NUMBERS], atol=1e-3)
    assert any("footnotes" in note for note in fit.model.notes)
