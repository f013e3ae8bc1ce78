"""Priors of the built-in models. They start the ladder and drop out of the answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.likelihood.base import LIMITS, Parameter

_WIDTH = 3.0  # of a default prior, in the parameter's scale: weak, yet proper
_STEP = 1e-5  # for the slope of a user's prior, as a share of its middle fifth


@dataclass(frozen=True)
class DefaultPrior:
    """A prior on the scale that users see.

    ``normal`` has mean ``location`` and standard deviation ``scale``, ``exponential`` has mean
    ``scale``, and ``uniform`` runs from ``location`` to ``location + scale``.
    """

    family: Literal["normal", "exponential", "uniform"]
    location: float
    scale: float


def default_prior(parameter: Parameter) -> DefaultPrior:
    """Return a weak prior that follows the data's units. Both engines use it."""
    if parameter.kind == "coefficient":
        return DefaultPrior("normal", parameter.start, _WIDTH * parameter.scale)
    if parameter.kind in ("variance", "positive"):
        return DefaultPrior("exponential", 0.0, _WIDTH * parameter.scale)
    lower, upper = LIMITS[parameter.kind]
    return DefaultPrior("uniform", lower, upper - lower)


def check_priors(priors: Mapping[str, Any], names: Sequence[str]) -> None:
    """Refuse priors that name no parameter or are not frozen SciPy distributions."""
    for name, prior in priors.items():
        if name not in names:
            raise InputError(f"priors= names {name!r}; the parameters are {', '.join(names)}.")
        if not (hasattr(prior, "logpdf") and hasattr(prior, "dist")):
            raise InputError(
                f"The prior of {name!r} must be a frozen continuous SciPy distribution, "
                "such as scipy.stats.norm(0, 10) or scipy.stats.invgamma(2, scale=1)."
            )


class LogPrior:
    """The joint log prior, up to a constant, with its gradient.

    Parameters
    ----------
    parameters : sequence of Parameter
    overrides : mapping of str to frozen SciPy distribution
    """

    def __init__(self, parameters: Sequence[Parameter], overrides: Mapping[str, Any]) -> None:
        self._centre = np.zeros(len(parameters))
        self._precision = np.zeros(len(parameters))
        self._rate = np.zeros(len(parameters))
        self._own: list[Any] = []
        for index, parameter in enumerate(parameters):
            prior = default_prior(parameter)
            if parameter.name in overrides:
                own = overrides[parameter.name]
                spread = float(own.ppf(0.6) - own.ppf(0.4))
                spread = spread if 0.0 < spread < parameter.scale else parameter.scale
                self._own.append((index, own, spread, *own.support()))
            elif prior.family == "normal":
                self._centre[index] = prior.location
                self._precision[index] = prior.scale**-2
            elif prior.family == "exponential":
                self._rate[index] = 1.0 / prior.scale

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """Take a row of values for each point."""
        offsets = values - self._centre
        pull = self._precision * offsets
        totals, gradients = -np.vecdot(offsets, 0.5 * pull + self._rate), -pull - self._rate
        for index, prior, spread, lower, upper in self._own:
            value = values[:, index]
            step = _STEP * np.minimum(spread, np.minimum(value - lower, upper - value))
            below, here, above = prior.logpdf([value - step, value, value + step])
            totals += np.where(step > 0.0, here, -np.inf)
            gradients[:, index] = (above - below) / (2.0 * step)
        return totals, gradients
