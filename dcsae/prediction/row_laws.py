"""The law of the rows' linear predictors given the data: at one point, and mixed over several."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.assembly.structure import Structure
from dcsae.families import CountFamily
from dcsae.prediction.copula import QuantileMap
from dcsae.prediction.mixture import Mixture, Tilt, no_skews
from dcsae.solvers.base import GaussianLikelihood, Posterior, Score, Sites
from dcsae.solvers.conditional import Conditional
from dcsae.threads import map_in_threads, one_ahead

_CELLS_PER_BLOCK = 500_000  # each thread on the way to a table holds two blocks or three


@dataclass(frozen=True, eq=False)
class Component:
    """The law at one point: its sites, its log-likelihood up to a constant, and its rows."""

    point: Floats
    sites: Sites
    height: float
    mean: Floats
    variance: Floats
    skew: Any = None  # see `shared_skew`
    loadings: Floats | None = None  # with a skew; see `level_loadings`


@dataclass(frozen=True, eq=False)
class RowLaws:
    """The coefficients flagged in ``integrated`` follow their own law given a point's variances.

    Each point's sites are fitted to that law, and their search begins at ``start``. Sites that
    were fitted with the coefficients held would be far out wherever a variance moves the level.
    """

    structure: Structure
    likelihood: GaussianLikelihood
    integrated: Bools
    start: Sites | None = None

    def component(self, point: Floats) -> Component:
        """Return the law at a point. Where it cannot be computed, its height is -inf."""
        sites = self.likelihood.sites(point, self.integrated, self.start)
        try:
            return self.conditioned(point, sites)
        except np.linalg.LinAlgError:
            unknown = np.full(len(self.structure.panel.y), np.nan)
            return Component(point, sites, -np.inf, unknown, unknown)

    def components(self, points: Floats) -> list[Component]:
        return map_in_threads(self.component, points, self.likelihood.cost)

    def conditioned(self, point: Floats, sites: Sites) -> Component:
        """Return the law under sites that are known already."""
        law = self.given(point, sites)
        height = law.log_likelihood() + sites.log_scale
        height = height if np.isfinite(height) else -np.inf
        mean, variance = law.moments()
        # A view would keep all of the solver's arrays alive, for every component.
        return Component(law.centre(), sites, height, mean.copy(), variance)

    def height_and_slope(self, point: Floats) -> tuple[float, Floats]:
        """At the sites' fixed point, the slope is that of their Normal likelihood."""
        if (found := self.component(point)).height == -np.inf:
            return -np.inf, np.zeros(len(point))
        gradient = self._score(found.point, found.sites.y, found.sites.noise)[1]
        gradient[-1] += found.sites.by_own
        return found.height, gradient

    @cached_property
    def _score(self) -> Score:
        return self.structure.sampled_solver.score(self.integrated)

    def given(self, point: Floats, sites: Sites) -> Posterior:
        """Return the Normal law by the fastest means."""
        data = self.structure.on_every_row(sites)
        return self.structure.solver.given(point, *data, self.integrated)

    def apart(self, component: Component) -> Conditional:
        """Return a component's Normal law in a form that tells the effects apart."""
        data = self.structure.on_every_row(component.sites)
        return self.structure.eliminating.given(component.point, *data, self.integrated)

    def mixture(self, components: Sequence[Component], weights: Floats) -> Mixture:
        """Mix some components. In each, a row's own count takes the place of its site."""
        structure, panel = self.structure, self.structure.panel
        means = np.column_stack([each.mean for each in components])
        sds = np.sqrt(np.column_stack([each.variance for each in components]))
        if not isinstance(panel.family, CountFamily):
            return Mixture(weights, means, sds)
        precisions, pulls = np.zeros((2, *means.shape))
        precisions[panel.sampled] = 1.0 / np.column_stack([each.sites.noise for each in components])
        pulls[panel.sampled] = np.column_stack([each.sites.y for each in components])
        own = np.array([structure.own(each.point) for each in components])
        counts = np.array([*panel.bounds, panel.size])
        skews = no_skews(*means.shape)
        if components[0].skew is not None:
            skews = np.stack([each.skew for each in components], axis=1)
        tilt = Tilt(panel.family, own, counts, precisions, precisions * (pulls - means), skews)
        return Mixture(weights, means, sds, tilt)

    def samplers(
        self, components: Iterable[Component]
    ) -> Iterator[tuple[Posterior, QuantileMap | None]]:
        """Yield each one's Normal law, and what gives each row's draws their own skewed law."""
        skew = None
        for each in components:
            rows = self.mixture([each], np.ones(1))
            skew = None if rows.tilt is None else QuantileMap(rows, skew)
            if skew is not None and each.loadings is not None:
                skew.share_within(self.structure.panel.area, each.loadings)
            yield self.given(each.point, each.sites), skew


@dataclass(frozen=True, eq=False)
class Averaging:
    """The components over which a method of prediction averages, and their weights."""

    laws: RowLaws
    components: Sequence[Component]
    weights: Floats

    @classmethod
    def over(cls, laws: RowLaws, points: Floats) -> "Averaging":
        """Give some points equal weights."""
        return cls(laws, laws.components(points), np.full(len(points), 1.0 / len(points)))

    @property
    def effective_size(self) -> float:
        """How many components of equal weight these are worth."""
        return float(1.0 / (self.weights @ self.weights))

    def on(self, longer: Structure) -> "Averaging":
        """Return the same for a table with further rows, none of which has a response."""
        laws = replace(self.laws, structure=longer)
        components = map_in_threads(
            lambda each: laws.conditioned(each.point, each.sites),
            self.components,
            laws.likelihood.cost,
        )
        return Averaging(laws, components, self.weights)

    def mixture(self) -> Mixture:
        return self.laws.mixture(self.components, self.weights)

    def joint_blocks(self, count: int, generator: np.random.Generator) -> Iterator[Floats]:
        """Yield joint draws of all rows, a few at a time to bound the memory.

        Each block has shape (draws, rows). Only all the blocks together are a fair sample.
        """
        shares = even_shares(self.weights, count, generator)
        size, waiting = max(_CELLS_PER_BLOCK // len(self.laws.structure.panel.y), 1), []
        samplers = one_ahead(self.laws.samplers(compress(self.components, shares)))
        for (law, skew), share in zip(samplers, shares[shares > 0].tolist(), strict=True):
            for done in range(0, share, size):
                block = law.draws(min(size, share - done), generator)
                waiting.append(block if skew is None else skew(block))
                if 2 * sum(map(len, waiting)) >= size:
                    yield np.vstack(waiting)
                    waiting = []
        if waiting:
            yield np.vstack(waiting)


def even_shares(weights: Floats, count: int, generator: np.random.Generator) -> Ints:
    """Share out ``count`` by the weights, each share rounded up or down at random."""
    ends = np.floor(count * weights.cumsum()[:-1] + generator.uniform()).clip(max=count)
    return np.diff(ends, prepend=0, append=count).astype(np.int64)
