"""A cycle that all areas go through every year."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dcsae.arrays import Floats, is_number
from dcsae.effects.base import Guess, SharedEffect
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.splines import CurveDesign
from dcsae.table.panel import Panel

_MOST_HARMONICS = 12  # the next would have under 1% of the variance parameter
_SHORTEST_CYCLE = 3.9  # four steps, less rounding; a shorter one has no finer wave


@dataclass(repr=False)
class Season(SharedEffect):
    """A wave with the coefficients ``season_sin`` and ``season_cos``, plus random finer waves.

    The wave that repeats h times in a cycle has the variance ``sigma2_s / h**2``, up to h = 12.

    Parameters
    ----------
    term, name : str, optional
    steps : float, optional
        The length of a cycle, for times that are plain numbers. By default it is a calendar year.
    """

    steps: float | None = None

    description, is_shared_in_time = "All areas go through the same seasons.", False

    def attach(self, panel: Panel) -> Self:
        effect = super().attach(panel)
        if self.steps is None and not re.search("quarter|month|week|day", panel.time_step or ""):
            raise InputError(
                f"A season needs quarters, months, weeks or dates, and {panel.time_column!r} moves "
                f"in steps of {panel.time_step}. Give the steps in a cycle, as in season=12 "
                "(--season-steps 12)."
            )
        if not (self.steps is None or is_number(self.steps)) or effect.length < _SHORTEST_CYCLE:
            raise InputError("A season needs a cycle of four steps or more, such as season=12.")
        if np.ptp(panel.clock.sampled) + 1.5 < effect.length:
            raise InputError(f"A season needs a whole cycle of data in {panel.time_column!r}.")
        return effect

    @property
    def length(self) -> float:
        """Of a cycle, in steps."""
        return self.steps or 1.0 / self.panel.clock.step

    @property
    def trends(self) -> list[str]:
        return [self.named("season_sin"), self.named("season_cos")]

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [guess.as_parameter("sigma2_s", "How far the season departs from a simple wave")]

    def columns(self, times: Floats) -> CurveDesign:
        cycles = times / self.steps if self.steps else self.panel.clock.value_at(times) % 1.0
        harmonic = np.arange(1, min(round(self.length) // 2, _MOST_HARMONICS) + 1)
        angle = 2.0 * np.pi * np.outer(cycles, harmonic)
        waves = np.stack([np.sin(angle), np.cos(angle)], axis=2) / harmonic[:, None]
        first = np.column_stack([np.ones(len(times)), waves[:, 0]])
        return CurveDesign(first, waves[:, 1:].reshape(len(times), -1), np.empty((len(times), 0)))
