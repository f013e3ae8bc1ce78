"""The statistic for the hypothesis that one coefficient curve is constant."""

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.solvers.base import Sites, Solver


def constancy_statistics(
    solver: Solver, point: Floats, sites: Sites, tested: Bools
) -> tuple[float, float]:
    """``b' C' var(C b)^-1 C b`` for the fitted spline coefficients ``b`` and their contrasts ``C``.

    Whatever the shrinkage, this is the fall in the generalised residual sum of squares when the
    ``tested`` ones of the shared and fixed columns enter as fixed effects. The first value takes
    ``var(C b)`` under the hypothesis. The second leaves the curve's own smoothing variance in it,
    as the paper prints it, so that the more a curve bends the more it is expected to.
    """
    design = solver.system.design
    q, p = design.shared.shape[1], design.fixed.shape[1]
    columns = np.column_stack([design.shared, design.fixed, sites.y - design.mean(point)])
    white = solver.whiten(point, sites.noise, columns)[0]
    # Adding back the tested trends keeps the digits of a response far from 0.
    response = white[:, -1] + white[:, q:-1] @ (point[:p] * tested[q:])
    variance = np.concatenate([point[design.shared_owner], np.full(p, np.inf)])

    def squares(own_variance: Floats) -> float:
        return _penalised_squares(white[:, :-1], response, np.where(tested, own_variance, variance))

    free = squares(np.full(tested.size, np.inf))
    constant = squares(np.zeros(tested.size))
    as_printed = squares(np.where(np.isinf(variance), 0.0, variance))
    return max(constant - free, 0.0), max(as_printed - free, 0.0)


def _penalised_squares(columns: Floats, response: Floats, variance: Floats) -> float:
    """The least sum of squares when each coefficient has a prior variance, from 0 to infinity."""
    present = variance > 0.0
    stacked = np.vstack([columns[:, present], np.diag(variance[present] ** -0.5)])
    stacked /= np.maximum(np.linalg.norm(stacked, axis=0), np.finfo(float).tiny)
    response = np.concatenate([response, np.zeros(present.sum())])
    residual = response - stacked @ np.linalg.lstsq(stacked, response, rcond=1e-11)[0]
    return float(residual @ residual)
