"""Kalman recursions for ``y = v + u + noise``: an area effect plus a Markov time effect.

Rows are sorted by area, and area ``i`` has the rows ``starts[i]:starts[i + 1]``. The variance of
its ``v`` is ``point[slot[i]]``, or 0 for a slot of -1. Row ``t`` of ``u`` follows from the row
before by ``moves[0, :, step[t]]``, a transition and an added variance. ``moves[1:]`` are their
slopes by the parameters from ``point[first]`` on.

The filter runs as if ``v`` were known, carrying ``E(u | v) = level - load * v``, and learns ``v``
by recursive least squares. Unlike the Woodbury identity this subtracts no large numbers, so
variances of 1e-16 and of 0 are safe. The filter and smoother also run on complex numbers, which
gives their derivatives.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcsae.arrays import Bools, Floats, Ints
from dcsae.kernels import kernel
from dcsae.solvers.quadrature import LOG_2PI

Numbers = NDArray[Any]
Areas = tuple[Ints, Ints, Ints, int, Floats, Floats]  # starts, slot, step, first, point, moves

# Columns of the filter's record.
_LEVEL, _LOAD, _VAR_U, _VAR_V, _PRECISION, _INNOVATION, _GAIN_V, _GAIN_U = range(8)
# Columns of the smoother's result: theta = SHIFT + AREA_SD * z + TIME_SD * x, where z and x are
# standard Normal, z is common to the area, and x has correlation LINK with the next row's.
SHIFT, AREA_SD, TIME_SD, LINK = range(4)


@kernel
def stationary_moves(gap: Floats, continues: Bools, variance: float, rho: float) -> Floats:
    """Return an autoregression's ``moves``, on which small panels would spend most time."""
    table = np.zeros((3, 2, len(gap)))
    for s in range(len(gap)):
        carry = slope = 0.0
        if continues[s]:
            carry = rho ** gap[s]
            slope = gap[s] * carry / rho if rho else 1.0 * (abs(gap[s] - 1.0) < 1e-5)
        table[0, 0, s], table[2, 0, s] = carry, slope
        table[1, 1, s], table[2, 1, s] = 1.0 - carry * carry, -2.0 * variance * carry * slope
        table[0, 1, s] = variance * table[1, 1, s]
    return table


@kernel
def moves_by_row(step: Ints, moves: Floats) -> Floats:
    """Return each row's coefficient on the previous effect, and its added variance."""
    out = np.empty((len(step), 2))
    for t in range(len(step)):
        out[t, 0], out[t, 1] = moves[0, 0, step[t]], moves[0, 1, step[t]]
    return out


@kernel
def area_variance(point: Floats, slot: int) -> float:
    """Return the variance of an area's ``v``."""
    return point[slot] if slot >= 0 else 0.0


@kernel
def filter_area(
    residual: Floats, noise: Floats, moves: Numbers, var_v: Any, record: Numbers
) -> Any:
    """Filter one area into ``record``; return the conditional mean of its area effect."""
    level = load = var_u = mean_v = 0.0 * var_v
    for t in range(len(residual)):
        carry = moves[t, 0]
        level, load, var_u = carry * level, carry * load, carry * carry * var_u + moves[t, 1]
        record[t, _PRECISION] = record[t, _INNOVATION] = 0.0
        record[t, _GAIN_V] = record[t, _GAIN_U] = 0.0
        if noise[t] < np.inf:
            error, exposure, given_v = residual[t] - level, 1.0 - load, var_u + noise[t]
            precision = 1.0 / (given_v + exposure * exposure * var_v)
            innovation, gain_v = error - exposure * mean_v, exposure * var_v * precision
            record[t, _PRECISION], record[t, _INNOVATION] = precision, innovation
            record[t, _GAIN_V], record[t, _GAIN_U] = gain_v, var_u * precision - load * gain_v
            mean_v += gain_v * innovation
            var_v *= given_v * precision
            if given_v.real > 0.0:
                gain = var_u / given_v
                level, load, var_u = level + gain * error, load + gain * exposure, gain * noise[t]
        record[t, _LEVEL], record[t, _LOAD] = level, load
        record[t, _VAR_U], record[t, _VAR_V] = var_u, var_v
    return mean_v


@kernel
def smooth_area(
    residual: Floats, noise: Floats, moves: Numbers, var_v: Any, record: Numbers, out: Numbers
) -> None:
    """Fill ``out`` with the law of one area's ``v + u`` given its data."""
    mean_v = filter_area(residual, noise, moves, var_v, record)
    last = len(residual) - 1
    sd_v = np.sqrt(record[last, _VAR_V])
    level, load, var_u = record[last, _LEVEL], record[last, _LOAD], record[last, _VAR_U]
    for t in range(last, -1, -1):
        gain = 0.0 * var_v
        if t < last:
            carry, added, filtered = moves[t + 1, 0], moves[t + 1, 1], record[t, _VAR_U]
            ahead = carry * carry * filtered + added
            kept = 1.0 + gain
            if ahead.real > 0.0:
                gain, kept = filtered * carry / ahead, added / ahead
            level = kept * record[t, _LEVEL] + gain * level
            load = kept * record[t, _LOAD] + gain * load
            var_u = kept * filtered + gain * gain * var_u
        sd_u = np.sqrt(var_u)
        out[t, SHIFT] = level + (1.0 - load) * mean_v
        out[t, AREA_SD], out[t, TIME_SD], out[t, LINK] = (1.0 - load) * sd_v, sd_u, 0.0
        if t < last and sd_u.real > 0.0:
            out[t, LINK] = gain * out[t + 1, TIME_SD] / sd_u


