"""A seeded slice of the stress study, and the checks of its own reference."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.stress import trial
from benchmarks.stress.summary import failures
from benchmarks.stress.tables import Case, layout, observed, random_effects, random_map
from dcsae.prediction import variance_prior
from tests.hard import quadrature

SEED, SLICES, EACH = 0, 6, 10


def case_of(family, formula, kinds, areas, periods, events):
    rng = np.random.default_rng(1)
    blank = Case(
        family, formula, kinds, layout(areas, periods, ["all"], rng), random_map(areas, rng)
    )
    seen = blank.past & (blank.rows["area"] > 0).to_numpy()
    return observed(blank, random_effects(blank, 1.0, rng), events, seen, None, False, rng)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(SLICES))
def test_no_usable_undoubted_figure_is_wrong(part):
    numbers = range(part * EACH, (part + 1) * EACH)
    table = pd.DataFrame([trial.trial(SEED, number, number % 2 == 0) for number in numbers])
    assert table["rows with data: gap"].count() >= 3 and not table["withheld"].any()
    assert failures(table).empty, failures(table).to_string()


def test_the_reference_matches_quadrature():
    case = case_of("poisson", "y ~ 1", ("area",), 12, 1, 0.5)
    fit = case.model().fit("limit", seed=1)
    draws = np.vstack(trial.reference_draws(case, fit, 600, np.random.default_rng(0)))
    data = case.rows["low"].to_numpy(), case.rows["size"].to_numpy()
    laws = quadrature.area_laws(*data, fit.predictor.prior.means["sigma2_v"])
    mean, root, _, _ = quadrature.summary(*laws)
    assert np.abs((draws.mean(axis=0) - mean) / root).max() < 0.06
    np.testing.assert_allclose(draws.std(axis=0), root, rtol=0.2)


def test_the_study_sees_a_predictor_that_is_off(monkeypatch):
    case = case_of("poisson", "y ~ 1", ("area",), 12, 1, 3.0)
    right = case.model().fit("limit", seed=1)
    draws = trial.reference_draws(case, right, 300, np.random.default_rng(0))
    assert max(trial.gaps(list(trial.publish(case, right, None)), draws).values()) < 0.5
    monkeypatch.setattr(variance_prior, "MOST_ON_THE_LINK", 0.01)
    wrong = list(trial.publish(case, case.model().fit("limit", seed=1), None))
    assert trial.gaps(wrong, draws)["rows with data: gap"] > 0.5


@pytest.mark.slow
def test_the_reference_matches_a_long_run_of_the_pymc_form():
    """That form has other priors, so Potentials turn them into the predictor's."""
    import pymc as pm

    case = case_of("binomial", "y ~ x", ("bym2", "walk"), 7, 3, 3.0)
    fit, whole = case.model().fit("limit", seed=1), case.model(whole=True)
    with whole.to_pymc() as form:
        for name, mean in fit.predictor.prior.means.items():
            pm.Potential(f"{name}_prior", -form[name] / mean - pm.logp(form[name], form[name]))
        pm.Potential("flat", -pm.logp(form["beta"], form["beta"]).sum())
        settings = {"chains": 2, "cores": 1, "target_accept": 0.95, "progressbar": False}
        theta = pm.sample(6000, nuts_sampler="nutpie", random_seed=1, **settings).posterior["theta"]
    theta = np.vstack(theta.to_numpy())
    ours = np.vstack(
        trial.linear_predictors(case, fit.predictor.prior.means, 1500, np.random.default_rng(0))
    )
    assert np.abs((ours.mean(axis=0) - theta.mean(axis=0)) / theta.std(axis=0)).max() < 0.1
    np.testing.assert_allclose(ours.std(axis=0), theta.std(axis=0), rtol=0.1)
