"""The mode and curvature of a log-density that gives only values, at many points at once."""

from collections.abc import Sequence

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import ascend
from dcsae.likelihood.proposals import Heights, Mode

_STEP = 0.05  # standard deviations
_SLOPE_STEP = 0.005  # K times the rounding error rules out much less


def stencil(size: int) -> Floats:
    """The fewest points that fix a quadratic: 0, each axis both ways, and each pair of axes."""
    axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]])


def axis_lengths(heights: Heights, point: Floats, axes: Floats) -> Floats:
    """Rescale the columns of `axes` to about a standard deviation each, whatever the units."""
    size = len(point)
    for _ in range(12):
        values = heights(point + _STEP * stencil(size)[: 2 * size + 1] @ axes.T)
        with np.errstate(invalid="ignore"):
            bend = np.abs(values[1 : size + 1] + values[size + 1 :] - 2.0 * values[0]) / _STEP**2
        factors = np.clip(np.nan_to_num(bend, nan=np.inf), 1e-2, 1e4) ** -0.5
        axes = axes * factors
        if (np.abs(np.log(factors)) < 1.5).all():
            break
    return axes


def find_mode(heights: Heights, start: Mode, known: Sequence[Mode] = ()) -> Mode | None:
    """Climb in coordinates that are whitened afresh each round.

    Returns None if there is no smooth top, or if the climb reaches one of the `known` ones.
    """
    point, root, size = start.point, start.root, len(start.point)
    (i, j), free = np.triu_indices(size, 1), (np.full(size, -np.inf), np.full(size, np.inf))

    def is_known(at: Floats) -> bool:
        return any(mode.distance(at) < 2.0 for mode in known)

    def objective(offset: Floats) -> tuple[float, Floats]:
        values = heights(point + (offset + _SLOPE_STEP * stencil(size)[: size + 1]) @ root.T)
        if not np.isfinite(values).all():
            return -np.inf, np.zeros(size)
        return float(values[0]), (values[1:] - values[0]) / _SLOPE_STEP * (
            not is_known(point + root @ offset)
        )

    for _ in range(12):
        if is_known(point):
            return None
        values = heights(point + _STEP * stencil(size) @ root.T)
        if not np.isfinite(values[0]):
            return None
        if not np.isfinite(values).all():
            root = 0.1 * root
            continue
        ahead, behind, both = np.split(values[1:] - values[0], [size, 2 * size])
        curvature = np.diag(-(ahead + behind))
        curvature[i, j] = curvature[j, i] = ahead[i] + ahead[j] - both
        bends, vectors = np.linalg.eigh(curvature / _STEP**2)
        turn = vectors / np.sqrt(np.maximum(np.abs(bends), 1e-2))
        root, slope = root @ turn, (ahead - behind) @ turn / (2.0 * _STEP)
        if slope @ slope < 0.02 and bends[0] > 1e-2 and bends[-1] < 1e2:
            return Mode(point + root @ slope, root)
        nudge = np.where(bends < -1e-2, 0.3, 0.0)  # off a saddle
        point = point + root @ ascend(objective, nudge, np.eye(size), free, size, 2e-3).coordinates
    return None
