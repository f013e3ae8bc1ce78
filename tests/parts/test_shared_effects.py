"""What only the eliminating solvers give: effects apart, the BLUP's MSE and constancy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dcsae.solvers.constancy import constancy_statistics
from dcsae.solvers.prasad_rao import prasad_rao
from dcsae.solvers.shared_mse import shared_mse
from tests.parts import dense
from tests.parts.cases import normal_case

every_model = pytest.mark.parametrize(
    "name", ["curves", "uneven curves", "slopes", "curve and walk", "ar2"]
)
both_errors = pytest.mark.parametrize("errors", ["independent", "correlated"])


def given(case, point, integrated):
    flags = np.full(case.n_fixed, integrated)
    return case.structure.eliminating.given(point, np.nan_to_num(case.y), case.noise, flags)


def mse_terms(case, point, estimated=True, estimator=shared_mse):
    directions = np.eye(point.size)[case.n_fixed : None if estimated else 0]
    free = np.full(case.n_fixed, estimated)
    return estimator(case.system, point, case.y, case.noise, directions, free)


def test_smoothing_gradient_keeps_its_digits_when_the_data_outweigh_the_penalty():
    case = normal_case("curves")
    point = np.concatenate([case.point[:4], [1e9, 1e9], case.point[6:]])
    gradient = case.structure.likelihood()(point)[1]
    # Each of a curve's five coefficients is then known, and costs log(variance) / 2.
    assert_allclose(gradient[4:6] * 1e9, -2.5, rtol=1e-4)


@both_errors
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0, 1e308])
def test_impossible_points_do_not_raise(bad, errors):
    case = normal_case("curves", errors)
    point = np.where(np.isin(np.arange(10), [4, 6]), bad, case.point)
    assert case.structure.likelihood("reml")(point)[0] == -np.inf


def test_an_exact_row_leaves_the_likelihood_finite_without_local_variance():
    case = normal_case("curves", "exact")
    point = np.where(np.isin(np.arange(10), [6, 8]), 0.0, case.point)
    value = case.structure.likelihood()(point)[0]
    assert value == pytest.approx(dense.log_likelihood(case, point), abs=1e-2)


@every_model
@pytest.mark.parametrize("errors", ["exact", "correlated"])
def test_the_moments_of_each_part_match_dense(name, errors):
    case = normal_case(name, errors)
    law, design = given(case, case.point, False), case.design
    population = replace(design, loading=0 * design.loading)
    second = replace(design, loading=0 * design.loading + (np.arange(design.loading.shape[1]) == 1))
    for target, found in [(second, law.areas(second)), (population, law.population(population))]:
        mean, covariance = dense.conditional(case, case.point, target)
        assert_allclose(found[0], mean, atol=1e-8)
        assert_allclose(found[1], np.diag(covariance), atol=1e-9, rtol=1e-7)


@both_errors
def test_integrating_the_coefficients_gives_the_blup_with_g1_plus_g2(errors):
    case = normal_case("curves", errors)
    law, blup = given(case, case.point, True), dense.blup(case, case.point)
    mean, variance = law.moments()
    assert_allclose(mean, blup.weights @ case.y[case.seen], atol=1e-8)
    assert_allclose(variance, blup.g1 + blup.g2, rtol=1e-7)
    draws = (law.draws(10_000, np.random.default_rng(0)) - mean) / np.sqrt(variance)
    assert_allclose([draws.mean(axis=0), draws.std(axis=0) - 1], 0.0, atol=0.045)


def test_the_conditional_knows_the_restricted_likelihood():
    case, gaps = normal_case("curves"), []
    for point in (case.point, case.point * 0.3):
        at, fixed = dense.blup(case, point), case.design.fixed[case.seen]
        best = np.r_[at.gls @ fixed.T @ np.linalg.solve(at.sigma, case.y[case.seen]), point[4:]]
        ours = given(case, point, True).log_likelihood()
        gaps.append(ours - dense.log_likelihood(case, best, True))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


@every_model
@pytest.mark.parametrize("errors", ["exact", "correlated"])
def test_blup_and_g1_to_g4_match_dense(name, errors):
    case = normal_case(name, errors)
    expected = dense.theorem_1(case, case.point, np.eye(case.point.size)[case.n_fixed :])
    for term, values in mse_terms(case, case.point).items():
        assert_allclose(values, getattr(expected, term), rtol=1e-6, atol=1e-10, err_msg=term)


def test_mse_terms_skip_a_correlation_without_its_variance():
    case = normal_case("curves")
    point = np.where(np.isin(np.arange(10), [5, 8]), 0.0, case.point)
    terms, expected = mse_terms(case, point), dense.theorem_1(case, point, np.eye(10)[4:-1])
    assert_allclose(terms["g3"], expected.g3, rtol=1e-6)
    assert_allclose(terms["g4"], expected.g4, rtol=1e-6)


@pytest.mark.parametrize(("name", "estimator"), [("curves", shared_mse), ("slopes", prasad_rao)])
def test_known_parameters_leave_only_g1(name, estimator):
    case = normal_case(name)
    terms = mse_terms(case, case.point, False, estimator)
    mean, covariance = dense.conditional(case, case.point)
    assert_allclose(terms.pop("estimate"), mean, atol=1e-8)
    assert_allclose(terms.pop("g1"), np.diag(covariance), rtol=1e-7)
    assert not np.any(list(terms.values()))


def test_batches_of_areas_give_the_same_classical_mse(monkeypatch):
    case = normal_case("clusters", "correlated")
    whole = mse_terms(case, case.point, estimator=prasad_rao)
    monkeypatch.setattr("dcsae.solvers.prasad_rao._CELLS_PER_BATCH", 100)
    for term, values in mse_terms(case, case.point, estimator=prasad_rao).items():
        assert_allclose(values, whole[term], rtol=1e-9, err_msg=term)


def test_simulation_gives_g3_plus_g4_and_not_the_printed_g4():
    """The paper's equation 9 is the mean square of h' A^-1 a, which is easy to simulate."""
    case = normal_case("curves")
    at, slope = dense.blup(case, case.point), dense.blup_slopes(case, case.point, np.eye(10)[4:])
    projected = at.projection @ slope.sigma
    inverse = np.linalg.inv(0.5 * np.einsum("jab,lba->jl", projected, projected))
    data = np.random.default_rng(0).multivariate_normal(0 * at.sigma[0], at.sigma, 200_000)
    score = [0.5 * (np.vecdot(data @ (m @ at.projection), data) - np.trace(m)) for m in projected]
    rows = np.flatnonzero(case.seen)[::4]
    h = slope.weights[:, rows]
    squares = (np.einsum("jrn,jn->rn", h @ data.T, inverse @ score) ** 2).mean(axis=0)
    terms = mse_terms(case, case.point)
    g3, g4 = terms["g3"][rows].mean(), terms["g4"][rows].mean()
    error = squares.std() / np.sqrt(squares.size)
    assert error < 0.1 * g4
    assert squares.mean() == pytest.approx(g3 + g4, abs=4 * error)


@both_errors
def test_constancy_statistics_match_the_papers_quadratic_form(errors):
    case = normal_case("curves", errors)
    x, design, seen, structure = case.point, case.design, case.seen, case.structure
    own, at = design.shared_owner == 5, dense.blup(case, x)
    # The rows of the paper's Gamma that give the covariate's bends and its trend.
    gamma = np.vstack(
        [
            x[5] * design.shared[seen][:, own].T @ at.projection,
            (at.gls @ design.fixed[seen].T @ np.linalg.inv(at.sigma))[3],
        ]
    )
    contrasts = gamma @ case.y[seen]
    under_null = dense.marginal_covariance(case, x * (np.arange(x.size) != 5))
    expected = [
        contrasts @ np.linalg.solve(gamma @ sigma @ gamma.T, contrasts)
        for sigma in (under_null, at.sigma)
    ]
    tested = np.r_[own, False, False, False, True]
    found = constancy_statistics(structure.sampled_solver, x, structure.problem.rough, tested)
    assert_allclose(found, expected, rtol=1e-6)
