"""The default engine of dcsae.clone, against likelihoods that are written directly."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import dcsae
from benchmarks import pymc_answers, pymc_cases
from tests.cloning.integrated import hard
from tests.shared import exact_csv, exact_json

pytestmark = pytest.mark.filterwarnings("ignore:Data in .* contains missing")
QUICK = ("sleepstudy", "nile", "gompertz", "n_mixture", "gamma_frailty", "latent_classes")


def some_slow(names):
    return [pytest.param(n, marks=[] if n in QUICK else [pytest.mark.slow]) for n in names]


def assert_accurate(errors):
    """As docs/pymc-models.md states."""
    assert errors["estimate_error"] < 0.015
    assert errors["se_error_percent"] < 1.2
    assert errors["log_likelihood_error"] < 0.05


@pytest.mark.parametrize("name", some_slow(pymc_cases.NAMES))
def test_well_known_models(name):
    case = pymc_cases.build(name)
    fit = dcsae.clone(case["model"], case["params"], seed=3)
    status = {"eight_schools": "boundary", "not_estimable": name}.get(name, "converged")
    assert (fit.status, fit.engine) == (status, "collapse")
    assert_accurate(pymc_answers.errors_of(name, case, fit))
    if name == "sleepstudy":
        assert fit.log_likelihood == pytest.approx(-875.970, abs=5e-4)  # lme4's
        assert "exact" in fit.engine_reason


@pytest.mark.parametrize("name", some_slow(hard.COLLAPSED))
def test_models_that_strain_the_integral(name):
    with pm.Model() as model:
        params, direct = getattr(hard, name)(np.random.default_rng(3))
    fit = dcsae.clone(model, params, seed=3)
    assert (fit.status, fit.engine) == ("converged", "collapse")
    assert_accurate(pymc_answers.errors(direct, fit))
    has_labels = name in ("latent_classes", "mixture_of_three")
    assert any("labels can be swapped" in warning for warning in fit.warnings) == has_labels


def doubtful(name, seed):
    with pm.Model() as model:
        params, direct = getattr(hard, name)(np.random.default_rng(seed))
    return dcsae.clone(model, params, engine="collapse", seed=seed), direct


@pytest.mark.slow
def test_outliers_are_collapsed_accurately_unless_their_effects_find_a_second_mode():
    """Which seeds find one may differ between machines, but some must give a fit."""
    statuses = []
    for seed in (1, 2, 3):
        try:
            fit, direct = doubtful("outliers_with_two_modes", seed)
        except dcsae.InputError as error:
            assert "several modes" in str(error) and 'engine="replicate"' in str(error)
        else:
            assert_accurate(pymc_answers.errors(direct, fit))
            statuses.append(fit.status)
    assert set(statuses) == {"converged"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed", "reason"),
    [
        *(("kinked_effects", seed, "no smooth") for seed in (1, 2, 3)),
        *(("stochastic_volatility", seed, "too far from Normal") for seed in (1, 2, 3)),
    ],
)
def test_an_integral_that_fails_is_refused_with_its_reason(name, seed, reason):
    with pytest.raises(dcsae.InputError, match=f'{reason}.*engine="replicate"'):
        doubtful(name, seed)


@pytest.mark.slow
def test_a_model_that_cannot_be_collapsed_is_copied_and_says_why():
    with pm.Model() as model:
        params, direct = hard.kinked_effects(np.random.default_rng(1))
    fit = dcsae.clone(model, params, clones=[1, 4], seed=1)
    assert fit.engine == "replicate" and fit.engine_reason.startswith("The model was copied, bec")
    assert fit.engine_reason in " ".join(str(fit).split())
    top = fit.result.rungs[-1]
    best, errors, _ = pymc_answers.maximise(direct, top.mean, 4 * top.covariance)
    assert (abs(top.mean - best) < 0.25 * errors).all()


@pytest.mark.slow
def test_a_binary_panel_on_which_laplace_gives_a_variance_of_zero():
    y = exact_csv("binomial_binary").pivot(index="area", columns="time", values="y").to_numpy()
    with pm.Model() as model:
        mean = pm.Normal("Intercept", 0, 5)
        between, within = pm.Exponential("sigma2_v", 0.3), pm.Exponential("sigma2_e", 0.3)
        rho = pm.Uniform("rho", -1, 1)
        first = pm.Normal.dist(0, (within / (1 - rho**2)) ** 0.5)
        u = pm.AR("u", rho=[rho], sigma=within**0.5, init_dist=first, shape=y.shape)
        v = pm.Normal("v", 0, between**0.5, shape=(len(y), 1))
        pm.Bernoulli("y", logit_p=mean + v + u, observed=y)
    answer = exact_json("answers")["binomial_binary"]
    fit = dcsae.clone(model, list(answer["estimate"]), seed=3)
    found, exact = fit.summary(), pd.DataFrame({key: answer[key] for key in ("estimate", "se")})
    assert (fit.status, fit.engine) == ("converged", "collapse")
    assert (abs(found.estimate - exact.estimate) < 0.015 * exact.se).all()
    # Random nodes stop at a standard error of 1.2%, which is no bound: this fit is 2.7% off.
    np.testing.assert_allclose(found.se, exact.se, rtol=0.03)
    assert fit.log_likelihood == pytest.approx(answer["log_likelihood"], abs=0.05)
    # The data allow sigma2_e to be 0, and so rho to be anything.
    assert found.loc["rho", ["lower", "upper"]].tolist() == [-1, 1]
