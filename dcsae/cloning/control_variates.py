"""Moments of draws, with most of the Monte Carlo error removed by the stored gradients."""

import numpy as np

from dcsae.arrays import Floats


def controlled_moments(
    values: Floats, positions: Floats, gradients: Floats
) -> tuple[Floats, Floats]:
    """Estimate the mean and covariance of ``values``, a function of the sampled positions.

    Under any smooth density the gradient of its log has mean 0, and covariance ``-I`` with the
    position. Using both facts gives estimates that are consistent in general, and exact when the
    density is Normal and the function linear.

    Parameters
    ----------
    values : ndarray of shape (draws, k)
    positions, gradients : ndarray of shape (draws, p)
    """
    count, size = positions.shape
    shifted = values - values[0]  # keeps a constant column at exactly 0
    mean = values[0] + shifted.mean(axis=0)
    centred = shifted - shifted.mean(axis=0)
    plain = centred.T @ centred / (count - 1)
    if count < 5 * size:
        return mean, plain
    offsets = positions - positions.mean(axis=0)
    scores = gradients - gradients.mean(axis=0)
    precision = -np.linalg.lstsq(offsets, scores)[0]
    precision = 0.5 * (precision + precision.T)
    if not np.linalg.eigvalsh(precision)[0] > 0.0:
        return mean, plain
    slopes = np.linalg.lstsq(offsets, centred)[0]
    rest = centred - offsets @ slopes
    covariance = slopes.T @ np.linalg.solve(precision, slopes) + rest.T @ rest / (count - 1 - size)
    return mean - gradients.mean(axis=0) @ np.linalg.lstsq(scores, centred)[0], covariance
