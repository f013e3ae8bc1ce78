"""A cloned model's variable is published like a built-in model's areas."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import norm

import dcsae
from dcsae import plots
from dcsae.prediction import drawn
from tests.report.pages import Page

AREAS, YEARS = [f"A{number}" for number in range(12)], [2003, 2001, 2002]
KEYS = {"area": "county", "time": "year"}
pytestmark = pytest.mark.filterwarnings("error::dcsae.DoubtWarning")


@cache
def survey():
    """Simulated, in no sorted order, and with one row unsampled."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame([(a, y) for y in YEARS for a in AREAS[::-1]], columns=["county", "year"])
    truth = 10 + np.tile(rng.normal(0, 2, 12), 3) + rng.normal(0, 1.5, 36)
    table = table.assign(v=rng.uniform(0.3, 1.5, 36), people=rng.integers(100, 900, 36))
    table["y"] = np.where(np.arange(36) == 4, np.nan, rng.normal(truth, np.sqrt(table["v"])))
    return table.assign(region=table["county"].str.len()).set_axis(range(100, 136))


def build():
    table = survey()
    seen, sampled = table.dropna(), table["y"].notna().to_numpy()
    with pm.Model(coords={"year": YEARS, "county": AREAS[::-1]}) as model:
        mu, s, t = pm.Normal("mu", 0, 30), pm.HalfNormal("s", 5), pm.HalfNormal("t", 5)
        u, e = pm.Normal("u", 0, s, dims="county"), pm.Normal("e", 0, t, dims=("year", "county"))
        theta = pm.Deterministic("theta", mu + u + e, dims=("year", "county")).ravel()
        pm.Normal("y", theta[sampled], np.sqrt(seen["v"].to_numpy()), observed=seen["y"])
        chance = pm.Deterministic("chance", pm.math.sigmoid(theta - 8))
        pm.Deterministic("percent", 100 * chance)
        pm.Deterministic("cases", table["people"].to_numpy() * pm.math.exp(theta - 12))
        pm.Deterministic("spared", 1 - chance[::-1])
        pm.Deterministic("gap", chance - chance[0])
        pm.Deterministic("broken", theta + table["y"].to_numpy())
        pm.Deterministic("known", pm.math.switch(np.arange(36) == 0, 7.0, theta))
        pm.Deterministic("noise", pm.Normal("again", theta, 2.0) - theta)
        pm.Uniform("share", 0, 1, shape=36)
        pm.Deterministic("high", theta > 10)
        pm.Poisson("count", pm.math.exp(theta - 9))
    return model


@cache
def cloned():
    return dcsae.clone(build(), ["mu", "s", "t"], seed=1)


@cache
def areas():
    return cloned().for_areas("theta", survey(), **KEYS, direct="y", population="people")


def exact():
    """The rows' joint Normal law at the estimates, by dense algebra."""
    table, (mu, s, t) = survey(), cloned().summary()["estimate"]
    county, seen = table["county"].to_numpy(str), table["y"].notna().to_numpy()
    prior = s**2 * (county[:, None] == county) + t**2 * np.eye(36)
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(table["v"][seen]))
    return mu + gain @ (table["y"][seen].to_numpy() - mu), prior - gain @ prior[seen]


def assert_follows(found, matrix):
    """Within four Monte Carlo errors of the law of ``matrix @ rows``."""
    mean, covariance = exact()
    mean, sd = matrix @ mean, np.sqrt(np.diag(matrix @ covariance @ matrix.T))
    np.testing.assert_allclose((found["estimate"] - mean) / sd, 0.0, atol=0.065)
    np.testing.assert_allclose(found["mspe"], sd**2, rtol=0.09)
    np.testing.assert_allclose((found["upper"] - mean) / sd, 1.96, atol=0.17)
    np.testing.assert_allclose((found["lower"] - mean) / sd, -1.96, atol=0.17)


