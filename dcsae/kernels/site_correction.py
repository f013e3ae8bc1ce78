"""The exact likelihood of counts, as a correction to any Gaussian approximation.

The likelihood equals the sites' Gaussian likelihood times the mean, under the Gaussian
conditional law, of the product over rows of ``likelihood / site``. Given the area effect that law
is a Markov chain, whose step is diagonal in the Hermite polynomials (Mehler's formula). So the
mean is a Gauss-Hermite sum over the area effect of a recursion over rows: deterministic, linear in
the rows, and quick to converge because ``likelihood / site`` is nearly constant.
"""

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels.counts import change, expand
from dcsae.kernels.kalman import (
    AREA_SD,
    LINK,
    LOG_2PI,
    SHIFT,
    TIME_SD,
    kernel,
    longest_area,
    smooth_area,
    transitions,
)

ORDERS = (1, 3, 5, 7, 10, 14, 20, 28, 40, 56)
_LARGEST_LOG_RATIO = 30.0  # only at nodes of no weight, where it would magnify rounding errors
_LEAST_VARIANCE = 1e-15  # a standard deviation has no derivative at a variance of 0
_COMPLEX_STEP = 1e-40


@kernel
def _area_mean(
    binomial: bool,
    local: Floats,
    law: Floats,
    area_rule: int,
    time_rule: int,
    rules: Floats,
    bases: Floats,
    work: Floats,
    adjoint: Floats,
) -> float:
    """Return the log mean for one area, and its derivatives by ``law`` if ``adjoint`` has rows.

    The columns of ``local`` are the count, the size, the key of `expand`, and the site's slope and
    precision at the conditional mean.
    """
    rows, order, basis = len(law), ORDERS[time_rule], bases[time_rule]
    ratios, slopes, arriving, leaving = work[0], work[1], work[2], work[3]
    series, values = np.empty(order), np.empty(order)
    log_mean = -np.inf
    adjoint[:] = 0.0
    for j in range(ORDERS[area_rule]):
        area_node, log_term = rules[area_rule, 0, j], np.log(rules[area_rule, 1, j])
        series[:] = 0.0
        series[0] = 1.0
        for t in range(rows):
            y, size, key, pull, own = local[t]
            power = 1.0
            for k in range(order):
                series[k] *= power
                power *= law[t - 1, LINK]
            for n in range(order):
                step = law[t, AREA_SD] * area_node + law[t, TIME_SD] * rules[time_rule, 0, n]
                gain, slope = change(binomial, y, size, key, step)
                gain += step * (0.5 * own * step - pull)
                ratios[t, n] = np.exp(min(gain, _LARGEST_LOG_RATIO))
                slopes[t, n] = slope + own * step - pull if gain < _LARGEST_LOG_RATIO else 0.0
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
        if not log_term > log_mean - 40.0:
            continue
        log_mean = np.logaddexp(log_mean, log_term)
        share = np.exp(log_term - log_mean)
        series[:] = 0.0
        series[0] = 1.0
        for t in range(len(adjoint) - 1, -1, -1):
            by_shift = by_sd = 0.0
            for n in range(order):
                value = 0.0
                for k in range(order):
                    value += basis[n, k] * series[k]
                values[n] = value * ratios[t, n]
                term = values[n] * arriving[t, n] * slopes[t, n]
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
    return log_mean


@kernel
def correct(
    starts: Ints,
    group: Ints,
    steps: Floats,
    theta: Floats,
    fixed_part: Floats,
    binomial: bool,
    counts: Floats,
    sites: Floats,
    orders: Ints,
    rules: Floats,
    bases: Floats,
    with_gradient: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return what each area adds to the sites' Gaussian log-likelihood to make it exact.

    Also returns the total's gradient by ``fixed_part`` and by ``theta``. ``orders`` indexes
    `ORDERS`, per area, for the area effect and the time effect; a negative entry skips the area.
    """
    longest, variance, rho = longest_area(starts), theta[-2] + _LEAST_VARIANCE, theta[-1]
    moves, record = np.empty((longest, 2)), np.empty((longest, 8))
    complex_moves = np.empty((longest, 2), np.complex128)
    complex_record = np.empty((longest, 8), np.complex128)
    complex_law = np.empty((longest, 4), np.complex128)
    laws, local, adjoint = np.empty((longest, 4)), np.empty((longest, 5)), np.empty((longest, 4))
    work, residuals = np.empty((4, longest, ORDERS[-1])), sites[0] - fixed_part
    added, by_fixed, by_theta = np.zeros(len(group)), np.zeros(len(steps)), np.zeros(len(theta))
    for i in range(len(group)):
        if orders[i, 0] < 0:
            continue
        a, b = starts[i], starts[i + 1]
        rows, var_v = b - a, theta[group[i]] + _LEAST_VARIANCE
        residual, noise, law = residuals[a:b], sites[1, a:b], laws[:rows]
        transitions(steps[a:b], variance, rho, moves)
        smooth_area(residual, noise, moves, var_v, record, law)
        for t in range(rows):
            y, size, gap = counts[0, a + t], counts[1, a + t], residual[t] - law[t, SHIFT]
            value, _, _, key = expand(binomial, y, size, fixed_part[a + t] + law[t, SHIFT])
            local[t, 0], local[t, 1], local[t, 2] = y, size, key
            local[t, 3], local[t, 4] = gap / noise[t], 1.0 / noise[t]
            spread = LOG_2PI + np.log(noise[t]) + gap * gap / noise[t]
            added[i] += (value + counts[2, a + t]) + 0.5 * spread
        wanted = adjoint[: rows if with_gradient else 0]
        added[i] += _area_mean(
            binomial, local, law, orders[i, 0], orders[i, 1], rules, bases, work, wanted
        )
        if not with_gradient:
            continue
        _through_the_mean(law, noise, adjoint, by_fixed[a:b])
        nudge = 1j * _COMPLEX_STEP
        for which in range(3 if orders[i, 1] > 0 else 1):
            transitions(
                steps[a:b],
                variance + nudge * (which == 1),
                rho + nudge * (which == 2),
                complex_moves,
            )
            nudged = var_v + nudge * (which == 0)
            smooth_area(residual, noise, complex_moves, nudged, complex_record, complex_law)
            slot = group[i] if which == 0 else len(theta) - 3 + which
            for t in range(rows):
                for column in range(4):
                    slope = complex_law[t, column].imag / _COMPLEX_STEP
                    by_theta[slot] += adjoint[t, column] * slope
    return added, by_fixed, by_theta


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
