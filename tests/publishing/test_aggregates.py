import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, softmax

import dcsae
from tests.publishing import examples as ex

DRAWS = 20_000


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_aggregates_match_dense_algebra(statistic):
    table, fit = ex.known_normal_fit()
    mean, covariance = ex.dense_law(table)
    matrix = ex.weight_matrix(table, ["region", "year"], statistic == "mean")
    cut = float(np.median(matrix @ mean))
    got = fit.aggregate("region", weights="people", statistic=statistic, threshold=cut, draws=DRAWS)
    variance = np.diag(matrix @ covariance @ matrix.T)
    ex.assert_normal(got, matrix @ mean, variance, DRAWS)
    tail = stats.norm.sf(cut, matrix @ mean, np.sqrt(variance))
    np.testing.assert_allclose(got["exceedance"], tail, atol=2 / np.sqrt(DRAWS))
    assert got[["group", "time"]].iloc[5].tolist() == ["north", 2002]
    assert got["direct"].isna().tolist() == (got["group"] == "north").tolist()
    np.testing.assert_allclose(got["direct"][:4], (matrix @ table["y"].fillna(0))[:4])


def test_changes_match_dense_algebra():
    table, fit = ex.known_normal_fit()
    mean, covariance = ex.dense_law(table)
    cells = ex.weight_matrix(table, ["area", "year"], mean=True).reshape(12, 4, -1)
    steps = np.diff(cells, axis=1).reshape(36, -1)
    got = fit.change(draws=DRAWS)
    variance = np.diag(steps @ covariance @ steps.T)
    ex.assert_normal(got, steps @ mean, variance, DRAWS)
    rise = stats.norm.cdf(steps @ mean / np.sqrt(variance))
    np.testing.assert_allclose(got["p_increase"], rise, atol=2 / np.sqrt(DRAWS))
    assert got[["area", "start", "end"]].iloc[4].tolist() == ["a001", 2002, 2003]

    cells = ex.weight_matrix(table, ["region", "year"]).reshape(3, 4, -1)
    span = cells[:, 3] - cells[:, 0]
    got = fit.aggregate_change(
        "region", "2001", 2004, weights="people", statistic="total", draws=DRAWS
    )
    ex.assert_normal(got, span @ mean, np.diag(span @ covariance @ span.T), DRAWS)


def test_a_ratio_has_fiellers_limits():
    table, fit = ex.known_normal_fit()
    mean, covariance = ex.dense_law(table)
    cells = ex.weight_matrix(table, ["area", "year"], mean=True).reshape(12, 4, -1)
    got = fit.change(2002, 2004, measure="ratio", draws=DRAWS)
    np.testing.assert_allclose(got["estimate"], (cells[:, 3] @ mean) / (cells[:, 1] @ mean))
    for name, score in {"lower": 1.96, "upper": -1.96}.items():
        contrast = cells[:, 3] - got[name].to_numpy()[:, None] * cells[:, 1]
        z = contrast @ mean / np.sqrt(np.diag(contrast @ covariance @ contrast.T))
        np.testing.assert_allclose(z, score, atol=11 / np.sqrt(DRAWS))


def test_the_error_of_the_coefficients_is_shared_by_unsampled_areas():
    table = ex.normal_table(areas=60)
    table.loc[(table["region"] == "west") | (table["area"] > "a015"), "y"] = np.nan
    variances = {name: ex.TRUTH[name] for name in ("sigma2_v", "sigma2_e", "rho")}
    fit = ex.normal_model(table).fit("limit", fixed=variances, seed=1)
    seen, design = table["y"].notna().to_numpy(), np.column_stack([np.ones(240), table["x"]])
    total = (ex.effects_covariance(table) + np.diag(table["d"]))[np.ix_(seen, seen)]
    shared = (
        design @ np.linalg.inv(design[seen].T @ np.linalg.solve(total, design[seen])) @ design.T
    )
    west = ex.weight_matrix(table, ["region", "year"], mean=True)[8:]
    own, shared = (np.diag(west @ part @ west.T) for part in (ex.effects_covariance(table), shared))
    assert (shared > own).all()
    got = fit.aggregate("region", weights="people", draws=DRAWS)["mspe"][8:]
    np.testing.assert_allclose(got, own + shared, rtol=0.07)


