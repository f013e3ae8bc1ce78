"""The exact likelihood of counts, as a correction to any Gaussian approximation.

The likelihood equals the sites' Gaussian likelihood times the mean, under the Gaussian
conditional law, of the product over rows of ``likelihood / site``. Given the area effect that law
is a Markov chain, whose step is diagonal in the Hermite polynomials (Mehler's formula). So the
mean is a Gauss-Hermite sum over the area effect of a recursion over rows: deterministic, linear in
the rows, and quick to converge because ``likelihood / site`` is nearly constant.
"""

from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels import kernel
from dcsae.solvers import kalman
from dcsae.solvers.counts import NODE, CountRows, log_density
from dcsae.solvers.kalman import AREA_SD, LINK, SHIFT, TIME_SD
from dcsae.solvers.quadrature import LOG_2PI, MOST_HERMITE_NODES

TIME_ORDERS = (1, 3, 5, 7, 10, 14, 20, 28, 40, MOST_HERMITE_NODES)
ORDERS = (*TIME_ORDERS, 100, 200, 400, 800)  # the area effect needs no polynomials
LARGEST_LOG_RATIO = 30.0  # only at nodes of no weight, where it would magnify rounding errors
_LEAST_VARIANCE = 1e-15  # a standard deviation has no derivative at a variance of 0
_COMPLEX_STEP = 1e-40  # its square vanishes beside that variance
_NEGLIGIBLE = 40.0  # a term this far below the sum, in logarithms, is lost in rounding


@kernel
def _area_mean(
    nodes: Any,
    law: Floats,
    area_rule: int,
    time_rule: int,
    rules: Floats,
    bases: Floats,
    work: Floats,
    adjoint: Floats,
) -> tuple[float, float]:
    """Return the log mean for one area; if ``adjoint`` has rows, also its derivatives.

    Those by ``law`` go into ``adjoint``, and that by the family's parameter is returned. ``nodes``
    holds log(likelihood / site) for each row, at each area node and within it each time node.
    """
    rows, order, basis = len(law), ORDERS[time_rule], bases[time_rule]
    ratios, arriving, leaving = work[0], work[1], work[2]
    series, values = np.empty(order), np.empty(order)
    log_mean, by_own = -np.inf, 0.0
    adjoint[:] = 0.0
    for j in range(ORDERS[area_rule]):
        area_node, log_term = rules[area_rule, 0, j], np.log(rules[area_rule, 1, j])
        series[:] = 0.0
        series[0] = 1.0
        for t in range(rows):
            power = 1.0
            for k in range(order):
                series[k] *= power
                power *= law[t - 1, LINK]
            for n in range(order):
                ratios[t, n] = np.exp(nodes[t, j * order + n].gain)
                value = 0.0
                for k in range(order):
                    value += basis[n, k] * series[k]
                arriving[t, n] = value
            series[:] = 0.0
            for n in range(order):
                for k in range(order):
                    series[k] += basis[n, k] * (arriving[t, n] * ratios[t, n])
            scale = series[0]
            if not scale > 1e-200:
                log_term = -np.inf
                break
            log_term += np.log(scale)
            for k in range(order):
                series[k] /= scale
                leaving[t, k] = series[k]
            for n in range(order):
                ratios[t, n] /= scale
        if not log_term > log_mean - _NEGLIGIBLE:
            continue
        log_mean = np.logaddexp(log_mean, log_term)
        share = np.exp(log_term - log_mean)
        by_own *= 1.0 - share
        series[:] = 0.0
        series[0] = 1.0
        for t in range(len(adjoint) - 1, -1, -1):
            by_shift = by_sd = 0.0
            for n in range(order):
                value = 0.0
                for k in range(order):
                    value += basis[n, k] * series[k]
                values[n] = value * ratios[t, n]
                mass, node = values[n] * arriving[t, n], nodes[t, j * order + n]
                term, by_own = mass * node.slope, by_own + share * mass * node.by_own
                by_shift, by_sd = by_shift + term, by_sd + term * rules[time_rule, 0, n]
            adjoint[t, SHIFT] += share * (by_shift - adjoint[t, SHIFT])
            adjoint[t, AREA_SD] += share * (by_shift * area_node - adjoint[t, AREA_SD])
            adjoint[t, TIME_SD] += share * (by_sd - adjoint[t, TIME_SD])
            if t > 0:
                series[:] = 0.0
                for n in range(order):
                    for k in range(order):
                        series[k] += basis[n, k] * values[n]
                by_link, power = 0.0, 1.0
                for k in range(1, order):
                    by_link += k * power * series[k] * leaving[t - 1, k]
                    power *= law[t - 1, LINK]
                    series[k] *= power
                adjoint[t - 1, LINK] += share * (by_link - adjoint[t - 1, LINK])
    return log_mean, by_own


