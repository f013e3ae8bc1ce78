"""The gallery's area models, on real data whose answers were found by other means."""

import runpy

import numpy as np
import pytest

import dcsae
from tests.shared import ROOT, shared_csv, shared_json

pytestmark = pytest.mark.slow
CLOSE = 0.05  # standard errors
DRAWS = 20_000  # which leave a Monte Carlo error of 0.007 of them


def fitted(name, table, parameters, log_likelihood):
    file = runpy.run_path(str(ROOT / "models" / f"{name}.py"))
    fit = dcsae.clone(file["build"](table), file["PARAMS"], seed=1)
    summary = fit.summary()
    assert fit.status == "converged"
    np.testing.assert_allclose((summary["estimate"] - parameters) / summary["se"], 0, atol=CLOSE)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.05)
    return fit


def assert_areas_match(fit, variable, table, mean, variance):
    found = fit.for_areas(variable, table, area="area", draws=DRAWS).predict("plugin")
    np.testing.assert_allclose((found["estimate"] - mean) / np.sqrt(variance), 0, atol=CLOSE)
    np.testing.assert_allclose(np.sqrt(found["mspe"] / variance), 1, atol=CLOSE)


def test_two_outcomes():
    case = shared_json("survey/5_area_level.json")["bivariate"]
    table, areas = shared_csv("survey/brfss_areas.csv"), case["areas"]
    sigma = np.sqrt(list(case["sigma2_u"].values()))
    parameters = [*case["mean"].values(), *sigma, case["correlation"]]
    fit = fitted("two_outcomes", table, parameters, case["loglik"])
    for outcome in ("obese", "smoker"):
        assert_areas_match(fit, outcome, table, areas[outcome], areas[f"{outcome}_variance"])


@pytest.mark.parametrize("errors", ["independent", "correlated"])
def test_a_covariate_measured_with_error(errors):
    case = shared_json("survey/5_area_level.json")[f"measurement_error_{errors}"]
    table = shared_csv("survey/brfss_areas.csv")
    table["cov_obese_college"] *= errors == "correlated"
    parameters = [case["intercept"], case["slope"], case["sigma2_u"] ** 0.5]
    parameters += [case["x_mean"], case["x_variance"] ** 0.5]
    fit = fitted("measurement_error", table, parameters, case["loglik"])
    assert fit.summary().loc["slope", "se"] == pytest.approx(case["slope_se"], rel=0.02)
    assert_areas_match(fit, "obese", table, case["areas"]["obese"], case["areas"]["variance"])


def test_student_t_effects():
    case = shared_json("survey/5_area_level.json")["student_t"]["df_4"]
    table, (first, *steps) = shared_csv("survey/milk.csv"), case["beta"].values()
    parameters = [first, *(first + step for step in steps), case["scale"]]
    fit = fitted("student_t", table, parameters, case["loglik"])
    assert_areas_match(fit, "expenditure", table, case["areas"]["best"], case["areas"]["variance"])
