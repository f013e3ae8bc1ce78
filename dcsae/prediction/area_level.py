"""Putting the skew that an area's rows share on their common level, and not on their differences.

A run of zeros says that an area's rate is not high, and next to nothing about how it moves. Giving
each row its skewed law apart would press the high draws together, and their differences with them.
Those draws decide the change of a rate, whose interval would be up to half too short.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from dcsae.arrays import Floats, Ints
from dcsae.prediction.grids import interpolate_rows

_LEAST_LOADING = 0.7  # below it a row is more its own than its area's, and is left as it is
_SCORES = np.linspace(-6.0, 6.0, 21)  # near which a row's new law is tabulated
_NODES, _WEIGHTS = hermegauss(9)  # for the part of a row that is its own


def level_loadings(deviations: Floats, area: Ints) -> Floats:
    """Return each row's correlation with its area's level, the sum of its standardised rows.

    ``deviations`` are draws about the rows' means, of shape (draws, rows).
    """
    _, starts, code = np.unique(area, return_index=True, return_inverse=True)
    directions = _unit_columns(deviations)
    levels = _unit_columns(np.add.reduceat(directions, starts, axis=1))
    return (directions * levels[:, code]).sum(axis=0).clip(-1.0, 1.0)


class SkewedLevels:
    """Changes how standard Normal draws of the rows move together, and keeps each row's law.

    An area's level gets the mean of its rows' ``quantiles`` at ``scores``, while their departures
    from it stay Normal. Each row then goes back to its Normal score.
    """

    def __init__(self, area: Ints, loadings: Floats, quantiles: Floats, scores: Floats) -> None:
        _, self._starts, code = np.unique(area, return_index=True, return_inverse=True)
        sizes = np.bincount(code)
        self._rows = np.flatnonzero((loadings > _LEAST_LOADING) & (sizes[code] > 1))
        self._areas, self._loadings = code[self._rows], loadings[self._rows, None]
        self._spreads = np.bincount(code, loadings)[self._areas, None]
        skewed = np.add.reduceat(quantiles, self._starts) / sizes[:, None]
        self._normal = np.tile(_extended(scores), (len(self._rows), 1))
        self._skewed = _extended(skewed)[self._areas]

        own = np.sqrt(1.0 - self._loadings**2)
        near = np.tile(_SCORES, (len(self._rows), 1))
        self._values = self._loadings**2 * self._skew(near) + own**2 * near
        below = np.zeros(near.shape)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            level = (self._values - own * node) / self._loadings
            below += weight * ndtr(interpolate_rows(level, self._skewed, self._normal))
        self._scores = ndtri(below.clip(1e-15, 1.0 - 1e-15))

    def _skew(self, levels: Floats) -> Floats:
        return interpolate_rows(levels, self._normal, self._skewed)

    def __call__(self, standard: Floats) -> Floats:
        """Map draws of shape (count, rows), in place."""
        levels = np.add.reduceat(standard, self._starts, axis=1).T[self._areas] / self._spreads
        values = standard.T[self._rows] + self._loadings * (self._skew(levels) - levels)
        standard[:, self._rows] = interpolate_rows(values, self._values, self._scores).T
        return standard


def _unit_columns(values: Floats) -> Floats:
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)


def _extended(values: Floats) -> Floats:
    """Carry a table on in straight lines, further than any draw goes."""
    steps = values.shape[-1] * np.diff(values)
    before, after = values[..., :1] - steps[..., :1], values[..., -1:] + steps[..., -1:]
    return np.concatenate([before, values, after], axis=-1)
