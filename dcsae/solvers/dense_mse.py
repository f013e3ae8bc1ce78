"""The second-order mean squared error of the EBLUP under any covariance, by dense algebra."""

from collections.abc import Callable
from itertools import product

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.solvers.local import one_sided
from dcsae.solvers.system import System

_STEP = 1e-3  # second differences divide rounding errors by its square


def _covariance(system: System, point: Floats) -> Floats:
    """Of the rows' true values."""
    design, equations = system.design, system.equations
    shared = np.hstack([design.shared, design.beyond])
    owner = np.concatenate([design.shared_owner, design.beyond_owner])
    root = equations.colour(
        equations.at(point, system.least_variance)[1], np.eye(equations.prior.count)
    )
    return root @ root.T + shared * point[owner] @ shared.T


def dense_mse(
    system: System, point: Floats, y: Floats, noise: Floats, steps: Floats, estimated: Bools
) -> dict[str, Floats]:
    """Return the terms of Singh, Shukla and Kundu's estimator; ``bias`` is for ML.

    ``steps`` are the directions of the variance parameters, each away from its nearer edge. ``g4``
    is for a covariance that is not linear in them.
    """
    seen, steps = system.sampled, _STEP * steps
    errors = system.errors(noise).sparse().toarray()[seen][:, seen]
    prior, fixed = _covariance(system, point), system.design.fixed[:, estimated]
    inverse = np.linalg.inv(total := prior[seen][:, seen] + errors)
    weights, pulled = prior[:, seen] @ inverse, inverse @ fixed[seen]
    gls, left = np.linalg.inv(fixed[seen].T @ pulled), fixed - weights @ fixed[seen]
    projection = inverse - pulled @ gls @ pulled.T
    kept = np.eye(len(seen))  # from the true values to the errors of prediction
    kept[:, seen] -= weights

    def first(step: Floats) -> Callable[[Floats], Floats]:
        return lambda at: one_sided(lambda moved: _covariance(system, moved), at, step)

    slopes = [first(step)(point) for step in steps]
    projected = [projection @ slope[seen][:, seen] for slope in slopes]
    information = [[0.5 * np.sum(a * b.T) for a in projected] for b in projected]
    spread = np.linalg.pinv(np.reshape(information, (len(steps),) * 2), 1e-14, hermitian=True)
    moves = [kept @ slope[:, seen] @ inverse for slope in slopes]
    g3, bend = np.zeros(len(seen)), np.zeros(prior.shape)
    for j, k in product(range(len(steps)), repeat=2):
        g3 += spread[j, k] * np.vecdot(moves[j] @ total, moves[k])
        bend += spread[j, k] * one_sided(first(steps[j]), point, steps[k])
    lost = [0.5 * np.sum(gls * (pulled.T @ slope[seen][:, seen] @ pulled)) for slope in slopes]
    shift = sum((b * slope for b, slope in zip(spread @ lost, slopes, strict=True)), 0.0 * prior)
    residual = y[seen] - (mean := system.design.mean(point))[seen]
    return {
        "estimate": mean + weights @ residual + left @ (gls @ (pulled.T @ residual)),
        "g1": np.vecdot(kept, prior).clip(0.0),
        "g2": np.vecdot(left @ gls, left),
        "g3": g3,
        "g4": -0.5 * np.vecdot(kept @ bend, kept),
        "bias": np.vecdot(kept @ shift, kept),
    }
