"""The default predictor where events are rare, and the audit that watches it."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dcsae
from dcsae.prediction.row_laws import RowLaws
from dcsae.prediction.summaries import Prediction
from tests.hard import quadrature, tables

COUNTS = {"area": "area", "family": "poisson", "exposure": "n", "accept": "totals"}
pytestmark = pytest.mark.filterwarnings("ignore:The model leaves out", "error::RuntimeWarning")


@pytest.mark.parametrize("name", tables.RARE)
@pytest.mark.parametrize("clones", ["limit", pytest.param("auto", marks=pytest.mark.slow)])
def test_expected_counts_add_up_and_no_rate_is_absurd(name, clones):
    fit, table = tables.fitted(name, clones), tables.table(name)
    rows = fit.predict()
    assert fit.result.is_sound and not fit.doubts
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()
    expected = (rows["estimate"] * table["n"])[rows["sampled"]].sum()
    if name == "rare_suppressed":
        assert expected == pytest.approx(9, abs=1.5)  # 9 happened, of which some are hidden
    else:
        assert expected == pytest.approx(table["y"].sum(), rel=0.01)
    overall = expected / table["n"][rows["sampled"]].sum()
    assert (rows["estimate"][~rows["sampled"]] / overall).between(0.2, 5.0).all()


def test_the_next_period_of_a_rare_panel_is_like_the_past():
    fit = tables.fitted("rare_panel")
    (total,) = fit.forecast(statistic="total").itertuples()
    assert total.lower < 6 / 5 < total.estimate < 3 and total.upper < 15
    assert fit.predict()["estimate"][:5].between(0.00005, 0.0002).all()


def test_the_area_with_four_of_fifteen_cases():
    fit = tables.fitted("mostly_zeros")
    assert fit.predict(per=1e5).set_index("area")["estimate"]["D46"] == pytest.approx(12, abs=1)
    # Under a flat prior on the level, the total is Gamma whatever the variance.
    (total,) = fit.aggregate(statistic="total", draws=20_000).itertuples()
    assert_allclose([total.estimate, total.mspe], 15, rtol=0.07)
    assert_allclose([total.lower, total.upper], stats.gamma(15).interval(0.95), rtol=0.04)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0.05, 0.2, 1, 20]), st.sampled_from([0.3, 1, 1.5]))
def test_rows_with_and_without_data_match_quadrature(seed, events, sd):
    rng = np.random.default_rng(seed)
    n = rng.lognormal(0.0, 0.8, 30)
    y = rng.poisson(events * n * rng.lognormal(-0.5 * sd**2, sd, 30)).astype(float)
    y[0], y[1] = np.nan, max(y[1], 1.0)
    fit = dcsae.FayHerriot("y ~ 1", {"area": range(30), "y": y, "n": n}, **COUNTS).fit(
        "limit", seed=1
    )
    laws = quadrature.area_laws(y, n, fit.predictor.prior.means["sigma2_u"])
    (mean, root, lower, upper), rows = quadrature.summary(*laws), fit.predict()
    assert np.abs((rows["estimate"] - mean) / root).max() < 0.05
    assert_allclose(np.sqrt(rows["mspe"]), root, rtol=0.2)
    assert np.abs((rows[["lower", "upper"]].T.to_numpy() - [lower, upper]) / root).max() < 0.25


@pytest.mark.parametrize("events", [1, 2, 5])
def test_without_variances_every_row_has_the_gamma_law_of_the_pooled_rate(events):
    """Each row's own count tells little, so this is all skew that it takes from the others."""
    y = np.append(np.arange(24) < events, np.nan)
    model = dcsae.FayHerriot("y ~ 1", {"area": range(25), "y": y, "n": 10.0}, **COUNTS)
    rows, law = (
        model.fit("limit", fixed={"sigma2_u": 0}).predict(),
        stats.gamma(events, scale=1 / 240),
    )
    exact = [law.mean(), law.var(), *law.interval(0.95)]
    assert_allclose(rows[["estimate", "mspe", "lower", "upper"]], [exact] * 25, rtol=0.03)


