"""The mode of a log-density that moves only in jumps along some coordinates.

No slope leads to a switchpoint, so such a coordinate is tried over its whole range. The top is
then a level stretch, which no number of clones narrows.
"""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.likelihood.differences import find_mode
from dcsae.likelihood.proposals import Heights, Mode, sobol_points

_GRID, _ZOOMS = np.linspace(-1.0, 1.0, 257), 4  # and how often its best part is tried more finely
_RANGES = (5.0, 20.0, 200.0)  # of that grid, in widths; a wider one counts only if it is higher
_STARTS, _STARTS_WITHIN = 32, 3.0  # widths
_MOST_ROUNDS = 10  # of moving those coordinates and the others in turn
_SAME_HEIGHT, _SAME_MODE = 1e-9, 0.5  # the second is in standard deviations
_SPREAD = 12.0**-0.5  # of a uniform law, as a share of its range


@dataclass(frozen=True, eq=False)
class Steps:
    """The coordinates along which a likelihood jumps, with their priors' centres and widths."""

    index: Ints
    centres: Floats
    widths: Floats

    def find_mode(
        self, heights: Heights, likelihood: Heights, start: Mode, known: list[Mode]
    ) -> Mode | None:
        """As `find_mode`, with each of these coordinates in the middle of its best stretch."""
        if not self.index.size:
            return find_mode(heights, start, known)
        smooth = np.setdiff1d(np.arange(len(start.point)), self.index)
        point, root, among = start.point.copy(), np.zeros(start.root.shape), np.ix_(smooth, smooth)
        rest: Mode | None = Mode(point[smooth], np.linalg.qr(start.root[smooth].T).R.T)

        def held(points: Floats) -> Floats:
            whole = np.tile(point, (len(points), 1))
            whole[:, smooth] = points
            return heights(whole)

        for _ in range(_MOST_ROUNDS):
            if rest is None or (rest := find_mode(held, rest) if smooth.size else rest) is None:
                return None
            point[smooth], root[among], before = rest.point, rest.root, point[self.index]
            for number, k in enumerate(self.index):
                low, high = self.stretch(likelihood, point, number)
                point[k], root[k, k] = 0.5 * (low + high), _SPREAD * (high - low)
            if (np.abs(point[self.index] - before) < root[self.index, self.index]).all():
                break
        is_known = any(mode.distance(point) < _SAME_MODE for mode in known)
        return None if is_known else Mode(point, root)

    def starts(self, point: Floats) -> list[Floats]:
        """Points all over these coordinates. The others must follow, or a jump gains nothing."""
        if not self.index.size:
            return []
        shares = sobol_points(len(self.index), _STARTS, np.random.default_rng(0))
        points = np.tile(point, (_STARTS, 1))
        points[:, self.index] += _STARTS_WITHIN * self.widths * (2.0 * shares - 1.0)
        return list(points)

    def stretch(self, likelihood: Heights, point: Floats, number: int) -> tuple[float, float]:
        """The ends of the highest level stretch along one of these coordinates."""
        k = self.index[number]

        def along(values: Floats) -> Floats:
            points = np.tile(point, (len(values), 1))
            points[:, k] = values
            return likelihood(points)

        grids = self.centres[number] + np.outer(_RANGES, self.widths[number] * _GRID)
        tops = along(grids.ravel()).reshape(grids.shape).max(axis=1)
        values = np.append(grids[(tops >= tops.max() - _SAME_HEIGHT).argmax()], point[k])
        for _ in range(_ZOOMS):
            heights = along(values := np.unique(values))
            best = int(heights.argmax())
            lower = np.flatnonzero(heights < heights[best] - _SAME_HEIGHT)
            first = lower[lower < best].max(initial=-1) + 1
            last = lower[lower > best].min(initial=len(values)) - 1
            ends = values[np.clip([first - 1, first, last, last + 1], 0, len(values) - 1)]
            values = np.linspace(ends[::2], ends[1::2], len(_GRID) // 2).ravel()
        return float(ends[:2].mean()), float(ends[2:].mean())
