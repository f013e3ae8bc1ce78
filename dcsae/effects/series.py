"""An effect that changes over time within each area, defined by its covariance alone."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.effects.base import Guess, LocalEffect
from dcsae.errors import InputError
from dcsae.likelihood.base import LIMITS, Kind
from dcsae.solvers.local import Law, Local


def edge_slope(function: Callable[[float], Floats], value: float, kind: Kind) -> Floats:
    """Differentiate to second order, by steps towards the middle of the range: edges are safe."""
    step = 1e-6 * (value if kind == "positive" else -1.0 if value > LIMITS[kind][1] - 0.5 else 1.0)
    here, near, far = (function(value + k * step) for k in range(3))
    return (2.0 * (near - here) - 0.5 * (far - here)) / step


def _at(function: Callable[[Floats], Floats], values: Floats, index: int, value: float) -> Floats:
    return function(np.where(np.arange(len(values)) == index, value, values))


class Series(LocalEffect):
    """A zero-mean Gaussian time series, of which each area has an independent copy.

    A subclass gives `parameters` and `covariance`. Time is counted in steps from the first sampled
    time, and is negative before it.
    """

    @abstractmethod
    def covariance(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        """Return the covariance between pairs of times.

        Parameters
        ----------
        values : sequence
            One for each parameter, anywhere in its range or on an edge. The result must be linear
            in those of the kind ``"variance"``. Its derivatives are found numerically.
        first, second : ndarray
            The times, with ``first <= second``.
        math : module
            `numpy` for numbers, or `pytensor.tensor` when ``values`` are PyMC variables.
        """

    @property
    def grid(self) -> Floats:
        """The table's distinct times."""
        return self.panel.clock.grid

    def local(self) -> Local:
        def covariance(first: Ints, second: Ints) -> Law:
            times = self.grid[first], self.grid[second]
            return self.with_slopes(lambda values: self.covariance(values, *times, np))

        return Local(self.place, self.panel.clock.level, covariance)

    def with_slopes(self, function: Callable[[Floats], Floats]) -> Law:
        """Return the law whose first entry is ``function``, by finite differences."""
        kinds = [parameter.kind for parameter in self.parameters(Guess())]
        if kinds == ["variance"]:
            base = function(np.zeros(1))
            slope = function(np.ones(1)) - base
            return lambda values: np.array([base + values[0] * slope, slope])

        def law(values: Floats) -> Floats:
            table = [here := function(values)]
            for index, kind in enumerate(kinds):
                at = partial(_at, function, values, index)
                if kind == "variance":
                    step = values[np.equal(kinds, kind)].max() or 1.0
                    table.append((at(values[index] + step) - here) / step)
                else:
                    table.append(edge_slope(at, values[index], kind))
            return np.array(table)

        return law

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        first, second = np.minimum.outer(self.grid, self.grid), np.maximum.outer(*[self.grid] * 2)
        matrix = pt.reshape(self.covariance(values, first.ravel(), second.ravel(), pt), first.shape)
        # A singular covariance has no Cholesky factor.
        root = pt.linalg.cholesky(matrix + np.eye(len(first)) * (1e-13 * matrix.max() + 1e-300))
        pm.modelcontext(None).add_coord("time", range(len(first)))
        standard = pm.Normal(self.latent_name("time_effect"), dims=("area", "time"))
        return (standard @ root.T).ravel()[self.panel.area * len(first) + self.panel.clock.level]

    def notes(self) -> Iterator[str]:
        return self.panel.clock.notes()

    def check(self, fixed: Mapping[str, float]) -> None:
        panel = self.panel
        if np.bincount(panel.area[panel.sampled_cells]).max() > 1:
            return
        for p in self.named_parameters(Guess()):
            if p.name not in fixed and any(fixed.get(name) != 0.0 for name in p.idle_without):
                raise InputError(
                    f"No area in {panel.area_column!r} has a response at two times, which {p.name} "
                    "needs. Choose the process 'independent'."
                )
