"""A series whose changes add up."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.effects.base import Guess
from dcsae.effects.independent import Independent
from dcsae.effects.markov import Markov
from dcsae.likelihood.base import Parameter


class RandomWalk(Markov):
    """A walk in each area, whose steps have the variance ``sigma2_e``.

    It has one step's variance at the table's first sampled time, and walks away from there in both
    directions. So a backcast's interval widens with its distance, as a forecast's does.
    """

    description, times = "Each area has its own changes, which add up over time.", "any"

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        steps = 1.0 + float(self.panel.clock.position[self.panel.sampled].mean())
        return Independent().parameters(Guess(guess.variance / steps))

    def variance(self, values: Any, time: Floats, math: Any) -> Any:
        return values[0] * (1.0 + np.abs(time))

    def carry(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        return (1.0 + np.maximum(first, 0.0) - np.minimum(second, 0.0)) / (1.0 + np.abs(first))
