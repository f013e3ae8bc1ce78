"""An autoregression whose innovation variance changes from period to period."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.effects.ar1 import AR1
from dcsae.effects.base import Guess
from dcsae.effects.markov import Markov
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.local import Law, edge_slope

MOST_VARIANCES = 200  # the search and the sampler slow down with their square


class HeteroskedasticAR1(Markov):
    """An `AR1` with an innovation variance ``sigma2_e[<time>]`` for each sampled period.

    The first is the variance of the series itself at that time, and before it. A period that no
    area sampled takes the variance of the next sampled one, and forecasts that of the last.
    """

    description = "Each area has its own ups and downs, whose size changes from period to period."
    carry = AR1.carry

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        clock, (variance, rho) = self.panel.clock, AR1().parameters(guess)
        periods = clock.labels[np.isin(clock.grid, clock.sampled)].astype(str)
        if len(periods) > MOST_VARIANCES:
            raise InputError(
                f"The heteroskedastic process has one variance per period, and {len(periods)} "
                f"periods exceed its limit of {MOST_VARIANCES}. Use process='ar1'."
            )
        names = tuple(f"sigma2_e[{period}]" for period in periods)
        sizes = guess.variance * (1.0 - guess.correlation**2 * (np.arange(len(names)) > 0))
        variances = [
            replace(variance, name=name, start=size, scale=size, innovation_of=None)
            for name, size in zip(names, sizes.tolist(), strict=True)
        ]
        return [*variances, replace(rho, idle_without=names)]

    def variance(self, values: Any, time: Floats, math: Any) -> Any:
        times, position = np.unique(time, return_inverse=True)
        age, owner = self._shocks(times)
        weights = (age >= 0) * values[-1] ** (2.0 * np.abs(age))
        return math.dot(weights, math.stack(list(values[:-1]))[owner])[position]

    def moves(self, before: Floats, after: Floats, continues: Bools) -> Law:
        """The default would find the slopes in a time cubic in the number of periods."""
        age, owner = self._shocks(np.append(before, after))
        chosen = np.eye(len(self.panel.clock.sampled))[owner]

        def by_variance(rho: float) -> Floats:
            earlier, later = np.split(((age >= 0) * rho ** (2.0 * np.abs(age))) @ chosen, 2)
            transition = continues * rho ** (after - before)
            return np.vstack([transition, later.T - transition**2 * earlier.T])

        def law(values: Floats) -> Floats:
            here = by_variance(values[-1])
            slope = edge_slope(by_variance, values[-1], "correlation")
            table = np.zeros((1 + len(values), 2, len(after)))
            table[0], table[1:-1, 1] = (here[0], values[:-1] @ here[1:]), here[1:]
            table[-1] = slope[0], values[:-1] @ slope[1:]
            return table

        return law

    def _shocks(self, time: Floats) -> tuple[Floats, Ints]:
        """Return how long before each time each period's shock came, and whose variance it has."""
        sampled, period = self.panel.clock.sampled, np.arange(max(time.max(), 0.0) + 1.0)
        owner = np.minimum(np.searchsorted(sampled, period), len(sampled) - 1)
        return np.maximum(time, 0.0)[:, None] - period, owner
