"""The fit that users hold: its tables, intervals, profiles and checks."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from dcsae.arrays import Floats, check_level
from dcsae.cloning import tables
from dcsae.cloning.check import Check, Refit, compare_refits
from dcsae.cloning.derived import Quantity, as_function, judge_function
from dcsae.cloning.diagnostics import diagnostics_table
from dcsae.cloning.driver import resolve_seed
from dcsae.cloning.evidence import Evidence
from dcsae.cloning.result import Result
from dcsae.errors import InputError
from dcsae.likelihood.curves import Profile, curve_interval, trace_profile
from dcsae.likelihood.profile import ProfileLikelihood
from dcsae.models import display
from dcsae.models.description import PYMC_MODEL, Description

if TYPE_CHECKING:
    from dcsae.models.area_fit import AreaFit
    from dcsae.prediction.predictor import Predictor

_NO_MODEL = "This needs the PyMC model, which is not saved. Use dcsae.load(path, model=...)."
# Members that only the package needs. They keep their released names, but are not shown.
_INTERNAL = {"description", "evidence", "result", "best_grades", "predictive"}
_INTERNAL |= {"borders", "panel", "predictor", "published", "review", "with_borders"}


class Fit:
    """Maximum likelihood estimates from data cloning, with a verdict on them.

    Fits come from a model's ``fit``, from `dcsae.clone` and from `dcsae.load`.
    """

    # What examines, profiles and refits a model quickly. It needs to know the model's parts.
    predictor: "Predictor | None" = None

    def __init__(self, result: Result, description: Description = PYMC_MODEL) -> None:
        self.result, self.description = result, description

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def __repr__(self) -> str:
        return display.as_text(self.result, self.summary(), self.description, self.doubts)

    def _repr_html_(self) -> str:
        return display.as_html(self.result, self.summary(), self.description, self.doubts)

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"not_estimable"`` or ``"not_converged"``."""
        return self.result.status

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the estimates needs to be told."""
        return self.result.warnings

    @property
    def doubts(self) -> tuple[str, ...]:
        """What speaks against publishing, even if the fit converged; each with its remedy."""
        return self.result.doubts

    @property
    def clones(self) -> int | str:
        """The number of clones behind the estimates, or ``"limit"``."""
        return self.result.clones

    @property
    def engine(self) -> str:
        """``"collapse"`` or ``"replicate"``."""
        return self.result.engine

    @property
    def engine_reason(self) -> str:
        """Why an engine of `dcsae.clone` ran and how well, or what a large table was spared."""
        return self.result.engine_reason

    @property
    def method(self) -> str:
        """``"ml"`` or ``"reml"``."""
        return self.result.method

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return self.result.seed

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood with every constant; under REML, the restricted one."""
        return self.result.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter that is not fixed."""
        return -2.0 * self.log_likelihood + 2.0 * self.result.n_free

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of sampled rows as the sample size."""
        penalty = float(np.log(self.result.n_observations or np.nan))
        return -2.0 * self.log_likelihood + self.result.n_free * penalty

    @property
    def vcov(self) -> pd.DataFrame:
        """The estimates' covariance: 0 for fixed parameters, NaN where there is none."""
        names = pd.Index(self.result.names, name="parameter")
        return pd.DataFrame(self.result.covariance.copy(), index=names, columns=names)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The convergence statistics, indexed by the number of clones."""
        return self._diagnostics.copy()

    @property
    def estimability(self) -> pd.DataFrame:
        """Which parameters the data determine, and the directions along which they do not.

        ``rate`` is how fast a variance falls with K: 1 for an estimable parameter, 0 for one that
        is not. Each ``direction_`` column is a unit vector along which the likelihood is level.
        """
        return tables.estimability_table(self.result)

    @property
    def precision(self) -> pd.DataFrame:
        """How far each estimate and standard error may be from the exact maximum likelihood one.

        The ``bias`` columns are what a finite K leaves and the ``mc_error`` columns what finitely
        many draws leave, at most; both as shares of the standard error.
        """
        return tables.precision_table(self.result)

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
            Within two standard errors of an edge they come from the profile likelihood, as do
            those of all variances and correlations if the data allow any variance to be 0.
        """
        check_level(level)
        result = self.result
        errors = np.sqrt(np.diag(result.covariance))
        traded = self._variances_trade_off(level)
        limits = np.array([self._interval(i, se, level, traded) for i, se in enumerate(errors)])
        columns = {
            "estimate": result.estimate.copy(),
            "se": errors,
            "lower": limits[:, 0],
            "upper": limits[:, 1],
            "status": result.parameter_status,
        }
        return pd.DataFrame(columns, index=pd.Index(result.names, name="parameter"))

    def derived(
        self, *quantities: Quantity | Mapping[str, Quantity], level: float = 0.95, **named: Quantity
    ) -> pd.DataFrame:
        """Estimate functions of the parameters, and judge whether each is estimable.

        Parameters
        ----------
        *quantities, **named
            Expressions such as ``"s**2 + t**2"``, or functions such as ``lambda s, t: s / t`` and
            ``lambda p: p["beta[income]"]``. A keyword or a mapping gives the row its name.
        level : float

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper, status``, with Wald intervals. A function of a parameter
            that is on an edge has status ``boundary`` and no standard error.
        """
        check_level(level)
        labelled: list[tuple[str, Quantity]] = []
        for quantity in (*quantities, named):
            if isinstance(quantity, Mapping):
                labelled += quantity.items()
            else:
                labelled.append((getattr(quantity, "__name__", str(quantity)), quantity))
        rows = []
        for _, quantity in labelled:
            function = as_function(quantity, self.result.names)
            estimate, se, status = judge_function(self.result, function)
            rows.append(
                (estimate, se, *wald_interval(estimate, se, -np.inf, np.inf, level), status)
            )
        index = pd.Index([label for label, _ in labelled], name="quantity")
        return pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper", "status"])

    def profile(self, parameter: str, level: float = 0.95) -> Profile:
        """Trace one parameter's profile likelihood, and find its interval.

        It is exact for a built-in model. For `dcsae.clone` it may have a Monte Carlo error, and
        is refused if the weights degenerate before the interval's ends.

        Returns
        -------
        Profile
            With ``estimate``, ``lower``, ``upper`` and the table ``curve``.
        """
        check_level(level)
        result = self.result
        free = [
            n for n, s in zip(result.names, result.parameter_status, strict=True) if s != "fixed"
        ]
        if parameter not in free:
            raise InputError(f"There is no free parameter {parameter!r}; there are {free}.")
        index = result.names.index(parameter)
        curve = self._trace_profile(index, level)
        if self._profile_likelihood is None or result.parameter_status[index] == "not_estimable":
            limits = self._read_interval(index, curve, level)
        else:
            se = np.sqrt(result.covariance[index, index])
            limits = self._profile_likelihood.interval(parameter, level, se)
        if np.isnan(limits).any():
            raise InputError(
                f"The profile of {parameter} is known only from {curve[0, 0]:.4g} to "
                f"{curve[-1, 0]:.4g}: beyond, the importance weights degenerate. Try a lower level."
            )
        values, falls, errors = curve[np.isfinite(curve[:, 0])].T
        table = pd.DataFrame({"value": values, "log_likelihood": self.log_likelihood - falls})
        table = table.assign(deviance=2.0 * np.maximum(falls, 0.0), mc_error=errors)
        return Profile(parameter, float(result.estimate[index]), *limits, level, table)

    def check(self, runs: int = 4, seed: int | None = None) -> Check:
        """Refit under other priors and from dispersed starts, to find a second mode or a ridge.

        Parameters
        ----------
        runs : int
            Each takes about as long as a fit.
        seed : int, optional
            By default, the fit's.

        Returns
        -------
        Check
            With ``agrees``, ``warnings``, and the tables ``runs`` and ``estimates``.
        """
        if not isinstance(runs, Integral) or runs < 1:
            raise InputError(f"runs must be a whole number from 1 up; got {runs!r}.")
        seeds = np.random.SeedSequence([self._seed(seed), 0]).generate_state(runs).tolist()
        refits = [self._refit(*run) for run in enumerate(seeds)]
        return compare_refits(self.result, refits, self._objections(seeds[0]))

    def _objections(self, seed: int) -> list[str]:
        """What a route that shares no shortcut with the fit says against its maximum."""
        return []

    def to_arviz(self, clones: int | None = None) -> Any:
        """Return one rung's draws, by default the top one's, as ArviZ's ``posterior`` group.

        Their spread is the standard error over the square root of K: use them to judge the
        sampler, never for intervals. Fixed parameters are left out.
        """
        return tables.arviz_data(self.result, clones)

    def predict(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Predict the model's unknowns. A cloned fit that was loaded without its model cannot."""
        raise InputError(f"A saved fit of a PyMC model cannot predict by itself. {_NO_MODEL}")

    def for_areas(self, *arguments: Any, **options: Any) -> "AreaFit":
        """Publish a PyMC model's variable for a table of areas. Only a cloned fit can."""
        raise InputError(
            "for_areas needs a fit from dcsae.clone, or from dcsae.load(path, model=...). The fit "
            "of a built-in model has its areas already."
        )

    def save(self, path: str | Path) -> None:
        """Write the fit, with the data of a built-in model, to a netCDF file for `dcsae.load`.

        Neither a PyMC model nor the table given to ``for_areas`` is kept.
        """
        from dcsae.storage.writing import save

        save(self, path)

    def report(
        self,
        path: str | Path,
        predictions: pd.DataFrame | None = None,
        *,
        title: str | None = None,
        boundaries: Any = None,
        key: str | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        simulated: bool = False,
        measure: str | None = None,
        unit: str | None = None,
        source: str | None = None,
        mask: int | None = None,
        annex: bool = True,
    ) -> None:
        """Write the report: one HTML file that works offline, and opens with the verdict.

        Parameters
        ----------
        path : str or Path
        predictions : DataFrame, optional
            From ``predict(...)``, to choose the method, level, units and flags. A fit from
            `dcsae.clone` is reported without predictions unless they are given.
        title : str, optional
        boundaries, key : optional
            For a map: a file or GeoDataFrame of polygons, and its column of area codes. The
            report of a built-in model then checks whether neighbouring areas are alike.
        tables : mapping of str to DataFrame, optional
            Further tables under their headings, such as ``{"Regions": fit.aggregate("region")}``.
        simulated : bool
            Say that the data are simulated. Those from a model's ``simulate`` always say so.
        measure, unit, source : str, optional
            Your words for what is estimated, such as ``"Lung cancer deaths"``; for its unit, such
            as ``"per 100,000 people"``; and for the origin of the data. They change no number.
        mask : int, optional
            Hide the direct figures of counts below this.
        annex : bool
            Whether the findings are followed by the parameters, checks and convergence.
        """
        from dcsae.report.edition import Edition
        from dcsae.report.page import write_report

        edition = Edition(title, measure, unit, source, mask, annex)
        write_report(self, path, predictions, edition, boundaries, key, tables, simulated)

    def evidence(self) -> Evidence:
        """For `dcsae.compare`: what is known of the data and the model."""
        return Evidence(unnormalised=None)

    def _seed(self, given: int | None) -> int:
        return self.seed if given is None else resolve_seed(given)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics_table(self.result.rungs)

    @cached_property
    def _profile_likelihood(self) -> ProfileLikelihood | None:
        """Only a model with a marginal likelihood has one."""
        return None

    def _trace_profile(self, index: int, level: float) -> Floats:
        result, profile = self.result, self._profile_likelihood
        name, estimate = result.names[index], result.estimate[index]
        if profile is None:
            if name not in result.profiles:
                raise InputError(_NO_MODEL)
            return result.profiles[name]
        edges = float(result.lower_limit[index]), float(result.upper_limit[index])
        se = np.sqrt(result.covariance[index, index])
        height = profile.curve(name, level, se)
        if np.isnan(estimate):
            draws = result.rungs[-1].draws[..., index] if result.rungs else np.clip(0.5, *edges)
            estimate = float(np.median(draws))
        if result.parameter_status[index] == "not_estimable":
            se = max(abs(estimate), 1.0)
        elif not se > 0.0:
            width = np.ptp(profile.interval(name, 0.68))
            se = width if 0.0 < width < np.inf else max(abs(estimate), 1.0)

        def loss(value: float) -> tuple[float, float]:
            return self.log_likelihood - height(value), 0.0

        return trace_profile(loss, estimate, edges, se, level)

    def _read_interval(self, index: int, curve: Floats, level: float) -> tuple[float, float]:
        edges = float(self.result.lower_limit[index]), float(self.result.upper_limit[index])
        return curve_interval(curve, edges, level)

    def _refit(self, number: int, seed: int) -> Refit:
        raise InputError(_NO_MODEL)

    def _variances_trade_off(self, level: float) -> bool:
        """Tell whether a variance could be 0, which even a small standard error does not rule out.

        With rho near 1, the time effect can stand in for the area effect.
        """
        result, profile = self.result, self._profile_likelihood
        if profile is None or not result.is_sound:
            return False
        statuses = zip(result.names, result.parameter_status, strict=True)
        return any(status != "fixed" and profile.allows_zero(n, level) for n, status in statuses)

    def _interval(self, index: int, se: float, level: float, traded: bool) -> tuple[float, float]:
        result = self.result
        estimate, status = result.estimate[index], result.parameter_status[index]
        lower, upper = result.lower_limit[index], result.upper_limit[index]
        if status == "fixed":
            return estimate, estimate
        if status == "not_estimable":
            return np.nan, np.nan
        near_edge = not 2.0 * se < min(estimate - lower, upper - estimate)
        near_edge |= traded and np.isfinite(lower)
        if near_edge and status != "not_converged" and self._profile_likelihood is not None:
            return self._profile_likelihood.interval(result.names[index], level, se)
        if result.names[index] in result.profiles:
            return self._read_interval(index, result.profiles[result.names[index]], level)
        if status == "boundary":  # and idle
            return lower, upper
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
