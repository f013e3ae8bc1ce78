"""Triangular algebra on a sparse precision matrix, stored by rows from their first nonzero.

The precision is ``(I + N) D^2 (I + N)'`` with `N` strictly lower triangular. Row `i` of `N` is
``below[starts[i]:starts[i + 1]]`` and ends just left of the diagonal. A *frame* is the vector
``[centre, log D, below]``: it maps standardised latents `e` to ``centre + (I + N)'^-1 D^-1 e``.
The centre is in the model's order and the rest in elimination order, which `order` undoes.
"""

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels import kernel

_compiled = kernel(fastmath={"reassoc", "contract"})
_DAMPINGS = (0.0, 1e-3, 0.1, 1.0, 10.0, 1e3, 1e6)  # tried in turn, until the density is concave


@_compiled
def factorise(diagonal: Floats, below: Floats, starts: Ints) -> bool:
    """Overwrite the precision with ``D^2`` and `N`; false if it is not positive definite."""
    for i in range(len(diagonal)):
        row = starts[i + 1] - i  # below[row + j] is entry (i, j)
        first = starts[i] - row
        for j in range(first, i):
            other = starts[j + 1] - j
            total = below[row + j]
            for k in range(max(first, starts[j] - other), j):
                total -= below[row + k] * below[other + k] * diagonal[k]
            below[row + j] = total / diagonal[j]
            diagonal[i] -= total * below[row + j]
        if not 0.0 < diagonal[i] < np.inf:
            return False
    return True


@_compiled
def to_latents(standard: Floats, frame: Floats, starts: Ints, order: Ints) -> tuple[Floats, Floats]:
    """Map (latent, clone) standardised values to (clone, latent) ones; also return the offsets."""
    n, clones = standard.shape
    offsets, latents = np.zeros((n, clones)), np.empty((clones, n))
    for i in range(n - 1, -1, -1):
        scale, centre, row = np.exp(-frame[n + i]), frame[order[i]], starts[i + 1] - i
        for k in range(clones):
            offsets[i, k] += standard[i, k] * scale
            latents[k, order[i]] = centre + offsets[i, k]
        for j in range(starts[i] - row, i):
            weight = frame[2 * n + row + j]
            for k in range(clones):
                offsets[j, k] -= weight * offsets[i, k]
    return latents, offsets


@_compiled
def pull_back(
    gradient: Floats, standard: Floats, offsets: Floats, frame: Floats, starts: Ints, order: Ints
) -> tuple[Floats, Floats]:
    """Carry a (clone, latent) gradient back to the standardised values and to the frame.

    The frame's gradient includes that of the log-Jacobian, ``-clones * sum(log D)``.
    """
    n, clones = standard.shape
    solved, by_standard = np.empty((n, clones)), np.empty((n, clones))
    by_frame = np.empty(len(frame))
    for i in range(n):
        scale, row, total = np.exp(-frame[n + i]), starts[i + 1] - i, 0.0
        for k in range(clones):
            solved[i, k] = gradient[k, order[i]]
            total += solved[i, k]
        by_frame[order[i]] = total
        for j in range(starts[i] - row, i):
            weight, total = frame[2 * n + row + j], 0.0
            for k in range(clones):
                solved[i, k] -= weight * solved[j, k]
                total -= offsets[i, k] * solved[j, k]
            by_frame[2 * n + row + j] = total
        total = -float(clones)
        for k in range(clones):
            by_standard[i, k] = solved[i, k] * scale
            total -= by_standard[i, k] * standard[i, k]
        by_frame[n + i] = total
    return by_standard, by_frame


@_compiled
def newton_steps(
    frames: Floats, gradients: Floats, scales: Floats, starts: Ints, order: Ints
) -> tuple[Floats, Floats, Floats]:
    """Turn rows of ``[centre, diagonal, below]``, a negative Hessian, into frames, in place.

    Returns each row's Newton step, twice its gain, and the damping that made the density concave.
    """
    count, n = gradients.shape
    moves, gains, dampings = np.zeros((count, n)), np.zeros(count), np.full(count, np.inf)
    blank, pivots = np.zeros((n, 1)), np.empty(n)
    for k in range(count):
        frame = frames[k]
        for damping in _DAMPINGS:
            below = frame[2 * n :].copy()
            for i in range(n):
                pivots[i] = frame[n + order[i]] + damping / scales[k, order[i]] ** 2
            if factorise(pivots, below, starts):
                dampings[k] = damping
                break
        for i in range(len(frame) - n):
            frame[n + i] = 0.5 * np.log(pivots[i]) if i < n else below[i - n]
        step = pull_back(gradients[k : k + 1], blank, blank, frame, starts, order)[0]
        offsets = to_latents(step, frame, starts, order)[1]
        for i in range(n):
            moves[k, order[i]] = offsets[i, 0]
            gains[k] += step[i, 0] ** 2
    return moves, gains, dampings


@_compiled
def spline_basis(point: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """``|point - knot|^3`` for each knot, then the point, then 1; and the Jacobian."""
    n, p = knots.shape
    basis, jacobian = np.ones(n + p + 1), np.zeros((n + p + 1, p))
    for i in range(n):
        squared = 0.0
        for j in range(p):
            squared += (point[j] - knots[i, j]) ** 2
        distance = np.sqrt(squared)
        basis[i] = squared * distance
        for j in range(p):
            jacobian[i, j] = 3.0 * distance * (point[j] - knots[i, j])
    for j in range(p):
        basis[n + j], jacobian[n + j, j] = point[j], 1.0
    return basis, jacobian
