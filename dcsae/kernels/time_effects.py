"""The time effect of a panel, as a Markov chain over each area's rows and as a matrix."""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats, Ints

KINDS = ("ar1", "random_walk", "independent", "none")


@dataclass(frozen=True)
class TimeEffect:
    """A zero-mean process over whole periods, with variance parameter 1.

    An ``ar1`` process is stationary. A ``random_walk`` is 0 at the period ``anchor`` and walks
    away from it in both directions.
    """

    kind: str
    anchor: int = -1

    def steps(self, area: Ints, period: Ints) -> Floats:
        """Describe how each row's effect follows from the previous row's.

        The columns are lag, carry and weight. With a positive lag, the effect is ``rho**lag``
        times the previous one, plus what keeps it stationary. Otherwise it is ``carry`` times the
        previous one, plus noise of variance ``weight``.
        """
        first = np.diff(area, prepend=-1) != 0
        gap = np.diff(period, prepend=0)
        steps = np.zeros((len(area), 3))
        if self.kind == "ar1":
            steps[:, 0] = np.where(first, 0, gap)
        steps[:, 2] = self.kind != "none"
        if self.kind == "random_walk":
            here = period - self.anchor
            before = here - gap
            joined = ~first & (here * before > 0)
            # Before the anchor, the chain runs towards the walk's origin: a Brownian bridge.
            steps[joined, 1] = np.minimum(here[joined] / before[joined], 1.0)
            steps[:, 2] = np.where(joined, gap * steps[:, 1], np.abs(here))
        return steps

    def matrices(self, periods: Ints, rho: float) -> tuple[Floats, Floats]:
        """Return covariance matrices over the last axis of ``periods``, and their slope in rho."""
        row, column = periods[..., :, None], periods[..., None, :]
        lag = np.abs(row - column)
        if self.kind == "ar1":
            powers = rho ** np.arange(lag.max(initial=0) + 1)
            return powers[lag], lag * powers[lag - 1]
        if self.kind == "random_walk":
            matrix = 0.5 * (np.abs(row - self.anchor) + np.abs(column - self.anchor) - lag)
        else:
            matrix = (lag == 0) * float(self.kind == "independent")
        return matrix, np.zeros(lag.shape)
