import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from dcsae.families import Binomial, Poisson
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture


@settings(max_examples=80)
@given(st.booleans(), st.floats(0, 5), st.floats(-6, 2), st.floats(-3, 0.6), st.floats(-3, 3))
def test_the_tail_matches_a_fine_quadrature(binomial, log_size, mean, log_sd, place):
    size, sd = np.rint(10**log_size), 10**log_sd
    eta = mean + sd * np.linspace(-8, 8, 20_001)
    link = expit if binomial else np.exp
    count = min(np.floor(size * link(mean + place * sd)), 1e5)
    given_eta = (
        stats.binom.sf(count, size, link(eta))
        if binomial
        else stats.poisson.sf(count, size * link(eta))
    )
    expected = np.average(given_eta, weights=stats.norm.pdf(eta, mean, sd))
    mixture = Mixture(np.ones(1), np.array([[mean]]), np.array([[sd]]))
    family = Binomial() if binomial else Poisson()
    got = chance_above(family, 0.0, np.array([count]), np.array([size]), mixture)
    assert got[0] == pytest.approx(expected, abs=1e-4)
