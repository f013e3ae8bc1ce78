import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcsae
from tests.models.functional.tables import (
    bending_table,
    estimates,
    fit_of,
    model_of,
    with_empty_rows,
)
from tests.parts import dense
from tests.parts.cases import Case
from tests.shared import shared_csv

TABLE = bending_table()


@pytest.fixture(scope="module")
def fit():
    return fit_of(TABLE, method="reml")


def test_curves_cover_the_truth(fit):
    curves = fit.curves(level=0.999)
    assert list(curves) == ["term", "time", "estimate", "se", "lower", "upper"]
    level = 3 + np.sin(2 * np.pi * np.arange(1, 13) / 12) + 0.5 * TABLE.x.mean()
    truth = np.r_[level, np.full(12, 0.5)]
    assert ((curves.lower < truth) & (truth < curves.upper)).all()
    assert curves.se.max() < 0.2


def test_curves_at_other_times_agree_and_widen_beyond_the_data(fit):
    curve = fit.curves("intercept", times=[4, 4.5, "5", 12, 15, 30])
    assert_allclose(curve.estimate[[0, 2, 3]], fit.curves("Intercept").estimate[[3, 4, 11]])
    assert curve.estimate[2] < curve.estimate[1] < curve.estimate[0]
    assert curve.se[3] < curve.se[4] / 2 < curve.se[5] / 4


def test_area_curves_add_up_to_the_predictions(fit):
    curves = fit.area_curves()
    assert list(curves) == ["term", "area", "time", "estimate", "se", "lower", "upper"]
    level, slope = curves.estimate.to_numpy().reshape(2, -1)
    centred = TABLE.x - fit.model.centres["x"]
    assert_allclose(level + slope * centred, fit.predict().estimate, atol=1e-9)


def test_a_straight_coefficient_is_an_ordinary_result():
    # Every period's own regression is made to have the same slope.
    time = pd.get_dummies(TABLE.time).to_numpy(float)
    slopes = time * TABLE.x.to_numpy()[:, None]
    found = np.linalg.lstsq(np.c_[slopes, time], TABLE.y)[0][:12]
    table = TABLE.assign(y=TABLE.y + slopes @ (0.5 - found))
    fit = fit_of(table, process={"x": None})
    slope = fit.summary().loc["sigma2_b[x]"]
    assert (fit.status, slope.status, slope.estimate) == ("boundary", "boundary", 0.0)
    assert 0.0 < slope.upper < np.inf
    curve = fit.curves("x")
    assert (np.abs(curve.estimate - 0.5) < curve.se).all()


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_mse_terms_add_up_to_the_analytic_mspe(method):
    fit = fit_of(with_empty_rows(TABLE, [14]), method=method)
    terms = fit.mse_terms()
    assert_allclose(terms.g1 + terms.g2 + 2 * terms.g3 + terms.g4 + terms.bias, terms.mse)
    assert_allclose(terms.mse, fit.predict("analytic").mspe)
    assert (terms.bias.mean() > 0) == (method == "ml")
    assert_allclose(fit.mse_terms(as_printed=True).g4, 4 * terms.g4)


def test_the_analytic_mse_stays_sane_where_a_bend_resembles_a_trend():
    fit = fit_of(TABLE.assign(x=1.0 * (TABLE.time > 8)))
    mixture = fit.predict().mspe
    assert (fit.mse_terms().mse < 2 * mixture).all()
    assert (fit.mse_terms(as_printed=True).mse > 10 * mixture).any()


def test_g3_with_a_known_innovation_variance_moves_rho_alone():
    fixed = {"sigma2_e[Intercept]": 0.3, "sigma2_b[Intercept]": 0.5}
    fit = fit_of(TABLE[:60], "y ~ 1", fixed=fixed)
    point = fit.predictor.point
    direction = np.array([[0, 0, 0, (0.3 / (1 - (point[4] + 1e-30j) ** 2)).imag * 1e30, 1]])
    expected = dense.theorem_1(Case(fit.model, point), point, direction)
    assert_allclose(fit.mse_terms().g3, expected.g3, rtol=1e-6)


def test_the_analytic_mse_refuses_what_will_not_fit_in_memory():
    table = pd.DataFrame({"area": 1, "time": range(6000), "d": 1.0, "y": np.sin(range(6000))})
    known = {"sigma2_b[Intercept]": 0.1, "sigma2_e[Intercept]": 1.0, "rho[Intercept]": 0.5}
    with pytest.raises(dcsae.InputError, match="hamilton"):
        fit_of(table, "y ~ 1", knots=3, fixed=known).mse_terms()


def test_with_known_variances_the_default_prediction_is_the_blup():
    known = {"sigma2_b[Intercept]": 0.5, "sigma2_e[Intercept]": 0.3, "rho[Intercept]": 0.6}
    fit = fit_of(with_empty_rows(TABLE, [15]), "y ~ 1", fixed=known)
    terms, predictions = fit.mse_terms(), fit.predict()
    assert_allclose(predictions[["estimate", "mspe"]], np.c_[terms.estimate, terms.g1 + terms.g2])
    assert_allclose(fit.predict("plugin").mspe, terms.g1)
    draws = np.vstack(list(fit.predictor.joint_draws("hamilton", 1, 4000, None)))
    assert_allclose(np.sort(draws.var(axis=0)), np.sort(predictions.mspe), rtol=0.1)


