"""Parametric bootstrap MSPE and intervals."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dcsae.arrays import Floats
from dcsae.parallel import replicate
from dcsae.prediction.summaries import InverseLink, Prediction


class Replay(Protocol):
    """Simulate from the fitted model, refit, and predict."""

    def __call__(self, generator: np.random.Generator) -> dict[str, Floats]:
        """Return ``error`` on the published scale and ``shift``: truth less prediction."""


def bootstrap_prediction(
    replay: Replay,
    estimate: Floats,
    centre: Floats,
    inverse_link: InverseLink,
    probabilities: Sequence[float],
    *,
    replicates: int,
    seed: int,
    workers: int | None,
    scheduler: str | None,
) -> Prediction:
    """Return ``estimate`` with its mean squared error, and ``centre`` plus the shifts' quantiles.

    ``centre`` and the shifts are on the scale that ``inverse_link`` maps to the published one. The
    shifts are not studentised, because a refit with a variance at 0 has no error to divide by.
    """
    runs = replicate(
        replay, replicates, seed=seed, workers=workers, scheduler=scheduler, label="Bootstrap"
    )
    # Weibull's positions give a further draw exactly the nominal chance of falling inside.
    limits = centre[:, None] + np.quantile(runs["shift"], probabilities, axis=0, method="weibull").T
    limits = limits if inverse_link is None else inverse_link(limits)
    return Prediction(estimate, np.mean(runs["error"] ** 2, axis=0), limits)
