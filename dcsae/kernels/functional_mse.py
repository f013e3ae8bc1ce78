"""The EBLUP of the functional mixed model and the terms of its mean squared error.

Write ``G_j`` for the derivative in variance parameter ``j`` of the covariance of the true values,
``P`` for the REML projection and ``a`` for a row's error weights, such that its prediction error is
``a' truth`` less the weighted sampling errors. The BLUP weights then have derivative ``P G_j a``.
Every matrix is kept as blocks plus low rank, with one column per predicted row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats
from dcsae.kernels.functional_blocks import Blocks, BlocksPlusLowRank
from dcsae.kernels.functional_solvers import DenseSolver, woodbury_root
from dcsae.kernels.functional_system import System

# Directions with less information than this, relative to a unit diagonal, are not estimable.
LEAST_INFORMATION = 1e-10


@dataclass(frozen=True, eq=False)
class MseTerms:
    """One value per row. ``bias`` is what ML, unlike REML, takes off ``g1 + g2`` on average.

    ``g3`` and ``g4`` are the two parts of the paper's equation 9. The printed ``g3`` approximates
    the first by treating the fixed effects as known, which fails where a bend resembles a trend.
    The printed ``g4`` has a factor 4 that the two halves in the REML score cancel.
    """

    estimate: Floats
    g1: Floats
    g2: Floats
    g3: Floats
    g4: Floats
    bias: Floats
    printed_g3: Floats
    printed_g4: Floats


def mse_terms(
    system: System,
    y: Floats,
    x: Floats,
    directions: Floats,
    known: Floats | None = None,
) -> MseTerms:
    """Evaluate the terms at the variance parameters in ``x``.

    Parameters
    ----------
    directions
        Shape (estimated variance parameters, ``x.size``): how ``x`` moves with each.
    known
        Coefficients that were not estimated, with NaN for the others.
    """
    design, seen = system.design, system.sampled
    q = design.spline.shape[1]
    known = np.full(design.fixed.shape[1], np.nan) if known is None else known
    offset = design.fixed @ np.nan_to_num(known)
    columns = np.hstack([design.spline, design.fixed[:, np.isnan(known)]])
    solver = DenseSolver(system, system.moves(x), columns)
    root = woodbury_root(solver.white.T @ solver.white, np.sqrt(x[design.spline_owner]))[1]
    inverse = solver.whitener.T @ solver.whitener
    shared = inverse.times(columns @ root)
    precision = BlocksPlusLowRank(inverse, -shared[:, :q], shared[:, :q])
    projection = BlocksPlusLowRank(inverse, -shared, shared)

    # I - R^-1 K equals R^-1 Omega in the sampled columns, where that form does not cancel.
    process = solver.covariance_between(design.loading, design.loading)
    unseen = Blocks.from_diagonal(inverse.rows, np.where(seen, 0.0, 1.0))
    local = inverse @ (system.sampling_blocks - process @ unseen) + unseen
    spread = local.T.times(columns @ root)
    error = BlocksPlusLowRank(local, -shared, spread)
    error_given_fixed = BlocksPlusLowRank(local, -shared[:, :q], spread[:, :q])
    data = np.where(seen, y - offset, 0.0)
    estimate = offset + data - error.T.times(data[:, None])[:, 0]
    g1 = np.maximum(process.inner(local), 0.0) + np.vecdot(spread[:, :q], spread[:, :q])
    g1 += design.beyond**2 @ x[design.beyond_owner]
    g2 = np.vecdot(spread[:, q:], spread[:, q:])

    slopes = _CovarianceSlopes(system, solver)
    directions = _standardise(directions, [projection @ slopes.along(d) for d in directions])
    changes = [slopes.along(direction) for direction in directions]
    g3, printed_g3, bias = np.zeros((3, seen.size))
    etas = []
    for direction, change in zip(directions, changes, strict=True):
        moved = change @ error
        etas.append(projection @ moved)
        g3 += moved.inner(etas[-1])
        slope = error.inner(moved) + design.beyond**2 @ direction[design.beyond_owner]
        bias += 0.5 * np.sum(shared[:, q:] * change.times(shared[:, q:])) * slope
        moved = change @ error_given_fixed
        printed_g3 += moved.inner(precision @ moved)
    g4 = _g4(projection, changes, etas)
    return MseTerms(estimate, g1, g2, g3, g4, bias, printed_g3, 4.0 * g4)


class _CovarianceSlopes:
    def __init__(self, system: System, solver: DenseSolver) -> None:
        self._system, self._processes = system, solver.processes

    def along(self, direction: Floats) -> BlocksPlusLowRank:
        """The derivative of the covariance of the true values, without the columns beyond."""
        design = self._system.design
        blocks = sum(self._parts(direction), self._system.sampling_blocks.map(np.zeros_like))
        weights = direction[design.spline_owner]
        spline = design.spline[:, weights != 0.0]
        return BlocksPlusLowRank(blocks, spline * weights[weights != 0.0], spline)

    def _parts(self, direction: Floats) -> Iterator[Blocks]:
        for k, (_, place) in enumerate(self._system.processes):
            if direction[place].any():
                loading = self._system.design.loading[:, k]
                derivative = self._processes[k].derivative(direction[place])
                yield derivative.scale_rows(loading).scale_columns(loading)


def _standardise(directions: Floats, projected: list[BlocksPlusLowRank]) -> Floats:
    """Recombine the directions so that their expected information is the identity."""
    information = np.zeros((len(directions), len(directions)))
    for j, first in enumerate(projected):
        for k, second in enumerate(projected[: j + 1]):
            information[j, k] = information[k, j] = 0.5 * first.T.inner(second).sum()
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
