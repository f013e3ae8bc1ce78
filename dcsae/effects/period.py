"""The good and bad periods that all areas share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from dcsae.effects.ar1 import AR1
from dcsae.effects.base import Guess, LinkedEffect, renamed
from dcsae.effects.independent import Independent
from dcsae.effects.random_walk import RandomWalk
from dcsae.effects.series import Series
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.fields import Field
from dcsae.solvers.local import one_for_all
from dcsae.table.panel import Panel

PROCESSES: dict[str, type[Series]] = {
    "independent": Independent,
    "ar1": AR1,
    "random_walk": RandomWalk,
}
# What the parameters of the package's series become, when all areas share one.
_NAMES = {"sigma2_e": "sigma2_w", "rho": "rho_w"}
_MEANINGS = {
    "sigma2_e": "Variance of the change that all areas share",
    "rho": "Its correlation over one period",
}


@dataclass(repr=False)
class Period(LinkedEffect):
    """One series for all areas, whose shocks have the variance ``sigma2_w``.

    Parameters
    ----------
    term, name : str, optional
    process : {"independent", "ar1", "random_walk"} or Series
        As `Independent`, `AR1` (with ``rho_w``) and `RandomWalk`; or any series. Its parameters
        keep their names, but ``sigma2_e`` and ``rho`` become ``sigma2_w`` and ``rho_w``.
    """

    process: str | Series = "independent"

    description, is_shared_in_time = "All areas share their good and bad periods.", True

    def __post_init__(self) -> None:
        if isinstance(self.process, Series):
            self.series, self.times = self.process, self.process.times  # type: ignore[misc]
        elif isinstance(self.process, str) and self.process in PROCESSES:
            self.series = PROCESSES[self.process]()
        else:
            raise InputError(
                f"Period effects must be one of {', '.join(PROCESSES)}, or a series such as "
                f"dcsae.effects.AR1(); got {self.process!r}."
            )
        if self.series.named("x") != "x":
            raise InputError(f"Give term= and name= to Period, and not to its {self.process!r}.")

    def kinds(self) -> tuple[str, ...]:
        return tuple(f"Period {name}" for name in self.series.kinds())

    def attach(self, panel: Panel) -> Self:
        effect = super().attach(panel)
        if len(panel.clock.sampled) < 3:
            raise InputError(
                f"Period effects need data at three times or more, and {panel.time_column!r} has "
                f"{len(panel.clock.sampled)}. Put C(`{panel.time_column}`) in the formula instead."
            )
        effect.series = self.series.attach(panel)
        return effect

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [
            replace(renamed(p, _shared), meaning=_MEANINGS.get(p.name.partition("[")[0], p.meaning))
            for p in self.series.parameters(guess)
        ]

    def notes(self) -> Iterator[str]:
        return self.series.notes()

    def field(self) -> Field:
        self.series.place = self.place
        return one_for_all(self.series.local(), "times")

    def to_pymc(self, values: Any) -> Any:
        standard = self.standard_normals("period_effect", "time", time=len(self.series.grid))
        return self.series.from_standard_normals(values, standard)[self.panel.clock.level]


def _shared(name: str) -> str:
    stem, bracket, rest = name.partition("[")
    return _NAMES.get(stem, stem) + bracket + rest
