from unittest.mock import patch

import numpy as np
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
