from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dcsae.kernels.functional_conditional import Conditional, simulate
from dcsae.kernels.functional_constancy import constancy_statistics
from dcsae.kernels.functional_likelihood import MarginalLikelihood
from dcsae.kernels.functional_mse import mse_terms
from tests.kernels import functional_dense as dense

KINDS = [
    ("ar1", "ar1"),
    ("exponential", "exponential", "area"),
    ("random_walk", "independent", "area", "area"),
    ("heteroskedastic", "random_walk"),
    (),
]
KNOWN = np.zeros(4, dtype=bool)
every_process = pytest.mark.parametrize("kinds", KINDS, ids="+".join)
both_solvers = pytest.mark.parametrize("correlated", [False, True])


def likelihood(system, y, restricted):
    return MarginalLikelihood(system, y, np.broadcast_to(restricted, 4))


def assert_likelihood_matches(system, y, x, restricted):
    value, gradient = likelihood(system, y, restricted)(x)
    assert value == pytest.approx(dense.log_likelihood(system, y, x, restricted), abs=1e-7)
    expected = [
        (
            dense.log_likelihood(system, y, x + step, restricted)
            - dense.log_likelihood(system, y, x - step, restricted)
        )
        / 2e-6
        for step in 1e-6 * np.eye(x.size)
    ]
    assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)


@every_process
@both_solvers
@pytest.mark.parametrize("restricted", [False, True])
def test_likelihood_and_gradient_match_dense(kinds, correlated, restricted):
    case = dense.random_case(1, kinds, correlated=correlated, exact=bool(kinds))
    assert_likelihood_matches(*case, restricted)


@given(
    seed=st.integers(0, 1000),
    zeros=st.sets(st.sampled_from([4, 5, 6, 8, 10])),
    rho=st.sampled_from([-1.0, 0.0, 0.5, 1.0]),
    correlated=st.booleans(),
    restricted=st.lists(st.booleans(), min_size=4, max_size=4),
)
def test_likelihood_holds_on_the_edges(seed, zeros, rho, correlated, restricted):
    system, y, x = dense.random_case(seed, ("ar1", "ar1", "area"), correlated=correlated, areas=4)
    x[list(zeros)], x[7] = 0.0, rho
    assert_likelihood_matches(system, y, x, restricted)


def test_smoothing_gradient_keeps_its_digits_when_the_data_outweigh_the_penalty():
    system, y, x = dense.random_case(2, ("ar1", "ar1"))
    x[4:6] = 1e9
    gradient = likelihood(system, y, False)(x)[1]
    # Each of a curve's five coefficients is then known, and costs log(variance) / 2.
    assert_allclose(gradient[4:6] * 1e9, -2.5, rtol=1e-4)


@both_solvers
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0, 1e308])
def test_impossible_points_do_not_raise(bad, correlated):
    system, y, x = dense.random_case(2, ("ar1", "ar1"), correlated=correlated)
    x[[4, 6]] = bad
    assert likelihood(system, y, True)(x)[0] == -np.inf


def test_an_exact_row_leaves_the_likelihood_finite_without_process_variance():
    system, y, x = dense.random_case(3, ("ar1",), exact=True)
    x[6] = 0.0
    value = likelihood(system, y, False)(x)[0]
    assert value == pytest.approx(dense.log_likelihood(system, y, x, False), abs=1e-2)


@every_process
@both_solvers
def test_conditional_moments_match_dense(kinds, correlated):
    system, y, x = dense.random_case(4, kinds, correlated=correlated, exact=bool(kinds))
    given_data = Conditional(system, y, x, KNOWN)
    design = system.design
    population = replace(design, loading=0 * design.loading)
    one_process = replace(design, loading=0 * design.loading + (np.arange(len(kinds)) == 1))
    for target, (mean, variance) in [
        (design, given_data.area_means()),
        (one_process, given_data.areas(one_process)),
        (population, given_data.population(population)),
    ]:
        expected_mean, expected = dense.conditional(system, y, x, target)
        assert_allclose(mean, expected_mean, atol=1e-8)
        assert_allclose(variance, np.diag(expected), atol=1e-9, rtol=1e-7)


@both_solvers
def test_integrating_the_fixed_effects_gives_the_blup_with_g1_plus_g2(correlated):
    system, y, x = dense.random_case(4, ("ar1", "random_walk"), correlated=correlated)
    given_data, blup = Conditional(system, y, x, ~KNOWN), dense.blup(system, x)
    mean, variance = given_data.area_means()
    assert_allclose(mean, blup.weights @ y[system.sampled], atol=1e-8)
    assert_allclose(variance, blup.g1 + blup.g2, rtol=1e-7)
    draws = (given_data.draws(10_000, np.random.default_rng(0)) - mean) / np.sqrt(variance)
    assert_allclose([draws.mean(axis=0), draws.std(axis=0) - 1], 0.0, atol=0.045)


@pytest.mark.parametrize("restricted", [False, True])
def test_the_conditional_knows_the_profile_likelihood(restricted):
    system, y, x = dense.random_case(4, ("ar1", "random_walk"))
    fixed, seen, gaps = system.design.fixed[system.sampled], system.sampled, []
    for point in (x, x * 0.3):
        ours = Conditional(system, y, point, ~KNOWN).log_likelihood(restricted)
        at = dense.blup(system, point)
        best = np.r_[at.gls @ fixed.T @ np.linalg.solve(at.sigma, y[seen]), point[4:]]
        gaps.append(ours - dense.log_likelihood(system, y, best, restricted))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