def test_all_prediction_methods_roughly_agree(fit):
    analytic = fit.predict("analytic")
    for method in ("hamilton", "posterior", "plugin", "bootstrap"):
        other = fit.predict(method, replicates=40, workers=1)
        assert (np.abs(other.estimate - analytic.estimate) < 0.3 * np.sqrt(analytic.mspe)).all()
        assert other.mspe.mean() == pytest.approx(analytic.mspe.mean(), rel=0.1)


def test_scaled_residuals_are_white_where_raw_ones_are_not():
    table = with_empty_rows(bending_table(areas=150), [13])
    residuals = fit_of(table).scaled_residuals()
    assert residuals.scaled.isna().equals(table.y.isna())
    seen = residuals.dropna()
    assert seen.scaled.std() == pytest.approx(1, abs=0.05)
    assert abs(seen.scaled.autocorr()) < 0.07
    assert seen.residual.autocorr() > 0.14


def test_scaled_residuals_allow_for_leverage():
    known = {"sigma2_b[Intercept]": 0.5, "sigma2_e[Intercept]": 0.3, "rho[Intercept]": 0.6}
    fit = fit_of(TABLE[:36], "y ~ 1", fixed=known)
    system, point = Case(fit.model, None), fit.predictor.point
    projection = dense.blup(system, point).projection
    root = np.linalg.cholesky(dense.marginal_covariance(system, point * [1, 1, 0, 1, 1]))
    expected = root.T @ projection @ TABLE.y[:36] / np.sqrt(np.diag(root.T @ projection @ root))
    assert_allclose(fit.scaled_residuals().scaled, expected, atol=1e-5)


def test_constancy_is_rejected_for_the_wave_alone(fit):
    wave, slope = (fit.constancy_test(t, replicates=39, workers=1) for t in ("Intercept", "x"))
    assert (wave.terms, wave.p_value, wave.replicates) == (("Intercept",), 1 / 40, 39)
    assert slope.p_value > 0.05
    assert slope == fit.constancy_test("x", replicates=39, workers=1)


def test_constancy_is_rejected_for_a_straight_trend():
    fit = fit_of(TABLE.assign(y=TABLE.y + 0.15 * TABLE.time * TABLE.x))
    assert fit.constancy_test("x", replicates=19, workers=1).p_value == 0.05


def test_bad_requests_are_refused(fit):
    for call, message in [
        (lambda: fit.curves("z"), "'z'"),
        (lambda: fit.curves([]), "at least one"),
        (lambda: fit.curves(times=[]), "empty"),
        (lambda: fit.curves(times=[np.nan]), "neither"),
        (lambda: fit.curves(times=1e9), "mistyped"),
        (lambda: fit.area_curves(level=95), "level"),
        (lambda: fit.constancy_test(replicates=5), "19"),
        (lambda: fit_of(constant="x").constancy_test("x"), "declared constant"),
    ]:
        with pytest.raises(dcsae.InputError, match=message):
            call()


def test_a_loaded_fit_has_the_same_curves(tmp_path):
    table = TABLE.assign(time=pd.date_range("2001-01-01", periods=13, freq="MS")[TABLE.time])
    options = {"knots": table.time[[3, 7]], "process": {"x": None}, "area_effect": True}
    fit = fit_of(table, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = dcsae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.curves(), fit.curves())
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())


def test_cloning_arrives_at_the_maximum():
    model = model_of(TABLE, process={"x": None}, constant="x")
    cloned, limit = model.fit(seed=1), model.fit("limit")
    assert cloned.status == limit.status
    ours, exact = (estimates(each).dropna() for each in (cloned, limit))
    assert (np.abs(ours.estimate - exact.estimate) < 0.1 * exact.se).all()
    assert_allclose(ours.se, exact.se, rtol=0.1)


@pytest.mark.slow
def test_unemployment_bends_upwards_in_2008_and_2009():
    table = shared_csv("data/us_unemployment.csv")
    columns = {"area": "state", "time": "time", "variance": "variance"}
    fit = dcsae.Functional("log_rate ~ 1", table, knots=range(4, 40, 5), **columns).fit(seed=1)
    assert fit.status == "converged"
    curve = fit.curves().set_index("time")
    end_of_2007, end_of_2009 = curve.loc[28], curve.loc[36]
    assert end_of_2009.lower - end_of_2007.upper > np.log(1.6)
    assert 29 <= curve.estimate.diff().idxmax() <= 36
    assert fit.constancy_test(replicates=199, workers=1).p_value == 1 / 200
    predictions = fit.predict()
    assert (predictions.mspe < 1.01 * table.variance).all()
