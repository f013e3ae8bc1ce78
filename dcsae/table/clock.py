"""Between the user's times and the model's, which are steps since the first sampled time."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, Ints
from dcsae.errors import InputError

SHORTEST_STEP = 1e-3  # of the median gap; over much less, every correlation rounds to 1


class Clock:
    """With uneven times, a step is the shortest gap between two sampled rows of an area.

    No gap is then a fraction of a step, so ``rho**gap`` has a finite slope at ``rho = 0``.

    Attributes
    ----------
    position, level
        Each row's time in steps, and its place in ``grid``.
    grid, values
        The table's distinct times: in steps, and as numbers in the user's units.
    sampled
        The times, in steps, at which some area has a response.
    """

    def __init__(
        self, area: Ints, period: Ints | None, value: Floats, seen: Bools, typed: pd.Series
    ) -> None:
        self._regular, step = period is not None, 1.0
        ticks = value if period is None else period.astype(np.float64)
        if period is None:
            gaps = np.diff(ticks[seen])[np.diff(area[seen]) == 0]
            gaps = gaps[gaps > 0.0] if gaps.any() else np.diff(np.unique(ticks[seen]))
            step = max(gaps.min(), SHORTEST_STEP * np.median(gaps)) if gaps.size else 1.0
        self.position = (ticks - ticks[seen].min()) / step
        self.grid, self._first, self.level = np.unique(self.position, True, True)
        self.sampled = np.unique(self.position[seen])
        self.values, self._typed = value[self._first], typed
        self.step = float(np.ptp(self.values) / (np.ptp(self.grid) or 1.0))

    @cached_property
    def labels(self) -> pd.Series:
        """The distinct times as typed."""
        return self._typed.take(self._first).reset_index(drop=True)

    def notes(self) -> Iterator[str]:
        if not self._regular:
            yield f"Correlations, innovations and trends are per {self.step:.6g} of time."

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
