"""What the driver climbs, and what it gets back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from dcsae.arrays import Floats

Status = Literal["converged", "boundary", "not_estimable", "not_converged"]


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


def edge_warning(name: str, edge: float) -> str:
    """What both engines say of an estimate on an edge."""
    return (
        f"{name} is estimated at {edge:g}, the edge of its range. It has no standard error; its "
        "interval comes from the profile likelihood."
    )
