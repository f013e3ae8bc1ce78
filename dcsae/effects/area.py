"""An effect that is constant within each area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Ints
from dcsae.effects.base import Guess, LocalEffect
from dcsae.likelihood.base import Parameter
from dcsae.solvers.local import Law, Local


@dataclass(repr=False)
class Area(LocalEffect):
    """One Normal value for each area, at all its times.

    Parameters
    ----------
    term : str, optional
        A coefficient that differs between areas, in place of the level.
    name : str
        Of the variance.
    """

    name: str = "sigma2_v"

    description, times = "Each area has a lasting difference of its own.", "none"
    is_lasting = True

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [guess.as_parameter(self.name, "Variance of the lasting differences between areas")]

    def groups(self) -> Ints:
        """Return the position of each area's variance among the parameters."""
        return np.zeros(self.panel.n_areas, dtype=np.int64)

    def local(self) -> Local:
        chosen = np.eye(self.place.stop - self.place.start)

        def covariance(first: Ints, second: Ints) -> Law:
            return lambda values: np.vstack([values[first], chosen[:, first]])

        def moves(before: Ints, after: Ints) -> Law:
            table = np.zeros((1 + len(chosen), 2, len(after)))
            table[0, 0], table[1:, 1] = before >= 0, chosen[:, after] * (before < 0)
            return lambda values: np.vstack([table[:1] + (table[1:].T @ values).T, table[1:]])

        level = self.groups()[self.panel.area]
        return Local(self.place, level, covariance, moves, is_constant=True)

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        variance = values[0] if len(values) == 1 else pm.math.stack(values)[self.groups()]
        standard = self.standard_normals("area_effect", "area")
        return (pm.math.sqrt(variance) * standard)[self.panel.area]
