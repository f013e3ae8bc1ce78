"""Every effect and solver, against dense algebra and against the model's PyMC form."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dcsae
from dcsae.likelihood.space import Space
from dcsae.solvers.choice import SOLVERS
from tests.dense import differentiate
from tests.parts import dense
from tests.parts.cases import EFFECTS, LINKED, normal_case
from tests.parts.pymc_graph import PymcGraph

every_model = pytest.mark.parametrize("name", EFFECTS)
every_error = pytest.mark.parametrize("errors", ["exact", "correlated"])


def case_of(name, errors):
    """Exact rows need an effect that changes within areas, or they contradict each other.

    Strata take no correlated errors.
    """
    rigid = name in ("none", "area", "curves alone")
    impossible = rigid if errors == "exact" else name == "strata"
    return normal_case(name, "independent" if impossible else errors)


def test_the_harness_leaves_out_no_effect_and_no_solver():
    exported = [getattr(dcsae.effects, name) for name in dcsae.effects.__all__]
    effects = {k for k in exported if issubclass(k, dcsae.effects.Effect)}
    used = {type(effect) for parts in (EFFECTS | LINKED).values() for effect in parts}
    assert {kind for kind in effects if not inspect.isabstract(kind)} <= used
    assert {type(normal_case(name).structure.solver) for name in EFFECTS | LINKED} == set(SOLVERS)


def assert_likelihood_matches(case, point, restricted):
    expected = dense.log_likelihood(case, point, restricted)
    gradient = differentiate(lambda at: dense.log_likelihood(case, at, restricted), point)
    for solver in case.solvers():
        found = case.score(solver, restricted)(point)
        assert found[0] == pytest.approx(expected, abs=1e-7), solver
        assert_allclose(found[1], gradient, rtol=1e-6, atol=1e-6, err_msg=str(solver))


@every_model
@every_error
@pytest.mark.parametrize("restricted", [False, True])
def test_likelihood_and_gradient(name, errors, restricted):
    case = case_of(name, errors)
    assert_likelihood_matches(case, case.point, restricted)


@given(
    name=st.sampled_from(["ar1", "walk", "heteroskedastic", "ar2", "slopes", "curves"]),
    errors=st.sampled_from(["independent", "correlated"]),
    seed=st.integers(0, 1000),
    rho=st.sampled_from([-1.0, 0.0, 0.5, 1.0]),
)
def test_likelihood_holds_on_the_edges(name, errors, seed, rho):
    case, rng = normal_case(name, errors, seed), np.random.default_rng(seed)
    kinds = np.array([parameter.kind for parameter in case.structure.problem.parameters])
    point = np.where((kinds == "variance") & (rng.random(len(kinds)) < 0.5), 0.0, case.point)
    point[np.flatnonzero(kinds == "correlation")[:1]] = rho
    assert_likelihood_matches(case, point, rng.random(case.n_fixed) < 0.5)


@every_model
@every_error
def test_conditional_moments_and_whitening(name, errors):
    case = case_of(name, errors)
    mean, covariance = dense.conditional(case, case.point)
    point = case.point.copy()
    point[case.design.shared_owner] = 0.0
    root = np.linalg.cholesky(dense.marginal_covariance(case, point))
    for solver in case.solvers():
        found = solver(case.system).given(case.point, np.nan_to_num(case.y), case.noise).moments()
        assert_allclose(found[0], mean, atol=1e-8)
        assert_allclose(found[1], np.diag(covariance), atol=1e-9, rtol=1e-7)
        sampled = solver(case.system.take(case.seen))
        white, inverse_sd = sampled.whiten(case.point, case.noise[case.seen], root)
        assert_allclose(white, np.eye(len(root)), atol=1e-7)
        assert_allclose(inverse_sd * np.diag(root), 1.0, atol=1e-7)


def assert_draws_follow(draws, mean, covariance):
    spread = np.sqrt(np.diag(covariance))
    error = 5.5 / np.sqrt(len(draws))
    assert np.abs((draws.mean(axis=0) - mean) / spread).max() < error
    assert np.abs((np.cov(draws.T) - covariance) / spread / spread[:, None]).max() < error * 2**0.5


@pytest.mark.parametrize("name", [name for name in EFFECTS | LINKED if name != "none"])
@pytest.mark.parametrize("errors", ["independent", "correlated"])
def test_joint_draws_and_simulated_data(name, errors):
    case, rng = case_of(name, errors), np.random.default_rng(0)
    point, mean, seen = case.point, case.design.mean(case.point), case.seen
    for solver in case.solvers():
        law = solver(case.system).given(point, np.nan_to_num(case.y), case.noise)
        assert_draws_follow(law.draws(10_000, rng), *dense.conditional(case, point))
    truth, y = np.transpose([case.structure.simulate(point, rng) for _ in range(500)], (1, 0, 2))
    assert np.isnan(y[:, ~seen]).all()
    assert_draws_follow(truth, mean, dense.covariance(case, point))
    assert_draws_follow(y[:, seen], mean[seen], dense.marginal_covariance(case, point))


@every_model
def test_the_pymc_form_has_the_same_likelihood(name):
    """The PyMC model's own log-density, with its Normal latents integrated out exactly."""
    case = normal_case(name, "correlated" if name in ("ar1", "curves") else "independent")
    likelihood = case.structure.likelihood()
    graph = PymcGraph(case.model, Space(likelihood, {}).report(case.point))
    mean, covariance = graph.law_of_theta()
    assert_allclose(mean, case.design.mean(case.point), atol=1e-10)
    assert_allclose(covariance, dense.covariance(case, case.point), atol=1e-9)
    assert graph.integral() == pytest.approx(likelihood(case.point)[0], abs=1e-8)


def test_a_backcast_of_a_walk_widens_with_its_distance():
    table = normal_case("walk").structure.panel.table
    columns = {"area": "area", "time": "time", "variance": "size"}
    known = {"Intercept": 0.0, "x": 0.0, "sigma2_v": 0.3, "sigma2_e": 0.5}
    preset = dcsae.RaoYu("y ~ x", table, time_effects="random_walk", **columns)
    functional = dcsae.Functional(
        "y ~ x", table, constant=["Intercept", "x"], area_effect=True, centre=False,
        process={"Intercept": "random_walk", "x": None}, **columns,
    )  # fmt: skip
    renamed = {f"{k}[Intercept]" if "sigma" in k else k: v for k, v in known.items()}
    found = preset.fit("limit", fixed=known).predict()
    assert_allclose(functional.fit("limit", fixed=renamed).predict().mspe, found.mspe, rtol=1e-9)
    backwards = found.query("area == 0 and time <= 0").mspe.to_numpy()[::-1]
    assert_allclose(np.diff(backwards), [0.5, 0.5])
