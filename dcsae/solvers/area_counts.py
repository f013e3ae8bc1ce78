"""Counts in independent areas, whose likelihood is corrected exactly, one area at a time."""

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.solvers import propagation, site_correction
from dcsae.solvers.area_filter import AreaFilter
from dcsae.solvers.base import Problem
from dcsae.solvers.count_likelihood import LAST_SWEEP, CountLikelihood
from dcsae.solvers.counts import CountRows, CountsAt
from dcsae.solvers.quadrature import hermite_bases, hermite_rules
from dcsae.threads import map_in_threads, threads_pay

_POINTS_PER_CALL = 16  # with fewer, threads spend their time waiting for Python
_SETTLED = 1e-9  # the sites' squared change per area; the correction removes what that leaves
# An area's error in the log-likelihood, times the root of the number of areas, is about how many
# standard errors the estimates move. Nodes are added until that is less than this.
_LARGEST_SHIFT = 2e-4


class AreaCounts(CountLikelihood):
    """The count likelihood of an `AreaFilter`."""

    _solver: AreaFilter

    def __init__(self, solver: AreaFilter, problem: Problem, counts: CountsAt, own: bool) -> None:
        super().__init__(solver, problem, counts, own)
        self._lowest_orders: Ints = np.tile([1, int(solver.has_chain)], (self._n_areas, 1))
        self._orders = 4 * self._lowest_orders
        self.cost = 20.0 + 0.5 * self.n_observations

    def _iterate(
        self,
        point: Floats,
        counts: CountRows,
        sites: Floats,
        quadrature: propagation.Quadrature,
        tolerance: float,
    ) -> tuple[float, float]:
        areas, mean = self._solver.areas(point), self._solver.system.design.mean(point)
        each = tolerance / self._n_areas
        return propagation.propagate_by_area(areas, mean, counts, sites, quadrature, each)

    def _propagate_all(self, points: Floats, tolerance: float) -> list[tuple[Floats, float, float]]:
        """A small table gains from threads only if each call of the kernel takes many points."""
        if self._has_own or threads_pay(self.cost) or len(points) < 2 * _POINTS_PER_CALL:
            return super()._propagate_all(points, tolerance)

        def run(some: Floats) -> list[tuple[Floats, float, float]]:
            each = [self._solver.areas(point) for point in some]
            areas = *each[0][:4], some, np.array([own[5] for own in each])
            means = np.array([self._solver.system.design.mean(point) for point in some])
            sites = np.tile(self._first_sites, (len(some), 1, 1))
            settings = self._quadrature(self._least_rules), LAST_SWEEP * tolerance / self._n_areas
            counts = self._counts(some[0])
            scales = propagation.propagate_at_points(areas, means, counts, sites, *settings)
            return [(own, scale, 0.0) for own, scale in zip(sites, scales.tolist(), strict=True)]

        parts = np.array_split(np.ascontiguousarray(points), len(points) // _POINTS_PER_CALL)
        found = map_in_threads(run, parts, self.cost * _POINTS_PER_CALL)
        return [one for part in found for one in part]

    def _correct(
        self, point: Floats, sites: Floats, orders: Ints, with_gradient: bool
    ) -> tuple[Floats, Floats, Floats, float]:
        areas, mean = self._solver.areas(point), self._solver.system.design.mean(point)
        rules = hermite_rules(site_correction.ORDERS), hermite_bases(site_correction.TIME_ORDERS)
        data = self._counts(point), sites, orders
        return site_correction.correct(areas, mean, *data, *rules, with_gradient)

    def _exact(self, point: Floats) -> tuple[float, Floats]:
        sites, log_scale, _, _ = self._propagate(point, _SETTLED * self._n_areas)
        if log_scale == -np.inf:
            return -np.inf, np.zeros(len(point))
        added, by_mean, by_point, by_own = self._correct(point, sites, self._orders, True)
        value, gradient = self._total(point, sites, float(added.sum()), by_own)
        by_point[: self._n_fixed] = by_mean @ self._solver.system.design.fixed
        return value, gradient + by_point

    def _tune(self, point: Floats) -> float:
        def added(orders: Ints, areas: Bools) -> Floats:
            chosen = np.where(areas[:, None], orders, -1)
            return self._correct(point, self._first_sites, chosen, False)[0]

        enough = _LARGEST_SHIFT / np.sqrt(self._n_areas)
        # Two small rules can agree by chance, so wide rows start with more nodes. The slope in a
        # family's parameter averages a function that is far from constant, and needs more yet.
        spread = np.maximum.reduceat(self._least_rules, self._solver.system.starts[:-1])
        orders = self._lowest_orders * np.maximum(spread[:, None] + self._has_own, 1)
        tops = len(site_correction.ORDERS) - 1, len(site_correction.TIME_ORDERS) - 1
        unsettled = np.ones(self._n_areas, dtype=bool)
        values, doubt = added(orders, unsettled), np.zeros(self._n_areas)
        while unsettled.any():
            raised = np.zeros(self._n_areas, dtype=bool)
            for axis, top in enumerate(tops):
                trying = unsettled & (orders[:, axis] > 0) & (orders[:, axis] < top)
                finer = added(orders + trying[:, None] * (np.arange(2) == axis), trying)
                with np.errstate(invalid="ignore"):
                    change = np.nan_to_num(np.abs(finer - values), nan=1.0, posinf=1.0)
                better = trying & (change > enough)
                orders[better, axis] += 1
                values[better] = finer[better]
                doubt += np.where(better & (orders[:, axis] == top), change, 0.0)
                raised |= better
            unsettled = raised
        self._orders = orders
        return float(doubt.sum())
