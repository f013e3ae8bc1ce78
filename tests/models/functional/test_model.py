import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.stats import multivariate_normal

import dcsae
from tests.models.functional.tables import (
    COLUMNS,
    bending_table,
    estimates,
    fit_of,
    model_of,
    with_empty_rows,
)

TABLE = bending_table()
PROCESSES = ["ar1", "exponential", "random_walk", "heteroskedastic_ar1", "independent"]


@pytest.fixture(scope="module")
def reference():
    return fit_of(TABLE)


def assert_same_fit(fit, reference, unit=1.0):
    assert fit.status == reference.status
    shift = len(TABLE) * np.log(unit)
    assert fit.log_likelihood + shift == pytest.approx(reference.log_likelihood, abs=1e-5)
    ours, theirs = fit.predict("analytic"), reference.predict("analytic")
    assert_allclose(ours.estimate[: len(theirs)] / unit, theirs.estimate, atol=1e-4)
    assert_allclose(ours.mspe[: len(theirs)] / unit**2, theirs.mspe, rtol=1e-3)


def test_the_fit_is_that_of_equation_3_built_by_hand():
    fit = fit_of(TABLE, knots=[3, 6, 9], centre=False, method="reml")
    value = estimates(fit).estimate
    time, x = TABLE.time.to_numpy(float), TABLE.x.to_numpy()
    basis = BSpline.design_matrix(time, np.arange(-9.0, 22.0, 3.0), 3).toarray()
    second = np.diff(np.eye(7), 2, axis=0)
    eigenvalues, vectors = np.linalg.eigh(second.T @ second)
    null, random = basis @ vectors[:, :2], basis @ vectors[:, 2:]
    fixed = np.c_[null, null * x[:, None]]
    same_area = TABLE.area.to_numpy()[:, None] == TABLE.area.to_numpy()
    gamma = 0.0
    for term, covariate in {"Intercept": np.ones(x.size), "x": x}.items():
        rho = value[f"rho[{term}]"]
        process = value[f"sigma2_e[{term}]"] / (1 - rho**2) * rho ** np.abs(time[:, None] - time)
        curve = value[f"sigma2_b[{term}]"] * random / eigenvalues[2:] @ random.T
        gamma = gamma + np.outer(covariate, covariate) * (curve + same_area * process)
    sigma = gamma + np.diag(TABLE.d)
    inverse = np.linalg.inv(sigma)
    information = fixed.T @ inverse @ fixed
    mean = fixed @ np.linalg.solve(information, fixed.T @ inverse @ TABLE.y)
    adjustment = (
        np.linalg.slogdet(2 * np.pi * fixed.T @ fixed)[1] - np.linalg.slogdet(information)[1]
    )
    expected = multivariate_normal.logpdf(TABLE.y, mean, sigma) + adjustment / 2
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    blup = mean + gamma @ inverse @ (TABLE.y - mean)
    assert_allclose(fit.predict("analytic").estimate, blup, atol=1e-6)
    level = value["Intercept"] + value["trend[Intercept]"] * (time - 6.5)
    assert_allclose(level + x * (value["x"] + value["trend[x]"] * (time - 6.5)), mean, atol=1e-4)


@pytest.mark.parametrize("process", ["ar1", "random_walk", "independent"])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_constant_coefficients_give_the_rao_yu_model(process, method):
    table = with_empty_rows(bending_table(bend=0.0), [14])
    table["y"] += np.resize(np.repeat([-0.6, 0.0, 0.6], 12), len(table))
    options = {"constant": ["Intercept", "x"], "area_effect": True, "centre": False}
    fit = fit_of(table, method=method, process={"Intercept": process, "x": None}, **options)
    other = dcsae.RaoYu("y ~ x", table, time_effects=process, **COLUMNS).fit("limit", method=method)
    assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-6)
    assert_allclose(estimates(fit).estimate, estimates(other).estimate, atol=1e-4)
    assert_allclose(fit.mse_terms().estimate, other.predict("analytic").estimate, atol=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        {"x": TABLE.x * 1e6},
        {"x": TABLE.x + 2000},
        {"time": 2001 + TABLE.time / 4},
        {"time": 1995 + 5 * TABLE.time},
        {"time": [f"{2001 + t // 4}Q{t % 4 + 1}" for t in TABLE.time]},
        {"time": pd.date_range("2001-01-01", periods=13, freq="MS")[TABLE.time]},
    ],
    ids=["x unit", "x origin", "quarter numbers", "five years", "quarter labels", "dates"],
)
def test_units_and_origins_change_nothing(change, reference):
    assert_same_fit(fit_of(TABLE.assign(**change)), reference)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_the_response_may_have_any_unit(unit, reference):
    assert_same_fit(fit_of(TABLE.assign(y=TABLE.y * unit, d=TABLE.d * unit**2)), reference, unit)


