"""Profile curves and their intervals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import dcsae
from dcsae.likelihood.curves import curve_interval, trace_profile
from tests.reference_cases import case

CUTOFF = stats.chi2(1).ppf(0.95) / 2


@given(st.floats(3, 200), st.floats(-3, 3), st.floats(-2, 2))
def test_interval_of_a_variance_whatever_the_first_stride(n, log_unit, log_stride):
    unit, edges = 10.0**log_unit, (0.0, np.inf)

    def fall(value):
        return n / 2 * (np.log(value / unit) + unit / value - 1) if value > 0 else np.inf

    curve = trace_profile(lambda v: (fall(v), 0.0), unit, edges, unit * 10.0**log_stride / n**0.5)
    for limit in curve_interval(curve, edges, 0.95):
        assert fall(limit) == pytest.approx(CUTOFF, rel=0.005)


def test_edges_level_sides_and_unknown_sides():
    def interval(fall, edges):
        return curve_interval(trace_profile(lambda v: (fall(v), 0.0), 0.0, edges, 1.0), edges, 0.95)

    assert interval(lambda v: v, (0.0, np.inf)) == pytest.approx((0, CUTOFF), rel=0.01)
    line = (-np.inf, np.inf)
    assert interval(lambda v: max(v, 0) ** 2 / 2, line) == pytest.approx((-np.inf, 1.96), rel=1e-3)
    lower, upper = interval(lambda v: v**2 / 2 if v < 1 else np.nan, line)
    assert lower == pytest.approx(-1.96, rel=1e-3) and np.isnan(upper)


def test_a_profile_that_levels_off_just_beyond_the_cut_off():
    line = (-np.inf, np.inf)
    curve = trace_profile(lambda v: (4.0 * (1.0 - np.exp(-(v**2) / 8)), 0.0), 0.0, line, 1.0)
    limit = np.sqrt(-8.0 * np.log(1.0 - CUTOFF / 4.0))
    assert curve_interval(curve, line, 0.95) == pytest.approx((-limit, limit), rel=1e-3)


def test_profile_of_a_built_in_model_against_least_squares():
    model = case("milk_fh").model
    panel, fit = model.structure.panel, model.fit("limit")

    def exact(variance):
        sd = np.sqrt(panel.size + variance)
        beta = np.linalg.lstsq(panel.design / sd[:, None], panel.y / sd)[0]
        return stats.norm.logpdf(panel.y, panel.design @ beta, sd).sum()

    profile = fit.profile("sigma2_u")
    np.testing.assert_allclose(profile.curve.log_likelihood, profile.curve.value.map(exact), 1e-6)
    upper = optimize.brentq(lambda v: fit.log_likelihood - exact(v) - CUTOFF, profile.estimate, 1)
    assert profile.upper == pytest.approx(upper, rel=2e-3)
    assert profile.curve.value.min() < profile.lower < profile.upper < profile.curve.value.max()
    with pytest.raises(dcsae.InputError, match="no free parameter 'sigma'"):
        fit.profile("sigma")


def test_profile_from_an_edge():
    fit = case("spacetime_rao_yu").model.fit("limit")
    name = fit.summary().query("status == 'boundary'").index[0]
    profile = fit.profile(name)
    assert profile.lower == profile.estimate == profile.curve.value[0] == 0
    assert profile.upper == pytest.approx(fit.summary().upper[name])
    assert len(profile.curve) > 4 and profile.curve.deviance.is_monotonic_increasing


def test_an_interval_reaches_across_a_dip_in_the_profile():
    falls = [0.0, 1.0, 3.0, 1.5, 1.0, 2.5, 4.0]
    curve = np.column_stack([np.arange(7.0), falls, np.zeros(7)])
    assert 4.0 < curve_interval(curve, (0.0, np.inf), 0.95)[1] < 5.0
