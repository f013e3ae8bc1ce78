"""The effects that link areas, against dense algebra and their PyMC forms.

A precision matrix needs every step of a series to add a ten-millionth of its variance, so these
match to five digits where the filters match to seven.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dcsae
from dcsae import InputError
from dcsae.likelihood.space import Space
from dcsae.solvers import linked_counts
from dcsae.solvers.cholesky import Factor, Pattern, SparseRows, partners, sparing_order
from tests.dense import differentiate
from tests.parts import dense
from tests.parts.cases import LINKED, normal_case
from tests.parts.pymc_graph import PymcGraph
from tests.table.tables import count_table, normal_table

every_model = pytest.mark.parametrize("name", LINKED)
every_error = pytest.mark.parametrize("errors", ["exact", "correlated"])


@given(seed=st.integers(0, 1000), size=st.integers(1, 30), constraints=st.integers(0, 2))
def test_the_sparse_factor_matches_a_dense_inverse(seed, size, constraints):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(size), rng.normal(size=(20, size)) * (rng.random((20, size)) < 0.1)])
    matrix = matrix[:, np.argsort(sparing_order(partners(*np.nonzero(matrix), size)))]
    (row, column), held = np.nonzero(matrix), rng.normal(size=(size, min(constraints, size - 1)))
    rows = SparseRows(
        row.copy(), column.copy(), len(matrix), Pattern(partners(row, column, size), held)
    )
    factor, inverse = Factor((rows, matrix[row, column])), np.linalg.inv(matrix.T @ matrix)
    log_determinant = np.linalg.slogdet(held.T @ inverse @ held)[1] - np.linalg.slogdet(inverse)[1]
    inverse -= inverse @ held @ np.linalg.solve(held.T @ inverse @ held, held.T @ inverse)
    assert factor.log_determinant == pytest.approx(log_determinant)
    assert_allclose(factor.solve(np.eye(size)), inverse, atol=1e-10)
    assert_allclose(
        factor.against(rows, matrix[row, column]), (matrix @ inverse)[row, column], atol=1e-10
    )


def assert_likelihood_matches(case, point, restricted, rtol=1e-4, atol=1e-4):
    found = case.score(*case.solvers(), restricted)(point)
    assert found[0] == pytest.approx(dense.log_likelihood(case, point, restricted), rel=2e-6)
    slopes = differentiate(lambda at: dense.log_likelihood(case, at, restricted), point)
    assert_allclose(found[1], slopes, rtol=rtol, atol=atol)


@every_model
@every_error
@pytest.mark.parametrize("restricted", [False, True])
def test_likelihood_and_gradient(name, errors, restricted):
    case = normal_case(name, errors)
    assert_likelihood_matches(case, case.point, restricted)


@given(
    name=st.sampled_from(list(LINKED)),
    seed=st.integers(0, 1000),
    edge=st.sampled_from([-1.0, 0.0, 1.0]),
)
def test_likelihood_holds_on_the_edges(name, seed, edge):
    case, rng = normal_case(name), np.random.default_rng(seed)
    point = case.point.copy()
    for k, p in enumerate(case.structure.problem.parameters):
        if rng.random() < 0.5 and p.kind != "positive":
            improper = p.name.startswith(("lambda", "rho_space"))  # at 1 no data are possible
            other = 0.0 if improper else abs(edge) if p.kind == "fraction" else edge
            point[k] = 0.0 if p.kind == "variance" else other
    # On an edge that ten-millionth is all of a step's variance, and slopes run to thousands.
    assert_likelihood_matches(case, point, rng.random(case.n_fixed) < 0.5, rtol=1e-3, atol=0.2)


@every_model
@every_error
def test_conditional_moments(name, errors):
    case = normal_case(name, errors)
    mean, covariance = dense.conditional(case, case.point)
    found = case.structure.solver.given(case.point, np.nan_to_num(case.y), case.noise).moments()
    assert_allclose(found[0], mean, atol=1e-5)
    assert_allclose(found[1], np.diag(covariance), atol=1e-6, rtol=1e-5)


@every_model
def test_the_pymc_form_has_the_same_likelihood(name):
    case = normal_case(name)
    graph = PymcGraph(case.model, Space(case.structure.likelihood(), {}).report(case.point))
    assert_allclose(graph.law_of_theta()[1], dense.covariance(case, case.point), atol=1e-9)
    assert graph.integral() == pytest.approx(dense.log_likelihood(case, case.point), abs=1e-8)


@pytest.mark.parametrize("name", ["bym2", "space-time"])
def test_residuals_are_standard_normal_and_independent(name):
    case, rng = normal_case(name), np.random.default_rng(0)
    known = dict(
        zip(
            case.structure.layout.names,
            Space(case.structure.likelihood(), {}).report(case.point),
            strict=True,
        )
    )
    result = case.model.fit("limit", fixed=known).result
    models = (
        case.model.with_response(case.structure.simulate(case.point, rng)[1]) for _ in range(300)
    )
    values = np.array(
        [m.with_result(result).predictor.residuals(k)[1][case.seen] for k, m in enumerate(models)]
    )
    assert values.std() == pytest.approx(1.0, abs=0.02)
    assert np.abs(np.cov(values.T) - np.eye(case.seen.sum())).max() < 0.35


@pytest.mark.parametrize("covariances", [10**9, 40_000])
def test_the_count_correction_matches_the_exact_filter(covariances, monkeypatch):
    """A group effect on the areas is an area effect, on data for which propagation alone is off."""
    monkeypatch.setattr(linked_counts, "_MOST_COVARIANCES", covariances)
    rng = np.random.default_rng(0)
    area, time = np.divmod(np.arange(600), 6)
    table = {"area": area, "time": time, "y": rng.random(600) < rng.beta(1, 1, 100)[area]}
    options = {"area": "area", "time": "time", "family": "binomial", "trials": 1}
    exact, linked = (
        dcsae.Model("y ~ 1", table, effects=[effect], **options).fit("limit")
        for effect in (dcsae.effects.Area(), dcsae.effects.Group(by="area"))
    )
    alone = linked.predictor.likelihood.approximate(linked.predictor.maximum, 1e-12)[0]
    error = abs(linked.log_likelihood - exact.log_likelihood)
    assert error < linked.result.log_likelihood_error < 0.5 * abs(alone - exact.log_likelihood)
    shift = (linked.result.estimate - exact.result.estimate) / np.sqrt(np.diag(exact.vcov))
    assert np.abs(shift).max() < 0.02


def ring(table):
    labels = table["area"].unique()
    return list(zip(labels, np.roll(labels, 1), strict=True))


def test_an_unsampled_area_borrows_from_its_neighbours():
    table = normal_table(40, [2001])
    table["y"] = (truth := 5.0 * np.sin(np.arange(40) * np.pi / 20)) + 0.3 * table["x"]
    table.loc[10, "y"] = np.nan
    model = dcsae.FayHerriot("y ~ 1", table, area="area", variance="v", neighbours=ring(table))
    assert model.fit("limit", seed=1).predict()["estimate"][10] == pytest.approx(truth[10], abs=0.7)


@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_a_linked_model_publishes_saves_and_reports(family, tmp_path, monkeypatch):
    monkeypatch.setattr("dcsae.report.pictures._drawn", lambda chart: b"<svg/>")
    table = count_table(10, pd.period_range("2001Q1", periods=8, freq="Q"))
    options = {"family": family, "trials" if family == "binomial" else "exposure": "n"}
    options |= {"neighbours": ring(table), "period_effects": "random_walk", "season": True}
    model = dcsae.RaoYu(
        "cases ~ x + (1 | g)", table, area="area", time="year", time_effects="none", **options
    )
    fit = model.fit("limit", fixed={"phi": 0.5}, seed=1)
    assert {"sigma2_b", "sigma2_w", "sigma2[g]", "season_sin", "sigma2_s"} < set(fit.result.names)
    totals = fit.aggregate(weights="n", statistic="total", draws=400)
    assert totals["direct"].between(totals["lower"], totals["upper"]).mean() > 0.7
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        dcsae.load(tmp_path / "fit.nc").predict("plugin"), fit.predict("plugin")
    )
    fit.report(tmp_path / "report.html", fit.predict("plugin"))
    assert "partly shared with its neighbours" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("x + (1 | g)", ["x", "sigma2[g]"]),
        ("(1|g) + x", ["x", "sigma2[g]"]),
        ("(1 | g/year)", ["sigma2[g]", "sigma2[g:year]"]),
    ],
)
def test_random_intercepts_in_a_formula(term, names):
    model = dcsae.RaoYu(f"y ~ {term}", normal_table(), area="area", time="year", variance="v")
    assert {*model.structure.layout.names} == {"Intercept", "sigma2_v", "sigma2_e", "rho", *names}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ (1 | area)", {}, "its own area effects"),
        ("y ~ (x | g)", {}, "random slope"),
        ("y ~ 1", {"spatial": "bym2"}, "neighbours="),
        ("y ~ 1", {"spatial": "car"}, "one of bym2"),
        ("y ~ 1", {"space_time": "leroux", "time_effects": "none"}, "ar1"),
        ("y ~ 1", {"period_effects": "walk"}, "random_walk"),
        ("y ~ 1", {"season": True}, "season=12"),
        ("y ~ 1", {"season": 52}, "whole cycle"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(InputError, match=message):
        dcsae.RaoYu(formula, normal_table(), area="area", time="year", variance="v", **options)


def test_too_large_a_space_time_table_names_the_cheaper_model():
    cell = np.arange(900).reshape(30, 30)
    pairs = np.vstack([np.column_stack([c[:-1].ravel(), c[1:].ravel()]) for c in (cell, cell.T)])
    area, time = np.divmod(np.arange(900 * 15), 15)
    table = {"area": area, "time": time, "y": np.sin(area + time)}
    with pytest.raises(InputError, match=r"limit is 120 million.*period_effects"):
        dcsae.RaoYu(
            "y ~ 1",
            table,
            area="area",
            time="time",
            variance=1.0,
            neighbours=pairs,
            space_time="leroux",
        )