def test_changes_of_small_counts_match_quadrature():
    y, n = np.array([[0, 3], [1, 0], [5, 2]]), np.array([[6, 8], [12, 5], [9, 9]])
    table = pd.DataFrame({"area": np.repeat(list("abc"), 2), "year": [1, 2] * 3, "x": 0.0})
    table = table.assign(y=y.ravel(), n=n.ravel())
    known = {"Intercept": -1.5, "sigma2_v": 0.8, "sigma2_e": 0.3, "rho": 0.5}
    model = dcsae.RaoYu("y ~ 1", table, **ex.KEYS, family="binomial", trials="n")
    got = model.fit("limit", fixed=known, seed=1).change(draws=DRAWS)
    eta = np.stack(np.meshgrid(*[np.linspace(-8, 4, 300)] * 2), axis=-1).reshape(-1, 2)
    prior = stats.multivariate_normal([-1.5] * 2, ex.effects_covariance(table, known)[:2, :2])
    rise = np.diff(expit(eta))[:, 0]
    for row, (events, trials) in zip(got.itertuples(), zip(y, n, strict=True), strict=True):
        mass = softmax(prior.logpdf(eta) + stats.binom.logpmf(events, trials, expit(eta)).sum(1))
        assert row.estimate == pytest.approx(mass @ rise, abs=1e-3)
        assert row.mspe == pytest.approx(mass @ (rise - mass @ rise) ** 2, rel=0.06)
        assert mass[rise < row.lower].sum() == pytest.approx(0.025, abs=0.006)
        assert mass[rise > row.upper].sum() == pytest.approx(0.025, abs=0.006)


def models_of_every_kind():
    table = ex.normal_table(years=6)
    yield dcsae.Functional("y ~ 1", table, **ex.KEYS, variance="d", transform="log")
    yield dcsae.FayHerriot("y ~ x", table[table["year"] == 2001], area="area", variance="d")
    yield ex.count_fit("poisson")[1].model
    yield ex.count_fit("binomial", "people")[1].model


@pytest.mark.parametrize("number", range(4))
def test_groups_of_one_area_repeat_the_predictions(number):
    fit = list(models_of_every_kind())[number].fit("limit", seed=1)
    got = fit.aggregate("area", weights=1, draws=DRAWS)
    rows = fit.predict().sort_values(["area", "time"] if "time" in got else "area")
    np.testing.assert_allclose(got["estimate"], rows["estimate"], rtol=1e-12)
    np.testing.assert_allclose(got["mspe"], rows["mspe"], rtol=0.08)
    person = 0.02 if number == 3 else 0.0  # limits in a finite population step by one person
    for limit in ("lower", "upper"):
        gap = np.abs(got[limit] - rows[limit].to_numpy())
        assert (gap < 0.15 * np.sqrt(got["mspe"]) + person).all()


def test_a_finite_population_total_is_whole_and_never_below_what_was_seen():
    table, fit = ex.count_fit("binomial", "people")
    got = fit.aggregate("region", statistic="total")
    np.testing.assert_allclose(got["lower"], got["lower"].round(), atol=1e-9)
    assert (got["lower"].to_numpy() >= table.groupby(["region", "year"])["y"].sum()).all()
    census = (
        ex.count_model(table, population="n").with_result(fit.result).aggregate(statistic="total")
    )
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(census[name], table.groupby("year")["y"].sum())


def test_finite_population_totals_are_calibrated_at_the_true_parameters():
    table = ex.layout(3000, 2).eval("people = 20 * people")
    table = ex.count_model(table).simulate(ex.COUNT_TRUTH, 1)
    unseen = np.random.default_rng(2).binomial(table["people"] - table["n"], table["truth"])
    table["group"] = table["area"].str[1:].astype(int) // 3
    truth = (table["y"] + unseen).groupby([table["group"], table["year"]]).sum().to_numpy()
    fit = ex.count_model(table, population="people").fit("limit", fixed=ex.COUNT_TRUTH, seed=1)
    got = fit.aggregate("group", statistic="total", draws=399)
    covered = ((got["lower"] <= truth) & (truth <= got["upper"])).groupby(got["group"]).mean()
    squares = ((got["estimate"] - truth) ** 2 / got["mspe"]).groupby(got["group"]).mean()
    assert covered.mean() == pytest.approx(0.95, abs=3 * covered.sem())
    assert squares.mean() == pytest.approx(1.0, abs=3 * squares.sem())


