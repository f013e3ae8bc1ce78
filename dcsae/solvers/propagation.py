"""Expectation propagation: each count becomes a Normal pseudo-observation, its *site*.

A site is chosen so that the row's conditional mean and variance are the same under it as under
the true likelihood. Every solver then serves counts too, and at the fixed point the
Gaussian model's gradient is the gradient of the approximation.
"""

from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels import kernel
from dcsae.solvers import kalman
from dcsae.solvers.counts import LARGEST_PREDICTOR, NODE, CountRows, log_density
from dcsae.solvers.quadrature import LOG_2PI

ORDERS = (5, 7, 11, 17, 27, 45, 100, 200, 400)
# The largest standard deviation, and skew (precision * sd**3), that each rule but the last serves.
_LARGEST_SD = (0.15, 0.35, 0.7, 1.2, 2.0, 2.5, 4.0, 8.0)
_LARGEST_SKEW = (0.01, 0.04, 0.2, 0.6, 1.5, 2.5, 4.0, 8.0)
# A suppressed range ends in a cliff, whose curvature is about its highest count plus one. Its site
# does not show that. A rule needs so many nodes for each unit of variance times that curvature.
_NODES_FOR_A_CLIFF = 4.0
_HYSTERESIS = 1.1  # a row returns to a smaller rule only with this much to spare
MOST_SWEEPS = 40  # near the data a handful is enough
# After the first sweeps, a change that shrinks by less than this shrinks the steps by as much.
_FREE_SWEEPS, _SHRINKAGE, _LEAST_DAMPING = 2, 0.7, 0.25
_LEAPING = 2.0  # squared change per site; one that needs its mode searched for counts 1
_CURVATURE_STEP = 1e-4  # where a central difference of slopes loses least
_MOST_MODE_STEPS, _MODE_FOUND = 100, 1e-8  # bisection alone would get there in about 40
_POINT_MASS = 1e-9  # a variance so small beside the site's that moments would be rounding errors
# Nodes have caught the mass if its mean is within this share of their reach, or within so many
# standard deviations, and if its variance is neither below the least nor beyond the reach.
_COVERED_SHARE, _LEAST_COVERED, _LEAST_SPREAD, _MOST_SPREAD = 0.4, 1.5, 0.25, 1.8
# A straight density still needs a site. Its precision is at least this times its squared slope,
# so that its share of the log-likelihood keeps its digits, and never 0.
_LEAST_PULL, _LEAST_PRECISION = 1e-8, 1e-14

# Each row's least rule, the rule that it used, the slack, and the rules. A row keeps its least rule
# until its spread exceeds that rule's reach by ``1 / slack``, so that the result is smooth around
# the point where the least rules were chosen.
Quadrature = tuple[Ints, Ints, float, Floats]


@kernel
def _expand(counts: CountRows, t: int, at: float, nodes: Any) -> tuple[float, float, float, float]:
    """Return a row's log-density, its slope, its negative curvature and its slope in ``own``."""
    nodes[0].step, nodes[1].step, nodes[2].step = 0.0, -_CURVATURE_STEP, _CURVATURE_STEP
    value = log_density(counts, t, at, nodes, 3)
    curvature = (nodes[1].slope - nodes[2].slope) / (2.0 * _CURVATURE_STEP)
    return value, nodes[0].slope, curvature, nodes[0].by_own


@kernel
def _mode(
    counts: CountRows, t: int, mean: float, variance: float, pull: float, own: float, nodes: Any
) -> float:
    """Return where a Laplace site belongs, for when the nodes miss the mass.

    ``pull`` and ``own`` are the old site's slope at ``mean`` and its precision.
    """
    others = max(1.0 / variance - own, 1e-12 / variance)
    at, below, above, reach = mean, -np.inf, np.inf, 1.0
    for _ in range(_MOST_MODE_STEPS):
        _, slope, precision, _ = _expand(counts, t, at, nodes)
        step = (slope - pull - others * (at - mean)) / (precision + others)
        if not abs(step) > _MODE_FOUND:
            break
        below, above = (at, above) if step > 0.0 else (below, at)
        if abs(step) > 0.5 * reach:
            step, reach = np.sign(step) * reach, 2.0 * reach
        at = at + step if below < at + step < above else 0.5 * (below + above)
    return at


@kernel
def _rule_for(least: int, sd: float, precision: float, cliff: float) -> int:
    rule = least
    while rule < len(_LARGEST_SD) and (
        sd > _LARGEST_SD[rule]
        or precision * sd**3 > _LARGEST_SKEW[rule]
        or _NODES_FOR_A_CLIFF * cliff * sd**2 > ORDERS[rule]
    ):
        rule += 1
    return rule


