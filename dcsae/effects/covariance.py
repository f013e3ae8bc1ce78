"""All that an effect needs, worked out from its covariance alone."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.effects.base import Guess, RowEffect
from dcsae.solvers.local import Law, edge_slope

_JITTER = 1e-13  # of the largest variance, since a singular covariance has no Cholesky factor


class CovarianceEffect(RowEffect):
    """What `Series` and `AreaField` share: a covariance between the points of a grid."""

    @property
    @abstractmethod
    def grid(self) -> Any:
        """The table's times or areas, in rising order."""

    @abstractmethod
    def covariance(self, values: Any, first: Any, second: Any, math: Any) -> Any:
        """Return the covariance between pairs of those."""

    def covariance_matrix(self, values: Any, points: Any, math: Any = np) -> Any:
        """Return the covariance between every two ``points``."""
        first, second = np.minimum.outer(points, points), np.maximum.outer(points, points)
        entries = self.covariance(values, first.ravel(), second.ravel(), math)
        return math.reshape(entries, first.shape)

    def covariance_law(self, first: Ints, second: Ints) -> Law:
        """Return the law of the covariances between places in the grid."""
        points = self.grid[first], self.grid[second]
        return self.with_slopes(lambda values: self.covariance(values, *points, np))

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
                at = partial(with_one_value, function, values, index)
                if kind == "variance":
                    step = values[np.equal(kinds, kind)].max() or 1.0
                    table.append((at(values[index] + step) - here) / step)
                else:
                    table.append(edge_slope(at, values[index], kind))
            return np.array(table)

        return law

    def from_standard_normals(self, values: Any, standard: Any) -> Any:
        """Turn PyMC's standard Normal values, one for each point of the grid, into the effect."""
        import pytensor.tensor as pt

        matrix = self.covariance_matrix(values, self.grid, pt)
        jitter = np.eye(len(self.grid)) * (_JITTER * matrix.max() + 1e-300)
        return standard @ pt.linalg.cholesky(matrix + jitter).T


def with_one_value(
    function: Callable[[Floats], Floats], values: Floats, index: int, value: float
) -> Floats:
    """Call ``function`` with one of the ``values`` replaced."""
    return function(np.where(np.arange(len(values)) == index, value, values))
