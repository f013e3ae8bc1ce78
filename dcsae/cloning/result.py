"""Every number of a fit, as plain data. This is what is saved."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.cloning.target import Ranges, Rung, Status, Verdict


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a climb. Vectors run over ``names``, on the scale that users see.

    Attributes
    ----------
    estimate, covariance : ndarray
        NaN where a parameter has no estimate or no standard error.
    parameter_status : tuple of str
        A status, or ``"fixed"``.
    lower_limit, upper_limit : ndarray
        The edges of each parameter's range.
    rungs : tuple of Rung
    is_limit : bool
        Whether the estimates come from the optimiser (``clones="limit"``).
    point : ndarray
        The maximum of a built-in model's likelihood, on its own scale. Empty for other models.
    log_likelihood : float
        NaN where it is not known.
    n_parameters : int, optional
        The model's dimension, where that may differ from the number of free ``names``.
    log_likelihood_error : float
        Its Monte Carlo standard error or, from `collapse`, the likely error of its integrals.
    profiles : dict of str to ndarray
        For a user's model, which is not saved: the profile of each parameter near an edge.
    engine_reason : str
        For a user's model: why this engine ran, and how accurate it was. For a built-in one:
        whether the search for other modes was shortened to save time.
    setup : dict
        For a user's model: the plain data from which, with the model, its likelihood is rebuilt.
    """

    names: tuple[str, ...]
    estimate: Floats
    covariance: Floats
    status: Status
    parameter_status: tuple[str, ...]
    lower_limit: Floats
    upper_limit: Floats
    rungs: tuple[Rung, ...]
    is_limit: bool
    point: Floats
    log_likelihood: float
    n_observations: int
    engine: str
    method: str
    fixed: dict[str, float]
    seed: int
    warnings: tuple[str, ...]
    n_parameters: int | None = None
    log_likelihood_error: float = 0.0
    profiles: dict[str, Floats] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    engine_reason: str = ""
    setup: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, verdict: Verdict, rungs: tuple[Rung, ...], ranges: Ranges, **facts: Any
    ) -> "Result":
        """Join a verdict to the facts that only the engine knows."""
        judged = {name: value for name, value in vars(verdict).items() if name != "final"}
        facts |= {"names": ranges.names, "lower_limit": ranges.lower, "upper_limit": ranges.upper}
        return cls(**judged, rungs=rungs, is_limit=not rungs, **facts)

    def warned(self, *warnings: str) -> "Result":
        """Return this result with further warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def failed(self, warning: str, which: Bools | bool = True) -> "Result":
        """Withhold the verdict on some parameters, unless the fit is already not estimable."""
        if self.status == "not_estimable":
            return self.warned(warning)
        statuses = tuple(np.where(which, "not_converged", self.parameter_status).tolist())
        return replace(self.warned(warning), status="not_converged", parameter_status=statuses)

    def edges(self, index: int) -> tuple[float, float]:
        """Return the ends of one parameter's range."""
        return float(self.lower_limit[index]), float(self.upper_limit[index])

    @property
    def is_sound(self) -> bool:
        return self.status in ("converged", "boundary")

    @property
    def n_free(self) -> int:
        return self.n_parameters or sum(status != "fixed" for status in self.parameter_status)

    @property
    def clones(self) -> int | str:
        return "limit" if self.is_limit else self.rungs[-1].clones
