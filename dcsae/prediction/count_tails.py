"""The chance that a count is large, when its linear predictor is itself uncertain."""

import numpy as np
from scipy.special import ndtr, softmax

from dcsae.arrays import Floats
from dcsae.families import CountFamily
from dcsae.prediction.mixture import Marginals, Mixture

# The law's own grid serves if its step is under this share of the hurdle's, and under this size.
_FINER, _COARSEST = 0.625, 0.25


def chance_above(
    family: CountFamily, own: float, count: Floats, size: Floats, mixture: Mixture
) -> Floats:
    """Return, per row, the chance that a new count of ``size`` is at least ``count + 1``.

    The count passes ``count`` exactly when the linear predictor passes the family's random hurdle.
    That holds for fractional counts too. Summing over the narrower of the two laws leaves a smooth
    integrand, however large the counts are.
    """
    out = (count <= -1.0).astype(float)
    unsure = np.flatnonzero((count > -1.0) & (count < family.most(size)))

    def fill(part: slice, marginals: Marginals) -> None:
        rows, grid, masses = unsure[part], marginals.grid, marginals.masses
        first, sizes = count[rows] + 1.0, size[rows]
        hurdle, log_density = family.hurdle(first[:, None], sizes[:, None], own)
        passed = (softmax(log_density, axis=1) * ndtr(-marginals.to_scores(hurdle))).sum(axis=1)

        narrow = grid[:, 1] - grid[:, 0] < np.minimum(
            _FINER * (hurdle[:, 1] - hurdle[:, 0]), _COARSEST
        )
        row, point = np.nonzero(narrow[:, None] & (masses > 1e-17))
        given = family.tail(first[row], sizes[row], own, grid[row, point])
        over_grid = np.bincount(row, masses[row, point] * given, minlength=len(grid))
        out[rows] = np.where(narrow, over_grid, passed).clip(0.0, 1.0)

    mixture.take(unsure).by_chunks(fill)
    return out
