"""Between the user's times and the model's, which are steps since the first sampled time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.data.panel import Panel
from dcsae.errors import InputError

SHORTEST_STEP = 1e-3  # of the median gap; over much less, every correlation rounds to 1


class Clock:
    """With uneven times, a step is the shortest gap between two sampled rows of an area.

    No gap is then a fraction of a step, so ``rho**gap`` has a finite slope at ``rho = 0``.

    Attributes
    ----------
    position
        Each row's time in steps.
    grid, labels, values
        The table's distinct times: in steps, as typed, and as numbers in the user's units.
    """

    def __init__(self, panel: Panel, regular: bool) -> None:
        seen = panel.sampled
        ticks = panel.period.astype(np.float64) if regular else panel.time_value
        gaps = np.diff(ticks[seen])[np.diff(panel.area[seen]) == 0]
        if not gaps.size:
            gaps = np.diff(np.unique(ticks[seen]))
        if not gaps.size:
            raise InputError(
                f"The functional model needs several periods, and {panel.time_column!r} has one "
                "with data. Use the Fay-Herriot model."
            )
        self.regular = regular
        step = 1.0 if regular else max(gaps.min(), SHORTEST_STEP * np.median(gaps))
        self.position = (ticks - ticks[seen].min()) / step
        self.grid, first = np.unique(self.position, return_index=True)
        self.labels = panel.labels()["time"].take(first).reset_index(drop=True)
        self.values = panel.time_value[first]
        self.step = float(np.ptp(self.values) / np.ptp(self.grid))

    def positions(self, times: Iterable[Any], option: str) -> Floats:
        """Read times given as in the table, or as numbers (years, for calendar times)."""
        known = dict(zip(map(str, self.labels), self.grid, strict=True))
        if pd.api.types.is_datetime64_any_dtype(self.labels):
            known.update(zip(self.labels.astype(str), self.grid, strict=True))
        return np.array(
            [known[str(time)] if str(time) in known else self._read(time, option) for time in times]
        )

    def value_at(self, positions: Floats) -> Floats:
        """Times in steps as numbers in the user's units."""
        outside = positions - np.clip(positions, self.grid[0], self.grid[-1])
        return np.interp(positions, self.grid, self.values) + outside * self.step

    def _read(self, time: Any, option: str) -> float:
        try:
            value = float(time)
        except (TypeError, ValueError):
            value = np.nan
        if not np.isfinite(value):
            raise InputError(
                f"{option} has {time!r}, which is neither a time in the table nor a number. As "
                f"numbers, the table's times run from {self.values[0]:g} to {self.values[-1]:g}."
            )
        outside = value - np.clip(value, self.values[0], self.values[-1])
        return float(np.interp(value, self.values, self.grid) + outside / self.step)