def test_row_order_changes_nothing(reference):
    shuffled = TABLE.sample(frac=1, random_state=0)
    expected = reference.predict("analytic").loc[shuffled.index].reset_index(drop=True)
    pd.testing.assert_frame_equal(fit_of(shuffled).predict("analytic"), expected)


@pytest.mark.parametrize("process", PROCESSES)
def test_rows_without_a_response_are_predicted_and_do_not_move_the_fit(process):
    table = with_empty_rows(TABLE, [-1, 13, 16, 20])
    table = pd.concat([table, TABLE[:12].assign(area="new", y=np.nan)], ignore_index=True)
    options = {"process": {"Intercept": process, "x": "none"}}
    fit = fit_of(table, **options)
    assert_same_fit(fit, fit_of(TABLE, **options))
    predictions = fit.predict()
    assert (predictions.sampled == table.y.notna()).all()
    mspe = predictions.groupby("time").mspe.median()
    assert mspe[12] < mspe[13] < mspe[16] < mspe[20]
    assert mspe[1] < mspe[-1]
    assert (predictions.mspe[-12:] > mspe[12]).all()


def test_a_missing_period_is_the_same_as_an_empty_one():
    absent = fit_of(TABLE[TABLE.time != 6])
    empty = fit_of(TABLE.assign(y=TABLE.y.where(TABLE.time != 6)))
    assert_allclose(estimates(absent).estimate, estimates(empty).estimate, atol=1e-6)


def test_a_diagonal_covariance_gives_the_same_fit(reference):
    blocks = {area: np.diag(rows.d) for area, rows in TABLE.groupby("area")}
    assert_same_fit(fit_of(TABLE, variance=None, covariance=blocks), reference)


def test_exponential_on_even_times_is_ar1(reference):
    assert_same_fit(fit_of(TABLE.assign(time=TABLE.time * 0.37), process="exponential"), reference)


def test_exponential_recovers_the_range_from_times_that_differ_by_area():
    rng = np.random.default_rng(1)
    time = np.cumsum(rng.uniform(20, 200, (80, 10)), axis=1)
    root = np.linalg.cholesky(np.exp(-np.abs(time[:, :, None] - time[:, None]) / 300))
    y = np.sin(time / 200) + (root @ rng.normal(size=(80, 10, 1)))[..., 0]
    table = pd.DataFrame({"area": np.repeat(range(80), 10), "time": time.ravel(), "d": 0.04})
    table["y"] = rng.normal(y.ravel(), 0.2)
    fit = fit_of(table, "y ~ 1", process="exponential", knots=8)
    rho = estimates(fit).loc["rho[Intercept]"]
    assert fit.status == "converged"
    assert rho.estimate == pytest.approx(np.exp(-np.diff(time).min() / 300), abs=3 * rho.se)
    with pytest.raises(dcsae.InputError, match="exponential"):
        model_of(table, "y ~ 1")


def test_heteroskedastic_finds_the_turbulent_period():
    table = bending_table(areas=40, periods=6)
    table["y"] += (table.time == 6) * np.random.default_rng(0).normal(0, 2, len(table))
    value = estimates(fit_of(table, process={"Intercept": "heteroskedastic_ar1"})).estimate
    assert value["sigma2_e[Intercept, 6]"] > 2
    assert value[[f"sigma2_e[Intercept, {t}]" for t in range(1, 6)]].max() < 0.5


def test_exact_rows_are_reproduced():
    table = TABLE.assign(d=TABLE.d.mask(TABLE.index % 7 == 0, 0.0).mask(TABLE.index == 3, 1e-16))
    fit = fit_of(table, zero_variance="exact")
    for method in ("hamilton", "analytic"):
        exact = fit.predict(method)[table.d < 1e-9]
        assert_allclose(exact[["estimate", "lower", "upper"]].T, [exact.direct] * 3, atol=1e-7)
        assert exact.mspe.max() < 1e-15


