"""A quasi-Newton maximiser on a box.

SciPy's L-BFGS-B stops at the first ``-inf``, cannot start from a known curvature, and judges
convergence in the units of the gradient. This one stops on the gain that is left.
"""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats
from dcsae.kernels import kernel
from dcsae.likelihood.space import Objective

_LONGEST_WARPED_STEP = 1.5  # on a logarithm; the curvature says little about what lies further
_ON_A_BOUND = 1e-13  # a step that ends this near a bound has missed it by rounding alone
_LEAST_BEND = 0.1  # of the expected curvature, below which an update is damped
_ENOUGH_GAIN = 1e-4  # of what the slope promised, for a step to be taken
_DROWNED = 1e-4  # a gain that the value's rounding and quadrature error can hide
_SHORTEST_CUT, _MOST_CUTS = 0.1, 25  # of a step that failed
_MOST_STEPS, _STEPS_PER_COORDINATE, _MOST_STUMBLES = 200, 20, 30  # before it gives up


@dataclass(frozen=True, eq=False)
class Summit:
    """Where an ascent ended, with its estimate of the negative Hessian there."""

    coordinates: Floats
    value: float
    gradient: Floats
    curvature: Floats


@kernel
def newton_step(
    at: Floats, gradient: Floats, curvature: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Return the Newton step, holding each coordinate that would leave the box at once."""
    size = len(at)
    held = np.zeros(size, np.bool_)
    step = gradient.copy()
    factor = np.empty((size, size))
    for attempt in range(size + 2):
        newly_held = False
        for i in range(size):
            blocked = (at[i] <= lower[i] and step[i] < 0.0) or (at[i] >= upper[i] and step[i] > 0.0)
            if not held[i] and (blocked or lower[i] == upper[i]):
                held[i] = newly_held = True
        if attempt > 0 and not newly_held:
            break
        # Cholesky by hand: a pivot lost to rounding is floored, where LAPACK would raise.
        for i in range(size):
            for j in range(i + 1):
                entry = (1.0 if i == j else 0.0) if held[i] or held[j] else curvature[i, j]
                rest = entry
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                if i == j:
                    factor[i, i] = np.sqrt(max(rest, 1e-14 * abs(entry), 1e-300))
                else:
                    factor[i, j] = rest / factor[j, j]
            rest = 0.0 if held[i] else gradient[i]
            for k in range(i):
                rest -= factor[i, k] * step[k]
            step[i] = rest / factor[i, i]
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                step[i] -= factor[k, i] * step[k]
            step[i] /= factor[i, i]
    return step


@kernel
def _advance(
    at: Floats, step: Floats, length: float, lower: Floats, upper: Floats, n_linear: int
) -> tuple[Floats, float]:
    """Go ``length`` along ``step``, or less, landing exactly on the first bound in the way."""
    for i in range(n_linear, len(at)):
        if step[i] != 0.0:
            room = (upper[i] if step[i] > 0.0 else lower[i]) - at[i]
            length = min(length, room / step[i], _LONGEST_WARPED_STEP / abs(step[i]))
    moved = at.copy()
    for i in range(len(at)):
        moved[i] += length * step[i]
        if moved[i] < lower[i] + _ON_A_BOUND:
            moved[i] = lower[i]
        elif moved[i] > upper[i] - _ON_A_BOUND:
            moved[i] = upper[i]
    return moved, length


@kernel
def _update(curvature: Floats, moved: Floats, fall: Floats) -> None:
    """Apply Powell's damped BFGS update, which keeps the curvature positive."""
    size = len(moved)
    expected = np.zeros(size)
    along = observed = 0.0
    for i in range(size):
        for j in range(size):
            expected[i] += curvature[i, j] * moved[j]
        along += expected[i] * moved[i]
        observed += fall[i] * moved[i]
    if not along > 0.0:
        return
    is_enough = observed >= _LEAST_BEND * along
    share = 1.0 if is_enough else (1.0 - _LEAST_BEND) * along / (along - observed)
    observed = share * observed + (1.0 - share) * along
    for i in range(size):
        fall[i] = share * fall[i] + (1.0 - share) * expected[i]
    for i in range(size):
        for j in range(size):
            curvature[i, j] += fall[i] * fall[j] / observed - expected[i] * expected[j] / along


def ascend(
    objective: Objective,
    start: Floats,
    curvature: Floats,
    bounds: tuple[Floats, Floats],
    n_linear: int,
    tolerance: float,
) -> Summit:
    """Maximise ``objective`` until less than ``tolerance`` is left to gain.

    The first ``n_linear`` coordinates take steps of any length; the others are logarithmic.
    """
    lower, upper = bounds
    at = np.clip(start, lower, upper)
    curvature = curvature.copy()
    value, gradient = objective(at)
    stumbles = 0
    for _ in range(_MOST_STEPS + _STEPS_PER_COORDINATE * len(at) if np.isfinite(value) else 0):
        if not np.isfinite(step := newton_step(at, gradient, curvature, lower, upper)).all():
            break
        slope = float(step @ gradient)
        if not slope > 2.0 * tolerance:
            break
        length = 1.0
        for attempt in range(_MOST_CUTS):  # noqa: B007
            trial, length = _advance(at, step, length, lower, upper, n_linear)
            trial_value, trial_gradient = objective(trial)
            hoped, gained = length * slope, trial_value - value
            if hoped < _DROWNED and abs(gained) < _DROWNED:  # the gradients still show it
                gained = 0.5 * (hoped + length * float(step @ trial_gradient))
            if gained >= _ENOUGH_GAIN * hoped:
                break
            length *= min(0.5, max(_SHORTEST_CUT, 0.5 * hoped / (hoped - gained)))
        else:
            break
        _update(curvature, trial - at, gradient - trial_gradient)
        at, value, gradient = trial, trial_value, trial_gradient
        # Step after step cut short means that the value and the gradient disagree.
        stumbles = stumbles + attempt if attempt > 1 else max(stumbles - 1, 0)
        if stumbles > _MOST_STUMBLES:
            break
    return Summit(at, value, gradient, curvature)


def make_positive(curvature: Floats, floor: float) -> Floats:
    """Return a symmetric matrix with the eigenvalues' sizes, and none below ``floor``."""
    values, vectors = np.linalg.eigh(0.5 * (curvature + curvature.T))
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
