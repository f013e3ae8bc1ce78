"""Exact answers and the answers of R packages."""

import numpy as np
import pandas as pd
import pytest

from tests.reference_cases import COUNTS, EXACT, NORMAL, case

QUICK = ("normal_40x5", "binomial_40x5", "milk_fh", "spacetime_rao_yu", "cbpp_binomial_rao_yu")
FITS = [(name, "limit") for name in EXACT + NORMAL + COUNTS] + [
    pytest.param(name, "auto", marks=[] if name in QUICK else pytest.mark.slow)
    for name in EXACT + NORMAL + COUNTS
]
# The errors of an estimate, in standard errors, and of a standard error, as a share. The automatic
# ladder may stop 0.01 and 2% from the maximum; the sparsest table's information is the roughest.
AT_THE_LIMIT, OF_THE_LADDER, OF_BINARY_DATA = (0.002, 0.002), (0.01, 0.02), 0.01


@pytest.mark.parametrize(("name", "clones"), FITS)
def test_estimates_errors_and_likelihood(name, clones):
    expected = case(name)
    fit = expected.model.fit(clones, seed=1)
    estimate = pd.Series(fit.result.estimate, fit.vcov.index)
    se = pd.Series(np.sqrt(np.diag(fit.vcov)), fit.vcov.index)
    inside = expected.se.dropna().index
    assert set(estimate.index) == set(expected.estimate.index)
    allowed = np.array(AT_THE_LIMIT)
    if name == "binomial_binary":
        allowed[1] = OF_BINARY_DATA
    if clones == "auto":
        allowed += OF_THE_LADDER
    assert (abs(estimate - expected.estimate)[inside] < allowed[0] * expected.se[inside]).all()
    assert (abs(se / expected.se - 1)[inside] < allowed[1]).all()
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.005)
    on_edge = estimate.index.difference(inside)
    assert fit.status == ("boundary" if len(on_edge) else "converged")
    for parameter in on_edge:
        row = fit.summary().loc[parameter]
        assert (row.status, row.estimate, row.lower) == ("boundary", 0, 0)
        assert np.isnan(row.se) and 0 < row.upper < np.inf
        assert parameter in " ".join(fit.warnings)
        predicted = fit.predict()
        assert (
            (predicted.lower < predicted.estimate) & (predicted.estimate < predicted.upper)
        ).all()


@pytest.mark.parametrize("name", NORMAL)
def test_reml(name):
    expected = case(name)
    answer, fit = expected.record["answers"]["REML"], expected.model.fit("limit", method="reml")
    error = pd.Series(fit.result.estimate, fit.vcov.index) - pd.Series(answer["estimates"])
    assert (abs(error / expected.se).dropna() < 0.01).all()
    assert fit.log_likelihood == pytest.approx(answer["loglik"], abs=1e-3)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_analytic_predictions_agree_with_sae_on_milk(method):
    milk = case("milk_fh")
    (peer,) = (
        run
        for run in milk.record["peers"]
        if (run["peer"], run["method"]) == ("sae::mseFH", method.upper())
    )
    found = milk.model.fit(method=method, seed=1).predict("analytic")
    np.testing.assert_allclose(found.estimate, peer["prediction"], rtol=1e-3)
    np.testing.assert_allclose(found.mspe, peer["mse"], rtol=0.01)


@pytest.mark.parametrize("name", COUNTS)
def test_conditional_moments_of_counts(name):
    expected = case(name)
    checks = expected.record["own_checks"]
    answer = checks.get("importance_sampling_ML") or checks["grid_integration"]
    fit = expected.model.fit("limit")
    moments = fit.predictor.mixture("plugin", 1).by_chunks(lambda _, part: part.moments(None))
    found = pd.DataFrame(np.concatenate(moments, axis=1).T, columns=["mean", "variance"])
    found = fit.model.structure.panel.in_source_order(found)
    variance = np.array(answer["conditional_variance"])
    # The reference is itself a simulation, with 4,096 draws per area.
    assert np.abs((found["mean"] - answer["prediction"]) / np.sqrt(variance)).max() < 0.05
    assert np.abs(found["variance"] / variance - 1).mean() < 0.03