def test_a_forecast_keeps_the_skew_of_its_area_s_counts():
    """With a lasting effect alone, the next rate is the last. A log-Normal law would be higher."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(300), 2)
    y = rng.poisson(0.3 * rng.lognormal(0.0, 1.8, 300)[area])
    table = pd.DataFrame({"area": area, "time": [0, 1] * 300, "y": y, "n": 1.0})
    model = dcsae.RaoYu("y ~ 1", table, time="time", time_effects="none", **COUNTS)
    fit = model.fit("limit", seed=1)
    past, ahead = fit.predict()["estimate"], fit.forecast()["estimate"]
    assert past.sum() == pytest.approx(y.sum(), rel=1e-3)
    assert_allclose(ahead, past[1::2], rtol=0.02)


@pytest.mark.parametrize("name", tables.RARE)
def test_the_audit_catches_what_the_release_before_predicted(name):
    fit, old = tables.fitted(name), tables.read("release_0.2_predictions").query("table == @name")
    old = old.iloc[fit.panel.source_row]
    middle = np.sqrt(old["lower"] * old["upper"])
    limits = np.column_stack([old["lower"], middle, old["upper"]])
    found = Prediction(old["estimate"].to_numpy(), old["mspe"].to_numpy(), limits)
    doubt = next(fit.predictor.audit.doubts("hamilton", found, np.inf))
    assert doubt.withholds and doubt.rows[0] and "fails its audit" in doubt.text


def test_a_figure_that_fails_is_never_published_in_silence(monkeypatch):
    def doubled(laws, point, sites, right=RowLaws.conditioned):
        found = right(laws, point, sites)
        return replace(found, mean=found.mean + np.log(2.0) * laws.integrated.any())

    monkeypatch.setattr(RowLaws, "conditioned", doubled)
    fit = tables.model("rare_panel").fit("limit", seed=1)
    assert "fails its audit" in fit.doubts[0] and "can be used" not in repr(fit)
    for publish in (fit.predict, fit.aggregate, fit.forecast):
        with pytest.warns(dcsae.DoubtWarning, match="but 6 were counted"):
            assert set(publish(reliability=(1.9, 2.0))["reliability"]) == {"unreliable"}
    for publish in (
        fit.change,
        lambda: fit.benchmark({0: 1.0}),
        lambda: fit.predict(observed=True),
    ):
        with pytest.warns(dcsae.DoubtWarning, match="fails its audit"):
            publish()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict("plugin")


def test_a_forecast_far_beyond_a_few_events_is_doubted():
    area, time = np.divmod(np.arange(60), 6)
    table = {"area": area, "time": time, "n": 100.0, "y": 1 * np.isin(np.arange(60), [4, 17, 41])}
    options = {"time": "time", "time_effects": "none", **COUNTS}
    fit = dcsae.RaoYu("y ~ time", table, **options).fit("limit", seed=1)
    with pytest.warns(dcsae.DoubtWarning, match="too few events"):
        fit.forecast(2)


def test_a_slope_that_a_few_events_leave_open_on_the_low_side_is_doubted():
    """All upper limits are modest here, and those of the rows with a small x too low."""
    y = 1.0 * np.isin(np.arange(20), [18, 19])
    table = {"area": range(20), "x": np.linspace(0.0, 1.0, 20), "n": 100.0, "y": y}
    (doubt,) = dcsae.FayHerriot("y ~ x", table, **COUNTS).fit("limit", seed=1).doubts
    assert "too few events" in doubt and "(area 0)" in doubt


def test_a_dispersion_at_0_that_may_be_large_passes_the_audit():
    """Long Markov chains give 3,749 expected events for this table, where 3,442 were counted."""
    table, fit = tables.table("no_dispersion"), tables.fitted("no_dispersion")
    assert fit.summary().loc["dispersion", "estimate"] == 0.0 and not fit.doubts
    expected = (fit.predict()["estimate"] * table["n"])[table["y"].notna()]
    assert expected.sum() == pytest.approx(3749, rel=0.04)
