"""How much work a likelihood gets: the one place where its guessed cost changes a result.

A solver guesses its microseconds per call from the table's size, never from a clock, so a seed
gives the same fit on any machine. Elsewhere the cost only decides how work is shared by threads.
"""

import math
from dataclasses import dataclass

# Costs, in microseconds per call.
_CHEAP = 100.0  # long trajectories then take under a second
_QUICK = 300.0  # a profile takes some hundreds of calls, and several times that with restarts
_SLOW = 500.0  # the walks to every edge would take seconds
_SLOWER = 1000.0  # so would every rung of a ladder that is given by hand
_HUGE = 5000.0  # data this large give nearly Normal draws from the first rung

# Sampled rows.
_ONE_MODE_FROM = 250  # such tables rarely have a second mode
_GUIDED_FROM = 1000  # a stand-in from one point then holds far from it

# Parameter draws times rows. With many rows the parameters are well known, so few draws will do.
_MOST_CELLS, _ROWS_PER_MICROSECOND = 8_000_000, 2.0
_FEWEST_DRAWS, _MOST_DRAWS = 32, 128


@dataclass(frozen=True)
class Effort:
    """What is spent on a likelihood. docs/diagnostics.md has the same table for users.

    Attributes
    ----------
    covers_ridges : bool
        Whether a ridge of variances gets long chains, which short ones would understate.
    restarts_profiles : bool
        Whether the points of a profile are also sought from dispersed starts.
    walks_to_edges : bool
        Whether the search for other modes leads each parameter through its whole range.
    has_long_rungs : bool
        Whether a ladder that is given by hand gets the larger number of draws.
    has_full_ladder : bool
        Whether an automatic ladder has every rung, and all its draws and tuning.
    is_guided : bool
        Whether the search and the draws may use a cheaper stand-in, corrected at the maximum.
    prediction_draws : int
        How many values of the parameters a prediction averages over; a power of 2.
    """

    covers_ridges: bool
    restarts_profiles: bool
    walks_to_edges: bool
    has_long_rungs: bool
    has_full_ladder: bool
    is_guided: bool
    prediction_draws: int

    @classmethod
    def of(cls, cost: float, rows: int) -> "Effort":
        """Return the effort for a likelihood of this cost, with so many sampled rows."""
        affordable = _MOST_CELLS / max(rows, _ROWS_PER_MICROSECOND * cost)
        return cls(
            covers_ridges=cost <= _CHEAP,
            restarts_profiles=cost < _QUICK,
            walks_to_edges=cost <= _SLOW or rows < _ONE_MODE_FROM,
            has_long_rungs=cost < _SLOWER,
            has_full_ladder=cost <= _HUGE,
            is_guided=cost >= _HUGE and rows >= _GUIDED_FROM,
            prediction_draws=2 ** int(math.log2(min(max(affordable, _FEWEST_DRAWS), _MOST_DRAWS))),
        )

    @property
    def note(self) -> str:
        """What a fit says of the one economy that could move its estimates."""
        if self.walks_to_edges:
            return ""
        return (
            "The table is large, so it got the shorter search for a second peak of the "
            "likelihood. fit.check() refits from other starts."
        )
