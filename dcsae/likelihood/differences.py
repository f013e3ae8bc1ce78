"""The ascent for a log-density that has no gradient, but gives its values at many points at once.

Its coordinates have no edges, so the walks of `modes` have nowhere to go: several starts serve.
"""

from collections.abc import Sequence

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import ascend
from dcsae.likelihood.proposals import Heights, Mode
from dcsae.likelihood.space import Objective

# Lengths are in standard deviations.
_STEP, _SLOPE_STEP = 0.05, 0.005  # for curvatures and slopes; K times rounding rules out much less
_MOST_ROUNDS = 12  # of rescaling the axes
_FLAT, _STEEP, _STEEPEST = 1e-2, 1e2, 1e4  # curvatures; between the first two, the axes will do
_SCALED = 1.5  # the logarithm of a factor that is not worth another round
_GAIN_LEFT, _AT_THE_TOP = 2e-3, 0.02  # by one ascent; the squared distance that ends the search
_OFF_A_SADDLE, _SAME_MODE = 0.3, 2.0  # a first push; a climb this near a known mode will reach it

# To hold a function of the point at 0: a step for its slope; the gaps aimed at and allowed.
_HOLD_STEP, _HELD, _NEARLY_HELD, _MOST_SLIDES = 1e-5, 1e-9, 1e-4, 20
_STRAIGHT = 0.99  # the cosine between its slopes before and after a climb


def stencil(size: int) -> Floats:
    """The fewest points that fix a quadratic: 0, each axis both ways, and each pair of axes."""
    axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]])


def slope_at(heights: Heights, point: Floats, axes: Floats, step: float) -> tuple[float, Floats]:
    """The value, and the slope along the columns of `axes`; ``-inf`` if either is unknown."""
    values = heights(np.vstack([point, point + step * axes.T]))
    if not np.isfinite(values).all():
        return -np.inf, np.zeros(axes.shape[1])
    return float(values[0]), (values[1:] - values[0]) / step


def axis_lengths(heights: Heights, point: Floats) -> Floats:
    """About a standard deviation along each coordinate, whatever its units."""
    size, lengths = len(point), np.ones(len(point))
    for _ in range(_MOST_ROUNDS):
        values = heights(point + _STEP * stencil(size)[: 2 * size + 1] * lengths)
        with np.errstate(invalid="ignore"):
            bend = np.abs(values[1 : size + 1] + values[size + 1 :] - 2.0 * values[0]) / _STEP**2
        factors = np.clip(np.nan_to_num(bend, nan=np.inf), _FLAT, _STEEPEST) ** -0.5
        lengths *= factors
        if (np.abs(np.log(factors)) < _SCALED).all():
            break
    return lengths


def find_mode(heights: Heights, start: Mode, known: Sequence[Mode] = ()) -> Mode | None:
    """Climb in coordinates that are whitened afresh each round.

    Returns None if there is no smooth top, or if the climb reaches one of the `known` ones.
    """
    point, root, size = start.point, start.root, len(start.point)

    def is_known(at: Floats) -> bool:
        return any(mode.distance(at) < _SAME_MODE for mode in known)

    def objective(offset: Floats) -> tuple[float, Floats]:
        value, slope = slope_at(heights, at := point + root @ offset, root, _SLOPE_STEP)
        return value, np.zeros(size) if is_known(at) else slope  # no slope ends the ascent

    for _ in range(_MOST_ROUNDS):
        if is_known(point):
            return None
        values = heights(point + _STEP * stencil(size) @ root.T)
        if not np.isfinite(values[0]):
            return None
        if not np.isfinite(values).all():
            root = root / _STEEP**0.5
            continue
        bends, root, slope = _quadratic(values, root, _STEP)
        if slope @ slope < _AT_THE_TOP and bends[0] > _FLAT and bends[-1] < _STEEP:
            return Mode(point + root @ slope, root)
        nudge = np.where(bends < -_FLAT, _OFF_A_SADDLE, 0.0)
        point = point + root @ _climb(objective, nudge, _GAIN_LEFT)
    return None


