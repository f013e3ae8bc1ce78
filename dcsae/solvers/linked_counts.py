"""Counts under the eliminating solvers: expectation propagation, corrected over pairs of rows.

The likelihood is the sites' Gaussian one times the mean, under the Gaussian conditional law, of the
product over rows of ``likelihood / site``. In Hermite polynomials each ratio is 1 plus terms of
degree three and up. The log of that mean is therefore nearly a sum over pairs of rows, in high
powers of their correlation, as in Opper, Paquet and Winther's expansion. Triples add a few percent.
"""

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels import kernel
from dcsae.solvers.base import Problem
from dcsae.solvers.count_likelihood import CountLikelihood
from dcsae.solvers.counts import CountsAt, gains_along
from dcsae.solvers.elimination import Elimination
from dcsae.solvers.quadrature import hermite_bases, hermite_rules
from dcsae.solvers.site_correction import LARGEST_LOG_RATIO
from dcsae.solvers.within import woodbury_root

_NODES, _HIGHEST_DEGREE = (27,), 6  # higher powers of a correlation add next to nothing
_PARTNERS = 200  # rows of other areas that each row is paired with; of more, a fixed sample
_SCATTER = 2654435761  # Knuth's multiplier, which keeps that sample from following the periods
# The sparse solver pairs as many rows with all others as give so many covariances, but enough rows
# to judge the sample's error. A row's chance is as its size plus a share of the mean size.
_MOST_COVARIANCES, _LEAST_SAMPLE, _EVEN_SHARE = 100_000, 32, 0.2
# The step of the correction's slope, and the number of steps over which a small one keeps it.
_STEP, _STEPS_ALIKE = 1e-3, 100
# The sites' squared change. A slope divides their error by a step, and a height alone does not.
_SETTLED_HERE, _SETTLED_THERE, _SETTLED_HEIGHT = 1e-16, 1e-15, 1e-12
# In a table of so many rows, a correction below the first moves no estimate, and one below the
# second no standard error. Its pull, in standard errors, falls with the root of the table's size.
_ROWS, _NO_SHIFT, _NO_BEND = 400.0, 0.01, 0.1
# The triples' share of the correction, as held against the exact filter: the least, its growth
# with the correction per area, and the most.
_LEAST_TRIPLES, _MORE_TRIPLES, _MOST_TRIPLES = 0.05, 4.0, 0.3


@kernel(inline="always")
def _pair(s: int, t: int, local: float, shared: Floats, sd: Floats, terms: Floats) -> float:
    """Return one pair's term. ``terms`` holds each row's coefficients from degree 3 on."""
    for k in range(shared.shape[1]):
        local += shared[s, k] * shared[t, k]
    correlation, total = local / (sd[s] * sd[t]), 0.0
    for k in range(terms.shape[1] - 1, -1, -1):
        total = total * correlation + terms[s, k] * terms[t, k]
    return total * correlation**3


@kernel
def _sum_over_pairs(first: Ints, local: Floats, shared: Floats, sd: Floats, terms: Floats) -> float:
    """Two rows' covariance is the product of their ``shared``, plus ``local`` within an area."""
    total, stride = 0.0, 1 + len(sd) // _PARTNERS
    for s in range(len(sd)):
        for t in range(first[s], s):
            total += _pair(s, t, local[s, t - first[s]], shared, sd, terms)
        scattered = (s * _SCATTER >> 8) % stride
        for t in range(scattered, first[s] if shared.shape[1] else 0, stride):
            total += stride * _pair(s, t, 0.0, shared, sd, terms)
    return total


