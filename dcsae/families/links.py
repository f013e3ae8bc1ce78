"""The scales on which a linear predictor can stand for a proportion or a rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from dcsae.arrays import Floats

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Transform:
    """A rising function of values between 0 and ``upper``, with its inverse and its slope."""

    name: str
    upper: float
    forward: Function
    inverse: Function
    slope: Function


def _logistic(log_odds: Floats) -> Floats:
    """SciPy's ``expit`` takes three times as long, which counts over millions of joint draws."""
    with np.errstate(over="ignore"):
        return 1.0 / (1.0 + np.exp(-log_odds))


def _arcsine(proportion: Floats) -> Floats:
    return np.arcsin(np.sqrt(proportion))


def _squared_sine(angle: Floats) -> Floats:
    # Unclipped, an angle below 0 would come back as a larger proportion than 0 does.
    return np.sin(np.clip(angle, 0.0, 0.5 * np.pi)) ** 2


TRANSFORMS = {
    "log": Transform("log", np.inf, np.log, np.exp, np.reciprocal),
    "logit": Transform("logit", 1.0, logit, _logistic, lambda p: 1.0 / (p * (1.0 - p))),
    "arcsine": Transform(
        "arcsine", 1.0, _arcsine, _squared_sine, lambda p: 0.5 / np.sqrt(p * (1.0 - p))
    ),
}
