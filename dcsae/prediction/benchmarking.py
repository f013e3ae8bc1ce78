"""Moving area values, inside their ranges, until their weighted sums meet targets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints

ADJUSTMENTS = ("mspe", "ratio", "difference")
TOLERANCE = 1e-11  # of the sum of the absolute terms

_CELLS_IN_CACHE = 65_000
_OFF_THE_EDGE = 1e-4  # a draw on the edge of its range starts this share of the way to the estimate
_MOST_STEPS = 400  # enough to bisect any bracket of doubles


@dataclass(frozen=True, eq=False)
class Adjustment:
    """How each row moves with its cell's one *step*. Values have the shape (draws, rows).

    ``"ratio"`` and ``"difference"`` move in straight lines, and stop at the edge of the range.
    ``"mspe"`` starts off in proportion to weight times MSPE, and bends so as never to reach it.

    Attributes
    ----------
    matrix : sparse array of shape (cells, rows)
        The weights. Each row is in one ``cell``.
    low, high : ndarray
        Each row's range. A row that must not move has both at its estimate.
    """

    kind: str
    matrix: Any
    cell: Ints
    estimate: Floats
    mspe: Floats
    low: Floats
    high: Floats

    @cached_property
    def _shape(self) -> str:
        if np.isinf(self.low).any():
            return "line"
        return "half_line" if np.isinf(self.high).any() else "interval"

    @cached_property
    def _bends(self) -> bool:
        return self.kind == "mspe" and self._shape != "line"

    @cached_property
    def _span(self) -> Floats:
        return np.where(self.high > self.low, self.high - self.low, 1.0)

    @cached_property
    def _share(self) -> Floats:
        """Where the estimate lies in a finite range; in any other, the estimate itself."""
        if self._shape != "interval":
            return np.maximum(self.estimate, 1e-300)
        return ((self.estimate - self.low) / self._span).clip(1e-11, 1.0 - 1e-11)

    @cached_property
    def speed(self) -> Floats:
        """Each row's move for a unit step, on the scale on which it moves evenly."""
        free = self.high > self.low
        if self.kind != "mspe":
            return np.asarray(free * (self.estimate if self.kind == "ratio" else 1.0), dtype=float)
        speed = free * self.matrix.sum(axis=0) * self.mspe
        if self._bends:
            speed /= self._share
        if self._shape == "interval":
            speed /= self._span * (1.0 - self._share)
        fastest = np.full(self.matrix.shape[0], 1e-300)
        np.maximum.at(fastest, self.cell, speed)
        return speed / fastest[self.cell]

    def sums(self, values: Floats) -> Floats:
        """Return the cells' weighted sums along the last axis."""
        return (self.matrix @ values.T).T

    def reach(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest sum that each cell can be moved to."""
        low, high = (np.where(self.speed > 0.0, x, self.estimate) for x in (self.low, self.high))
        return self.sums(low), self.sums(high)

    def move(self, values: Floats, steps: Floats) -> Floats:
        """Return the values after their cells' ``steps``."""
        return self._path(values)(steps[..., self.cell])[0]

    def _path(self, values: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """Return the function from the rows' steps to their values and those values' slopes."""
        speed, share, low, span = self.speed, self._share, self.low, self._span
        still = np.flatnonzero(speed <= 0.0)
        if self.kind == "ratio" and self._shape != "line":
            speed = np.where(speed > 0.0, np.maximum(values, _OFF_THE_EDGE * self.estimate), 0.0)
        elif self._bends and self._shape == "half_line":
            start = np.maximum(values, _OFF_THE_EDGE * share)
        elif self._bends:
            edges = _OFF_THE_EDGE * share, 1.0 - _OFF_THE_EDGE * (1.0 - share)
            start = ((values - low) / span).clip(*edges)
            start /= 1.0 - start

        def at(step: Floats) -> tuple[Floats, Floats]:
            if not self._bends:
                free = values + step * speed
                moved = free.clip(low, self.high)
                return moved, speed * (moved == free)
            moved = start * np.exp(np.minimum(step * speed, 200.0))
            slope = moved * speed
            if self._shape == "interval":  # those were odds
                rest = 1.0 / (1.0 + moved)
                moved = np.minimum(low + span * rest * moved, self.high)
                slope *= span * rest * rest
            moved[..., still] = values[..., still]
            return moved, slope

        return at

    def meet(self, draws: Floats, targets: Floats) -> Floats:
        """Return each draw moved to ``targets``."""
        size = max(_CELLS_IN_CACHE // draws.shape[1], 1)
        parts = (draws[first : first + size] for first in range(0, len(draws), size))
        return np.vstack([self.solve(part, targets)[0] for part in parts])

    def solve(self, values: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """Return the moved values and the steps that meet ``targets``; NaN sets no target.

        The targets must be within `reach`. This is Newton's method, kept inside a bracket.
        """
        values = values.clip(self.low, self.high)
        steps = np.zeros((*values.shape[:-1], len(targets)))
        below, above, last = steps - np.inf, steps + np.inf, steps + np.inf
        sizes = self.sums(np.abs(values) + np.abs(self.estimate)) + np.abs(targets)
        tolerance = TOLERANCE * sizes
        path, stride = self._path(values), 2.0 if self._bends else np.inf
        for _ in range(_MOST_STEPS):
            moved, slope = path(steps[..., self.cell])
            gap = targets - self.sums(moved)
            unmet = np.abs(gap) > tolerance
            if not unmet.any():
                return moved, steps
            below, above = np.where(gap > 0.0, steps, below), np.where(gap < 0.0, steps, above)
            with np.errstate(all="ignore"):
                change = np.clip(gap / self.sums(slope), -stride, stride)
                inside = (steps + change > below) & (steps + change < above)
                halve = np.isfinite(above - below) & ~(inside & (np.abs(change) < 0.5 * last))
                change = np.where(halve, 0.5 * (below + above) - steps, change)
            change = np.where(unmet, change, 0.0)
            steps, last, stride = steps + change, np.abs(change), 2.0 * stride
        raise ArithmeticError("Benchmarking did not converge.")
