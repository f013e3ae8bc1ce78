import numpy as np
import pytest

import dcsae
from tests.publishing import examples as ex

CELLS, DRAWS = ["region", "year"], 20_000


def totals(table, values):
    return (table["people"] * values).groupby([table[key] for key in CELLS]).sum()


def test_exact_targets_condition_the_normal_law():
    table, fit = ex.known_normal_fit()
    mean, covariance = ex.dense_law(table)
    targets, matrix = totals(table, table["truth"]), ex.weight_matrix(table, CELLS)
    cross = (matrix @ covariance) * (matrix > 0)  # each row with its own cell's total
    variance = np.diag(matrix @ covariance @ matrix.T)
    expected = mean + ((targets.to_numpy() - matrix @ mean) / variance) @ cross
    left = np.diag(covariance) - (1 / variance) @ cross**2
    got = fit.benchmark(targets, "region", weights="people", exact=True, draws=DRAWS)
    ex.assert_normal(got, expected, left, DRAWS)


def test_other_targets_only_add_to_the_uncertainty():
    table, fit = ex.known_normal_fit()
    before = fit.predict()
    targets = 1.05 * totals(table, before["estimate"])
    got = fit.benchmark(targets, "region", weights="people", adjustment="ratio")
    np.testing.assert_allclose(got["estimate"], 1.05 * before["estimate"])
    np.testing.assert_allclose(got["mspe"], before["mspe"] + (0.05 * before["estimate"]) ** 2)
    np.testing.assert_allclose(got["lower"], before["lower"])
    np.testing.assert_allclose(got["upper"], before["upper"] + 0.05 * before["estimate"])
    np.testing.assert_allclose(got["unbenchmarked"], before["estimate"])


@pytest.mark.filterwarnings("ignore:The target is far")
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("adjustment", ["mspe", "ratio", "difference"])
@pytest.mark.parametrize(
    ("family", "population"), [("binomial", None), ("binomial", "people"), ("poisson", None)]
)
def test_extreme_targets_are_met_inside_the_range(family, population, adjustment, exact):
    table, fit = ex.count_fit(family, population)
    low = table["y"] / table["people"] if population else 0.0 * table["y"]
    high = low + 1 - table["n"] / table["people"] if population else low + 1
    targets = totals(table, low + np.where(table["year"] % 2, 0.002, 0.98) * (high - low))
    got = fit.benchmark(
        targets, "region", weights="people", adjustment=adjustment, exact=exact, draws=200
    )
    np.testing.assert_allclose(totals(table, got["estimate"]), targets, rtol=1e-8)
    assert ((got["lower"] <= got["estimate"]) & (got["estimate"] <= got["upper"])).all()
    assert (got["lower"] >= low - 1e-12).all()
    assert family == "poisson" or (got["upper"] <= high + 1e-12).all()


@pytest.mark.filterwarnings("ignore:The target is far")
@pytest.mark.parametrize("adjustment", ["mspe", "ratio", "difference"])
def test_a_total_of_just_the_events_seen_leaves_no_others(adjustment):
    table, fit = ex.count_fit("binomial", "people")
    seen = table.groupby(CELLS)["y"].sum()
    got = fit.benchmark(seen, "region", adjustment=adjustment, exact=True, draws=100)
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(got[name] * table["people"], table["y"], atol=1e-7)


def test_rows_known_exactly_or_without_a_target_stay():
    table, fit = ex.known_normal_fit()
    table = table.assign(d=table["d"].mask(table["area"] == "a000", 0.0))
    table["national"] = np.where(
        (table["year"] == 2002) & (table["area"] == "a005"), 10_200, np.nan
    )
    fit = ex.normal_model(table, zero_variance="exact").with_result(fit.result)
    before = fit.predict(per=1000)
    options = {"weights": 1, "statistic": "mean", "adjustment": "difference", "per": 1000}
    got = fit.benchmark("national", exact=True, **options)
    assert got["has_target"].tolist() == (table["year"] == 2002).tolist()
    assert got["estimate"][got["has_target"]].mean() == pytest.approx(10_200)
    still = ~got["has_target"] | (table["area"] == "a000")
    for name in ("estimate", "mspe", "lower", "upper"):
        np.testing.assert_allclose(got[name][still], before[name][still], atol=1e-9)
    assert np.ptp((got["estimate"] - before["estimate"])[~still]) < 1e-8
    np.testing.assert_allclose(
        fit.benchmark({"2002": 10_200}, **options)["estimate"], got["estimate"]
    )


def test_one_number_benchmarks_a_single_period_and_wrong_units_are_noticed():
    table = ex.normal_table().query("year == 2001")
    fit = dcsae.FayHerriot("y ~ x", table, area="area", variance="d").fit("limit", seed=1)
    assert fit.benchmark(120, weights=1, method="analytic")["estimate"].sum() == pytest.approx(120)
    with pytest.warns(UserWarning, match="far from the model in all areas together"):
        fit.benchmark(120_000, weights=1)


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        (100.0, {}, "mapping from time"),
        ({1999: 100.0}, {}, "1999, which is no time"),
        ({2001: 100.0}, {"by": "region"}, r"no \(group, time\)"),
        ({2001: np.nan}, {}, "must be one number"),
        ({2001: 5.0, "2001": 6.0}, {}, "must be one number"),
        ({}, {}, "no target"),
        ("x", {}, "several targets"),
        ({2001: 1e9}, {}, "cannot be met in time 2001"),
        ({2001: 1.0}, {}, "allow only values between"),
        ({2001: 300.0}, {"adjustment": "rake"}, "adjustment must be"),
    ],
)
def test_bad_targets_are_refused(targets, options, message):
    with pytest.raises(dcsae.InputError, match=message):
        ex.count_fit("binomial", "people")[1].benchmark(targets, **options)