def remeasured(heights: Heights, mode: Mode) -> Mode:
    """Measure the curvature across a standard deviation, which drowns any noise in the values."""
    values = heights(mode.point + stencil(len(mode.point)) @ mode.root.T)
    if not np.isfinite(values).all():
        return mode
    bends, root, _ = _quadratic(values, mode.root, 1.0)
    return Mode(mode.point, root) if bends[0] > _FLAT and bends[-1] < _STEEP else mode


def _quadratic(values: Floats, root: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """From a `stencil`'s values: the principal curvatures, their axes, and the slopes."""
    size, (i, j) = len(root), np.triu_indices(len(root), 1)
    ahead, behind, both = np.split(values[1:] - values[0], [size, 2 * size])
    curvature = np.diag(-(ahead + behind))
    curvature[i, j] = curvature[j, i] = ahead[i] + ahead[j] - both
    bends, vectors = np.linalg.eigh(curvature / step**2)
    turn = vectors / np.sqrt(np.maximum(np.abs(bends), _FLAT))
    return bends, root @ turn, (ahead - behind) @ turn / (2.0 * step)


def _climb(objective: Objective, start: Floats, tolerance: float) -> Floats:
    size, free = len(start), np.full(len(start), np.inf)
    return ascend(objective, start, np.eye(size), (-free, free), size, tolerance).coordinates


def highest(heights: Heights, start: Floats, axes: Floats, tolerance: float) -> Floats:
    """Climb along the columns of `axes`, until less than `tolerance` is left to gain."""
    step = 0.1 * tolerance**0.5  # its bias then costs far less than that

    def objective(offset: Floats) -> tuple[float, Floats]:
        return slope_at(heights, start + axes @ offset, axes, step)

    return start + axes @ _climb(objective, np.zeros(axes.shape[1]), tolerance)


def highest_where(
    heights: Heights, miss: Heights, start: Floats, axes: Floats, tolerance: float
) -> Floats:
    """The same, among the points at which `miss` is 0. NaN if none is found.

    The ascent moves in the tangent plane, and each trial slides back along the normal. If the
    normal has turned by the end, the plane may have hidden a higher point, and is laid afresh.
    """
    normal = np.zeros(axes.shape[1])

    def slid(points: Floats) -> Floats:
        return _slide(miss, points, axes @ normal)

    def on_surface(points: Floats) -> Floats:
        moved = slid(points)
        return heights(moved) if np.isfinite(moved).all() else np.full(len(points), -np.inf)

    with np.errstate(all="ignore"):
        # The other coordinates follow as they do near the top, which far from it may be absurd.
        alone = np.diag(np.linalg.norm(axes, axis=1))
        reached = [at for way in (axes, alone) if (at := _reach(miss, start, way)) is not None]
        if not reached:
            return np.full(len(start), np.nan)
        point = reached[heights(np.array(reached)).argmax()]
        for _ in range(_MOST_ROUNDS):
            slope = slope_at(miss, point, axes, _HOLD_STEP)[1]
            if not slope.any() or normal @ slope > _STRAIGHT * np.linalg.norm(slope):
                break
            normal = slope / np.linalg.norm(slope)
            tangents = axes @ np.linalg.svd(normal[None]).Vh[1:].T
            point = slid(highest(on_surface, point, tangents, tolerance)[None])[0]
    return point


def _reach(miss: Heights, point: Floats, axes: Floats) -> Floats | None:
    """Take the shortest way along `axes` to where `miss` is 0, if there is one."""
    for _ in range(_MOST_SLIDES):
        gap, slope = slope_at(miss, point, axes, _HOLD_STEP)
        if not abs(gap) > _HELD or not slope.any():
            break
        point = point - axes @ slope * gap / (slope @ slope)
    return point if abs(gap) < _NEARLY_HELD else None


def _slide(miss: Heights, points: Floats, direction: Floats) -> Floats:
    """Move each row along `direction` until `miss` is 0, by Newton's method; else NaN."""
    for _ in range(_MOST_SLIDES):
        gaps, ahead = np.split(miss(np.vstack([points, points + _HOLD_STEP * direction])), 2)
        if not np.abs(gaps).max() > _HELD:
            break
        points = points - np.outer(_HOLD_STEP * gaps / (ahead - gaps), direction)
    return np.where(np.abs(gaps[:, None]) < _NEARLY_HELD, points, np.nan)
