"""The likelihood of counts: expectation propagation, and a correction that makes it exact."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.likelihood.base import Likelihood
from dcsae.solvers import propagation
from dcsae.solvers.base import GaussianLikelihood, Problem, Sites, Solver
from dcsae.solvers.counts import NODE, CountRows, CountsAt
from dcsae.solvers.quadrature import hermite_rules
from dcsae.solvers.separation import separation
from dcsae.threads import map_in_threads, threads_pay

_RECOVERY = 1.2  # of the steps, in each sweep that goes on in the same direction
_LAW_CHANGE = 0.02  # of a row's standard deviation, or of its variance
_SPARSE = 0.5  # the noise, on the link scale, of a count of 1 or 2
_FAR_OUT, _MUTE = 30.0, 1e12  # a distance on the link scale, and the noise of a site beyond it
_SITE_CHANGE = 1e-4  # squared and per area, at which the sites of a prediction have settled
# The same in all: where a stand-in is taken, and at the point from which all later sweeps start.
_FROZEN_CHANGE, _FIRST_CHANGE = 1e-9, 1e-15
LAST_SWEEP = 10.0  # its change may be this many tolerances, since it leaves a small part of that
_BEYOND_CEILING = 25.0  # so many times its ceiling, a variance overflows on the link scale
_TUNED_SLACK = 0.8  # a row keeps its rule until its spread is a quarter beyond that rule's reach


class CountLikelihood(GaussianLikelihood):
    """What the two ways of correcting share. With ``has_own``, a point ends in the family's."""

    has_approximation = True

    def __init__(self, solver: Solver, problem: Problem, counts: CountsAt, has_own: bool) -> None:
        self._counts_at, self._has_own = counts, has_own
        self._n_fixed = solver.system.design.fixed.shape[1]
        super().__init__(solver, problem, np.zeros(self._n_fixed, dtype=bool))
        self._first_sites = np.array(problem.rough[:2])
        self._least_rules: Ints = np.zeros(self.n_observations, dtype=np.int64)
        self._slack, self._n_areas = 1.0, len(solver.system.starts) - 1
        self._largest = np.array([_BEYOND_CEILING * p.ceiling for p in self.parameters])

    def _iterate(
        self,
        point: Floats,
        counts: CountRows,
        sites: Floats,
        quadrature: propagation.Quadrature,
        tolerance: float,
    ) -> tuple[float, float]:
        """Bring ``sites`` to their fixed point; return as `propagation.propagate_by_area` does."""
        return self._sweep(point, None, counts, sites, quadrature, tolerance)

    def _sweep(
        self,
        point: Floats,
        integrated: Bools | None,
        counts: CountRows,
        sites: Floats,
        quadrature: propagation.Quadrature,
        tolerance: float,
    ) -> tuple[float, float]:
        """Renew all sites at once, again and again.

        Many weak sites can each move little, and together move an ``integrated`` coefficient far.
        So with those, the rows' laws must have settled too.
        """
        nodes, rows = np.zeros(propagation.ORDERS[-1], NODE), (0, self.n_observations)
        added, by_own, damping, moved, last_moved = 0.0, 0.0, 1.0, 0.0, np.inf
        before, last_change = None, np.zeros(sites.shape)
        for sweep in range(propagation.MOST_SWEEPS):
            try:
                law = self._solver.given(point, sites[0], sites[1], integrated)
                moments = np.array(law.moments())
            except np.linalg.LinAlgError:
                return -np.inf, 0.0
            if before is not None:
                change = _standardised(moments - before, moments[1])
                if not (moved > tolerance or np.abs(change).max() > _LAW_CHANGE * damping):
                    break
                # Small steps cure a swing to and fro, but would only slow a steady drift.
                if np.vdot(change, last_change) < 0.0:
                    damping = propagation.next_damping(damping, sweep, moved, last_moved)
                else:
                    damping = min(_RECOVERY * damping, 1.0)
                last_change, last_moved = change, moved
            before = moments
            added, by_own, moved = propagation.match_moments(
                counts, rows, moments, sites, quadrature, damping, nodes
            )
            if not moved > tolerance and integrated is None:
                break
        return propagation.if_settled(added, moved, self.n_observations), by_own

    @abstractmethod
    def _exact(self, point: Floats) -> tuple[float, Floats]:
        """Return the corrected log-likelihood and its gradient."""

    @abstractmethod
    def _tune(self, point: Floats) -> float:
        """Fit the correction's settings to ``point``, and return its likely error there."""

    def _counts(self, point: Floats) -> CountRows:
        return self._counts_at(float(point[-1]) if self._has_own else 0.0)

    def _propagate(self, point: Floats, tolerance: float) -> tuple[Floats, float, float, Ints]:
        """Return the sites, their log scale, its slope in the family's parameter, and the rules."""
        counts = self._counts(point)
        sites, quadrature = self._first_sites.copy(), self._quadrature(self._least_rules)
        log_scale, by_own = self._iterate(point, counts, sites, quadrature, LAST_SWEEP * tolerance)
        return sites, log_scale, by_own, quadrature[1]

    def _propagate_all(self, points: Floats, tolerance: float) -> list[tuple[Floats, float, float]]:
        return map_in_threads(
            lambda point: self._propagate(point, tolerance)[:3], points, self.cost
        )

    def _quadrature(self, least_rules: Ints) -> propagation.Quadrature:
        return least_rules, least_rules.copy(), self._slack, hermite_rules(propagation.ORDERS)

    def _total(
        self, point: Floats, sites: Floats, added: float, by_own: float
    ) -> tuple[float, Floats]:
        value, gradient = self._score(point, sites[0], sites[1])
        if self._has_own:
            gradient[-1] += by_own
        return value + added, gradient

    def unbounded(self, free: Bools) -> Bools:
        flags, chosen = np.zeros(len(free), dtype=bool), np.flatnonzero(free[: self._n_fixed])
        design = self._solver.system.design.fixed[:, chosen]
        flags[chosen], staying = separation(design, *self._problem.at_ends)
        # If every row runs off, the counts become certain whatever the other parameters are.
        return flags if staying.any() or not flags.any() else free.copy()

    def guide(self, point: Floats) -> Likelihood:
        """The sites of counts near 0 move with the variances, so fixed ones would mislead."""
        return super().guide(point) if np.median(self._problem.rough.noise) < _SPARSE else self

    def frozen(self, point: Floats) -> Likelihood | None:
        """The Normal likelihood of this point's sites. They would not follow a family's own."""
        if self._has_own:
            return None
        sites, log_scale, _, _ = self._propagate(point, _FROZEN_CHANGE)
        at_sites = partial(self._total, sites=sites, added=log_scale, by_own=0.0)
        return _StandIn(self, at_sites, self._solver.cost(0))

    def sites(
        self, point: Floats, integrated: Bools | None = None, start: Sites | None = None
    ) -> Sites:
        sites = np.array(self._first_sites if start is None else start[:2])
        quadrature, tolerance = self._quadrature(self._least_rules), _SITE_CHANGE * self._n_areas
        search = self._counts(point), sites, quadrature, tolerance
        if integrated is None or not integrated.any():
            added = self._iterate(point, *search)
        else:
            added = self._sweep(point, integrated, *search)
        return Sites(sites[0], sites[1], *added)

    def approximate_all(self, points: Floats, tolerance: float) -> list[tuple[float, Floats]]:
        if threads_pay(self.cost) or not (points < self._largest).all():
            return super().approximate_all(points, tolerance)
        found = zip(points, self._propagate_all(points, tolerance), strict=True)
        return [self._total(point, *propagated) for point, propagated in found]

    def approximate(self, point: Floats, tolerance: float) -> tuple[float, Floats]:
        if not (point < self._largest).all():
            return -np.inf, np.zeros(len(point))
        return self._total(point, *self._propagate(point, tolerance)[:3])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        if not (point < self._largest).all():
            return -np.inf, np.zeros(len(point))
        try:
            return self._exact(point)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(point))

    def near(self, point: Floats) -> Self:
        """Start the sites from ``point``, and give the correction the nodes that it needs there."""
        tuned = copy(self)
        tuned.settle(point)
        return tuned

    def settle(self, point: Floats) -> None:
        """Do as `near`, in place."""
        self._least_rules, self._slack = np.zeros_like(self._least_rules), 1.0
        # A coefficient without an estimate takes its rows to where their counts say nothing. Their
        # rough sites would drag all other rows after them.
        mean, (may_fall, may_rise) = self._solver.system.design.mean(point), self._problem.at_ends
        gap = mean - self._first_sites[0]
        is_lost = may_fall & (gap < -_FAR_OUT) | may_rise & (gap > _FAR_OUT)
        self._first_sites = np.where(is_lost, [mean, np.full(len(mean), _MUTE)], self._first_sites)
        self._first_sites, _, _, self._least_rules = self._propagate(point, _FIRST_CHANGE)
        self._slack = _TUNED_SLACK
        try:
            self.error = self._tune(point)
        except np.linalg.LinAlgError:
            self.error = np.inf


def _standardised(change: Floats, variance: Floats) -> Floats:
    """Return changes in the rows' means and variances, in units of their own spread."""
    variance = np.maximum(variance, 1e-300)
    return change / np.array([np.sqrt(variance), variance])


class _StandIn(Likelihood):
    """Another function of the same parameters."""

    def __init__(self, counts: Likelihood, function: Callable[[Floats], Any], cost: float) -> None:
        self._counts, self._function, self.cost = counts, function, cost
        self.parameters, self.n_observations = counts.parameters, counts.n_observations

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self._function(point)

    def simplest(self, point: Floats) -> Floats:
        return self._counts.simplest(point)
