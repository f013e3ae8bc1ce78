"""Sums over discrete states, against enumeration and against forward algorithms written apart."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.special import logsumexp

import dcsae
from benchmarks import pymc_answers
from dcsae.graph.chains import Chains
from dcsae.graph.density import ClonedDensity, interpret


@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(0, 2**31))
@settings(max_examples=10, deadline=None, derandomize=True)
def test_totals_and_draws_match_enumeration(lengths, seed):
    rng, size = np.random.default_rng(seed), sum(lengths)
    runs = np.split(rng.permutation(size), np.cumsum(lengths)[:-1])
    terms = [run[k : k + 2] for run in runs for k in range(len(run))]
    chains = Chains.of(sparse.csr_array([np.isin(range(size), term) for term in terms]))
    table = rng.normal(size=(size, 1 + chains.are_linked, 2))
    table[chains.previous < 0] = table[chains.previous < 0, :1]
    every = np.array(list(product(range(2), repeat=size)))
    heights = np.array([chains.height(table, ranks) for ranks in every])
    assert chains.total(table) == pytest.approx(logsumexp(heights))
    graph = chains.graph_of_totals(pt.constant(table), 2).sum()
    assert interpret([], [graph])()[0] == pytest.approx(logsumexp(heights))
    draws, chances = chains.draw(table[..., None].repeat(20_000, -1), rng), np.exp(heights)
    expected = every.T * chances @ every / chances.sum()
    np.testing.assert_allclose(draws @ draws.T / 20_000, expected, atol=0.02)


@pytest.mark.parametrize("pairs", [[(0, 1), (1, 2), (2, 0)], [(0, 1), (0, 2), (0, 3)]])
def test_rings_and_branches_are_no_chains(pairs):
    assert Chains.of(sparse.csr_array([np.isin(range(4), pair) for pair in pairs])) is None


def forward(first, moves, emitted):
    """``emitted`` runs over (time, series, state)."""
    alpha, total = first * emitted[0], 0.0
    for now in emitted[1:]:
        total += np.log(alpha.sum(axis=-1)).sum()
        alpha = alpha / alpha.sum(axis=-1, keepdims=True) @ moves * now
    return total + np.log(alpha.sum(axis=-1)).sum()


def test_dynamic_occupancy():
    rng, present, y = np.random.default_rng(1), np.full(80, 0.6), []
    for _ in range(5):
        y.append(rng.binomial(3, 0.5 * (z := rng.uniform(size=80) < present)))
        present = np.where(z, 0.8, 0.2)
    with pm.Model() as model:
        first, stay, arrive, p = (pm.Uniform(name) for name in ("first", "stay", "arrive", "p"))
        states = [pm.Bernoulli("z0", first, shape=80)]
        for t in range(1, 5):
            states.append(pm.Bernoulli(f"z{t}", states[-1] * stay + (1 - states[-1]) * arrive))
        pm.Binomial("y", 3, p * pt.stack(states), observed=y)

    def direct(values):
        first, stay, arrive, p = values
        emitted = stats.binom.pmf(np.array(y)[..., None], 3, [0.0, p])
        return forward([1 - first, first], [[1 - arrive, arrive], [1 - stay, stay]], emitted)

    fit = dcsae.clone(model, ["first", "stay", "arrive", "p"], seed=1)
    errors = pymc_answers.errors(direct, fit)
    assert (fit.status, fit.warnings) == ("converged", ())
    assert errors["estimate_error"] < 0.015 and errors["se_error_percent"] < 1.2
    assert errors["log_likelihood_error"] < 1e-3
    assert (fit.predict("z2", draws=200)["estimate"][y[2] > 0] == 1.0).all()


@pytest.mark.parametrize(("count", "length"), [(2, 1500), (5, 20)])
def test_a_hidden_markov_model_with_its_moves_in_a_potential(count, length):
    rng = np.random.default_rng(1)
    y, moves = rng.poisson(3, length), rng.dirichlet(np.ones(count), count)
    with pm.Model() as model:
        rate = pm.LogNormal("rate", shape=count)
        z = pm.Categorical("z", np.ones(count) / count, shape=length)
        pm.Potential("moves", pt.log(count * moves)[z[:-1], z[1:]].sum())
        pm.Poisson("y", rate[z], observed=y)
    density, points = ClonedDensity(model, ["rate"]), rng.normal(size=(3, count))
    expected = [forward(1 / count, moves, stats.poisson.pmf(y[:, None], np.exp(x))) for x in points]
    np.testing.assert_allclose(density.log_joint(points, np.empty(0)), expected, rtol=1e-10)


def test_a_count_out_of_a_hidden_count_is_not_cut_off_at_its_start():
    y = np.array([0, 2, 1, 4])
    with pm.Model() as model:
        mean = pm.LogNormal("mean")
        there = pm.Binomial("there", pm.Poisson("all", mean, shape=4), 0.5)
        pm.Binomial("y", there, 0.6, observed=y)
    found = ClonedDensity(model, ["mean"]).log_joint(np.log([[7.0]]), np.empty(0))
    assert found == pytest.approx(stats.poisson.logpmf(y, 7 * 0.3).sum())


def test_removals_keep_every_state_that_is_possible():
    first, second = np.array([5, 0, 9]), np.array([2, 1, 3])
    with pm.Model() as model:
        animals = pm.Poisson("animals", pm.LogNormal("mean"), shape=3)
        pm.Binomial("first", animals, 0.4, observed=first)
        pm.Binomial("second", animals - first, 0.4, observed=second)
    found = ClonedDensity(model, ["mean"]).log_joint(np.log([[9.0]]), np.empty(0))
    expected = stats.poisson.logpmf([first, second], [[9 * 0.4], [9 * 0.24]]).sum()
    assert found == pytest.approx(expected)