class LinkedCounts(CountLikelihood):
    """The count likelihood of an `Elimination`. The correction's gradient is numerical."""

    _solver: Elimination
    tolerable_error = 0.5  # it changes so slowly that the estimates move by hundredths of an SE

    def __init__(self, solver: Elimination, problem: Problem, counts: CountsAt, own: bool) -> None:
        super().__init__(solver, problem, counts, own)
        self.cost = 4.0 * self.cost + 0.5 * self.n_observations
        self._settled: float | None = None  # a correction too small to move the estimates
        self._bends = True  # whether it is large enough to change the standard errors
        self._anchor = np.zeros(0)  # if not, its slope here serves all around
        self._anchor_slope: Floats | None = None

    def _correction(self, point: Floats, sites: Floats) -> float:
        system, (y, noise) = self._solver.system, sites
        design, q = system.design, system.design.shared.shape[1]
        first = np.repeat(system.starts[:-1], np.diff(system.starts))
        place = np.arange(len(y)) - first
        # Smoothing one row's noise variance, with 0 elsewhere, gives its covariance with each row.
        probes = noise[:, None] * (place[:, None] == np.arange(place.max() + 1))
        columns = np.column_stack([design.shared, y - design.mean(point), probes])
        solved = self._solver.within(system, point, noise, columns)
        smoothed, variance = solved.smooth(design.loading)
        gram = solved.white[:, :q].T @ solved.white[:, : q + 1]
        root = woodbury_root(gram[:, :q], np.sqrt(point[design.shared_owner]))[1]
        shared = (design.shared - smoothed[:, :q]) @ root
        mean = design.mean(point) + smoothed[:, q] + shared @ (gram[:, q] @ root)
        sd = np.sqrt(np.maximum(variance + np.vecdot(shared, shared), 1e-30))
        local = np.ascontiguousarray(smoothed[:, q + 1 :])
        return _sum_over_pairs(first, local, shared, sd, self._terms(point, sites, mean, sd))

    def _terms(self, point: Floats, sites: Floats, mean: Floats, sd: Floats) -> Floats:
        """Each row's ``likelihood / site`` in Hermite polynomials, from degree 3 on."""
        steps, basis = sd[:, None] * hermite_rules(_NODES)[0, 0], hermite_bases(_NODES)[0]
        gains = gains_along(self._counts(point), mean[:, None] + steps)
        gains += steps * (0.5 * steps + (mean - sites[0])[:, None]) / sites[1][:, None]
        terms = (np.exp(np.minimum(gains, LARGEST_LOG_RATIO)) * basis[:, 0]) @ basis[
            :, : _HIGHEST_DEGREE + 1
        ]
        return terms[:, 3:] / terms[:, :1]

    def _exact(self, point: Floats) -> tuple[float, Floats]:
        sites, added, by_own, rules = self._propagate(point, _SETTLED_HERE)
        value, gradient = self._total(point, sites, added, by_own)
        if self._settled is not None or not np.isfinite(value):
            return value + (self._settled or 0.0), gradient
        here = self._correction(point, sites)
        reach = _STEPS_ALIKE * np.abs(self._steps(point))
        if self._bends or (np.abs(point - self._anchor) > reach).any():
            return value + here, gradient + self._slope(point, sites, rules, here)
        if self._anchor_slope is None:
            sites, _, _, rules = self._propagate(self._anchor, _SETTLED_HERE)
            there = self._correction(self._anchor, sites)
            self._anchor_slope = self._slope(self._anchor, sites, rules, there)
        return value + here, gradient + self._anchor_slope

    def _slope(self, point: Floats, sites: Floats, rules: Ints, here: float) -> Floats:
        slope, quadrature = np.zeros(len(point)), self._quadrature(rules)
        for index, step in enumerate(self._steps(point)):
            there, moved = point + step * (np.arange(len(point)) == index), sites.copy()
            self._iterate(there, self._counts(there), moved, quadrature, _SETTLED_THERE)
            slope[index] = (self._correction(there, moved) - here) / step
        return slope

    def _steps(self, point: Floats) -> Floats:
        """Small steps in each parameter, away from its nearer edge."""
        bounded = [p.kind in ("correlation", "fraction") for p in self.parameters]
        scales = np.array([p.scale for p in self.parameters])
        sizes = np.where(bounded, np.where(point > 0.5, -0.1, 0.1), point + 0.1 * scales)
        sizes[: self._n_fixed] = np.mean(self._solver.system.design.fixed**2, axis=0) ** -0.5
        return _STEP * sizes

    def _tune(self, point: Floats) -> float:
        correction = self._correction(point, self._first_sites)
        size, unit = abs(correction), np.sqrt(self.n_observations / _ROWS)
        self._settled = correction if size < _NO_SHIFT * unit else None
        self._bends = size > _NO_BEND * unit
        self._anchor, self._anchor_slope = point.copy(), None
        return size * min(_LEAST_TRIPLES + _MORE_TRIPLES * size / self._n_areas, _MOST_TRIPLES)

    def curved_alike(self, point: Floats) -> tuple[float, Floats]:
        return self(point) if self._bends else self.approximate(point, _SETTLED_HERE)

    def height(self, point: Floats) -> float:
        if not np.isfinite(value := self.approximate(point, _SETTLED_HEIGHT)[0]):
            return -np.inf
        return value + self._correction(point, self._propagate(point, _SETTLED_HEIGHT)[0])


class SparseCounts(LinkedCounts):
    """The count likelihood of `SparseFields`, where a row's covariances cost a solve.

    So a fixed sample of rows, drawn by the size of their terms, is paired with all the others.
    """

    _sample: tuple[Ints, Floats] | None = None
    _sampling_error = 0.0

    def _correction(self, point: Floats, sites: Floats) -> float:
        noise, count = sites[1], self.n_observations
        law = self._solver.given(point, sites[0], noise)
        mean, variance = law.moments()
        sd = np.sqrt(np.maximum(variance, 1e-30))
        terms = self._terms(point, sites, mean, sd)
        rows, weights = self._sample or _sample_by_size(np.linalg.norm(terms, axis=1))
        probes = np.zeros((count, len(rows)))
        probes[rows, np.arange(len(rows))] = noise[rows]
        correlation = (law.response(probes) / sd[:, None] / sd[rows]).clip(-1.0, 1.0)
        correlation[probes > 0.0] = 0.0
        power, sums = correlation * correlation, np.zeros(len(rows))
        for degree in terms.T:
            power *= correlation
            sums += 0.5 * weights * degree[rows] * (degree @ power)
        if self._sample is None:
            self._sample, drawn = (rows, weights), sums[weights > 1.0]
            self._sampling_error = float(drawn.std() * np.sqrt(len(drawn))) if drawn.size else 0.0
        return float(sums.sum())

    def _tune(self, point: Floats) -> float:
        self._sample = None
        return super()._tune(point) + self._sampling_error


def _sample_by_size(size: Floats) -> tuple[Ints, Floats]:
    """Return evenly spread rows, and how many each stands for."""
    count = max(_MOST_COVARIANCES // len(size), _LEAST_SAMPLE)
    if count >= len(size):
        return np.arange(len(size)), np.ones(len(size))
    chance = size + _EVEN_SHARE * size.mean() + 1e-300
    chance = np.minimum(count * chance / chance.sum(), 1.0)
    # Shuffled, since a regular stride could keep to one period.
    order = np.random.default_rng(0).permutation(len(size))
    rows = order[np.diff(np.floor(0.5 + chance[order].cumsum()), prepend=0.0) > 0.0]
    return rows, 1.0 / chance[rows]
