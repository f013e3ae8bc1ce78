"""Far from where they were built, our values and structure agree with PyTensor's own."""

import numpy as np
import pytensor
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode

from dcsae.graph.batched import Batched
from dcsae.graph.dependence import always_impossible, links_to
from dcsae.graph.program import Program
from tests.graph.random_graphs import OPERATIONS, SIZE, far_values, random_graph

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
START = [np.zeros(SIZE)] * 2
LOOPED = {"look up a column", "chosen by value"}
several = st.lists(st.sampled_from(sorted(OPERATIONS)), min_size=2, max_size=4)


def theirs(inputs, output):
    return pytensor.function(inputs, output, mode=Mode("py", None), on_unused_input="ignore")


def assert_values_agree(batched, function, rng):
    x, y = far_values(rng, 1, 5), far_values(rng, 3, 5)
    found = batched._run([x, y], (3, 5))[0]  # which has no second try, point by point
    for i, j in np.ndindex(3, 5):
        expected = function(x[:, 0, j], y[:, i, j])
        slack = 1e-9 * np.abs(expected[np.isfinite(expected)]).max(initial=1.0)
        np.testing.assert_allclose(found[:, i, j], expected, rtol=1e-7, atol=slack)


def moved_by(function, traced, rng):
    """Flag (output, input) wherever a change of one input has been seen to move an output."""
    moved = np.zeros((SIZE, SIZE), dtype=bool)
    for _ in range(10):
        point = [far_values(rng), far_values(rng)]
        for k, value in enumerate(far_values(rng)):
            other = [each.copy() for each in point]
            other[traced][k] = value
            moved[:, k] |= np.abs(function(*other) - function(*point)) > 0.0
    return moved


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_has_a_shortcut_and_links_little_more_than_it_must(name):
    rng = np.random.default_rng(1)
    inputs, output = random_graph([name], rng)
    batched, function = Batched(inputs, [output], START), theirs(inputs, output)
    assert name in LOOPED or not batched.looped
    if name != "chosen by value":
        assert_values_agree(batched, function, rng)
    links = np.array([links_to(batched.program, k).toarray() for k in range(2)])
    assert (links >= [moved_by(function, k, rng) for k in range(2)]).all()
    everything = ("chosen by value", "total", "largest", "look up", "look up one")
    assert name in everything or links.mean() < 0.6


@given(several, st.integers(0, 2**31))
@settings(max_examples=60, deadline=None, derandomize=True)
def test_values_and_links_of_random_graphs(names, seed):
    rng = np.random.default_rng(seed)
    inputs, output = random_graph(names, rng)
    batched, function = Batched(inputs, [output], START), theirs(inputs, output)
    x, y = far_values(rng, 1, 4), far_values(rng, 2, 4)
    expected = np.array([[function(x[:, 0, j], y[:, i, j]) for j in range(4)] for i in range(2)])
    scale = 1e-9 * np.nanmax(np.abs(expected), initial=1.0)
    np.testing.assert_allclose(batched(x, y)[0].transpose(1, 2, 0), expected, 1e-7, scale)
    for k in range(2):
        assert (links_to(batched.program, k).toarray() >= moved_by(function, k, rng)).all()


@given(several, st.integers(0, 2**31))
@settings(max_examples=25, deadline=None, derandomize=True)
def test_gradients_and_curvatures_of_random_graphs(names, seed):
    assume("chosen by value" not in names)
    rng = np.random.default_rng(seed)
    inputs, output = random_graph(names, rng)
    slope = pytensor.grad((output**2).sum(), inputs[1], disconnected_inputs="ignore")
    batched, function = Batched(inputs, [slope], START), theirs(inputs, slope)
    assert_values_agree(batched, function, rng)
    pattern = links_to(batched.program, 1, smooth=True).toarray()
    for _ in range(5):
        x, y = far_values(rng), far_values(rng)
        for k, step in enumerate(np.diag(1e-9 * y)):
            assert not (np.abs(function(x, y + step) - function(x, y)) > 0.0)[~pattern[:, k]].any()


def test_a_state_is_impossible_only_if_it_is_so_everywhere():
    x, y = random_graph([], None)[0]
    tensor = pytensor.tensor
    terms = tensor.log(y * tensor.sigmoid(x)) + tensor.log(tensor.maximum(x, 0.0))
    program = Program([x, y], [terms], [np.full(SIZE, -1e4), np.ones(SIZE)])
    states, is_given = np.array([0.0, 1, 0, 1, 0, 1]), np.arange(SIZE) < 4
    assert always_impossible(program, states, is_given).tolist() == [1, 0, 1, 0, 0, 0]
