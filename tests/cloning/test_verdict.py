"""The draws-only verdict, on exact draws from distributions whose limits are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dcsae.cloning.target import Rung
from dcsae.cloning.verdict import judge_draws
from tests.reference_cases import case

SHAPE = (4, 300)
LADDER = (1, 4, 16, 64, 256)


def judged(draw, lower=None, ladder=LADDER, unit=1.0, seed=1, witness=None):
    """The verdict after each rung. `draw(K, rng)` gives the columns."""
    rng = np.random.default_rng(seed)
    rungs = [Rung.from_draws(k, unit * np.stack(draw(k, rng), axis=-1), 0) for k in ladder]
    size = rungs[0].draws.shape[-1]
    lower = np.full(size, -np.inf) if lower is None else np.array(lower, dtype=float)
    ranges = SimpleNamespace(names=tuple("abc"[:size]), lower=lower, upper=np.full(size, np.inf))
    return [judge_draws(ranges, rungs[: n + 1], witness) for n in range(len(rungs))]


def normal(k, rng, estimate=3.0, se=2.0, prior_sd=10.0):
    precision = prior_sd**-2 + k / se**2
    return rng.normal(k / se**2 * estimate / precision, precision**-0.5, SHAPE)


def truncated(k, rng, estimate):
    law = stats.truncnorm(-estimate * k**0.5, np.inf, estimate, k**-0.5)
    return law.rvs(SHAPE, random_state=rng)


def ridge(k, rng):
    along, total = rng.normal(size=SHAPE), normal(k, rng)
    return [total / 2 + along, total / 2 - along, normal(k, rng)]


def test_regular_case():
    first, *_, last = judged(lambda k, rng: [normal(k, rng)])
    assert first.status == "not_converged" and "One rung" in first.warnings[0]
    assert (last.status, last.warnings) == ("converged", ())
    assert last.estimate[0] == pytest.approx(3.0, abs=0.02)
    assert last.covariance[0, 0] == pytest.approx(4.0, rel=0.15)


@pytest.mark.parametrize("power", [1.0, 0.5])
@pytest.mark.parametrize("estimate", [-1.0, -0.1, 0.0])
def test_a_variance_or_its_root_on_the_edge(estimate, power):
    def draw(k, rng):
        variance = truncated(k, rng, estimate)
        return [variance**power, normal(k, rng) + 2.0 * variance]

    last = judged(draw, [0, -np.inf])[-1]
    assert (last.status, last.parameter_status) == ("boundary", ("boundary", "converged"))
    assert last.estimate[0] == 0 and np.isnan(last.covariance[0, 0])
    assert last.estimate[1] == pytest.approx(3.0, abs=0.06)


@pytest.mark.parametrize("estimate", [0.3, 0.5, 1.0])
def test_near_an_edge_is_not_on_it(estimate):
    verdicts = judged(lambda k, rng: [truncated(k, rng, estimate)], [0])
    assert {v.status for v in verdicts} == {"not_converged", "converged"}
    assert verdicts[-1].status == "converged"


def test_a_ridge_is_named_with_its_direction():
    *early, last = judged(ridge)
    assert [v.status for v in early[:3]] == ["not_converged"] * 3
    assert last.parameter_status == ("not_estimable", "not_estimable", "converged")
    assert "determine a, b" in last.warnings[0] and "a -0.7" in last.warnings[0]
    assert np.isnan(last.estimate[:2]).all()


def test_no_finite_maximum():
    """Only zero counts: the likelihood is exp(-5 e^a)."""
    grid = np.linspace(-60, 5, 20001)

    def draw(k, rng):
        weights = np.exp(-5 * k * np.exp(grid) - grid**2 / 200)
        return [rng.choice(grid, SHAPE, p=weights / weights.sum())]

    assert judged(draw)[-1].status == "not_estimable"


@pytest.mark.parametrize(("estimate", "prior_sd"), [(0, 2.0), (0, 0.4), (6, 0.4), (20, 0.1)])
def test_a_tight_prior_is_not_mistaken_for_a_ridge(estimate, prior_sd):
    verdicts = judged(lambda k, rng: [normal(k, rng, estimate, 2.0, prior_sd)])
    assert all(v.status != "not_estimable" for v in verdicts)
    for verdict in verdicts:
        if verdict.status == "converged":
            assert verdict.estimate[0] == pytest.approx(estimate, abs=0.25)


def test_chains_in_different_modes_are_not_a_ridge():
    signs = np.array([[1], [1], [-1], [-1]])
    last = judged(lambda k, rng: [signs * normal(k, rng, 8.0)])[-1]
    assert last.status == "not_converged" and "several modes" in last.warnings[0]


@pytest.mark.parametrize(("level", "status"), [(True, "not_estimable"), (False, "not_converged")])
def test_the_likelihood_has_the_last_word(level, status):
    class Answering:
        def is_level(self, index):
            return level

    assert [v.status for v in judged(ridge, witness=Answering())[2:]] == [status] * 3


@given(st.integers(-9, 9), st.integers(0, 1000))
def test_units_do_not_matter(exponent, seed):
    def draw(k, rng):
        return [truncated(k, rng, -0.5), *ridge(k, rng)[1:]]

    options = {"lower": [0, -np.inf, -np.inf], "ladder": (4, 64), "seed": seed}
    plain, scaled = (judged(draw, unit=u, **options)[-1] for u in (1.0, 10.0**exponent))
    assert (scaled.parameter_status, scaled.final) == (plain.parameter_status, plain.final)
    np.testing.assert_allclose(scaled.estimate, 10.0**exponent * plain.estimate, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "cbpp_binomial_rao_yu",
        "datos_first20_rao_yu",
        "glasgow_respiratory_poisson_rao_yu",
        "ohio_lung_binomial_rao_yu_trend",
        "ohio_lung_poisson_rao_yu_trend",
    ],
)
def test_weakly_identified_cases_are_never_not_estimable(name, thorough):
    """Both engines sample the same distribution, and `collapse` does it at any size."""
    from dcsae.cloning.collapse import CollapseTarget
    from dcsae.likelihood.optimum import find_optimum

    optimum = find_optimum(case(name).model.structure.likelihood("ml", ()), {})
    space, target = optimum.space, CollapseTarget(optimum, {}, thorough=thorough)
    rungs = [target.sample(k, k, None) for k in LADDER]
    for count in range(1, len(rungs) + 1):
        verdict = judge_draws(space, rungs[:count])
        assert not {"not_estimable", "boundary"} & {*verdict.parameter_status}