def test_rows_are_in_the_users_order_and_match_dense_algebra():
    table, found = survey(), areas().predict("plugin", threshold=10)
    assert found[["area", "time"]].values.tolist() == table[["county", "year"]].values.tolist()
    np.testing.assert_array_equal(found["direct"], table["y"])
    assert np.flatnonzero(~found["sampled"]).tolist() == [4]
    assert_follows(found, np.eye(36))
    mean, covariance = exact()
    chance = norm.sf(10, mean, np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(found["exceedance"], chance, atol=0.032)


def test_totals_and_changes_match_dense_algebra():
    table, fit = survey(), areas()
    totals = fit.aggregate("region", statistic="total", method="plugin")
    cells = zip(totals["group"], totals["time"], strict=True)
    weights = [table["people"] * (table["region"] == g) * (table["year"] == t) for g, t in cells]
    assert_follows(totals, np.array(weights))
    step = (1.0 * (table["year"] == 2003) - (table["year"] == 2001)).to_numpy()
    changes = fit.change(2001, 2003, method="plugin")
    assert_follows(changes, np.array([step * (table["county"] == a) for a in changes["area"]]))
    assert_follows(
        fit.aggregate_change(None, 2001, 2003, weights=1, method="plugin"), step[None] / 12
    )


def test_every_table_rests_on_one_sample(monkeypatch):
    calls, original = [], drawn.predictive_draws
    monkeypatch.setattr(drawn, "predictive_draws", lambda *a: calls.append(1) or original(*a))
    fit = cloned().for_areas("theta", survey(), **KEYS)
    rows, means = fit.predict(level=0.9), fit.aggregate(weights=1, draws=500)
    met = fit.benchmark({2001: 120.0}, weights=1, exact=True)
    fit.change()
    assert len(calls) == 1
    np.testing.assert_allclose(means["estimate"], rows.groupby("time")["estimate"].mean())
    assert met.query("has_target")["estimate"].sum() == pytest.approx(120.0)
    assert rows["mspe"].mean() > np.diag(exact()[1]).mean()  # the parameters' uncertainty


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        ("theta", (-np.inf, np.inf)),
        ("gap", (-np.inf, np.inf)),
        ("chance", (0, 1)),
        ("spared", (0, 1)),
        ("share", (0, 1)),
        ("high", (0, 1)),
        ("percent", (0, 100)),
        ("cases", (0, np.inf)),
        ("count", (0, np.inf)),
    ],
)
def test_bounds_are_read_from_the_definition(variable, expected):
    assert cloned().for_areas(variable, survey(), **KEYS).panel.value_range == expected


def test_a_benchmark_keeps_a_rate_in_its_range():
    fit, options = cloned().for_areas("percent", survey(), **KEYS), {"method": "plugin"}
    options |= {"weights": 1, "statistic": "mean"}
    for adjustment in ("mspe", "ratio", "difference"):
        with pytest.warns(UserWarning, match="far from the model"):
            found = fit.benchmark({2001: 99.9}, adjustment=adjustment, **options)
        assert found.query("has_target")["estimate"].mean() == pytest.approx(99.9)
        assert found["lower"].min() >= 0.0 and found["upper"].max() <= 100.0
    with pytest.raises(dcsae.InputError, match="between 0 and 100"):
        fit.benchmark({2001: 101.0}, **options)


def test_given_bounds_cut_the_draws_and_raise_a_doubt_where_that_matters():
    fit = cloned().for_areas("theta", survey(), **KEYS, bounds=(0, 12))
    with pytest.warns(dcsae.DoubtWarning, match="outside 0 to 12"):
        found = fit.predict("plugin", reliability=(1, 2))
    mean, covariance = exact()
    beyond = norm.sf(12, mean, np.sqrt(np.diag(covariance)))
    assert found["upper"].max() == 12.0
    assert set(found["reliability"][beyond > 0.13]) == {"caution"}
    assert set(found["reliability"][beyond < 0.07]) == {"reliable"}


def test_a_row_that_is_known_exactly_is_not_benchmarked():
    fit = cloned().for_areas("known", survey(), **KEYS)
    found = fit.benchmark({2003: 120.0}, weights=1, adjustment="difference", method="plugin")
    assert found.loc[0, ["estimate", "lower", "upper", "mspe"]].tolist() == [7.0, 7.0, 7.0, 0.0]