@kernel
def match_moments(
    counts: CountRows,
    rows: tuple[int, int],
    moments: Floats,
    sites: Floats,
    quadrature: Quadrature,
    damping: float,
    nodes: Any,
) -> tuple[float, float, float]:
    """Renew the ``sites`` of a range of rows, given their conditional means and variances.

    Returns what to add to the new sites' Gaussian log-likelihood, its slope in the family's
    parameter, and the squared change of the sites.
    """
    least_rule, used, slack, rules = quadrature
    total = by_parameter = moved = 0.0
    for t in range(*rows):
        mean, variance, own = moments[0, t], moments[1, t], 1.0 / sites[1, t]
        sd, pull, at, log_mass = np.sqrt(variance), own * (sites[0, t] - mean), mean, 0.0
        if variance > _POINT_MASS / max(own, 1.0):
            last = counts.first[t + 1] - 1
            cliff = counts.y[last] + 1.0 if last > counts.first[t] else 0.0
            rule = _rule_for(least_rule[t], slack * sd, own, cliff)
            if rule < used[t]:  # a row between two rules would otherwise swap them for ever
                rule = min(used[t], _rule_for(rule, _HYSTERESIS * slack * sd, own, cliff))
            used[t], order = rule, ORDERS[rule]
            for k in range(order):
                nodes[k].step = sd * rules[rule, 0, k]
            value = log_density(counts, t, mean, nodes, order)
            mass = first = second = by_own = 0.0
            for k in range(order):
                node, step = rules[rule, 0, k], nodes[k].step
                gain = nodes[k].gain + step * (0.5 * own * step - pull)
                weight = rules[rule, 1, k] * np.exp(min(gain, 600.0))
                mass, first = mass + weight, first + weight * node
                second, by_own = second + weight * node * node, by_own + weight * nodes[k].by_own
            first, by_own = first / mass, by_own / mass
            second = second / mass - first * first
            covered = max(_LEAST_COVERED, _COVERED_SHARE * rules[rule, 0, order - 1])
            if abs(first) < covered and _LEAST_SPREAD < second < _MOST_SPREAD * covered**2:
                slope = pull + first / (second * sd)
                precision = own + (1.0 / second - 1.0) / variance
                log_mass = np.log(mass)
            else:
                at, moved = _mode(counts, t, mean, variance, pull, own, nodes), moved + 1.0
                _, slope, precision, by_own = _expand(counts, t, at, nodes)
        else:
            value, slope, precision, by_own = _expand(counts, t, mean, nodes)
        precision = max(precision, _LEAST_PULL * slope * slope, _LEAST_PRECISION)
        slope += precision * (at - mean)
        slope = pull + damping * (slope - pull)
        precision = own + damping * (precision - own)
        sites[0, t], sites[1, t] = mean + slope / precision, 1.0 / precision
        # Scale the new site so that it has the likelihood's mass under the other rows.
        shrink = 1.0 + variance * (precision - own)
        nudge = variance * (slope - pull) ** 2 / shrink
        moved += nudge + 0.5 * (shrink - 1.0) ** 2
        spread = LOG_2PI + np.log(shrink / precision) + slope * slope / precision - nudge
        overflows = mean > LARGEST_PREDICTOR and slope < -1e-6  # still falling, but capped
        total += -np.inf if overflows else value + log_mass + 0.5 * spread
        by_parameter += by_own
    return total, by_parameter, moved


@kernel
def next_damping(damping: float, sweep: int, moved: float, last_moved: float) -> float:
    """Take smaller steps once the changes stop shrinking."""
    is_stuck = sweep > _FREE_SWEEPS and moved > _SHRINKAGE * last_moved
    return max(_SHRINKAGE * damping, _LEAST_DAMPING) if is_stuck else damping


@kernel
def if_settled(added: float, moved: float, rows: int) -> float:
    """Sites that still leap after the last sweep give a log-likelihood that may be anything.

    That happens far from the data, so the point is taken as impossible.
    """
    return added if moved < _LEAPING * rows else -np.inf


@kernel
def propagate_by_area(
    areas: kalman.Areas,
    fixed_part: Floats,
    counts: CountRows,
    sites: Floats,
    quadrature: Quadrature,
    tolerance: float,
) -> tuple[float, float]:
    """Iterate each area's ``sites`` until their squared change is below ``tolerance``.

    Returns the first two results of `match_moments`.
    """
    starts, slot, step, _, point, table = areas
    moves, longest = kalman.moves_by_row(step, table), kalman.longest_area(starts)
    record, law, residual = np.empty((longest, 8)), np.empty((longest, 4)), np.empty(longest)
    moments, nodes, total, by_own = np.empty(sites.shape), np.zeros(ORDERS[-1], NODE), 0.0, 0.0
    for i in range(len(slot)):
        a, b, var_v = starts[i], starts[i + 1], kalman.area_variance(point, slot[i])
        errors, noise, own_moves = residual[: b - a], sites[1, a:b], moves[a:b]
        added, slope, damping, moved, last_moved = 0.0, 0.0, 1.0, 0.0, np.inf
        for sweep in range(MOST_SWEEPS):
            for t in range(a, b):
                errors[t - a] = sites[0, t] - fixed_part[t]
            kalman.smooth_area(errors, noise, own_moves, var_v, record, law)
            for t in range(a, b):
                moments[0, t] = fixed_part[t] + law[t - a, kalman.SHIFT]
                moments[1, t] = law[t - a, kalman.AREA_SD] ** 2 + law[t - a, kalman.TIME_SD] ** 2
            added, slope, moved = match_moments(
                counts, (a, b), moments, sites, quadrature, damping, nodes
            )
            if not moved > tolerance:
                break
            damping, last_moved = next_damping(damping, sweep, moved, last_moved), moved
        total, by_own = total + if_settled(added, moved, b - a), by_own + slope
    return total, by_own


@kernel
def propagate_at_points(
    areas: kalman.Areas,
    fixed_parts: Floats,
    counts: CountRows,
    sites: Floats,
    quadrature: Quadrature,
    tolerance: float,
) -> Floats:
    """Return the first result of `propagate_by_area` at many points, without Python in between.

    The point and moves of ``areas``, ``fixed_parts`` and ``sites`` have a further first axis.
    """
    starts, slot, step, first, points, tables = areas
    totals, (least_rule, used, _, _) = np.empty(len(points)), quadrature
    for k in range(len(points)):
        used[:] = least_rule  # no point inherits the rules of the one before
        own = starts, slot, step, first, points[k], tables[k]
        found = propagate_by_area(own, fixed_parts[k], counts, sites[k], quadrature, tolerance)
        totals[k] = found[0]
    return totals
