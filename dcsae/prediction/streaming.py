"""Joint draws that come in blocks: keeping them, thinning them and summarising them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats

MOST_CELLS = 20_000_000  # of the tails that are held at once
MOST_KEPT = 2**28  # draws times rows, which take a gigabyte


class KeptDraws:
    """Draws that are made once, and replayed to every table that needs them.

    They are kept as single-precision distances from the first draw, so their rounding is a
    ten-millionth of their spread. Too many to keep are made again, and rounded alike.
    """

    def __init__(self) -> None:
        self._kept: tuple[Floats, list[np.ndarray]] | None = None

    def replay(self, make: Callable[[], Iterator[Floats]]) -> Iterator[Floats]:
        """Yield the blocks that ``make`` gives, which must always be the same."""
        if self._kept is None:
            return self._first_pass(make())
        origin, blocks = self._kept
        return (origin + block for block in blocks)

    def _first_pass(self, made: Iterator[Floats]) -> Iterator[Floats]:
        origin, blocks, cells = np.empty(0), [], 0
        for block in made:
            origin = origin if cells else np.nan_to_num(block[0], posinf=0.0, neginf=0.0)
            blocks.append(distances := (block - origin).astype(np.float32))
            if (cells := cells + block.size) > MOST_KEPT:
                blocks.clear()
            yield origin + distances
        if cells <= MOST_KEPT:
            self._kept = origin, blocks


def every_nth(blocks: Iterable[Floats], step: int) -> Iterator[Floats]:
    """Yield draws 0, ``step``, ``2 * step`` and so on. Whole blocks would be no fair sample."""
    passed = 0
    for block in blocks:
        if len(chosen := block[-passed % step :: step]):
            yield chosen
        passed += len(block)


@dataclass(frozen=True, eq=False)
class DrawSummary:
    """Per statistic: the mean squared distance from its estimate, two limits, and a tail share."""

    mspe: Floats
    limits: Floats
    above: Floats


def summarise_draws(
    blocks: Callable[[], Iterable[Floats]],
    estimate: Floats,
    count: int,
    tail: float,
    threshold: Floats | float = np.inf,
) -> DrawSummary:
    """Summarise ``count`` draws, which ``blocks()`` yields in arrays of shape (any, statistics).

    The limits are the order statistics that leave a further draw the chance ``tail`` of falling
    beyond each. If even the tails are too many to hold, ``blocks`` is run again for further
    statistics, so it must repeat its draws.
    """
    size, rank = len(estimate), int(tail * (count + 1) + 1e-9)
    capacity = min(count, 3 * rank)
    out = DrawSummary(np.zeros(size), np.empty((size, 2)), np.zeros(size))
    threshold = np.broadcast_to(threshold, size)
    width = max(MOST_CELLS // capacity, 1)
    for first in range(0, size, width):
        part = slice(first, first + width)
        tails = _Tails(len(estimate[part]), rank, capacity)
        for block in blocks():
            draws = block[:, part]
            out.mspe[part] += ((draws - estimate[part]) ** 2).sum(axis=0)
            out.above[part] += (draws > threshold[part]).sum(axis=0)
            tails.add(draws)
        out.limits[part] = tails.limits()
        del tails
    return DrawSummary(out.mspe / count, out.limits, out.above / count)


class _Tails:
    """The ``rank`` smallest and largest draws so far of each statistic."""

    def __init__(self, size: int, rank: int, capacity: int) -> None:
        self._kept, self._rank, self._filled = np.empty((size, capacity)), rank, 0

    def add(self, draws: Floats) -> None:
        kept, rank = self._kept, self._rank
        while len(draws):
            if self._filled == kept.shape[1]:
                kept.sort(axis=1)
                for first in range(0, len(kept), 1024):  # NumPy copies what may overlap
                    rows = kept[first : first + 1024]
                    rows[:, rank : 2 * rank] = rows[:, -rank:]
                self._filled = 2 * rank
            room = min(kept.shape[1] - self._filled, len(draws))
            kept[:, self._filled : self._filled + room] = draws[:room].T
            self._filled, draws = self._filled + room, draws[room:]

    def limits(self) -> Floats:
        kept = self._kept[:, : self._filled]
        kept.sort(axis=1)
        return kept[:, [self._rank - 1, -self._rank]]
