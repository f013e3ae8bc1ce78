"""Stationary first-order autoregressions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.effects.base import Guess
from dcsae.effects.independent import Independent
from dcsae.effects.markov import Markov
from dcsae.likelihood.base import Parameter
from dcsae.solvers.kalman import stationary_moves
from dcsae.solvers.local import Law


class AR1(Markov):
    """``u[t] = rho * u[t - 1] + e[t]`` in each area, where ``e`` has the variance ``sigma2_e``.

    The series starts from its stationary law, and runs on through periods that have no row.
    """

    description = "Each area has its own ups and downs, which fade from one period to the next."
    special_cases = ("Independent",)

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        meaning = "Correlation from one period to the next"
        rho = Parameter("rho", "correlation", guess.correlation, idle_without=("sigma2_e",))
        variance = replace(Independent().parameters(guess)[0], innovation_of="rho")
        return [variance, replace(rho, meaning=meaning)]

    def variance(self, values: Any, time: Floats, math: Any) -> Any:
        return values[0] * np.ones(len(time))

    def carry(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        return values[-1] ** (second - first)

    def moves(self, before: Floats, after: Floats, continues: Bools) -> Law:
        gap = after - before
        return lambda values: stationary_moves(gap, continues, values[0], values[1])

    def as_constant(self, values: Floats) -> bool:
        return bool(values[1] == 1.0)

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        (variance, rho), periods = values, int(self.panel.period.max()) + 1
        pm.modelcontext(None).add_coord("period", range(periods))
        name, start = self.latent_name("time_effect"), pm.Normal.dist(sigma=(1 - rho**2) ** -0.5)
        series = pm.AR(name, [rho], sigma=1, init_dist=start, ar_order=1, dims=("area", "period"))
        rows = series.ravel()[self.panel.area * periods + self.panel.period]
        return pm.math.sqrt(variance * (1 - rho**2)) * rows


class Exponential(AR1):
    """An `AR1` with ``rho >= 0``, at any times. A step is the shortest gap within an area."""

    times, to_pymc = "uneven", Markov.to_pymc

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        variance, rho = super().parameters(guess)
        return [variance, replace(rho, kind="fraction")]
