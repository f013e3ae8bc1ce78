import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from dcsae.solvers.splines import PenalisedSpline, quantile_knots


@pytest.mark.parametrize(("degree", "order"), [(3, 2), (3, 1), (2, 3), (1, 2), (0, 1)])
def test_equal_spacing_gives_the_papers_eigenvector_form(degree, order):
    times = np.arange(1.0, 44.0)
    curve = PenalisedSpline(np.arange(4.0, 40.0, 5.0), 1.0, 44.0, degree, order).design(times)
    knots = np.arange(-1.0 - 5 * degree, 45.0 + 5 * degree, 5.0)
    basis = BSpline.design_matrix(times, knots, degree).toarray()
    difference = np.diff(np.eye(basis.shape[1]), order, axis=0)
    values, vectors = np.linalg.eigh(difference.T @ difference)
    random = basis @ vectors[:, order:]
    assert basis.shape[1] == 9 + degree
    assert_allclose(curve.spline @ curve.spline.T, random / values[order:] @ random.T, atol=1e-8)
    assert np.linalg.matrix_rank(np.c_[curve.polynomial, basis @ vectors[:, :order]], 1e-7) == order
    assert curve.beyond.shape[1] == 0


@given(
    inner=st.sets(st.integers(1, 29), min_size=1, max_size=8),
    degree=st.integers(1, 4),
    order=st.integers(1, 2),
)
def test_any_knots_span_the_b_splines_and_extend_without_changing_them(inner, degree, order):
    inner = np.array(sorted(inner), dtype=float)
    spline = PenalisedSpline(inner, 0.0, 30.0, degree, order)
    times = np.linspace(0.0, 30.0, 241)
    curve = spline.design(times)
    knots = np.r_[[0.0] * (degree + 1), inner, [30.0] * (degree + 1)]
    basis = BSpline.design_matrix(times, knots, degree).toarray()
    columns = np.c_[curve.polynomial, curve.spline]
    assert columns.shape == basis.shape
    assert_allclose(columns @ np.linalg.lstsq(columns, basis)[0], basis, atol=1e-7)
    wider = spline.design(np.r_[times, -40.0, 70.0])
    assert_allclose(wider.spline[:-2], curve.spline, atol=1e-8)
    assert not wider.beyond[:-2].any()


def test_forecasts_follow_a_straight_line_with_growing_variance():
    spline = PenalisedSpline(np.array([3.0, 5.0, 9.0]), 0.0, 12.0)
    # The curvature dies out over one knot interval past the boundary knot.
    assert spline.breaks[-1] == 13.0
    curve = spline.design(np.arange(17.0, 40.0))
    assert_allclose(np.diff(curve.spline, 2, axis=0), 0.0, atol=1e-9)
    assert (np.diff(np.sum(curve.beyond**2, axis=1)) > 0).all()


def test_default_knots_follow_remark_1():
    assert_allclose(quantile_knots(np.tile(np.arange(1.0, 17.0), 3)), [4, 7, 10, 13])
    assert [quantile_knots(np.arange(float(n))).size for n in (3, 44, 1000)] == [0, 11, 35]
