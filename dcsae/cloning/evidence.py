"""What a fit knows of its data and model, to tell whether two fits can be compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dcsae.arrays import Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """Whatever is not known is left at its default.

    Attributes
    ----------
    variances : tuple of str
        The parameters that may be variances of random effects.
    parts : tuple of tuples
        For the family and for each effect: its label, then those of its special cases.
    unnormalised : tuple of str
        The variables whose density lacks a constant.
    sampled, log_ratio
        For a likelihood known only by simulation: what it is simulated from, and the function
        from another fit's ``sampled`` and a seed to ``log(L / L_other)`` and its error.
    """

    response: Floats | None = None
    variances: tuple[str, ...] = ()
    n_latent: int | None = None
    design: Floats | None = None
    terms: tuple[str, ...] = ()
    parts: tuple[tuple[str, ...], ...] = (("PyMC",),)
    unnormalised: tuple[str, ...] | None = ()
    sampled: Any = None
    log_ratio: Callable[[Any, int], tuple[float, float]] | None = None
