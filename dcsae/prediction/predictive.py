"""The joint law of the true values of a built-in model's rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.assembly.structure import Structure
from dcsae.cloning.driver import resolve_seed
from dcsae.columns.findings import Doubt
from dcsae.errors import InputError
from dcsae.families import Binomial
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.law import JointLaw
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.predictor import METHODS, MIXTURE_METHODS, Predictor, warn_of
from dcsae.prediction.summaries import Prediction, summarise


class Predictive(JointLaw):
    """One checked request for predictions.

    With ``rows``, it is for those rows alone, and ``panel`` holds no others.
    """

    def __init__(
        self,
        predictor: Predictor,
        method: str,
        level: float,
        seed: int | None,
        finite: bool | None,
        rows: Ints | None = None,
    ) -> None:
        whole = predictor.structure.panel
        super().__init__(whole if rows is None else whole.take(rows), level)
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}; got {method!r}.")
        self._predictor, self._method = predictor, method
        self._seed = predictor.result.seed if seed is None else resolve_seed(seed)
        self._rows, people = slice(None) if rows is None else rows, predictor.population(finite)
        self._population = people and people.take(self._rows)
        self._chosen, self._link = rows, whole.inverse_link

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "method": self._method,
            "level": self.level,
            "seed": self._seed,
            "finite_population": self._population is not None,
        }

    @cached_property
    def _mixture(self) -> Mixture:
        if self._method == "analytic":
            return self._predictor.analytic().take(self._rows)
        return self._predictor.mixture(self._method, self._seed).take(self._rows)

    def summary(self, replicates: int = 400, **running: Any) -> Prediction:
        """The arguments are for the bootstrap."""
        tails = (0.5 - 0.5 * self.level, 0.5 + 0.5 * self.level)
        self._warn_of_its_audit()
        if self._method in MIXTURE_METHODS and self._population is None and self.level == 0.95:
            found = self._predictor.bulk(self._method, self._seed)
            rows = np.arange(len(found.estimate))[self._rows]
            return Prediction(found.estimate[rows], found.mspe[rows], found.limits[rows, ::2])
        if self._method != "bootstrap":
            return summarise(self._mixture, self._link, tails, self._population)
        if self.panel.apart and not self.panel.family.is_normal:
            raise InputError(
                "The bootstrap cannot refit a level that is set apart when its replicate has no "
                'event. Use method="hamilton".'
            )
        if replicates < self.fewest_draws:
            raise InputError(
                f"An interval at level {self.level} needs {self.fewest_draws} replicates or more."
            )
        finite = self._population is not None
        found = self._predictor.bootstrap(tails, finite, replicates, seed=self._seed, **running)
        return Prediction(*(values[self._rows] for values in vars(found).values()))

    def doubts(self) -> list[Doubt]:
        found = self._predictor.doubts_about(self._method, self._seed)
        own = (replace(doubt, rows=doubt.rows[self._rows]) for doubt in found)
        return [doubt for doubt in own if doubt.rows.any()]

    def _warn_of_its_audit(self) -> None:
        if doubts := self.doubts():
            warn_of(doubts)

    def warn_if_unsound(self) -> None:
        self._predictor.warn_if_unsound()

    @property
    def omissions(self) -> list[str]:
        return unshared_periods(self._predictor.structure)

    def bounds(self) -> tuple[Floats, Floats]:
        panel = self.panel
        if (people := self._population) is not None:
            return people.seen / people.total, (people.most_seen + people.unseen) / people.total
        exact = panel.sampled & (panel.size == 0.0)
        low, high = (np.where(exact, panel.direct, edge) for edge in panel.value_range)
        return low, high

    def exceedance(self, threshold: Floats) -> Floats:
        if self._method == "bootstrap":
            raise InputError(
                'The bootstrap gives no probabilities. With a threshold, use method="hamilton".'
            )
        low, high = self.bounds()
        if (people := self._population) is not None:
            trials = np.maximum(np.rint(people.unseen), 1.0)
            share = (threshold * people.total - people.seen) / np.maximum(people.unseen, 1e-9)
            # A count that is exactly at the threshold is not above it, whatever the rounding.
            count = np.floor(share * trials * (1.0 + 1e-12) + 1e-9)
            chance = chance_above(Binomial(), 0.0, count, trials, self._mixture)
            for rows, draws in people.sample(self._mixture):
                chance[rows] = (draws > threshold[rows] * (1.0 + 1e-12)).mean(axis=0)
        else:
            chance = self._above(self._mixture, threshold)
        return np.where(low == high, low > threshold, chance)

    def _above(self, mixture: Mixture, threshold: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            at = threshold if self.panel.link is None else self.panel.link.forward(threshold)
        return 1.0 - np.concatenate(mixture.by_chunks(lambda rows, part: part.cdf(at[rows])))

    def draw_count(self, draws: int | None) -> int:
        if self._method not in MIXTURE_METHODS:
            raise InputError(
                f"This needs joint draws of the areas, which {self._method!r} does not give. Use "
                f"one of {', '.join(MIXTURE_METHODS)}."
            )
        return super().draw_count(draws)

    def blocks(self, count: int) -> Iterator[Floats]:
        generator, people = np.random.default_rng([self._seed, 2]), self._population
        for block in self._linear_blocks(count):
            values = block if self._link is None else self._link(block)
            yield values if people is None else people.draw(values, generator)

    def _linear_blocks(self, count: int) -> Iterator[Floats]:
        return self._predictor.joint_draws(self._method, self._seed, count, self._chosen)


def unshared_periods(structure: Structure) -> list[str]:
    """Say what forecasts and totals leave out, if no part of a panel's model is common in time."""
    if not structure.lacks_shared_time:
        return []
    return [
        "The model leaves out the good and bad years that all areas share, so the intervals of "
        'forecasts and totals may be far too narrow. Add them with period_effects="random_walk" '
        "(--period-effects random-walk)."
    ]
