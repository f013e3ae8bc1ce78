"""The result of data cloning, as users meet it."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from dcsae.cloning.diagnostics import diagnostics_table
from dcsae.cloning.profile import ProfileLikelihood
from dcsae.cloning.result import Result
from dcsae.errors import InputError


def check_level(level: float) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if not 0.0 < level < 1.0:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


class Fit:
    """Maximum likelihood estimates from data cloning, with a verdict on them.

    Fits come from a model's ``fit``, from `dcsae.clone` and from `dcsae.load`.
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"not_estimable"`` or ``"not_converged"``."""
        return self._result.status

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the estimates needs to be told."""
        return self._result.warnings

    @property
    def clones(self) -> int | str:
        """The number of clones behind the estimates, or ``"limit"``."""
        return "limit" if self._result.is_limit else self._result.rungs[-1].clones

    @property
    def engine(self) -> str:
        """``"collapse"`` or ``"replicate"``."""
        return self._result.engine

    @property
    def method(self) -> str:
        """``"ml"`` or ``"reml"``."""
        return self._result.method

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return self._result.seed

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood with every constant; under REML, the restricted one."""
        return self._result.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter that is not fixed."""
        return -2.0 * self.log_likelihood + 2.0 * self._n_free

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of sampled rows as the sample size."""
        return -2.0 * self.log_likelihood + self._n_free * float(
            np.log(self._result.n_observations)
        )

    @property
    def vcov(self) -> pd.DataFrame:
        """The estimates' covariance: 0 for fixed parameters, NaN where there is none."""
        names = pd.Index(self._result.names, name="parameter")
        return pd.DataFrame(self._result.covariance.copy(), index=names, columns=names)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The convergence statistics, indexed by the number of clones."""
        return self._diagnostics.copy()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates.

        Parameters
        ----------
        level : float
            The intervals' confidence level.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper, status``, indexed by parameter. Intervals are Wald
            intervals on the log or logit scale, which keeps them inside the parameter's range.
            Within two standard errors of an edge, built-in models use the profile likelihood.
        """
        check_level(level)
        result = self._result
        errors = np.sqrt(np.diag(result.covariance))
        limits = np.array([self._interval(i, se, level) for i, se in enumerate(errors)])
        columns = {
            "estimate": result.estimate.copy(),
            "se": errors,
            "lower": limits[:, 0],
            "upper": limits[:, 1],
            "status": result.parameter_status,
        }
        return pd.DataFrame(columns, index=pd.Index(result.names, name="parameter"))

    def save(self, path: str | Path) -> None:
        """Write the fit, with the data of a built-in model, to a netCDF file for `dcsae.load`."""
        from dcsae.storage import save

        save(self, path)

    @property
    def _n_free(self) -> int:
        return sum(status != "fixed" for status in self._result.parameter_status)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics_table(self._result.rungs)

    @cached_property
    def _profile_likelihood(self) -> ProfileLikelihood | None:
        """Only a model with a marginal likelihood has one."""
        return None

    def _interval(self, index: int, se: float, level: float) -> tuple[float, float]:
        result = self._result
        estimate, status = result.estimate[index], result.parameter_status[index]
        lower, upper = result.lower_limit[index], result.upper_limit[index]
        if status == "fixed":
            return estimate, estimate
        if status == "not_estimable":
            return np.nan, np.nan
        near_edge = not 2.0 * se < min(estimate - lower, upper - estimate)
        if near_edge and status != "not_converged" and self._profile_likelihood is not None:
            return self._profile_likelihood.interval(result.names[index], level, se)
        return wald_interval(estimate, se, lower, upper, level)


def wald_interval(
    estimate: float, se: float, lower: float, upper: float, level: float
) -> tuple[float, float]:
    """Return a Wald interval on the scale that maps ``(lower, upper)`` to the whole line."""
    reach = ndtri(0.5 + 0.5 * level) * se * np.array([-1.0, 1.0])
    with np.errstate(all="ignore"):
        if np.isfinite(lower) and np.isfinite(upper):
            share = (estimate - lower) / (upper - lower)
            reach /= (upper - lower) * share * (1.0 - share)
            ends = lower + (upper - lower) * expit(logit(share) + reach)
        elif np.isfinite(lower):
            ends = lower + (estimate - lower) * np.exp(reach / (estimate - lower))
        elif np.isfinite(upper):
            ends = upper - (upper - estimate) * np.exp(-reach / (upper - estimate))
        else:
            ends = estimate + reach
    return float(ends[0]), float(ends[1])
