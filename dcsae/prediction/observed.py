"""What a new count or measurement of each row would give: its true value plus sampling noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.errors import InputError, warn
from dcsae.families import CountFamily
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.predictive import Predictive
from dcsae.prediction.predictor import Predictor
from dcsae.prediction.summaries import Prediction, summarise


class Observed(Predictive):
    """The law of a new direct estimate of each row's size, with noise of its own."""

    def __init__(
        self,
        predictor: Predictor,
        method: str,
        level: float,
        seed: int | None,
        finite: bool | None,
        rows: Ints | None = None,
    ) -> None:
        if method == "bootstrap" or finite:
            raise InputError("observed goes with neither the bootstrap nor finite_population=True.")
        super().__init__(predictor, method, level, seed, False, rows)
        panel, self._own = self.panel, predictor.structure.own(predictor.point)
        self._unknown: Bools = ~((panel.size > 0.0) | panel.family.is_normal & (panel.size == 0.0))
        self._size = np.where(self._unknown, 1.0, panel.size)
        if self._unknown.any():
            warn(
                "What would be observed depends on a row's sampling variance, trials or exposure. "
                f"That is unknown or 0, so there is no interval, in {panel.name(self._unknown)}."
            )

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"observed": True}

    @cached_property
    def _noisy(self) -> Mixture:
        """For Normal data."""
        noise = np.where(self._unknown, 0.0, self._size)[:, None]
        return replace(self._mixture, sds=np.sqrt(self._mixture.sds**2 + noise))

    def summary(self, replicates: int = 400, **running: Any) -> Prediction:
        family, tails = self.panel.family, (self.tail, 1.0 - self.tail)
        self._warn_of_its_audit()
        if isinstance(family, CountFamily):
            true = summarise(self._mixture, self._link, [])
            noise = family.direct_variance(true.estimate, true.mspe, self._size, self._own)
            found = replace(true, mspe=true.mspe + noise)
            counts = np.column_stack([self._quantile(family, found, chance) for chance in tails])
            found = replace(found, limits=counts / self._size[:, None])
        else:
            found = summarise(self._noisy, self._link, tails)
        found.mspe[self._unknown] = found.limits[self._unknown] = np.nan
        return found

    def _quantile(self, family: CountFamily, found: Prediction, chance: float) -> Floats:
        """Bisect for the least count that holds ``chance``, from the bounds of Cantelli."""
        mean, sd = self._size * found.estimate, self._size * np.sqrt(found.mspe)
        low = np.maximum(np.floor(mean - sd * np.sqrt(1.0 / chance - 1.0)), 0.0)
        high = np.minimum(np.ceil(mean + sd * np.sqrt(chance / (1.0 - chance))), 2.0**52)
        while (rows := np.flatnonzero(low < high)).size:
            middle, mixture = np.floor(0.5 * (low + high)[rows]), self._mixture.take(rows)
            holds = (
                1.0 - chance_above(family, self._own, middle, self._size[rows], mixture) >= chance
            )
            high[rows[holds]], low[rows[~holds]] = middle[holds], middle[~holds] + 1.0
        return np.minimum(high, family.most(self._size))

    def exceedance(self, threshold: Floats) -> Floats:
        if isinstance(family := self.panel.family, CountFamily):
            count = np.floor(threshold * self._size * (1.0 + 1e-12) + 1e-9)
            chance = chance_above(family, self._own, count, self._size, self._mixture)
        else:
            chance = self._above(self._noisy, threshold)
        return np.where(self._unknown, np.nan, chance)

    def blocks(self, count: int) -> Iterator[Floats]:
        generator, family = np.random.default_rng([self._seed, 5]), self.panel.family
        for theta in self._linear_blocks(count):
            mean = theta if family.link is None else family.link.inverse(theta)
            size = np.tile(self._size, len(theta))
            y = family.direct(family.draw(mean.ravel(), size, self._own, generator), size)
            y = y if self.panel.transform is None else self.panel.transform.inverse(y)
            yield np.where(self._unknown, np.nan, y.reshape(theta.shape))