@kernel
def longest_area(starts: Ints) -> int:
    """Return the most rows that any area has."""
    longest = 0
    for i in range(len(starts) - 1):
        longest = max(longest, starts[i + 1] - starts[i])
    return longest


@kernel
def smooth(areas: Areas, columns: Floats, noise: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Smooth each line of ``columns`` as if it were the data.

    Returns the law of every row's ``v + u`` given the last line, in the columns named above; each
    line's conditional means and standardised innovations; and the covariance's log-determinant.
    """
    starts, slot, step, _, point, table = areas
    moves, law = moves_by_row(step, table), np.empty((len(noise), 4))
    means, white = np.empty(columns.shape), np.empty(columns.shape)
    record, log_determinant = np.empty((longest_area(starts), 8)), 0.0
    for i in range(len(slot)):
        a, b, var_v = starts[i], starts[i + 1], area_variance(point, slot[i])
        for line in range(len(columns)):
            smooth_area(columns[line, a:b], noise[a:b], moves[a:b], var_v, record, law[a:b])
            for t in range(a, b):
                means[line, t] = law[t, SHIFT]
                white[line, t] = record[t - a, _INNOVATION] * np.sqrt(record[t - a, _PRECISION])
        for t in range(a, b):
            if noise[t] < np.inf:
                log_determinant -= np.log(record[t - a, _PRECISION])
    return law, means, white, log_determinant


@kernel
def innovations(areas: Areas, residual: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return each row's error of prediction from its area's earlier rows, and its precision."""
    starts, slot, step, _, point, table = areas
    moves, record = moves_by_row(step, table), np.empty((len(residual), 8))
    for i in range(len(slot)):
        a, b, var_v = starts[i], starts[i + 1], area_variance(point, slot[i])
        filter_area(residual[a:b], noise[a:b], moves[a:b], var_v, record[a:b])
    return record[:, _INNOVATION], record[:, _PRECISION]


@kernel
def gaussian_score(
    areas: Areas, residual: Floats, noise: Floats, determinant: float
) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood, ``V^-1 residual`` and the gradient by the effects' parameters.

    ``determinant`` is 1, or 0 to leave the log-determinant out of the value and the gradient.
    The gradient comes from the disturbance smoother, whose adjoints are ``r`` and ``n``.
    """
    starts, slot, step, first, point, table = areas
    moves, weighted = moves_by_row(step, table), np.empty(len(residual))
    record, gradient, total = np.empty((longest_area(starts), 8)), np.zeros(len(point)), 0.0
    by_move = np.zeros((2, table.shape[2]))
    for i in range(len(slot)):
        a, b, var_v = starts[i], starts[i + 1], area_variance(point, slot[i])
        mean_v = filter_area(residual[a:b], noise[a:b], moves[a:b], var_v, record)
        r_v = r_u = n_vv = n_uv = n_uu = subtotal = 0.0
        for t in range(b - a - 1, -1, -1):
            precision, innovation = record[t, _PRECISION], record[t, _INNOVATION]
            gain_v, gain_u = record[t, _GAIN_V], record[t, _GAIN_U]
            if noise[a + t] < np.inf:
                subtotal += innovation**2 * precision + determinant * (LOG_2PI - np.log(precision))
            weighted[a + t] = alpha = innovation * precision - gain_v * r_v - gain_u * r_u
            pull_v, pull_u = n_vv * gain_v + n_uv * gain_u, n_uv * gain_v + n_uu * gain_u
            own = determinant * precision + gain_v * pull_v + gain_u * pull_u
            r_v, r_u = r_v + alpha, r_u + alpha
            n_vv, n_uu = n_vv + own - 2.0 * pull_v, n_uu + own - 2.0 * pull_u
            n_uv += own - pull_v - pull_u
            mean_v -= gain_v * innovation
            by_added, carry = 0.5 * (r_u * r_u - n_uu), moves[a + t, 0]
            by_move[1, step[a + t]] += by_added
            if t > 0:
                load, var_v = record[t - 1, _LOAD], record[t - 1, _VAR_V]
                by_carry = r_u * (record[t - 1, _LEVEL] - load * mean_v)
                by_carry += 2.0 * by_added * carry * (record[t - 1, _VAR_U] + load * load * var_v)
                by_move[0, step[a + t]] += by_carry - (r_u * r_v - n_uv) * load * var_v
            r_u, n_uv, n_uu = carry * r_u, carry * n_uv, carry * carry * n_uu
        if slot[i] >= 0:
            gradient[slot[i]] += 0.5 * (r_v * r_v - n_vv)
        total -= 0.5 * subtotal
    for j in range(1, len(table)):
        for s in range(table.shape[2]):
            gradient[first + j - 1] += (
                table[j, 0, s] * by_move[0, s] + table[j, 1, s] * by_move[1, s]
            )
    return total, weighted, gradient


@kernel
def draw_effects(starts: Ints, law: Floats, area_noise: Floats, row_noise: Floats) -> Floats:
    """Turn standard Normal noise, one row per draw, into joint draws from a `smooth` result."""
    draws = np.empty(row_noise.shape)
    for k in range(len(draws)):
        for i in range(len(starts) - 1):
            state = link = 0.0
            for t in range(starts[i], starts[i + 1]):
                state = link * state + np.sqrt(max(1.0 - link * link, 0.0)) * row_noise[k, t]
                link = law[t, LINK]
                spread = law[t, AREA_SD] * area_noise[k, i] + law[t, TIME_SD] * state
                draws[k, t] = law[t, SHIFT] + spread
    return draws
