"""Ups and downs that neighbours share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dcsae.effects.ar1 import AR1
from dcsae.effects.base import Guess
from dcsae.effects.spatial import Leroux
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.fields import Field, Root, by_complex_step
from dcsae.solvers.local import LEAST_SHARE
from dcsae.solvers.maps import leroux_entries
from dcsae.table.panel import Panel


@dataclass(repr=False)
class SpaceTime(Leroux):
    """An `AR1` in each area, whose innovations are a `Leroux` effect with the weight ``lambda_e``.

    Parameters
    ----------
    term, name : str, optional
    stationary : bool
        Start from the stationary law. Otherwise the first period has one innovation's variance, as
        in CARBayesST's ``ST.CARar``.
    """

    stationary: bool = True

    description = "Each area has ups and downs that fade over time, and are like its neighbours'."
    times, special_cases = "whole", ("AR1", "Independent")
    is_lasting = False

    def attach(self, panel: Panel) -> Self:
        effect = super().attach(panel)
        if not self.stationary and panel.period[panel.sampled].min() > 0:
            raise InputError(
                "This space-time effect starts at the first period with data. Leave out the rows "
                "before it, or choose the stationary one."
            )
        return effect

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        variance, rho = AR1().parameters(guess)
        weight = replace(self.shape, name="lambda_e", idle_without=("sigma2_e",))
        return [variance if self.stationary else replace(variance, innovation_of=None), weight, rho]

    @property
    def _periods(self) -> int:
        return int(self.panel.period.max()) + 1

    def field(self) -> Field:
        steps = np.arange(self._periods - 1)[:, None] + np.arange(2)
        chain = Root.stack([Root.of(np.zeros((1, 1), int), 1.0, 0), Root.of(steps, 1.0, [1, 2])])

        def entries(values: Any, least: float) -> Any:
            variance, weight, rho = values
            fresh = (1.0 - self.stationary * rho**2 + LEAST_SHARE) ** -0.5
            over_time = np.array([1.0, -rho * fresh, fresh]) * (variance + least) ** -0.5
            return np.outer(leroux_entries(weight), over_time).ravel()

        reach = self.panel.area * self._periods + self.panel.period
        root = self.map.leroux.kronecker(chain, 3)
        return Field(self.place, reach[:, None], root, by_complex_step(entries))

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        (variance, weight, rho), time = values, np.arange(self._periods)
        standard = self.standard_normals("time_effect", "period", "area", period=len(time))
        fresh = pm.math.sqrt(variance * (1.0 - rho**2 * (1.0 * self.stationary * (time > 0))))
        carry = np.tri(len(time)) * rho ** np.abs(time[:, None] - time)
        series = (carry * fresh) @ self.colour(weight, standard)
        return series.ravel()[self.panel.period * self.map.size + self.panel.area]
