"""Expectation propagation: each count becomes a Normal pseudo-observation, its *site*.

A site is chosen so that the row's conditional mean and variance are the same under it as under
the true likelihood. The Kalman recursions then serve counts too, and at the fixed point the
Gaussian model's gradient is the gradient of the approximation.
"""

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels.counts import change, expand
from dcsae.kernels.kalman import (
    AREA_SD,
    LOG_2PI,
    SHIFT,
    TIME_SD,
    kernel,
    longest_area,
    smooth_area,
    transitions,
)

ORDERS = (5, 7, 11, 17, 27, 45)
# The largest standard deviation, and skew (precision * sd**3), that each rule but the last serves.
_LARGEST_SD = (0.15, 0.35, 0.7, 1.2, 2.0)
_LARGEST_SKEW = (0.01, 0.04, 0.2, 0.6, 1.5)
_MOST_SWEEPS = 40


@kernel
def _mode_site(
    binomial: bool, y: float, size: float, mean: float, variance: float, pull: float, own: float
) -> tuple[float, float, float]:
    """Return a Laplace site as (point, slope, precision), for when the nodes miss the mass.

    ``pull`` and ``own`` are the old site's slope at ``mean`` and its precision.
    """
    others = max(1.0 / variance - own, 1e-12 / variance)
    at, below, above, reach = mean, -np.inf, np.inf, 1.0
    for _ in range(100):
        _, slope, precision, _ = expand(binomial, y, size, at)
        step = (slope - pull - others * (at - mean)) / (precision + others)
        if not abs(step) > 1e-8:
            break
        below, above = (at, above) if step > 0.0 else (below, at)
        if abs(step) > 0.5 * reach:
            step, reach = np.sign(step) * reach, 2.0 * reach
        at = at + step if below < at + step < above else 0.5 * (below + above)
    _, slope, precision, _ = expand(binomial, y, size, at)
    return at, slope, precision


@kernel
def propagate(
    starts: Ints,
    group: Ints,
    steps: Floats,
    theta: Floats,
    fixed_part: Floats,
    binomial: bool,
    counts: Floats,
    first_sites: Floats,
    least_rule: Ints,
    slack: float,
    rules: Floats,
    tolerance: float,
) -> tuple[float, Floats, Ints]:
    """Iterate the sites, area by area, until an area's squared change is below ``tolerance``.

    Parameters
    ----------
    counts : ndarray of shape (3, rows)
        Counts, sizes, and the log-likelihood's constants.
    first_sites : ndarray of shape (2, rows)
        Pseudo-observations and their variances.
    least_rule, slack
        A row keeps its least rule until its spread exceeds that rule's reach by ``1 / slack``, so
        that the result is smooth around the point where the least rules were chosen.

    Returns
    -------
    float
        What to add to the sites' Gaussian log-likelihood.
    ndarray, ndarray
        The sites, and the rules used.
    """
    sites, used = first_sites.copy(), least_rule.copy()
    moves, longest = np.empty((len(fixed_part), 2)), longest_area(starts)
    transitions(steps, theta[-2], theta[-1], moves)
    record, law, residual = np.empty((longest, 8)), np.empty((longest, 4)), np.empty(longest)
    total = 0.0
    for i in range(len(group)):
        a, b = starts[i], starts[i + 1]
        subtotal, damping, last_moved = 0.0, 1.0, np.inf
        for sweep in range(_MOST_SWEEPS):
            for t in range(a, b):
                residual[t - a] = sites[0, t] - fixed_part[t]
            smooth_area(residual[: b - a], sites[1, a:b], moves[a:b], theta[group[i]], record, law)
            subtotal = moved = 0.0
            for t in range(a, b):
                y, size, own = counts[0, t], counts[1, t], 1.0 / sites[1, t]
                mean = fixed_part[t] + law[t - a, SHIFT]
                variance = law[t - a, AREA_SD] ** 2 + law[t - a, TIME_SD] ** 2
                sd, pull = np.sqrt(variance), own * (sites[0, t] - mean)
                value, slope, precision, key = expand(binomial, y, size, mean)
                at, log_mass = mean, 0.0
                if variance > 1e-9 / max(own, 1.0):
                    rule, reach = least_rule[t], slack * sd
                    while rule < len(_LARGEST_SD) and (
                        reach > _LARGEST_SD[rule] or own * reach**3 > _LARGEST_SKEW[rule]
                    ):
                        rule += 1
                    used[t] = rule
                    mass = first = second = 0.0
                    for k in range(ORDERS[rule]):
                        node = rules[rule, 0, k]
                        step = sd * node
                        gain = change(binomial, y, size, key, step)[0]
                        gain += step * (0.5 * own * step - pull)
                        weight = rules[rule, 1, k] * np.exp(min(gain, 600.0))
                        mass, first = mass + weight, first + weight * node
                        second += weight * node * node
                    first = first / mass
                    second = second / mass - first * first
                    if abs(first) < 1.5 and 0.25 < second < 4.0:
                        slope = pull + first / (second * sd)
                        precision = own + (1.0 / second - 1.0) / variance
                        log_mass = np.log(mass)
                    else:
                        at, slope, precision = _mode_site(
                            binomial, y, size, mean, variance, pull, own
                        )
                        moved += 1.0
                precision = max(precision, 1e-8 * slope * slope, 1e-14)
                slope += precision * (at - mean)
                slope = pull + damping * (slope - pull)
                precision = own + damping * (precision - own)
                sites[0, t], sites[1, t] = mean + slope / precision, 1.0 / precision
                # Scale the new site so that it has the likelihood's mass under the other rows.
                shrink = 1.0 + variance * (precision - own)
                nudge = variance * (slope - pull) ** 2 / shrink
                moved += nudge + 0.5 * (shrink - 1.0) ** 2
                spread = LOG_2PI + np.log(shrink / precision) + slope * slope / precision - nudge
                subtotal += (value + counts[2, t]) + log_mass + 0.5 * spread
            if not moved > tolerance:
                break
            if sweep > 2 and moved > 0.7 * last_moved:
                damping = max(0.7 * damping, 0.25)
            last_moved = moved
        total += subtotal
    return total, sites, used
