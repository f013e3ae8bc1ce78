"""What a fit says about the true values of the rows, on the scale that is published."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.driver import resolve_seed
from dcsae.cloning.inference import check_level
from dcsae.columns.findings import Doubt
from dcsae.errors import InputError
from dcsae.families import Binomial
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.predictor import METHODS, MIXTURE_METHODS, Predictor, warn_of
from dcsae.prediction.summaries import Prediction, summarise
from dcsae.threads import one_ahead, one_blas_thread


class Predictive:
    """One checked request for predictions. Arrays over rows are in the panel's order.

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
        check_level(level)
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}; got {method!r}.")
        self._predictor, self._method = predictor, method
        self._seed = predictor.result.seed if seed is None else resolve_seed(seed)
        self._rows, people = slice(None) if rows is None else rows, predictor.population(finite)
        self._population = people and people.take(self._rows)
        self._link = predictor.structure.panel.inverse_link
        self.panel, self.level, self.tail = predictor.structure.panel, level, 0.5 - 0.5 * level
        self.panel = self.panel if rows is None else self.panel.take(rows)

    @property
    def settings(self) -> dict[str, Any]:
        """What a table of these predictions states in its ``attrs``."""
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

    def summary(
        self, replicates: int = 400, workers: int | None = None, scheduler: str | None = None
    ) -> Prediction:
        """Return each row's estimate, MSPE and limits. The arguments are for the bootstrap."""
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
        if replicates < self._fewest:
            raise InputError(
                f"An interval at level {self.level} needs {self._fewest} replicates or more."
            )
        running = {"seed": self._seed, "workers": workers, "scheduler": scheduler}
        found = self._predictor.bootstrap(
            tails, self._population is not None, replicates, **running
        )
        return Prediction(*(values[self._rows] for values in vars(found).values()))

    def doubts(self) -> list[Doubt]:
        """Return what the audit says against these figures, which the fit's doubts may lack."""
        found = self._predictor.doubts_about(self._method, self._seed)
        own = (replace(doubt, rows=doubt.rows[self._rows]) for doubt in found)
        return [doubt for doubt in own if doubt.rows.any()]

    def _warn_of_its_audit(self) -> None:
        if doubts := self.doubts():
            warn_of(doubts, stacklevel=5)

    @property
    def _fewest(self) -> int:
        return int(np.ceil(1.0 / self.tail - 1e-6)) - 1

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that each row can have, given its sample."""
        panel = self.panel
        if (people := self._population) is not None:
            return people.seen / people.total, (people.most_seen + people.unseen) / people.total
        exact = panel.sampled & (panel.size == 0.0)
        low, high = (np.where(exact, panel.direct, edge) for edge in panel.value_range)
        return low, high

    def exceedance(self, threshold: Floats) -> Floats:
        """Return the probability that each row is above its entry of ``threshold``."""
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
        return 1.0 - np.concatenate([m.cdf(at[rows]) for rows, m in mixture.chunks()])

    def draw_count(self, draws: int | None) -> int:
        """Check that there can be joint draws, and return how many to make."""
        if self._method not in MIXTURE_METHODS:
            raise InputError(
                f"This needs joint draws of the areas, which {self._method!r} does not give. Use "
                f"one of {', '.join(MIXTURE_METHODS)}."
            )
        if draws is None:
            return max(4000, min(round(50.0 / self.tail), 100_000), self._fewest)
        if not isinstance(draws, int | np.integer) or draws < self._fewest:
            raise InputError(
                f"At level {self.level}, draws must be a whole number from {self._fewest} up; got "
                f"{draws!r}."
            )
        return int(draws)

    def blocks(self, count: int) -> Iterator[Floats]:
        """Yield joint draws in arrays of shape (some, rows); the same ones at every call."""
        generator = np.random.default_rng([self._seed, 2])
        with one_blas_thread():
            for block in one_ahead(self._linear_blocks(count)):
                values, people = (
                    block if self._link is None else self._link(block),
                    self._population,
                )
                yield values if people is None else people.draw(values, generator)

    def _linear_blocks(self, count: int) -> Iterator[Floats]:
        for block in self._predictor.joint_blocks(self._method, self._seed, count):
            yield block[:, self._rows]
