"""Each row's predictive distribution on the link scale, mixed over draws of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from dcsae.arrays import Floats, Ints
from dcsae.families import CountFamily
from dcsae.prediction.grids import GRID, grid_masses, interpolate_rows
from dcsae.threads import map_in_threads

Output = TypeVar("Output")
_ROWS_PER_CHUNK, _CHUNK_COST = 2048, 50_000.0  # and about the microseconds that those take
# A rate whose logarithm has an uncertain variance has no finite mean or variance: draws far too
# rare to see would decide both. So no value counts as further from its law's median than this many
# times its 95% limit is. That takes under 1% off the mean of a log-Normal law with a standard
# deviation of 1.5.
REACH = 10.0
BULK = (0.025, 0.5, 0.975)


def reach(bulk: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value that counts, from each row's quantiles at `BULK`."""
    lower, middle, upper = bulk.T
    return middle - REACH * (middle - lower), middle + REACH * (upper - middle)


def no_skews(*shape: int) -> Any:
    return np.empty((*shape, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Tilt:
    """Each row's own count likelihood, and the Normal sites that stood in for it.

    Attributes
    ----------
    own : ndarray of shape (components,)
        The family's parameter.
    counts : ndarray of shape (3, rows)
        The least and the greatest count, which are NaN without a response, and the size.
    precisions, pulls : ndarray of shape (rows, components)
        Of the sites: their precision, and their slope at the component's mean.
    skews : ndarray of shape (rows, components, scores)
        What the other rows' counts add to the log-density; with no scores, nothing.
    """

    family: CountFamily
    own: Floats
    counts: Floats
    precisions: Floats
    pulls: Floats
    skews: Any

    def take(self, rows: Ints | slice) -> "Tilt":
        sites = self.precisions[rows], self.pulls[rows], self.skews[rows]
        return Tilt(self.family, self.own, self.counts[:, rows], *sites)

    def gains(self, own: float, grid: Floats) -> Floats:
        """Return the log-likelihood along each row of ``grid``, less its value in the middle."""
        out, seen = np.zeros(grid.shape), ~np.isnan(self.counts[0])
        low, high, size = self.counts[:, seen]
        out[seen] = self.family.gains(low, size, own, grid[seen], high)
        return out


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted Normal components, per row.

    With a ``tilt``, each component swaps the row's Gaussian site for its true likelihood, which
    restores the skew that small counts give.

    Attributes
    ----------
    weights : ndarray of shape (components,)
    means, sds : ndarray of shape (rows, components)
    within_reach : bool
        Whether moments on the published scale keep to `REACH`.
    """

    weights: Floats
    means: Floats
    sds: Floats
    tilt: Tilt | None = None
    within_reach: bool = False

    def take(self, rows: Ints | slice) -> "Mixture":
        """Return the mixture of some rows."""
        tilt = self.tilt and self.tilt.take(rows)
        return replace(self, means=self.means[rows], sds=self.sds[rows], tilt=tilt)

    def log_ratios(self, scores: Floats) -> Floats:
        """Of a single component: log(likelihood / site), less a constant, at standard scores."""
        assert self.tilt is not None
        steps, tilt = self.sds * scores, self.tilt
        gains = tilt.gains(tilt.own[0], self.means + steps)
        ratios = gains + steps * (0.5 * tilt.precisions * steps - tilt.pulls)
        return ratios - ratios[:, [np.abs(scores).argmin()]]

    def by_chunks(self, work: Callable[[slice, "Marginals"], Output]) -> list[Output]:
        """Work on the rows' distributions a block at a time, which bounds the memory."""
        firsts = range(0, len(self.means), _ROWS_PER_CHUNK)
        chunks = [slice(first, first + _ROWS_PER_CHUNK) for first in firsts]
        return map_in_threads(
            lambda rows: work(rows, Marginals(self.take(rows))), chunks, _CHUNK_COST
        )


class Marginals:
    """The distributions of a mixture's rows, each on its own even grid.

    Attributes
    ----------
    grid, masses : ndarray of shape (rows, points)
    """

    def __init__(self, mixture: Mixture) -> None:
        weights, self._mixture = mixture.weights, mixture
        self._centre = mixture.means @ weights
        offsets = mixture.means - self._centre[:, None]
        self._spread = np.sqrt((offsets**2 + mixture.sds**2) @ weights)
        self.grid = self._centre[:, None] + self._spread[:, None] * GRID
        self.masses = self._sum_components(offsets)

    def _sum_components(self, offsets: Floats) -> Floats:
        weights, tilt = self._mixture.weights, self._mixture.tilt
        step = (GRID[1] - GRID[0]) * np.where(self._spread > 0.0, self._spread, 1.0)[:, None]
        centres, widths = offsets / step + len(GRID) // 2, self._mixture.sds / step
        precisions = np.maximum(widths, 1e-100) ** -2.0
        if tilt is None:
            level = np.zeros(offsets.shape), no_skews(*offsets.shape), np.zeros(self.grid.shape)
            return grid_masses(weights, centres, widths, precisions, *level)
        others = precisions - tilt.precisions * step**2
        shapes = centres, widths, others, tilt.pulls * step, tilt.skews
        masses = np.zeros(self.grid.shape)
        for own in np.unique(tilt.own):  # just one, unless the family has a parameter
            alike = tilt.own == own
            parts = (np.compress(alike, part, axis=1) for part in shapes)
            masses += grid_masses(weights[alike], *parts, tilt.gains(own, self.grid))
        return masses

    def moments(self, transform: Callable[[Floats], Floats] | None) -> tuple[Floats, Floats]:
        """Return the mean and variance of each row, after ``transform`` if there is one."""
        if transform is None and self._mixture.tilt is None:
            return self._centre, self._spread**2
        values = np.where(self.masses > 0.0, self.grid, self._centre[:, None])
        if transform is not None:
            with np.errstate(over="ignore"):
                values = transform(values)
            if self._mixture.within_reach:
                least, most = reach(transform(self.quantiles(BULK)))
                values = values.clip(least[:, None], most[:, None])
        mean = (self.masses * values).sum(axis=1)
        return mean, (self.masses * (values - mean[:, None]) ** 2).sum(axis=1)

    @cached_property
    def _normal_scores(self) -> tuple[Floats, Floats]:
        """Return the grid's cell edges, standardised, and the Normal scores of the CDF there."""
        # The correction term makes the midpoint rule's running sum accurate to fourth order.
        correction = np.diff(self.masses, axis=1) / 24.0
        below = np.clip(np.cumsum(self.masses, axis=1)[:, :-1] + correction, 1e-15, 1.0 - 1e-15)
        edges = np.tile(0.5 * (GRID[1:] + GRID[:-1]), (len(below), 1))
        return edges, ndtri(np.maximum.accumulate(below, axis=1))

    def from_scores(self, scores: Floats) -> Floats:
        """Return the values, per row, at which the CDF has the Normal scores ``scores``."""
        if len(self._mixture.weights) > 1 or self._mixture.tilt is not None:
            edges, known = self._normal_scores
            scores = interpolate_rows(np.ascontiguousarray(scores), known, edges)
        return self._centre[:, None] + self._spread[:, None] * scores

    def to_scores(self, values: Floats) -> Floats:
        """Return the Normal scores of the CDF at ``values``, of shape (rows, any)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            standard = (values - self._centre[:, None]) / self._spread[:, None]
        standard[np.isnan(standard) & ~np.isnan(values)] = np.inf
        edges, known = self._normal_scores
        return interpolate_rows(np.ascontiguousarray(standard), edges, known)

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return an array of shape (rows, probabilities)."""
        return self.from_scores(np.tile(ndtri(probabilities), (len(self.grid), 1)))

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its entry of ``values``."""
        return ndtr(self.to_scores(values[:, None])[:, 0])