@kernel
def correct(
    areas: kalman.Areas,
    fixed_part: Floats,
    counts: CountRows,
    sites: Floats,
    orders: Ints,
    rules: Floats,
    bases: Floats,
    with_gradient: bool,
) -> tuple[Floats, Floats, Floats, float]:
    """Return what each area adds to the sites' Gaussian log-likelihood to make it exact.

    Also returns the total's gradient by ``fixed_part``, by the effects' parameters and by the
    family's. ``orders`` indexes `ORDERS`, per area, for the area effect and the time effect; a
    negative entry skips the area.
    """
    starts, slot, step, first, point, table = areas
    moves, longest, widest = kalman.moves_by_row(step, table), kalman.longest_area(starts), 1
    for t in range(len(moves)):
        moves[t, 1] += _LEAST_VARIANCE
    for i in range(len(slot)):
        widest = max(widest, ORDERS[max(orders[i, 0], 0)] * ORDERS[max(orders[i, 1], 0)])
    record, laws, adjoint = np.empty((longest, 8)), np.empty((longest, 4)), np.empty((longest, 4))
    complex_moves = np.empty((longest, 2), np.complex128)
    complex_record = np.empty((longest, 8), np.complex128)
    complex_law = np.empty((longest, 4), np.complex128)
    work, nodes = np.empty((3, longest, TIME_ORDERS[-1])), np.zeros((longest, widest), NODE)
    added, by_fixed, by_point = np.zeros(len(slot)), np.zeros(len(step)), np.zeros(len(point))
    residuals, by_own, nudge = sites[0] - fixed_part, 0.0, 1j * _COMPLEX_STEP
    for i in range(len(slot)):
        a, b, area_rule, time_rule = starts[i], starts[i + 1], orders[i, 0], orders[i, 1]
        if area_rule < 0:
            continue
        rows, var_v = b - a, kalman.area_variance(point, slot[i]) + _LEAST_VARIANCE
        residual, noise, law = residuals[a:b], sites[1, a:b], laws[:rows]
        kalman.smooth_area(residual, noise, moves[a:b], var_v, record, law)
        order, count = ORDERS[time_rule], ORDERS[area_rule] * ORDERS[time_rule]
        for t in range(rows):
            for k in range(count):
                common, own = rules[area_rule, 0, k // order], rules[time_rule, 0, k % order]
                nodes[t, k].step = law[t, AREA_SD] * common + law[t, TIME_SD] * own
            value = log_density(counts, a + t, fixed_part[a + t] + law[t, SHIFT], nodes[t], count)
            gap, precision = residual[t] - law[t, SHIFT], 1.0 / noise[t]
            spread = LOG_2PI + np.log(noise[t]) + gap * gap * precision
            added[i] += value + 0.5 * spread
            for k in range(count):
                node = nodes[t, k]
                node.gain += node.step * (0.5 * node.step - gap) * precision
                node.slope += (node.step - gap) * precision
                if not node.gain < LARGEST_LOG_RATIO:
                    node.gain, node.slope = LARGEST_LOG_RATIO, 0.0
        wanted = adjoint[: rows if with_gradient else 0]
        log_mean, slope = _area_mean(nodes, law, area_rule, time_rule, rules, bases, work, wanted)
        added[i], by_own = added[i] + log_mean, by_own + slope
        if not with_gradient:
            continue
        _through_the_mean(law, noise, adjoint, by_fixed[a:b])
        for which in range(int(slot[i] < 0), len(table)):  # the area variance, then the chain's
            for t in range(rows):
                for part in range(2):
                    shift = nudge * table[which, part, step[a + t]] * (which > 0)
                    complex_moves[t, part] = moves[a + t, part] + shift
            nudged = var_v + nudge * (which == 0)
            kalman.smooth_area(residual, noise, complex_moves, nudged, complex_record, complex_law)
            place = slot[i] if which == 0 else first + which - 1
            for t in range(rows):
                for column in range(4):
                    slope = complex_law[t, column].imag / _COMPLEX_STEP
                    by_point[place] += adjoint[t, column] * slope
    return added, by_fixed, by_point, by_own


@kernel
def _through_the_mean(law: Floats, noise: Floats, adjoint: Floats, out: Floats) -> None:
    """Apply ``I - W C`` to the shifts' adjoint: W the sites' precision, C the law's covariance."""
    common = carried = 0.0
    for t in range(len(law)):
        common += law[t, AREA_SD] * adjoint[t, SHIFT]
        out[t] = carried
        carried = law[t, LINK] * (carried + law[t, TIME_SD] * adjoint[t, SHIFT])
    carried = 0.0
    for t in range(len(law) - 1, -1, -1):
        carried = law[t, LINK] * carried + law[t, TIME_SD] * adjoint[t, SHIFT]
        covariance = law[t, AREA_SD] * common + law[t, TIME_SD] * (out[t] + carried)
        out[t] = adjoint[t, SHIFT] - covariance / noise[t]