def test_a_response_on_a_line_is_a_boundary_fit_with_intervals():
    fit = fit_of(TABLE.assign(y=1 + 2 * TABLE.x))
    predictions = fit.predict()
    assert fit.status == "boundary"
    assert (predictions.upper - predictions.lower > 0.01).all()
    assert_allclose(predictions.estimate, predictions.direct, atol=0.01)


def test_knots_by_count_label_and_number():
    quarters = TABLE.assign(time=[f"{2001 + (t - 1) // 4}Q{(t - 1) % 4 + 1}" for t in TABLE.time])
    assert_allclose(model_of().knots, [3.75, 6.5, 9.25])
    assert_allclose(model_of(knots=1).knots, [6.5])
    assert_allclose(model_of(quarters, knots=[2003.1, "2001Q4"]).knots, [2001.75, 2003.1])


def test_a_factors_name_stands_for_its_levels():
    table = TABLE.assign(region=np.resize(np.repeat(["n", "s", "w"], 12), len(TABLE)))
    fit = fit_of(table, "y ~ region", constant="Region", process={"*": None, "Intercept": "ar1"})
    assert list(estimates(fit).index) == [
        *("Intercept", "region[s]", "region[w]", "trend[Intercept]"),
        *("sigma2_b[Intercept]", "sigma2_e[Intercept]", "rho[Intercept]"),
    ]


@pytest.mark.parametrize(("degree", "order"), [(0, 1), (1, 2), (2, 1), (3, 3)])
def test_a_smoothing_variance_of_0_leaves_a_polynomial(degree, order):
    fit = fit_of(degree=degree, penalty_order=order, knots=[2, 7, 8], fixed={"sigma2_b[x]": 0.0})
    slope, level = (fit.curves(term).estimate for term in ("x", "Intercept"))
    assert_allclose(np.diff(slope, order), 0.0, atol=1e-10)
    assert np.abs(np.diff(level, order)).max() > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": [1, 6]}, "strictly between"),
        ({"knots": [6, 6]}, "distinct"),
        ({"knots": ["spring"]}, "'spring'"),
        ({"knots": -1}, "knots must be"),
        ({"knots": 2.5}, "knots must be"),
        ({"knots": range(10**9)}, "too many knots"),
        ({"degree": 9}, "degree"),
        ({"degree": 0}, "penalty_order"),
        ({"degree": 1, "knots": 0}, "at least one knot"),
        ({"process": "arma"}, "random_walk"),
        ({"process": {"z": "ar1"}}, "'z'"),
        ({"constant": "z"}, "'z'"),
        ({"constant": True}, "takes names"),
        ({"formula": "y ~ 0"}, "intercept or a covariate"),
        ({"formula": "y ~ 0 + x", "area_effect": True}, "belongs to the intercept"),
        ({"formula": "y ~ x + time"}, r"trend\[Intercept\].*'time'"),
        ({"table": TABLE[TABLE.time < 3]}, "at least 3 sampled periods"),
        ({"table": TABLE[TABLE.time < 2]}, "Fay-Herriot"),
        ({"table": with_empty_rows(TABLE, [1e6]), "process": "exponential"}, "mistyped time"),
        ({"table": TABLE.assign(d=-1.0)}, "'d'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(dcsae.InputError, match=message):
        model_of(**options)


def test_a_correlation_needs_an_area_with_two_responses():
    table = TABLE.assign(area=TABLE.index)
    with pytest.raises(dcsae.InputError, match=r"rho\[Intercept\]"):
        fit_of(table)
    assert fit_of(table, process="independent").status in ("converged", "boundary")


def test_simulated_data_give_back_their_parameters(reference):
    truth = estimates(reference).estimate
    table = model_of(bending_table(areas=150)).simulate(truth, seed=3)
    assert np.std((table.y - table.truth) / np.sqrt(table.d)) == pytest.approx(1, abs=0.05)
    found = estimates(fit_of(table)).filter(regex="sigma2_e|rho", axis=0)
    assert (np.abs(found.estimate - truth[found.index]) < 3.5 * found.se).all()


def test_memory_is_linear_in_the_areas():
    import tracemalloc

    peaks = []
    for areas in (20, 200):
        table = bending_table(areas=areas)
        fit_of(table)
        tracemalloc.start()
        fit_of(table).mse_terms()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]
