"""A series in which each value depends on the past through the one before it."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.effects.series import Series
from dcsae.parts import drop_shortcuts
from dcsae.solvers.local import Law, Local


class Markov(Series):
    """A `Series` that the Kalman filter can follow, in a time linear in its length.

    A subclass gives `parameters`, `variance` and `carry`, whose arguments are as in `covariance`.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        drop_shortcuts(cls, Markov, ("variance", "carry"), ("moves", "to_pymc", "as_constant"))

    @abstractmethod
    def variance(self, values: Any, time: Floats, math: Any) -> Any:
        """Return the variance at each time."""

    @abstractmethod
    def carry(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        """Return the regression coefficient of the value at ``second`` on that at ``first``."""

    def covariance(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        return self.variance(values, first, math) * self.carry(values, first, second, math)

    def moves(self, before: Floats, after: Floats, continues: Bools) -> Law:
        """Return the law of the steps between these times; override it to give exact slopes."""
        steps = before, after, continues, np
        return self.with_slopes(lambda values: np.array(self._step(values, *steps)))

    def local(self) -> Local:
        def moves(before: Ints, after: Ints) -> Law:
            earlier = np.where(before < 0, after, before)
            return self.moves(self.grid[earlier], self.grid[after], before >= 0)

        return replace(super().local(), moves=moves)

    def to_pymc(self, values: Any) -> Any:
        (first, cell), panel = self.panel.cells, self.panel
        keys = panel.area[first], panel.clock.position[first]
        return self._add_up(values, self._shocks_by_cell(), *keys)[cell]

    def from_standard_normals(self, values: Any, standard: Any) -> Any:
        return self._add_up(values, standard, np.zeros(len(self.grid), dtype=np.int64), self.grid)

    def _shocks_by_cell(self) -> Any:
        dim = "cell" if self.panel.strata else "row"
        return self.standard_normals("time_effect", dim, **{dim: len(self.panel.cells[0])})

    def _add_up(self, values: Any, standard: Any, area: Ints, time: Floats) -> Any:
        """For PyMC: each row is a weighted sum of its area's shocks so far."""
        import pytensor.tensor as pt

        row, first = np.arange(len(area)), np.searchsorted(area, area)
        fresh = self._step(values, time[np.maximum(row - 1, first)], time, row > first, pt)[1]
        shocks = pt.sqrt(fresh) * standard
        # Row r of `past` lists r, r - 1, ... back to the area's first row, padded with r.
        past = row[:, None] - np.arange(np.bincount(area).max())
        in_area = past >= first[:, None]
        past = np.where(in_area, past, row[:, None])
        weights = self.carry(values, time[past].ravel(), np.repeat(time, past.shape[1]), pt)
        return (in_area * weights.reshape(past.shape) * shocks[past]).sum(axis=1)

    def _step(
        self, values: Any, before: Floats, after: Floats, continues: Bools, math: Any
    ) -> tuple[Any, Any]:
        """Return the transitions, and the variances that the steps add."""
        transition = continues * self.carry(values, before, after, math)
        kept = transition**2 * self.variance(values, before, math)
        return transition, self.variance(values, after, math) - kept
