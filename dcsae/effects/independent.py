"""A new value for each area and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.effects.base import Guess
from dcsae.effects.markov import Markov
from dcsae.likelihood.base import Parameter


class Independent(Markov):
    """Independent Normal values of variance ``sigma2_e``."""

    description = "Each area has its own ups and downs, which are new in every period."
    times = "any"

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [guess.as_parameter("sigma2_e", "Variance of an area's new change in each period")]

    def variance(self, values: Any, time: Floats, math: Any) -> Any:
        return values[0] * np.ones(len(time))

    def carry(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        return 1.0 * (first == second)

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        return pm.math.sqrt(values[0]) * self._shocks_by_cell()[self.panel.cells[1]]
