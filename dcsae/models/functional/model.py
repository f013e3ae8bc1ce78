"""The `Functional` model."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.cloning.likelihood import Likelihood
from dcsae.cloning.result import Result
from dcsae.data.panel import Panel, prepare
from dcsae.errors import InputError
from dcsae.kernels.functional_conditional import Conditional, simulate
from dcsae.models.base import AreaModel
from dcsae.models.functional import options
from dcsae.models.functional.analytic import analytic_terms
from dcsae.models.functional.clock import Clock
from dcsae.models.functional.likelihood import FunctionalLikelihood
from dcsae.models.functional.structure import Structure, place_spline

if TYPE_CHECKING:
    from dcsae.models.functional.fit import FunctionalFit


class Functional(AreaModel):
    """A regression whose coefficients are smooth curves in time, with area-specific deviations.

    The mean of area ``i`` at time ``t`` is the sum over the terms ``k`` of the formula of
    ``x[i, t, k] * (beta[k](t) + U[i, k](t))``. Each ``beta[k]`` is a penalised B-spline and each
    ``U[i, k]`` a random process. The data are Normal with known sampling variances.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x"``. Leave time out: the curves carry it.
    table : DataFrame
        One row per area and time. A row without a response is predicted.
    area, time : str
        The columns that identify a row.
    variance, se : str or float, optional
        The sampling variances, or their square roots.
    covariance : mapping, optional
        Instead, each area's sampling covariance matrix over its sampled times, by area label.
    knots : int or list, optional
        The inner knots, as times or as a count. By default there is one for every four sampled
        times, up to 35, at their quantiles.
    degree : int
        Of the B-splines.
    penalty_order : int
        The order of the penalised differences. With 2, a smoothing variance of 0 leaves a straight
        line; with 1, a constant.
    constant : str or list of str
        Terms whose population coefficient does not change. They keep their area process.
    process : str or mapping of str to str
        ``"ar1"``, ``"exponential"`` (for uneven times), ``"random_walk"``,
        ``"heteroskedastic_ar1"``, ``"independent"`` or ``"none"``: for every term, or by term.
        Terms left out get the entry for ``"*"``, or else ``"ar1"``.
    area_effect : bool or list of str
        Add an effect that is constant within each area: to the intercept, or to these terms.
    centre : bool
        Measure the covariates from their means, so that their origin does not change the fit.
        The intercept's curve is then the level at those means.
    transform : {"log", "logit", "arcsine"}, optional
        Model Normal data on this scale. Give estimates and errors untransformed; predictions are
        transformed back.
    effective_size : str or float, optional
        For proportions under "logit" or "arcsine": effective sample sizes, in place of variances.
    zero_variance : {"refuse", "exact", "unsampled"}
        What a response without a positive sampling variance means.

    Raises
    ------
    InputError
        If the table or an option cannot be used.
    """

    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str,
        time: str,
        variance: str | float | None = None,
        se: str | float | None = None,
        covariance: Mapping[Any, Any] | None = None,
        knots: int | Iterable[Any] | None = None,
        degree: int = 3,
        penalty_order: int = 2,
        constant: str | Iterable[str] = (),
        process: options.ProcessChoice = options.DEFAULT_PROCESS,
        area_effect: bool | str | Iterable[str] = False,
        centre: bool = True,
        transform: str | None = None,
        effective_size: str | float | None = None,
        zero_variance: str = "refuse",
    ) -> None:
        if time is None:
            raise InputError("The functional model needs a time column.")
        options.check_spline(degree, penalty_order)
        knots = options.plain_knots(knots)
        reading: dict[str, Any] = {
            "formula": formula,
            "area": area,
            "time": time,
            "variance": variance,
            "se": se,
            "covariance": covariance,
            "transform": transform,
            "effective_size": effective_size,
            "zero_variance": zero_variance,
        }
        panel, regular, processes = _read_panel(table, reading, process)
        constant = options.matching_terms(constant, panel.terms, "constant")
        area_effect = options.area_effect_terms(area_effect, panel.terms)
        clock = Clock(panel, regular)
        spline = place_spline(clock, clock.position[panel.sampled], knots, degree, penalty_order)
        self._structure = Structure(panel, clock, spline, constant, processes, area_effect, centre)
        self._integrated = np.zeros(self._structure.n_fixed, dtype=bool)
        choices = {
            "knots": knots,
            "degree": int(degree),
            "penalty_order": int(penalty_order),
            "constant": constant,
            "process": processes,
            "area_effect": area_effect,
            "centre": bool(centre),
        }
        notes = (*panel.notes, *self._structure.notes())
        super().__init__(replace(panel, notes=notes), reading | choices)

    @property
    def knots(self) -> Floats:
        """The inner knots, in the units of the time column (years, for calendar times)."""
        return self._structure.clock.value_at(self._structure.spline.inner)

    @property
    def centres(self) -> pd.Series:
        """The value from which each term's covariate is measured."""
        terms = pd.Index(self._structure.terms, name="term")
        return pd.Series(self._structure.centres, index=terms, name="centre", copy=True)

    if TYPE_CHECKING:

        def fit(self, *arguments: Any, **settings: Any) -> "FunctionalFit": ...

    def to_pymc(self, fixed: Mapping[str, float] | None = None, method: str = "ml") -> Any:
        """Return this model as an ordinary PyMC model with named dims.

        Parameters
        ----------
        fixed : mapping of str to float, optional
            Parameters that become constants.
        method : {"ml", "reml"}
            Under REML the coefficients have flat priors.
        """
        from dcsae.models.functional.pymc_model import functional_model

        likelihood, known = self._checked_likelihood(method, fixed)
        return functional_model(self._panel, self._structure, likelihood.parameters, known, method)

    def _likelihood(self, method: str, fixed: Collection[str]) -> Likelihood:
        integrated = self._structure.estimated(fixed) & (method == "reml")
        return FunctionalLikelihood(self._structure, self._panel.y, integrated)

    def _check_estimable(self, fixed: Mapping[str, float]) -> None:
        panel = self._panel
        if np.bincount(panel.area[panel.sampled]).max() > 1:
            return
        for effect in self._structure.effects:
            *variances, rho = effect.names
            if rho not in fixed and any(fixed.get(name) != 0.0 for name in variances):
                raise InputError(
                    f"No area in {panel.area_column!r} has a response at two times, which {rho} "
                    "needs. Choose the process 'independent'."
                )

    def _given_data(self, point: Floats) -> Conditional:
        return Conditional(self._structure.system, self._panel.y, point, self._integrated)

    def _integrating(self, fixed: Collection[str]) -> Self:
        """Return this model with the coefficients not ``fixed`` integrated out of predictions."""
        model = copy(self)
        model._integrated = self._structure.estimated(fixed)
        return model

    def _conditional(self, point: Floats, likelihood: Likelihood) -> tuple[Floats, Floats]:
        return self._given_data(point).area_means()

    def _conditional_draws(
        self, point: Floats, likelihood: Likelihood, generator: np.random.Generator, count: int
    ) -> Floats:
        return self._given_data(point).draws(count, generator)

    def _simulate(self, point: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        truth, y = simulate(self._structure.system, point, 1, generator)
        return truth[0], y[0]

    def _analytic(
        self, point: Floats, method: str, fixed: Collection[str]
    ) -> tuple[Floats, Floats]:
        terms = analytic_terms(self._structure, self._panel.y, point, method, fixed)[0]
        return terms["estimate"], terms["mse"]

    def _residuals(self, point: Floats, fixed: Collection[str], seed: int) -> tuple[Floats, Floats]:
        given = self._integrating(fixed)._given_data(point)
        return given.population(self._structure.system.design)[0], given.residuals()[1]

    def _wrap(self, result: Result) -> "FunctionalFit":
        from dcsae.models.functional.fit import FunctionalFit

        return FunctionalFit(result, self)


def _read_panel(
    table: pd.DataFrame, reading: dict[str, Any], process: options.ProcessChoice
) -> tuple[Panel, bool, dict[str, str | None]]:
    """Return the panel, whether its times are on a grid, and each term's process."""
    off_grid = None
    try:
        panel = prepare(table=table, **reading)
    except InputError as error:
        # Any other fault is raised again here.
        panel, off_grid = prepare(table=table, regular_time=False, **reading), error
    if not panel.terms:
        raise InputError("The functional model needs an intercept or a covariate in its formula.")
    processes = options.process_by_term(process, panel.terms)
    if options.NEED_WHOLE_STEPS.intersection(processes.values()):
        if off_grid:
            raise InputError(f"{off_grid} For uneven times, choose the process 'exponential'.")
        return panel, True, processes
    if off_grid or "exponential" in processes.values():
        return prepare(table=table, regular_time=False, **reading), False, processes
    return panel, True, processes
