"""The EBLUP of independent areas, with the second-order MSE of Prasad and Rao.

Under ML it has Datta and Lahiri's term for the bias of the variances.
"""

from collections.abc import Iterator

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.solvers.shared_mse import standardise
from dcsae.solvers.system import System
from dcsae.solvers.within import DenseWithin

_CELLS_PER_BATCH = 2_000_000  # of the areas' blocks, so that memory does not grow with the table


def prasad_rao(
    system: System, point: Floats, y: Floats, noise: Floats, directions: Floats, free: Bools
) -> dict[str, Floats]:
    """Return ``estimate, g1, g2, g3, bias``. The arguments are those of `shared_mse`."""
    offset = system.design.fixed[:, ~free] @ point[: free.size][~free]
    data = np.where(system.sampled, y - offset, 0.0)
    design = np.linalg.qr(system.design.fixed[:, free])[0]
    sizes = np.diff(system.starts)
    batch = np.repeat(np.cumsum(sizes**2) * (1 + len(directions)) // _CELLS_PER_BATCH, sizes)

    def batches() -> Iterator[tuple[Bools, DenseWithin]]:
        for rows in (batch == number for number in np.unique(batch)):
            yield rows, DenseWithin(system.take(rows), point, noise[rows], design[rows])

    weighted, information = np.empty(design.shape), np.zeros((len(directions),) * 2)
    for rows, solved in batches():
        white = solved.whitener
        weighted[rows] = white.T.times(solved.white)
        slopes = np.array([(white @ solved.covariance(d) @ white.T).flat() for d in directions])
        information += 0.5 * np.inner(slopes, slopes)
    whiten = np.linalg.inv(np.linalg.cholesky(design.T @ weighted)).T
    spread, weighted = design @ whiten, weighted @ whiten
    fitted, directions = spread @ (data @ weighted), standardise(directions, information)

    estimate, g1, g2, g3 = np.zeros((4, len(y)))
    by_direction, traces = np.zeros((len(directions), len(y))), np.zeros(len(directions))
    for rows, solved in batches():
        inverse, error = solved.weights()
        estimate[rows] = data[rows] - error.T.times((data - fitted)[rows, None])[:, 0]
        g1[rows] = np.maximum(solved.covariance().inner(error), 0.0)
        g2[rows] = (error.T.times(spread[rows]) ** 2).sum(axis=1)
        for k, direction in enumerate(directions):
            slope = solved.covariance(direction)
            moved = slope @ error
            g3[rows] += moved.inner(inverse @ moved)
            by_direction[k, rows] = error.inner(moved)
            traces[k] += np.sum(weighted[rows] * slope.times(weighted[rows]))
    bias = 0.5 * traces @ by_direction
    return {"estimate": offset + estimate, "g1": g1, "g2": g2, "g3": g3, "bias": bias}
