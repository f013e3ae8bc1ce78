"""The good and bad periods that all areas share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dcsae.effects.ar1 import AR1
from dcsae.effects.base import Guess, LinkedEffect
from dcsae.effects.independent import Independent
from dcsae.effects.markov import Markov
from dcsae.effects.random_walk import RandomWalk
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.fields import Field
from dcsae.solvers.local import as_field
from dcsae.table.panel import Panel

PROCESSES: dict[str, type[Markov]] = {
    "independent": Independent,
    "ar1": AR1,
    "random_walk": RandomWalk,
}
_NAMES = {"sigma2_e": "sigma2_w", "rho": "rho_w"}
_MEANINGS = ("Variance of the change that all areas share", "Its correlation over one period")


@dataclass(repr=False)
class Period(LinkedEffect):
    """One series for all areas, whose shocks have the variance ``sigma2_w``.

    Parameters
    ----------
    term : str, optional
    process : {"independent", "ar1", "random_walk"}
        As `Independent`, `AR1` (with ``rho_w``) and `RandomWalk`.
    """

    process: str = "independent"

    description, is_shared_in_time = "All areas share their good and bad periods.", True

    def __post_init__(self) -> None:
        if not isinstance(self.process, str) or self.process not in PROCESSES:
            choices = ", ".join(PROCESSES)
            raise InputError(f"Period effects must be one of {choices}; got {self.process!r}.")

    def kinds(self) -> tuple[str, ...]:
        kind = PROCESSES[self.process]
        return tuple(f"Period {name}" for name in (kind.__name__, *kind.special_cases))

    def attach(self, panel: Panel) -> Self:
        effect = super().attach(panel)
        if len(panel.clock.sampled) < 3:
            raise InputError(
                f"Period effects need data at three times or more, and {panel.time_column!r} has "
                f"{len(panel.clock.sampled)}. Put C(`{panel.time_column}`) in the formula instead."
            )
        return effect

    @cached_property
    def _series(self) -> Markov:
        return PROCESSES[self.process]().attach(self.panel)

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [
            replace(
                p,
                name=_NAMES[p.name],
                innovation_of=p.innovation_of and "rho_w",
                idle_without=tuple(_NAMES[name] for name in p.idle_without),
                meaning=meaning,
            )
            for p, meaning in zip(self._series.parameters(guess), _MEANINGS, strict=False)
        ]

    def field(self) -> Field:
        self._series.place = self.place
        return as_field(self._series.local(), np.zeros_like(self.panel.area))

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        time = self.panel.clock.grid
        pm.modelcontext(None).add_coord("time", range(len(time)))
        standard = pm.Normal(self.latent_name("period_effect"), dims="time")
        series = self._series.add_up(values, standard, np.zeros(len(time), dtype=np.int64), time)
        return series[self.panel.clock.level]
