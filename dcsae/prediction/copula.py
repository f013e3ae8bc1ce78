"""Giving joint Normal draws each row's own skewed distribution, while keeping their dependence."""

import numpy as np

from dcsae.arrays import Floats
from dcsae.prediction.mixture import Mixture


class QuantileMap:
    """Maps each row's values under one mixture to the same quantiles of another."""

    def __init__(self, source: Mixture, target: Mixture) -> None:
        origins, steps, tables = [], [], []
        for (_, before), (_, after) in zip(source.chunks(), target.chunks(), strict=True):
            origins.append(before.grid[:, 0].copy())
            steps.append(before.grid[:, 1] - before.grid[:, 0])
            tables.append(after.from_scores(before.to_scores(before.grid)))
        self._origin, self._table = np.concatenate(origins), np.concatenate(tables)
        step = np.concatenate(steps)
        self._step = np.where(step > 0.0, step, np.inf)

    def __call__(self, draws: Floats) -> Floats:
        """Map draws of shape (count, rows)."""
        rows, points = self._table.shape
        place = ((draws - self._origin) / self._step).clip(0.0, points - 1.000001)
        cell = place.astype(np.int64)
        place -= cell
        cell += points * np.arange(rows)
        below = self._table.take(cell)
        return below + place * (self._table.take(cell + 1) - below)
