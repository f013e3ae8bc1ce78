"""The first part of the report, and the standings behind it."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dcsae
from dcsae.plots.estimates import Estimates
from dcsae.publishing.standings import _ranks, standings
from tests.plots import fits

COUNTS = {"area": "area", "family": "poisson", "exposure": "n"}


def judged(fit, table):
    return standings(Estimates.of(fit, table).law, table)


def test_equal_values_share_their_best_rank():
    values = np.random.default_rng(0).poisson(3.0, (20, 30)).astype(float)
    above = (values[:, :, None] < values[:, None, :]).sum(axis=2)
    np.testing.assert_array_equal(_ranks(values), above + 1)


def small_counts():
    rng = np.random.default_rng(1)
    n = np.geomspace(300, 30_000, 24).round()
    y = rng.poisson(n * rng.lognormal(-5.0, 0.4, 24))
    return pd.DataFrame(
        {"area": [f"A{i}" for i in range(24)], "n": n, "y": y, "g": ["u", "v"] * 12}
    )


def test_sides_and_ranks_follow_the_exact_normal_law():
    y, variance = np.linspace(-4.0, 4.0, 12), np.tile([0.2, 2.0], 6)
    table = pd.DataFrame({"area": range(12), "y": y, "v": variance})[::-1]
    model = dcsae.FayHerriot("y ~ 1", table, area="area", variance="v")
    fit = model.fit("limit", fixed={"Intercept": 0.0, "sigma2_u": 4.0}, seed=1)
    found = judged(fit, fit.predict())

    share = 4.0 / (4.0 + variance)
    mean, spread = share * y, share * variance
    half = 1.96 * np.sqrt(spread.sum()) / 12
    assert_allclose(found.overall[0], mean.mean() + np.array([0, -half, half]), atol=0.03)
    z = (mean - mean.mean()) / np.sqrt(spread * (1 - 2 / 12) + spread.sum() / 144)
    clear = np.abs(np.abs(z) - norm.ppf(0.975)) > 0.15
    assert (found.side == np.sign(z) * (np.abs(z) > 1.96))[clear].all()
    assert set(found.side) == {-1, 0, 1}
    draws = np.random.default_rng(2).normal(mean, np.sqrt(spread), (50_000, 12))
    ranks = (-draws).argsort(axis=1).argsort(axis=1) + 1
    assert found.rank[:, 0].tolist() == pd.Series(-mean).rank().tolist()
    assert_allclose(found.rank[:, 1:], np.quantile(ranks, [0.025, 0.975], axis=0).T, atol=1)


def test_the_overall_figure_is_the_aggregate_and_the_standardised_rate():
    fit = fits.counts()
    found, expected = judged(fit, fit.predict(per=100)), fit.aggregate(weights="n", per=100)
    assert_allclose(found.overall, expected[["estimate", "lower", "upper"]], rtol=0.02)

    young = small_counts().assign(age="0-64")
    table = pd.concat([young, young.assign(age="65+", n=young["n"][::-1].to_numpy() / 9)])
    fit = dcsae.FayHerriot("y ~ age", table, strata="age", **COUNTS).fit("limit", seed=1)
    found = judged(fit, fit.standardise("us2000"))
    expected = fit.standardise("us2000", dict.fromkeys(young["area"], "all"))
    assert_allclose(found.overall, expected[["estimate", "lower", "upper"]], rtol=0.02)


def test_the_publishers_words_are_used_and_stay_text(report_of):
    words = {"measure": "Falls <b>", "unit": "per 100 people", "source": "A <i>register</i>"}
    fit = fits.counts()
    page = report_of(fit, fit.predict(per=100), annex=False, **words)
    overall = fit.aggregate(weights="n", per=100)["estimate"].iloc[-1]
    assert page.root.find(".//h1").text == "Falls <b>"
    assert f"the overall figure was {overall:.2f} per 100 people" in page.text("findings")
    assert "A <i>register</i>" in page.text("reading")
    assert page.part("annex") is None and "sigma2" not in page.text()


def test_masked_counts_are_nowhere_in_the_page(report_of):
    table = small_counts()
    fit = dcsae.FayHerriot("y ~ 1", table, **COUNTS).fit("limit", seed=1)
    page = report_of(fit, fit.predict(per=1000), mask=10, tables={"G": fit.aggregate("g")})
    hidden = page.all_rows().set_index("Area").loc[table["area"], "Direct"] == "\N{EN DASH}"
    assert hidden.tolist() == (table["y"] < 10).tolist() and 0 < hidden.sum() < 24
    assert "Direct" not in page.table("further")
    assert page.part("checks").find(".//img") is None
    with pytest.raises(dcsae.InputError, match="no counts"):
        report_of(fits.converged(), mask=10)


def test_a_doubt_does_not_quote_a_masked_count(report_of):
    table = small_counts().eval("y = (n * 0.01) // 1")
    table.loc[23, "y"] = 7
    fit = dcsae.FayHerriot("y ~ 1", table, **COUNTS).fit("limit", seed=1)
    assert "A23" in report_of(fit).text("verdict")
    verdict = report_of(fit, mask=10).text("verdict")
    assert "A23" not in verdict and "masked counts" in verdict


def test_the_map_colours_each_area_by_its_estimate(report_of):
    fit = fits.converged()
    shapes = fits.squares(list(fit.panel.area_labels)[::-1])
    page, rates = report_of(fit, boundaries=shapes), fit.predict()
    data = json.loads(page.part("map").find(".//script").text)
    for label, classes in zip(data["times"], data["layers"][0]["classes"], strict=True):
        values = rates[rates["time"] == int(label)].set_index("area")["estimate"]
        values = values.reindex(shapes["code"]).to_numpy()  # NaN sorts last, as its grey does
        ordered = [int(classes[at], 16) for at in np.argsort(values)]
        assert ordered == sorted(ordered) and ordered[0] < ordered[-1]


def test_a_harmless_boundary_is_explained_and_no_warning(report_of):
    area, year = np.divmod(np.arange(300), 10)
    table = pd.DataFrame({"area": area, "year": year, "y": 0.0})
    model = dcsae.RaoYu("y ~ 1", table, area="area", time="year", variance=0.01)
    table = model.simulate({"Intercept": 0, "sigma2_v": 0, "sigma2_e": 0.1, "rho": 0.98}, seed=1)
    model = dcsae.RaoYu("y ~ 1", table, area="area", time="year", variance=0.01)
    # With rho held above its true value, the series leave nothing to the area effect.
    fit = model.fit("limit", fixed={"rho": 0.99}, seed=1)
    page = report_of(fit)
    assert fit.status == "boundary" and "sigma2_v" in page.text("status")
    assert page.part("verdict").get("class").split()[:2] == ["verdict", "good"]
    assert "sigma2" not in page.text("verdict")
    assert "there are still lasting differences" in page.text("parameters")