def test_results_depend_on_the_seed_alone():
    table, fit = ex.count_fit("poisson")
    regions = dict(zip(table["area"], table["region"], strict=True))
    reversed_fit = ex.count_model(table[::-1], "poisson").with_result(fit.result)
    first = fit.aggregate("region", per=1000)
    pd.testing.assert_frame_equal(first, reversed_fit.aggregate(regions, per=1000))
    assert not first["lower"].equals(fit.aggregate("region", per=1000, seed=2)["lower"])


@pytest.mark.parametrize(
    "label",
    [
        lambda year: pd.Timestamp(year, 1, 1),
        lambda year: pd.Period(str(year), "Y"),
        lambda year: f"{year}/{year % 100 + 1:02d}",
        float,
    ],
)
def test_times_are_named_and_returned_as_typed(label):
    table, fit = ex.known_normal_fit()
    typed = table.assign(year=table["year"].map(label), region=table["region"].astype("category"))
    other = ex.normal_model(typed).with_result(fit.result)
    got = other.aggregate_change("region", label(2001), label(2003), weights=1)
    assert got["end"].tolist() == [label(2003)] * 3
    assert got["lower"].equals(fit.aggregate_change("region", 2001, 2003, weights=1)["lower"])
    targets = 1.01 * other.predict().groupby("time")["estimate"].sum()
    assert other.benchmark(targets, weights=1)["estimate"].sum() == pytest.approx(targets.sum())


def test_missing_rows_are_never_left_out_in_silence():
    table, fit = ex.known_normal_fit()
    gappy = table[(table["area"] != "a003") | (table["year"] != 2002)]
    fit = ex.normal_model(gappy).with_result(fit.result)
    with pytest.warns(UserWarning, match="no row in group east, time 2002"):
        assert fit.aggregate("region", weights=1)["areas"].tolist()[:3] == [4, 3, 4]
    with pytest.warns(UserWarning, match="Left out.*a003"):
        assert len(fit.change(2002, 2003)) == 11
    assert fit.change().query("area == 'a003'")["start"].tolist() == [2001, 2003]


def test_a_ratio_to_what_may_be_nothing_is_unbounded():
    table, fit = ex.count_fit("binomial", "people")
    table = table.assign(people=table["n"] + 3)
    fit = ex.count_model(table, population="people").with_result(fit.result)
    with pytest.warns(UserWarning, match="no finite MSPE"):
        got = fit.change(measure="ratio")
    none_seen = table.sort_values(["area", "year"]).query("year < 2004")["y"].to_numpy() == 0
    assert none_seen.any()
    assert np.isinf(got["upper"]).tolist() == none_seen.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.aggregate(), "weights="),
        (lambda fit: fit.aggregate(weights="x"), r"negative in row \d+ \(area"),
        (lambda fit: fit.aggregate(weights="y"), "missing or negative"),
        (lambda fit: fit.aggregate(weights=[1, 2]), "name of a column"),
        (lambda fit: fit.aggregate("regoin", weights=1), "Did you mean 'region'"),
        (lambda fit: fit.aggregate("y", weights=1), "is empty in row"),
        (lambda fit: fit.aggregate({"a000": 1}, weights=1), "no group for the areas 'a001'"),
        (lambda fit: fit.aggregate(ex.layout()["region"], weights=1), "by row or by area"),
        (lambda fit: fit.aggregate(weights=1, statistic="sum"), "statistic must be"),
        (lambda fit: fit.aggregate(weights=1, statistic="total", per=10), "no use for it"),
        (lambda fit: fit.aggregate(weights=1, method="analytic"), "needs joint draws"),
        (lambda fit: fit.aggregate(weights=1, draws=20), "from 39 up"),
        (lambda fit: fit.change(1999), "times are '2001'"),
        (lambda fit: fit.change(2003, 2002), "after its start"),
        (lambda fit: fit.change(measure="percent"), "measure must be"),
        (lambda fit: fit.change(measure="ratio", per=100), "no use for it"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(dcsae.InputError, match=message):
        call(ex.known_normal_fit()[1])
