"""Compare a fit with refits under other priors and from dispersed starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.cloning.result import Result
from dcsae.cloning.target import Verdict

TOLERANCE = 0.25  # standard errors
_SLACK, _MONTE_CARLO_ERRORS = 0.01, 3.0  # by which two log-likelihoods of one mode may differ


@dataclass(frozen=True, eq=False)
class Refit:
    """Where one run ended. A parameter that is not estimable has the mean of its draws."""

    status: str
    values: Floats
    errors: Floats
    log_likelihood: float
    log_likelihood_error: float

    @classmethod
    def of(cls, outcome: Verdict | Result, mean: Floats, height: float, error: float) -> "Refit":
        flat = np.array(outcome.parameter_status) == "not_estimable"
        values = np.where(flat, mean, outcome.estimate)
        return cls(outcome.status, values, np.sqrt(np.diag(outcome.covariance)), height, error)


@dataclass(frozen=True, eq=False)
class Check:
    """The outcome of ``fit.check()``.

    Attributes
    ----------
    agrees : bool
        Whether every refit reached the fit's answer.
    warnings : tuple of str
        Each disagreement, in words.
    runs : DataFrame
        ``status, log_likelihood, distance``, by run; run 0 is the fit. The distance is the largest
        gap from the fit's estimates, in standard errors.
    estimates : DataFrame
        By run and parameter.
    """

    agrees: bool
    warnings: tuple[str, ...]
    runs: pd.DataFrame
    estimates: pd.DataFrame

    def __repr__(self) -> str:
        verdict = "\n".join(self.warnings) or "All refits agree with the fit."
        return f"{verdict}\n{pd.concat([self.runs, self.estimates], axis=1).to_string()}"


def compare_refits(
    result: Result, refits: Sequence[Refit], objections: Sequence[str] = ()
) -> Check:
    """Tell a second mode, which is a matter of starts, from a dependence on the prior."""
    top = result.rungs[-1] if result.rungs else None
    mean = result.estimate if top is None else top.mean
    own = Refit.of(result, mean, result.log_likelihood, result.log_likelihood_error)
    # Without a standard error, half a standard deviation of the draws counts as a gap.
    spread = np.full(len(mean), np.nan) if top is None else 2.0 * np.sqrt(np.diag(top.covariance))
    flat = np.array(result.parameter_status) == "not_estimable"

    warnings, distances = [*objections], [0.0]
    for number, refit in enumerate(refits, start=1):
        scale = np.where(flat, spread, np.fmin(own.errors, refit.errors))
        with np.errstate(all="ignore"):
            gaps = np.abs(refit.values - own.values)
            gaps = np.where(gaps > 0.0, gaps / np.nan_to_num(scale), 0.0)
        distances.append(float(gaps.max()))
        moved = ", ".join(np.array(result.names)[gaps > TOLERANCE])
        sound = {own.status, refit.status} <= {"converged", "boundary"}
        if moved and sound:
            warnings.append(f"Run {number} found a second mode in {moved}, {_height(own, refit)}.")
        elif moved:
            warnings.append(
                f"Run {number} ({refit.status}) ended elsewhere in {moved}: the answer depends on "
                "the prior or the start."
            )
        elif not sound and refit.status != own.status:
            warnings.append(f"Run {number} ended {refit.status}, where the fit is {own.status}.")
    if flat.any() and not warnings:
        warnings.append(f"Only the priors settle {', '.join(np.array(result.names)[flat])}.")

    everything, index = [own, *refits], pd.RangeIndex(len(refits) + 1, name="run")
    runs = {
        "status": [run.status for run in everything],
        "log_likelihood": [run.log_likelihood for run in everything],
        "distance": distances,
    }
    estimates = pd.DataFrame([run.values for run in everything], index, list(result.names))
    return Check(not warnings, tuple(warnings), pd.DataFrame(runs, index), estimates)


def _height(own: Refit, refit: Refit) -> str:
    gain = refit.log_likelihood - own.log_likelihood
    noise = _SLACK + _MONTE_CARLO_ERRORS * np.hypot(
        own.log_likelihood_error, refit.log_likelihood_error
    )
    if np.isnan(gain):
        return "of unknown height"
    if gain > noise:
        return f"higher by {gain:.3g} in log-likelihood: the fit is not the maximum"
    if gain < -noise:
        return f"lower by {-gain:.3g} in log-likelihood"
    return "just as high: the data cannot choose between the two"
