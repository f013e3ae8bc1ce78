"""Discrete states, labels, progress, and what reaches the user when something goes wrong."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph import Op
from scipy import stats
from scipy.special import expit

import dcsae
from benchmarks import pymc_cases
from dcsae.cloning.nuts import run_nuts
from dcsae.cloning.replicate.target import refuse_swapped_labels
from dcsae.graph.density import ClonedDensity
from dcsae.graph.rules import LatentBlocks, Rule
from tests.cloning.integrated import hard
from tests.table.tables import normal_table


def test_a_discrete_state_is_predicted_by_bayes_rule():
    case = pymc_cases.build("occupancy")
    fit = dcsae.clone(case["model"], case["params"], seed=1)
    intercept, slope, detection = fit.summary().estimate
    prior = expit(intercept + slope * case["forest"])
    missed = prior * (1 - detection) ** 4
    expected = np.where(case["seen"].any(axis=1), 1, missed / (missed + 1 - prior))
    found = fit.predict(["present", "occupied_sites"], method="plugin")
    np.testing.assert_allclose(found.estimate[:-1], expected, atol=0.035)
    assert found.mspe.iloc[-1] == pytest.approx(expected @ (1 - expected), rel=0.1)


def test_occupancy_with_one_visit_is_not_estimable():
    seen = np.random.default_rng(1).binomial(1, 0.3, 200)
    with pm.Model() as model:
        present = pm.Bernoulli("present", pm.Uniform("occupancy"), shape=200)
        pm.Bernoulli("seen", pm.Uniform("detection") * present, observed=seen)
    fit = dcsae.clone(model, ["occupancy", "detection"], seed=1)
    assert {fit.status, *fit.summary().status} == {"not_estimable"}
    product = fit.derived("occupancy * detection").iloc[0]
    assert product.status == "converged"
    assert product.estimate == pytest.approx(seen.mean(), abs=0.05 * product.se)


@pytest.mark.slow
def test_counts_that_set_no_limit_on_the_animals_are_not_published():
    counts = np.random.default_rng(1).poisson(2, (40, 2))
    counts[:, 1] = np.sort(counts[:, 1])[np.argsort(np.argsort(-counts[:, 0]))]  # opposed visits
    with pm.Model() as model:
        animals = pm.Poisson("animals", pm.LogNormal("mean", 2, 2), shape=(40, 1))
        pm.Binomial("y", animals, pm.Uniform("detection"), observed=counts)
    fit = dcsae.clone(model, ["mean", "detection"], seed=1)
    assert fit.status in ("not_estimable", "not_converged")
    assert "'animals' stops at" in " ".join(fit.warnings)


@pytest.mark.slow
def test_copies_of_a_mixture_stop_on_the_first_rung():
    with pm.Model() as model:
        params, _ = hard.mixture_of_three(np.random.default_rng(1))
    stages = []
    with pytest.raises(dcsae.InputError, match=r"labels of means.* are interchangeable"):
        dcsae.clone(model, params, engine="replicate", seed=1, progress=stages.append)
    assert stages == ["Reading the model", "Compiling the model", "Cloning, K = 1"]


def test_only_chains_that_swap_values_are_taken_for_swapped_labels():
    noise = np.random.default_rng(1).normal(0, 0.1, (2, 200, 2))
    heights = np.zeros((2, 200))
    refuse_swapped_labels(["a", "b"], noise + np.array([[[0, 3]], [[5, 9]]]), heights)
    with pytest.raises(dcsae.InputError, match="labels of a, b"):
        refuse_swapped_labels(["a", "b"], noise + np.array([[[0, 3]], [[3, 0]]]), heights)


def test_progress_names_each_stage():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=[1.0, 2.0])
    stages = []
    dcsae.clone(model, "mu", clones=[1, 10], seed=1, progress=stages.append)
    assert stages[:3] == ["Reading the model", "Finding the maximum", "Cloning, K = 1"]


class Doubled(Op):
    itypes, otypes = (pt.dvector,), (pt.dvector,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = 2.0 * inputs[0]

    def grad(self, inputs, slopes):
        return [self(slopes[0])]


def test_a_loop_over_the_clones_is_reported():
    y = np.random.default_rng(1).normal(0, 3, 12)
    with pm.Model() as model:
        pm.Normal("y", Doubled()(pm.Normal("u", pm.Normal("mu", 0, 9), shape=12)), observed=y)
    with pytest.warns(UserWarning, match="Doubled runs once for each clone"):
        fit = dcsae.clone(model, "mu", clones=[10, 100], seed=1)
    assert "Doubled" in fit.engine_reason
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(y, y.mean(), 5**0.5).sum(), 1e-4)


@pytest.mark.parametrize("where", ["density", "keep"])
def test_an_error_in_a_callback_of_nutpie_arrives_as_itself(where):
    calls = iter(range(30))

    def fail_later(value):
        if next(calls, None) is None:
            raise ZeroDivisionError("mine")
        return value

    wrap = {"density": lambda value: value, "keep": lambda value: value, where: fail_later}
    with pytest.raises(ZeroDivisionError, match="mine"):
        run_nuts(
            lambda x: wrap["density"]((-0.5 * x @ x, -x)),
            lambda rng: rng.normal(size=2),
            keep=lambda x: wrap["keep"](x.copy()),
            **{"seed": 1, "draws": 50, "tune": 50},
        )


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(0, 3), st.integers(0, 99))
def test_every_rule_integrates_a_normal_density_block_by_block(sizes, level, seed):
    owner = np.random.default_rng(seed).permutation(np.repeat(range(len(sizes)), sizes))
    blocks = LatentBlocks(owner, np.arange(len(sizes)))
    rule, adder = Rule.at_level(blocks, level, None, seed), np.eye(len(sizes))[owner].T
    for nodes, weights in rule.groups:
        sums = np.exp(weights + adder @ stats.norm.logpdf(nodes)).sum(axis=1)
        np.testing.assert_allclose(sums, 1.0, rtol=1e-9)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_built_in_model_can_be_copied_and_changed_in_pymc(method):
    built = dcsae.RaoYu("y ~ x", normal_table(8, range(4)), area="area", time="year", variance="v")
    model, point = built.to_pymc(method=method), {"sigma2_v": 0.5, "sigma2_e": 0.3, "rho": 0.0}
    assert set(model.copy().named_vars) == set(model.named_vars)
    assert "rho" in [rv.name for rv in pm.observe(model, {"rho": 0.2}).observed_RVs]
    changed, held = pm.do(model, point), built.to_pymc(fixed=point, method=method)
    ours, theirs = (ClonedDensity(each, ["beta"]) for each in (changed, held))
    rng, beta = np.random.default_rng(1), np.array([[0.3, -0.2]])
    layout = theirs.layout(theirs.roles.latents)
    values = {rv.name: rng.normal(size=shape).ravel() for rv, (_, shape) in layout.items()}
    found, expected = (
        each.log_joint(beta, np.concatenate([values[rv.name] for rv in each.roles.latents]))
        for each in (ours, theirs)
    )
    assert found == pytest.approx(expected)
