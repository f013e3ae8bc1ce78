"""What the driver climbs, and what it gets back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from dcsae.arrays import Floats

Status = Literal["converged", "boundary", "not_estimable", "not_converged"]
DRAWS_PER_AXIS = 5  # the fewest with which the gradients can be regressed on the positions


class Ranges(Protocol):
    """The parameters' names and the edges of their ranges."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Rung:
    """The draws at one number of clones, on the scale that users see.

    Attributes
    ----------
    clones : int
    draws : ndarray of shape (chains, draws, parameters)
        A parameter that is fixed, or held at its edge, has a constant column.
    divergences : int
    mean, covariance : ndarray
        The best estimates of the draws' moments, which need not be their plain averages.
    """

    clones: int
    draws: Floats
    divergences: int
    mean: Floats
    covariance: Floats

    @classmethod
    def from_draws(cls, clones: int, draws: Floats, divergences: int) -> "Rung":
        """Build a rung whose moments are the plain averages of its draws."""
        flat = draws.reshape(-1, draws.shape[-1])
        shifted = flat - flat[0]  # keeps a constant column's variance at exactly 0
        covariance = np.atleast_2d(np.cov(shifted, rowvar=False))
        return cls(clones, draws, divergences, flat[0] + shifted.mean(axis=0), covariance)


def controlled_moments(
    values: Floats, positions: Floats, gradients: Floats
) -> tuple[Floats, Floats]:
    """Estimate the mean and covariance of ``values``, a function of the sampled positions.

    Under any smooth density the gradient of its log has mean 0, and covariance ``-I`` with the
    position. Using both facts gives estimates that are consistent in general, and exact when the
    density is Normal and the function linear.

    Parameters
    ----------
    values : ndarray of shape (draws, k)
    positions, gradients : ndarray of shape (draws, p)
    """
    count, size = positions.shape
    shifted = values - values[0]  # keeps a constant column at exactly 0
    mean = values[0] + shifted.mean(axis=0)
    centred = shifted - shifted.mean(axis=0)
    plain = centred.T @ centred / (count - 1)
    if count < DRAWS_PER_AXIS * size:
        return mean, plain
    offsets = positions - positions.mean(axis=0)
    scores = gradients - gradients.mean(axis=0)
    precision = -np.linalg.lstsq(offsets, scores)[0]
    precision = 0.5 * (precision + precision.T)
    if not np.linalg.eigvalsh(precision)[0] > 0.0:
        return mean, plain
    slopes = np.linalg.lstsq(offsets, centred)[0]
    rest = centred - offsets @ slopes
    covariance = slopes.T @ np.linalg.solve(precision, slopes) + rest.T @ rest / (count - 1 - size)
    return mean - gradients.mean(axis=0) @ np.linalg.lstsq(scores, centred)[0], covariance


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the rungs so far say.

    Attributes
    ----------
    status : str
    parameter_status : tuple of str
        A status, or ``"fixed"``, for each parameter.
    estimate, covariance : ndarray
        NaN where a parameter has no estimate or no standard error.
    warnings : tuple of str
    final : bool
        Whether an automatic ladder may stop here.
    doubts : tuple of str
        What speaks against publishing a fit whose status is usable.
    """

    status: Status
    parameter_status: tuple[str, ...]
    estimate: Floats
    covariance: Floats
    warnings: tuple[str, ...]
    final: bool
    doubts: tuple[str, ...] = ()


class Target(Protocol):
    """The distribution ``prior * likelihood**K``, for any ``K``."""

    @property
    def ladder(self) -> Sequence[int]:
        """The numbers of clones that an automatic run may climb."""

    def sample(self, clones: int, seed: int, previous: Rung | None) -> Rung:
        """Draw at ``clones``. The rung below may supply starting points, and nothing else."""

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        """Judge the rungs sampled so far."""
