"""The EBLUP of areas that share effects, with the MSE of Maiti, Sinha and Zhong.

Write ``G_j`` for the derivative in variance parameter ``j`` of the covariance of the true values,
``P`` for the REML projection and ``a`` for a row's error weights, such that its prediction error is
``a' truth`` less the weighted sampling errors. The BLUP weights then have derivative ``P G_j a``.
Every matrix is kept as blocks plus low rank, with one column per predicted row.
"""

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.solvers.blocks import BlocksPlusLowRank
from dcsae.solvers.system import System
from dcsae.solvers.within import DenseWithin, woodbury_root

# Directions with less information than this, relative to a unit diagonal, are not estimable.
LEAST_INFORMATION = 1e-10


def shared_mse(
    system: System, point: Floats, y: Floats, noise: Floats, directions: Floats, free: Bools
) -> dict[str, Floats]:
    """Return ``estimate, g1, g2, g3, g4, bias`` and ``printed_g3``, with one value per row.

    ``bias`` is what ML, unlike REML, takes off ``g1 + g2`` on average. ``g3`` and ``g4`` are the
    two parts of the paper's equation 9. The printed ``g3`` approximates the first by treating the
    fixed effects as known, which fails where a bend resembles a trend.

    Parameters
    ----------
    directions
        How the point moves with each variance parameter that was estimated.
    free
        Flags the coefficients that were estimated.
    """
    design, q = system.design, system.design.shared.shape[1]
    offset = design.fixed[:, ~free] @ point[: free.size][~free]
    columns = np.hstack([design.shared, design.fixed[:, free]])
    solved = DenseWithin(system, point, noise, columns)
    root = woodbury_root(solved.white.T @ solved.white, np.sqrt(point[design.shared_owner]))[1]
    inverse, local = solved.weights()
    shared, spread = inverse.times(columns @ root), local.T.times(columns @ root)
    precision = BlocksPlusLowRank(inverse, -shared[:, :q], shared[:, :q])
    projection = BlocksPlusLowRank(inverse, -shared, shared)
    error = BlocksPlusLowRank(local, -shared, spread)
    error_given_fixed = BlocksPlusLowRank(local, -shared[:, :q], spread[:, :q])
    data = np.where(system.sampled, y - offset, 0.0)
    estimate = offset + data - error.T.times(data[:, None])[:, 0]
    g1 = np.maximum(solved.covariance().inner(local), 0.0) + np.vecdot(spread[:, :q], spread[:, :q])
    g1 += design.beyond**2 @ point[design.beyond_owner]
    g2 = np.vecdot(spread[:, q:], spread[:, q:])

    def slope_along(direction: Floats) -> BlocksPlusLowRank:
        """Of the covariance of the true values, without the columns beyond."""
        weights = direction[design.shared_owner]
        moving = design.shared[:, weights != 0.0]
        blocks = solved.covariance(direction)
        return BlocksPlusLowRank(blocks, moving * weights[weights != 0.0], moving)

    information = _information([projection @ slope_along(d) for d in directions])
    directions = standardise(directions, information)
    changes = [slope_along(direction) for direction in directions]
    g3, printed_g3, bias = np.zeros((3, len(y)))
    etas = []
    for direction, change in zip(directions, changes, strict=True):
        moved = change @ error
        etas.append(projection @ moved)
        g3 += moved.inner(etas[-1])
        slope = error.inner(moved) + design.beyond**2 @ direction[design.beyond_owner]
        bias += 0.5 * np.sum(shared[:, q:] * change.times(shared[:, q:])) * slope
        moved = change @ error_given_fixed
        printed_g3 += moved.inner(precision @ moved)
    terms = {"g1": g1, "g2": g2, "g3": g3, "g4": _g4(projection, changes, etas), "bias": bias}
    return {"estimate": estimate, **terms, "printed_g3": printed_g3}


def _information(projected: list[BlocksPlusLowRank]) -> Floats:
    information = np.zeros((len(projected), len(projected)))
    for j, first in enumerate(projected):
        for k, second in enumerate(projected[: j + 1]):
            information[j, k] = information[k, j] = 0.5 * first.T.inner(second).sum()
    return information


def standardise(directions: Floats, information: Floats) -> Floats:
    """Recombine the directions so that their expected information is the identity."""
    informed = np.diagonal(information) > 0.0
    scale = np.sqrt(np.diagonal(information)[informed])
    values, vectors = np.linalg.eigh(information[informed][:, informed] / scale / scale[:, None])
    kept = values > LEAST_INFORMATION
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ (directions[informed] / scale[:, None])


def _g4(
    projection: BlocksPlusLowRank, changes: list[BlocksPlusLowRank], etas: list[BlocksPlusLowRank]
) -> Floats:
    """The sum over j, k of ``eta_j' (G_j P G_k + G_k P G_j) eta_k``, with ``eta_j = P G_j a``."""
    total = np.zeros(len(projection.left))
    own = [change @ eta for change, eta in zip(changes, etas, strict=True)]
    for j in range(len(changes)):
        projected = projection @ own[j]
        total += own[j].inner(projected)
        for k in range(j):
            total += own[k].inner(projected)
            total += (changes[k] @ etas[j]).inner(projection @ (changes[j] @ etas[k]))
    return 2.0 * total
