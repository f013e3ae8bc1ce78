"""What a stratum does not share with the other rows of its area and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcsae.effects.base import Guess, LocalEffect
from dcsae.likelihood.base import Parameter
from dcsae.solvers.local import Local


class Stratum(LocalEffect):
    """An independent Normal value for every row, of the variance ``sigma2_r``."""

    description, times = "Each stratum of an area differs a little from the others.", "none"

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [guess.as_parameter("sigma2_r", "Variance of a stratum's own difference")]

    def local(self) -> Local:
        def linear(slope: Any) -> Any:
            return lambda values: np.array([values[0] * slope, slope])

        area = self.panel.area
        return Local(
            self.place,
            np.arange(len(area)) - np.searchsorted(area, area),
            lambda first, second: linear(1.0 * (first == second)),
            lambda before, after: linear(np.outer([0.0, 1.0], np.ones(len(after)))),
        )

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        return pm.math.sqrt(values[0]) * self.standard_normals("stratum_effect", "row")
