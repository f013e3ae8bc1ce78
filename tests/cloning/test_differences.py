"""The ascent without gradients, on densities whose answers are known."""

import numpy as np
import pytest

from dcsae.likelihood.differences import find_mode, highest_where, remeasured
from dcsae.likelihood.proposals import Mode

COVARIANCE = np.array([[4.0, 1.2, 0.0], [1.2, 1.0, 0.3], [0.0, 0.3, 0.5]])
CENTRE, ROOT = np.array([3.0, -1.0, 0.5]), np.linalg.cholesky(COVARIANCE)


def normal(points):
    return -0.5 * (np.linalg.solve(ROOT, (points - CENTRE).T) ** 2).sum(axis=0)


def test_holding_a_coordinate_gives_the_regression_on_it():
    found = highest_where(normal, lambda points: points[:, 0] - 9.0, np.zeros(3), np.eye(3), 1e-8)
    np.testing.assert_allclose(found, CENTRE + COVARIANCE[0] / 4.0 * 6.0, atol=1e-3)


@pytest.mark.parametrize("radius", [0.01, 1.0, 8.0])
def test_a_curved_constraint_is_followed_round_to_its_far_side(radius):
    def bowl(points):
        return -0.5 * ((points - [3.0, 4.0]) ** 2).sum(axis=1)

    def miss(points):
        return np.log(np.linalg.norm(points, axis=1) / radius)

    found = highest_where(bowl, miss, radius * np.array([-1.5, -0.5]), np.eye(2), 1e-10)
    np.testing.assert_allclose(found, radius * np.array([0.6, 0.8]), rtol=1e-2)


def test_a_value_that_cannot_be_reached_gives_no_point():
    found = highest_where(normal, lambda points: 1.0 + points[:, 0] ** 2, CENTRE, ROOT, 1e-8)
    assert np.isnan(found).all()


def test_a_start_is_found_where_following_the_correlations_is_impossible():
    def walled(points):
        return np.where(points[:, 1] < 0.0, -0.5 * ((points - CENTRE) ** 2).sum(axis=1), -np.inf)

    found = highest_where(walled, lambda points: points[:, 0] - 20.0, CENTRE, ROOT, 1e-8)
    np.testing.assert_allclose(found, [20.0, -1.0, 0.5], atol=1e-3)


def test_noise_that_blurs_a_short_step_leaves_the_remeasured_curvature_right():
    generator = np.random.default_rng(1)

    def noisy(points):
        return normal(points) + 2e-4 * generator.normal(size=len(points))

    mode = find_mode(noisy, Mode(CENTRE, ROOT))
    blurred, sharp = (each.root @ each.root.T for each in (mode, remeasured(noisy, mode)))
    assert np.abs(blurred - COVARIANCE).max() > 0.05
    np.testing.assert_allclose(sharp, COVARIANCE, atol=0.005)
