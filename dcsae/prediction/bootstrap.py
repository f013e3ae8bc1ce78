"""Parametric bootstrap MSPE and intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.parallel import Task, replicate
from dcsae.prediction.summaries import InverseLink, Prediction


def bootstrap_prediction(
    replay: Task,
    estimate: Floats,
    centre: Floats,
    inverse_link: InverseLink,
    probabilities: Sequence[float],
    replicates: int,
    **running: Any,
) -> Prediction:
    """Return ``estimate`` with its mean squared error, and ``centre`` plus the shifts' quantiles.

    ``replay`` simulates, refits and returns the truth less the prediction as ``error`` and as
    ``shift``. ``running`` goes to `dcsae.parallel.replicate`.

    ``centre`` and the shifts are on the scale that ``inverse_link`` maps to the published one. The
    shifts are not studentised, because a refit with a variance at 0 has no error to divide by.
    """
    runs = replicate(replay, replicates, label="Bootstrap", **running)
    # Weibull's positions give a further draw exactly the nominal chance of falling inside.
    limits = centre[:, None] + np.quantile(runs["shift"], probabilities, axis=0, method="weibull").T
    limits = limits if inverse_link is None else inverse_link(limits)
    return Prediction(estimate, np.mean(runs["error"] ** 2, axis=0), limits)