def test_latents_without_data_have_their_own_noise_in_every_draw():
    fit = cloned().for_areas("noise", survey(), **KEYS)
    draws = np.vstack(list(fit.predictive("plugin", 0.95, None, None, False).blocks(4000)))
    assert len(np.unique(draws)) == draws.size
    np.testing.assert_allclose(np.cov(draws.T), 4 * np.eye(36), atol=0.4)
    both = cloned().predict(["again", "theta"], method="plugin", draws=2000)
    mean, covariance = exact()
    variance = np.append(np.diag(covariance) + 4, np.diag(covariance))
    np.testing.assert_allclose(both["mspe"], variance, rtol=0.13)
    np.testing.assert_allclose((both["estimate"] - np.tile(mean, 2)) / variance**0.5, 0, atol=0.09)


def test_a_model_with_named_dimensions():
    import pymc.dims as pmd

    table = survey()[:4]
    with pm.Model(coords={"county": table["county"]}) as model:
        u = pmd.Normal("u", pmd.Normal("mu", 0, 30), 1, dims="county")
        pmd.Deterministic("rate", pmd.math.exp(u))
        pmd.Normal("again", u, 1)
        pmd.Normal("y", u, 1, observed=pmd.as_xtensor(table["y"].to_numpy(), dims=("county",)))
    fit = dcsae.clone(model, "mu", seed=1).for_areas("rate", table, area="county")
    expected = np.exp(0.5 * (table["y"] + table["y"].mean()) + 0.25)
    np.testing.assert_allclose(fit.predict("plugin")["estimate"], expected, rtol=0.05)
    assert fit.panel.value_range == (0, np.inf)
    again = fit.for_areas("again", table, area="county").predict("plugin")
    np.testing.assert_allclose(again["mspe"], 1.5, rtol=0.09)


def changed(**columns):
    return survey().assign(**columns)


@pytest.mark.parametrize(
    ("variable", "table", "options", "message"),
    [
        ("thetta", survey(), {}, "Did you mean 'theta'"),
        (["theta"], survey(), {}, "name of one variable"),
        ("theta", survey()[1:], {}, r"shape \(3, 12\), but the table has 35 rows"),
        ("mu", survey(), {}, r"shape \(\), but"),
        ("theta", survey(), {"time": None}, r"area \('county'\) is repeated in row 100.*time="),
        ("theta", changed(year=lambda t: t.year.clip(2002)), {}, "repeated in row 112"),
        (
            "theta",
            changed(county=lambda t: t.county.mask(t.y.isna())),
            {},
            "'county' is empty in row 104",
        ),
        (
            "theta",
            changed(year=lambda t: t.year.mask(t.y.isna())),
            {},
            "'year' is empty in row 104",
        ),
        ("theta", survey().sort_values(["county", "year"]), {}, "'year' differs .* in row 123"),
        ("theta", survey(), {"area": "state"}, "'state'"),
        ("theta", survey(), {"direct": "z"}, "'z'"),
        ("theta", survey(), {"direct": "county"}, "must hold numbers"),
        ("theta", changed(y=np.nan), {"direct": "y"}, "'y' is empty"),
        ("chance", survey(), {"direct": "y"}, "'y' is outside the range of 'chance', 0 to 1"),
        ("theta", survey(), {"population": "y"}, "missing or not positive in row 104"),
        ("theta", survey(), {"bounds": (1, 2)}, "bounds must"),
        ("theta", survey(), {"draws": 10}, "draws must"),
        ("theta", "table.csv", {}, "DataFrame"),
    ],
)
def test_a_table_that_does_not_match_is_refused(variable, table, options, message):
    with pytest.raises(dcsae.InputError, match=message):
        cloned().for_areas(variable, table, **KEYS | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict("bootstrap"), '"hamilton" or "plugin"'),
        (lambda fit: fit.aggregate(method="analytic"), '"hamilton" or "plugin"'),
        (lambda fit: fit.predict(observed=True), "observed=True needs a built-in"),
        (lambda fit: fit.change(finite_population=True), "finite_population=True needs"),
        (lambda fit: fit.standardise(), "make the standardised rate a Deterministic"),
        (lambda fit: plots.residuals(fit), "needs the fit of a RaoYu"),
        (lambda fit: plots.direct_comparison(fit), "needs the fit of a RaoYu"),
        (lambda fit: fit.for_areas("broken", survey(), **KEYS).predict("plugin"), "of row 104"),
    ],
)
def test_what_needs_a_built_in_model_is_refused(call, message):
    with pytest.raises(dcsae.InputError, match=message):
        call(areas())


