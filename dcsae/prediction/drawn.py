"""The joint law of a cloned model's variable, which is known only through its draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.result import Result
from dcsae.cloning.surface import Surface
from dcsae.columns.findings import Doubt
from dcsae.errors import DoubtWarning, InputError, warn
from dcsae.graph.roles import Variable
from dcsae.prediction.latents import STALLED, check_method, predictive_draws
from dcsae.prediction.law import JointLaw
from dcsae.prediction.predictor import warn_of
from dcsae.prediction.streaming import summarise_draws
from dcsae.prediction.summaries import Prediction
from dcsae.table.panel import Panel

_MOST_SAMPLES = 3  # kept at once: both methods, and one more seed or size
_BLOCK_CELLS = 500_000  # draws times rows, to bound the memory of a statistic
_MOST_CUT = 0.1  # share of a row's draws; with more outside its range, the model does not suit it


@dataclass(frozen=True, eq=False)
class _Sample:
    values: Floats  # (draws, rows), in the panel's order
    doubts: list[Doubt]


class RowDraws:
    """Joint draws of a variable's elements, each sample made once for all the tables."""

    def __init__(
        self, surface: Surface, result: Result, variable: Variable, panel: Panel, count: int
    ) -> None:
        self._surface, self._variable = surface, variable
        self.result, self.panel, self.count = result, panel, count
        self._kept: dict[tuple[str, int, int], _Sample] = {}

    def sample(self, method: str, seed: int, count: int) -> _Sample:
        """Return at least ``count`` draws."""
        key = method, seed, max(count, self.count)
        sample = self._kept.pop(key, None) or self._draw(*key)
        self._kept = dict([*self._kept.items(), (key, sample)][-_MOST_SAMPLES:])
        return sample

    def _draw(self, method: str, seed: int, count: int) -> _Sample:
        panel, name = self.panel, self.panel.response
        _, values, acceptance = predictive_draws(
            self._surface, self.result, [self._variable], method, count, seed
        )
        values, (low, high) = values[:count, panel.source_row], panel.value_range
        if (broken := (~np.isfinite(values)).sum(axis=0) > 0).any():
            raise InputError(
                f"{name!r} is not finite in some draws of {panel.name(broken)}. Look for missing "
                "covariates, or a division by 0."
            )
        doubts = []
        if acceptance < STALLED:
            text = (
                "The latents' sampler stalled, so these predictions are not fit to publish. Write "
                "each random effect as a scale times a standard variable, and fit again."
            )
            doubts.append(Doubt(text, np.ones(len(panel.y), dtype=bool), withholds=True))
        if (cut := ((values < low) | (values > high)).mean(axis=0) > _MOST_CUT).any():
            text = (
                f"Over {_MOST_CUT:.0%} of the draws of {name!r} were outside {low:g} to {high:g}, "
                f"and were moved to the edge, in {panel.name(cut)}. Check bounds=, or model the "
                "variable on the log or logit scale."
            )
            doubts.append(Doubt(text, cut))
        return _Sample(values.clip(low, high), doubts)


class Drawn(JointLaw):
    """One checked request for predictions."""

    def __init__(self, draws: RowDraws, method: str, level: float, seed: int) -> None:
        super().__init__(draws.panel, level)
        check_method(method)
        self._draws, self._method, self._seed = draws, method, seed

    @property
    def settings(self) -> dict[str, Any]:
        stated = {"method": self._method, "level": self.level, "seed": self._seed}
        return stated | {"finite_population": False}

    def draw_count(self, draws: int | None) -> int:
        count = super().draw_count(draws)
        return max(count, self._draws.count) if draws is None else count

    @property
    def _sample(self) -> _Sample:
        return self._draws.sample(self._method, self._seed, self.draw_count(None))

    def summary(self, **running: Any) -> Prediction:
        values = self._sample.values
        estimate = values.mean(axis=0).clip(*self.bounds())
        found = summarise_draws(lambda: self.blocks(len(values)), estimate, len(values), self.tail)
        return Prediction(estimate, found.mspe, found.limits)

    def exceedance(self, threshold: Floats) -> Floats:
        return (self._sample.values > threshold).mean(axis=0)

    def bounds(self) -> tuple[Floats, Floats]:
        values = self._sample.values
        exact = np.ptp(values, axis=0) == 0.0
        low, high = (np.where(exact, values[0], edge) for edge in self.panel.value_range)
        return low, high

    def blocks(self, count: int) -> Iterator[Floats]:
        size = max(count, self.draw_count(None))
        values = self._draws.sample(self._method, self._seed, size).values
        # Neighbouring draws share their parameters, so fewer are taken from all over the sample.
        chosen = np.arange(count) * len(values) // count
        step = max(_BLOCK_CELLS // values.shape[1], 1)
        return (values[chosen[first : first + step]] for first in range(0, count, step))

    def doubts(self) -> list[Doubt]:
        return self._sample.doubts

    def warn_if_unsound(self) -> None:
        if not (result := self._draws.result).is_sound:
            message = f"The fit is {result.status}, so these predictions are not fit to publish. "
            warn(message + " ".join(result.warnings), DoubtWarning)
        elif doubts := [*self.panel.doubts, *self.doubts()]:
            warn_of(doubts)
