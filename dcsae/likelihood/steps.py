"""The mode of a log-density that moves only in jumps along some coordinates.

No slope leads to a switchpoint, so such a coordinate is tried over its whole range. The top is
then a level stretch, which no number of clones narrows.
"""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.likelihood.differences import find_mode
from dcsae.likelihood.proposals import Heights, Mode

_TRIED, _ZOOMS = 257, 3  # values along a coordinate; how often the best part is tried more finely
_MOST_ROUNDS = 10  # of moving those coordinates and the others in turn
_SAME_HEIGHT = 1e-9
_SPREAD = 12.0**-0.5  # of a uniform law, as a share of its range


@dataclass(frozen=True, eq=False)
class Steps:
    """The coordinates along which a likelihood jumps, and the ranges in which they are sought."""

    index: Ints
    lower: Floats
    upper: Floats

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
        return Mode(point, root)

    def stretch(self, likelihood: Heights, point: Floats, number: int) -> tuple[float, float]:
        """The ends of the highest level stretch along one of these coordinates."""
        k = self.index[number]
        values = np.append(np.linspace(self.lower[number], self.upper[number], _TRIED), point[k])
        for _ in range(_ZOOMS):
            values = np.unique(values)
            points = np.tile(point, (len(values), 1))
            points[:, k] = values
            heights = likelihood(points)
            best = int(heights.argmax())
            lower = np.flatnonzero(heights < heights[best] - _SAME_HEIGHT)
            first, last = (
                lower[lower < best].max(initial=-1) + 1,
                lower[lower > best].min(initial=len(values)) - 1,
            )
            ends = values[[max(first - 1, 0), first, last, min(last + 1, len(values) - 1)]]
            values = np.linspace(ends[::2], ends[1::2], _TRIED // 2).ravel()
        return float(ends[1]), float(ends[2])
