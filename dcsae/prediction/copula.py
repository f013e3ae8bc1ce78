"""Giving joint Normal draws each row's own skewed distribution, while keeping their dependence."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from dcsae.arrays import Floats, Ints
from dcsae.kernels import kernel
from dcsae.prediction.area_level import SkewedLevels
from dcsae.prediction.grids import skew_at
from dcsae.prediction.mixture import Mixture

_NODES = np.linspace(-9.0, 9.0, 73)  # in standard deviations; a small count has a long lower tail
_SCORES = np.linspace(-4.5, 4.5, 37)  # the Normal scores at which the quantiles are kept
_SKEW_CHANGE = 0.05  # as a share; it moves a limit by a twentieth of what the skew itself does
_ROWS_AT_ONCE = 2048  # whose nodes stay in the processor's cache


class QuantileMap:
    """Maps draws from one component's Normal laws to the same quantiles under its tilt.

    A row keeps the standardised quantiles that it had ``before``, in another component, while its
    skew has hardly changed. In a large table, whose parameters are well known, most rows do.
    """

    def __init__(self, component: Mixture, before: "QuantileMap | None" = None) -> None:
        tilt = component.tilt
        assert tilt is not None
        self._mean, self._sd = component.means[:, 0], component.sds[:, 0]
        # A row's own skew grows with its expected count, and with the cube of its spread.
        here = np.array([self._mean, 3.0 * np.log(np.maximum(self._sd, 1e-300))])
        self.own, self.tabulated_at = tilt.own[0], here
        rows, self.table = np.arange(len(self._sd)), np.empty((len(self._sd), len(_SCORES)))
        if before is not None and before.own == self.own and not tilt.skews.size:
            is_alike = np.abs(here - before.tabulated_at).sum(axis=0) < _SKEW_CHANGE
            self.tabulated_at = np.where(is_alike, before.tabulated_at, here)
            rows, self.table = np.flatnonzero(~is_alike), before.table.copy()
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            heights = component.take(some).log_ratios(_NODES) - 0.5 * _NODES**2
            self.table[some] = _quantiles(heights, tilt.skews[some, 0], _NODES, ndtr(_SCORES))
        self._levels: SkewedLevels | None = None

    def share_within(self, area: Ints, loadings: Floats) -> None:
        """Let the skew that an area's rows have in common move them together."""
        self._levels = SkewedLevels(area, loadings, self.table, _SCORES)

    def __call__(self, draws: Floats) -> Floats:
        """Map draws of shape (count, rows). They may be overwritten."""
        if self._levels is not None:
            standard = (draws - self._mean) / np.maximum(self._sd, 1e-300)
            draws = self._mean + self._sd * self._levels(standard)
        return _look_up(draws, self._mean, self._sd, self.table, _SCORES)


@kernel
def _quantiles(heights: Floats, skews: Any, nodes: Floats, chances: Floats) -> Floats:
    """Return each row's quantiles in standard units. Between nodes its log-density is a line."""
    out, step = np.empty((len(heights), len(chances))), nodes[1] - nodes[0]
    height, density, mass = np.empty(len(nodes)), np.empty(len(nodes)), np.empty(len(nodes) - 1)
    for row in range(len(heights)):
        for k in range(len(nodes)):
            height[k] = heights[row, k] + (skew_at(skews[row], nodes[k]) if skews.shape[1] else 0.0)
        for k in range(len(nodes)):
            # A chord lies below its arc, on average by a twelfth of the second difference.
            inner = min(max(k, 1), len(nodes) - 2)
            bend = 2.0 * height[inner] - height[inner - 1] - height[inner + 1]
            density[k] = height[k] + min(max(bend / 12.0, 0.0), 0.5)
        for k in range(len(nodes)):
            height[k] = min(max(density[k], -300.0), 300.0)
            density[k] = np.exp(height[k])
        total = 0.0
        for k in range(len(mass)):
            rise = height[k + 1] - height[k]
            mass[k] = (density[k + 1] - density[k]) / rise if abs(rise) > 1e-6 else density[k]
            total += mass[k]
        cell, below = 0, 0.0
        for j in range(len(chances)):
            while cell < len(mass) - 1 and below + mass[cell] < total * chances[j]:
                below += mass[cell]
                cell += 1
            rise, left = height[cell + 1] - height[cell], (total * chances[j] - below)
            left /= density[cell]
            within = np.log(max(1.0 + rise * left, 1e-300)) / rise if abs(rise) > 1e-6 else left
            out[row, j] = nodes[cell] + step * min(within, 1.0)
    return out


@kernel
def _look_up(draws: Floats, mean: Floats, sd: Floats, table: Floats, scores: Floats) -> Floats:
    step = scores[1] - scores[0]
    for row in range(draws.shape[1]):
        if sd[row] > 0.0:
            for k in range(len(draws)):
                place = ((draws[k, row] - mean[row]) / sd[row] - scores[0]) / step
                cell = min(max(int(place), 0), len(scores) - 2)
                low, high = table[row, cell], table[row, cell + 1]
                draws[k, row] = mean[row] + sd[row] * (low + (place - cell) * (high - low))
    return draws
