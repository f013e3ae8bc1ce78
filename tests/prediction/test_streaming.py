from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsae.prediction import streaming


@given(st.integers(39, 500), st.integers(1, 60), st.floats(0.025, 0.49), st.integers(1, 3000))
def test_streamed_summaries_are_those_of_all_the_draws(count, pieces, tail, room):
    draws = np.random.default_rng(count).poisson(30.0, (count, 7)).astype(float)
    estimate, rank = np.arange(27.0, 34.0), int(tail * (count + 1) + 1e-9)
    with patch.object(streaming, "MOST_CELLS", room):
        got = streaming.summarise_draws(
            lambda: np.array_split(draws, pieces), estimate, count, tail, 30.0
        )
    np.testing.assert_array_equal(got.limits, np.sort(draws, axis=0)[[rank - 1, -rank]].T)
    np.testing.assert_allclose(got.mspe, np.mean((draws - estimate) ** 2, axis=0))
    np.testing.assert_allclose(got.above, np.mean(draws > 30.0, axis=0))


@given(st.integers(1, 200), st.integers(1, 30), st.integers(1, 9))
def test_thinning_does_not_depend_on_the_blocks(count, pieces, step):
    draws = np.arange(2.0 * count).reshape(count, 2)
    thinned = streaming.every_nth(np.array_split(draws, pieces), step)
    np.testing.assert_array_equal(np.vstack(list(thinned)), draws[::step])


@pytest.mark.parametrize(("room", "passes"), [(300, 2), (299, 4)])
def test_draws_are_replayed_alike_whether_or_not_they_fit_in_memory(room, passes, monkeypatch):
    spread, calls = np.array([1e-6, 0.0, 1e4]), []
    draws = 1e3 + spread * np.random.default_rng(0).normal(size=(100, 3))

    def make():
        calls.append(1)
        return iter(np.array_split(draws, 7))

    monkeypatch.setattr(streaming, "MOST_KEPT", room)
    kept = streaming.KeptDraws()
    next(kept.replay(make))  # an interrupted pass must leave nothing behind
    first, *later = (np.vstack(list(kept.replay(make))) for _ in range(3))
    assert len(calls) == passes and all((each == first).all() for each in later)
    assert (np.abs(first - draws) <= 1e-6 * spread).all()