def assert_draws_follow(draws, mean, covariance):
    spread = np.sqrt(np.diag(covariance))
    error = 5.5 / np.sqrt(len(draws))
    assert np.abs((draws.mean(axis=0) - mean) / spread).max() < error
    assert np.abs((np.cov(draws.T) - covariance) / spread / spread[:, None]).max() < error * 2**0.5


@pytest.mark.parametrize("kinds", KINDS[1:4], ids="+".join)
@both_solvers
def test_simulated_data_and_joint_draws_have_the_dense_moments(kinds, correlated):
    system, y, x = dense.random_case(5, kinds, correlated=correlated, areas=4)
    rng = np.random.default_rng(0)
    truth, response = simulate(system, x, 10_000, rng)
    mean, seen = system.design.fixed @ x[:4], system.sampled
    assert np.isnan(response[:, ~seen]).all()
    assert_draws_follow(truth, mean, dense.covariance(system, x))
    assert_draws_follow(response[:, seen], mean[seen], dense.marginal_covariance(system, x))
    draws = Conditional(system, y, x, KNOWN).draws(10_000, rng)
    assert_draws_follow(draws, *dense.conditional(system, y, x))


@every_process
@both_solvers
def test_blup_and_g1_to_g4_match_dense(kinds, correlated):
    system, y, x = dense.random_case(6, kinds, correlated=correlated, exact=bool(kinds))
    directions = np.eye(x.size)[4:]
    terms = mse_terms(system, y, x, directions)
    expected = dense.theorem_1(system, y, x, directions)
    for name in vars(terms):
        assert_allclose(getattr(terms, name), getattr(expected, name), rtol=1e-6, atol=1e-10)


def test_mse_terms_skip_a_correlation_without_its_variance():
    system, y, x = dense.random_case(7, ("ar1", "ar1"))
    x[[5, 8]] = 0.0
    terms = mse_terms(system, y, x, np.eye(x.size)[4:])
    expected = dense.theorem_1(system, y, x, np.eye(x.size)[4:-1])
    assert_allclose(terms.g3, expected.g3, rtol=1e-6)
    assert_allclose(terms.g4, expected.g4, rtol=1e-6)


def test_known_parameters_leave_only_g1():
    system, y, x = dense.random_case(8, ("ar1", "ar1"))
    terms = mse_terms(system, y, x, np.empty((0, x.size)), known=x[:4])
    mean, covariance = dense.conditional(system, y, x)
    assert_allclose(terms.estimate, mean, atol=1e-8)
    assert_allclose(terms.g1, np.diag(covariance), rtol=1e-7)
    assert not np.any([terms.g2, terms.g3, terms.g4, terms.bias])


def test_simulation_gives_g3_plus_g4_and_not_the_printed_g4():
    """The paper's equation 9 is the mean square of h' A^-1 a, which is easy to simulate."""
    system, y, x = dense.random_case(9, ("ar1",), areas=4)
    directions = np.eye(x.size)[4:]
    at, slope = dense.blup(system, x), dense.blup_slopes(system, x, directions)
    projected = at.projection @ slope.sigma
    inverse = np.linalg.inv(0.5 * np.einsum("jab,lba->jl", projected, projected))
    data = np.random.default_rng(0).multivariate_normal(0 * at.sigma[0], at.sigma, 200_000)
    score = [0.5 * (np.vecdot(data @ (m @ at.projection), data) - np.trace(m)) for m in projected]
    rows = np.flatnonzero(system.sampled)[::4]
    h = slope.weights[:, rows]
    squares = (np.einsum("jrn,jn->rn", h @ data.T, inverse @ score) ** 2).mean(axis=0)
    terms = mse_terms(system, y, x, directions)
    g3, g4 = terms.g3[rows].mean(), terms.g4[rows].mean()
    error = squares.std() / np.sqrt(squares.size)
    assert error < 0.1 * g4
    assert squares.mean() == pytest.approx(g3 + g4, abs=4 * error)


@both_solvers
def test_constancy_statistics_match_the_papers_quadratic_form(correlated):
    system, y, x = dense.random_case(10, ("ar1", "ar1"), correlated=correlated)
    design, seen = system.design, system.sampled
    own = design.spline_owner == 5
    at = dense.blup(system, x)
    # The rows of the paper's Gamma that give the covariate's bends and its trend.
    gamma = np.vstack(
        [
            x[5] * design.spline[seen][:, own].T @ at.projection,
            (at.gls @ design.fixed[seen].T @ np.linalg.inv(at.sigma))[3],
        ]
    )
    contrasts = gamma @ y[seen]
    under_null = dense.marginal_covariance(system, x * (np.arange(x.size) != 5))
    expected = [
        contrasts @ np.linalg.solve(gamma @ sigma @ gamma.T, contrasts)
        for sigma in (under_null, at.sigma)
    ]
    tested = np.r_[own, False, False, False, True]
    assert_allclose(constancy_statistics(system, y, x, tested), expected, rtol=1e-6)