@pytest.mark.parametrize("cause", ["not_converged", "stalled"])
def test_a_failure_warns_and_makes_every_row_unreliable(cause, monkeypatch):
    if cause == "stalled":
        monkeypatch.setattr(drawn, "STALLED", 1.1)
    else:
        monkeypatch.setattr(cloned(), "result", replace(cloned().result, status=cause))
    fit, options = cloned().for_areas("theta", survey(), **KEYS), {"reliability": True}
    for call in (fit.predict, lambda **given: fit.aggregate(weights=1, **given)):
        with pytest.warns(dcsae.DoubtWarning, match=cause):
            assert set(call(method="plugin", **options)["reliability"]) == {"unreliable"}


@pytest.mark.slow
def test_a_fit_that_is_not_estimable_is_reported_without_findings(tmp_path):
    table = survey().dropna().assign(row=range(35))
    with pm.Model() as model:
        mu, s, t = pm.Normal("mu", 0, 30), pm.HalfNormal("s", 3), pm.HalfNormal("t", 3)
        pm.Normal("y", pm.Normal("theta", mu, s, shape=35), t, observed=table["y"])
    fit = dcsae.clone(model, ["mu", "s", "t"], seed=1).for_areas("theta", table, area="row")
    with pytest.warns(dcsae.DoubtWarning, match="not_estimable"):
        assert set(fit.predict(reliability=True)["reliability"]) == {"unreliable"}
    fit.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "Do not publish" in page.text("verdict") and page.part("findings") is None


def test_a_saved_fit_gives_the_same_areas_with_its_model(tmp_path):
    areas().save(path := tmp_path / "fit.nc")
    again = dcsae.load(path, model=build()).for_areas("theta", survey(), **KEYS, direct="y")
    pd.testing.assert_frame_equal(again.predict(), areas().predict())
    with pytest.raises(dcsae.InputError, match="model="):
        dcsae.load(path).for_areas("theta", survey(), **KEYS)


def test_the_report_claims_no_check_and_its_code_repeats_the_figures(tmp_path, monkeypatch):
    monkeypatch.setattr("dcsae.report.pictures._drawn", lambda chart: b"<svg/>")
    fit = cloned().for_areas("cases", survey(), **KEYS, population="people", bounds=(0, np.inf))
    fit.report(tmp_path / "report.html", found := fit.predict("plugin", level=0.9, per=10))
    page = Page(tmp_path / "report.html")
    assert "has not been checked" in page.text("verdict") and "passed" not in page.text()
    assert "None was run" in page.text("checks") and page.part("validation") is None
    last = (survey()["year"] == 2003).to_numpy()
    overall = np.average(found["estimate"][last], weights=survey()["people"][last])
    assert f"the overall figure was {overall:,.0f}" in page.text("findings")
    monkeypatch.setattr(dcsae, "clone", lambda *arguments, **options: cloned())
    exec(page.part("rerun").find(".//code").text, names := {"pymc_model": None, "table": survey()})
    pd.testing.assert_frame_equal(names["predictions"], found)


def test_plots_show_the_areas():
    found = areas().predict()
    (axes,) = plots.series(areas(), found, areas="A3").axes
    expected = found.query("area == 'A3'").sort_values("time")["estimate"]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), expected)
    (axes,) = plots.intervals(areas(), time=2001).axes
    ranked = found.query("time == 2001").sort_values("estimate", ascending=False)["area"]
    assert [label.get_text() for label in axes.get_yticklabels()] == ranked.tolist()


def test_a_transposed_variable_is_refused_by_its_shape():
    y = np.random.default_rng(1).normal(0, 2, (3, 5))
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("theta", 0, pm.HalfNormal("sd", 3), shape=(3, 5)), observed=y)
    fit = dcsae.clone(model, "sd", clones=[10, 100], seed=1)
    table = pd.DataFrame({"area": np.repeat([*"abcde"], 3), "year": [1, 2, 3] * 5})
    with pytest.raises(dcsae.InputError, match="'area' does not follow axis 1"):
        fit.for_areas("theta", table, area="area", time="year")
    by_year = table.sort_values(["year", "area"])
    found = fit.for_areas("theta", by_year, area="area", time="year").predict()
    assert np.corrcoef(found["estimate"], y.ravel())[0, 1] > 0.99
