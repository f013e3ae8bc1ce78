"""The skew that a row takes over from the small counts of the rows that move with it.

Sites give all rows a joint Normal law. The true law is that one times each row's ratio of
likelihood to site. A row's own ratio is restored exactly. Here each other row's ratio is averaged
over that row's law given this one, and the averages are multiplied. That is exact for rows that
are independent, and for rows that are one and the same; Cseke and Heskes call it EP-FACT.
"""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from dcsae.arrays import Floats, Ints
from dcsae.prediction.grids import SKEW_SCORES
from dcsae.prediction.mixture import Mixture
from dcsae.solvers.blocks import rows_by_size

# The averages are tabulated at these correlations, and are nearly linear in their cubes.
_CORRELATIONS = np.array([-1.0, -0.5, 0.0, 0.35, 0.6, 0.8, 0.93, 1.0])
_MARGIN = 6  # nodes of the averages, beyond each end of the scores
_NODES = np.pad(SKEW_SCORES, _MARGIN, "reflect", reflect_type="odd")
_LOWEST, _HIGHEST = -60.0, 60.0  # of a ratio's logarithm
_WHOLE_TABLE = 500  # rows up to which all pairs count; in a larger table, those within an area
_ROWS_PER_CHUNK = 2000


def partners(area: Ints) -> Ints:
    """Return a code for each row, which it shares with the rows whose counts bear on it."""
    return area * (len(area) > _WHOLE_TABLE)


def shared_skew(component: Mixture, draws: Floats, block: Ints) -> Any:
    """Return what to add to each row's log-density, at `SKEW_SCORES` from its mean.

    The rows' correlations are those of ``draws`` from the component's Normal law, which every
    solver can give. Their errors differ between components, and average out. ``block`` is as
    `partners` returns it.
    """
    directions = (draws - component.means.T).astype(np.float32).T
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-30)
    out = np.empty((len(block), len(SKEW_SCORES)), np.float32)
    own = np.empty(out.shape)
    for blocks in rows_by_size(block):
        for rows in np.array_split(blocks, min(1 + blocks.size // _ROWS_PER_CHUNK, len(blocks))):
            ratios = component.take(rows.ravel()).log_ratios(_NODES).clip(_LOWEST, _HIGHEST)
            tables = np.log((np.exp(ratios) @ _conditional_weights()).astype(np.float32))
            tables = tables.reshape(*rows.shape, len(_CORRELATIONS), -1)
            out[rows] = _sum_over_partners(tables, directions[rows])
            own[rows.ravel()] = ratios[:, _MARGIN:-_MARGIN]
    out += _balancing_slope(component, own, out) * component.sds * SKEW_SCORES
    # Straight lines will join these values. A chord lies below its arc, on average by a twelfth of
    # the second difference.
    out[:, 1:-1] -= (np.diff(out, 2) / 12.0).clip(-0.5, 0.5)
    return out


def _balancing_slope(component: Mixture, own: Floats, skew: Any) -> float:
    """Return the slope, common to all rows, at which the skew leaves the total count as it was.

    With their ``own`` ratios alone, the rows' expected counts add up to those observed. Over
    thousands of areas, even a slight bias in the skew would undo that.
    """
    assert component.tilt is not None
    steps, tilt = component.sds * SKEW_SCORES, component.tilt
    before, after = (softmax(own - 0.5 * SKEW_SCORES**2 + more, axis=1) for more in (0.0, skew))
    # The likelihood's slope is the observed count less the expected one.
    slopes = np.gradient(own, SKEW_SCORES, axis=1) / component.sds.clip(1e-100)
    slopes += tilt.pulls - tilt.precisions * steps
    response = np.sum(after * slopes * (steps - np.vecdot(after, steps)[:, None]))
    return float(np.sum((before - after) * slopes) / response) if response < 0.0 else 0.0


@cache
def _conditional_weights() -> Floats:
    """The weight of each node, in the law of one score given another."""
    centres = np.multiply.outer(_CORRELATIONS, SKEW_SCORES).ravel()
    variances = np.repeat(np.maximum(1.0 - _CORRELATIONS**2, 1e-6), len(SKEW_SCORES))
    weights = softmax(-0.5 * (_NODES[:, None] - centres) ** 2 / variances, axis=0)
    return np.where(weights > 1e-60, weights, 0.0)  # far smaller numbers are slow to multiply


def _sum_over_partners(tables: Any, directions: Any) -> Any:
    """The first two axes of both run over blocks, and over the rows of a block."""
    correlations = directions @ directions.mT
    cubes = correlations * correlations * correlations
    np.einsum("bii->bi", cubes)[:] = 0.0
    total = 0.0
    for k, (low, high) in enumerate(pairwise((_CORRELATIONS**3).tolist())):
        # How far each cube reaches into this stretch, on its way out from 0.
        covered = cubes.clip(low, high) - min(low, high, key=abs)
        total += covered @ ((tables[:, :, k + 1] - tables[:, :, k]) / (high - low))
    return total
