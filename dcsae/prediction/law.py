"""The joint law of the rows to be predicted. Everything that is published rests on it alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats, check_level, is_count
from dcsae.columns.findings import Doubt
from dcsae.errors import InputError
from dcsae.prediction.streaming import DrawSummary, every_nth, summarise_draws
from dcsae.prediction.summaries import Prediction
from dcsae.table.panel import Panel
from dcsae.threads import one_ahead, one_blas_thread

USUAL_DRAWS = 4000  # they leave an error of 0.04 standard errors in a 95% limit
_DRAWS_IN_A_TAIL, _MOST_DRAWS = 50.0, 100_000  # for higher levels


class JointLaw(ABC):
    """What a fit says about its targets, on the scale that is published.

    Attributes
    ----------
    panel : Panel
        The targets, which need not be the rows that were observed. Arrays are in its order.
    level, tail : float
        The intervals' coverage, and the chance that each limit leaves beyond it.
    """

    def __init__(self, panel: Panel, level: float) -> None:
        check_level(level)
        self.panel, self.level, self.tail = panel, level, 0.5 - 0.5 * level

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What a table of these predictions states in its ``attrs``."""

    @abstractmethod
    def summary(self, **running: Any) -> Prediction:
        """Return each row's estimate, MSPE and limits."""

    @abstractmethod
    def exceedance(self, threshold: Floats) -> Floats:
        """Return the probability that each row is above its entry of ``threshold``."""

    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that each row can have, given its sample."""

    @abstractmethod
    def blocks(self, count: int) -> Iterator[Floats]:
        """Yield joint draws in arrays of shape (some, rows); the same ones at every call."""

    @abstractmethod
    def doubts(self) -> Sequence[Doubt]:
        """Return what an audit says against these figures, which the fit's doubts may lack."""

    @abstractmethod
    def warn_if_unsound(self) -> None:
        """Repeat a status or a doubt that speaks against publishing."""

    @property
    def omissions(self) -> list[str]:
        """What the intervals of totals and forecasts leave out."""
        return []

    @property
    def fewest_draws(self) -> int:
        """So many leave one draw beyond each limit."""
        return int(np.ceil(1.0 / self.tail - 1e-6)) - 1

    def draw_count(self, draws: int | None) -> int:
        """Check a number of joint draws, or choose one."""
        if draws is None:
            for_the_tails = min(round(_DRAWS_IN_A_TAIL / self.tail), _MOST_DRAWS)
            return max(USUAL_DRAWS, for_the_tails, self.fewest_draws)
        if not is_count(draws) or draws < self.fewest_draws:
            raise InputError(
                f"At level {self.level}, draws must be a whole number from {self.fewest_draws} up; "
                f"got {draws!r}."
            )
        return int(draws)

    def summarise(
        self,
        statistic: Callable[[Floats], Floats],
        estimate: Floats,
        count: int,
        threshold: float = np.inf,
        thinning: int = 1,
    ) -> DrawSummary:
        """Summarise a ``statistic`` of the rows about its ``estimate``, over ``count`` joint draws.

        The statistic takes an array of shape (draws, rows). A costly one can do with every
        ``thinning``-th draw.
        """

        def values() -> Iterator[Floats]:
            return one_ahead(map(statistic, one_ahead(every_nth(self.blocks(count), thinning))))

        with one_blas_thread():
            return summarise_draws(values, estimate, -(-count // thinning), self.tail, threshold)
