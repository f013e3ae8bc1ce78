"""The `Functional` model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.cloning.description import Description
from dcsae.columns.names import matching_terms
from dcsae.effects import Area, Effect, Spline
from dcsae.errors import InputError
from dcsae.models import processes
from dcsae.models.functional_fit import FunctionalFit
from dcsae.models.model import Model, with_table_options
from dcsae.prediction import analytic
from dcsae.table.panel import Panel


class Functional(Model):
    """A regression whose coefficients are smooth curves in time, with area-specific deviations.

    The linear predictor of area ``i`` at time ``t`` is the sum over the terms ``k`` of the formula
    of ``x[i, t, k] * (beta[k](t) + U[i, k](t))``. Each ``beta[k]`` is a penalised B-spline and each
    ``U[i, k]`` a random process. Leave time out of the formula: the curves carry it.

    Parameters
    ----------
    formula, table, area, time, family, variance, trials, exposure, ...
        As in `Model`.
    spatial, space_time, period_effects, season, strata_effects
        As in `RaoYu`. They act on the level.
    knots, degree, penalty_order
        As in `dcsae.effects.Spline`.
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
    """

    _title, _fit_class = "Functional", FunctionalFit

    @with_table_options()
    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str | Sequence[str],
        time: str,
        knots: int | Iterable[Any] | None = None,
        degree: int = 3,
        penalty_order: int = 2,
        constant: str | Iterable[str] = (),
        process: processes.ProcessChoice = processes.DEFAULT_PROCESS,
        area_effect: bool | str | Iterable[str] = False,
        centre: bool = True,
        **options: Any,
    ) -> None:
        if time is None:
            raise InputError("The functional model needs a time column.")
        curve = Spline(None, knots, degree, penalty_order)
        options |= {"formula": formula, "area": area, "time": time}

        def series(panel: Panel) -> list[Effect]:
            return processes.effects(processes.process_by_term(process, panel.terms))

        panel = self._read(table, options, series, "the process 'exponential'")
        if not (terms := panel.terms):
            raise InputError(
                "The functional model needs an intercept or a covariate in its formula."
            )
        constant = matching_terms(constant, terms, "constant")
        area_effect = processes.area_effect_terms(area_effect, terms)
        self._knots = panel.clock.value_at(curve.span(panel).inner)
        self._centres = np.zeros(len(terms))
        if centre and terms[0] == "Intercept":
            self._centres[1:] = panel.design[panel.sampled, 1:].mean(axis=0)
        if self._centres.any():
            means = ", ".join(
                f"{term} = {at:.6g}"
                for term, at in zip(terms, self._centres, strict=True)
                if term != "Intercept"
            )
            note = f"Intercept is the level at the covariates' means: {means}."
            panel = replace(panel, notes=(*panel.notes, note))
        local = sorted(
            [*map(Area, area_effect), *series(panel)], key=lambda e: terms.index(str(e.term))
        )
        curves = [replace(curve, term=term) for term in terms if term not in constant]
        options |= {name: getattr(curve, name) for name in ("knots", "degree", "penalty_order")}
        options |= {"constant": constant, "process": processes.process_by_term(process, terms)}
        options |= {"area_effect": area_effect, "centre": bool(centre)}
        self._assemble(
            panel, self._linked(panel, [*curves, *local], options), options, self._centres
        )

    @property
    def knots(self) -> Floats:
        """The inner knots, in the units of the time column (years, for calendar times)."""
        return self._knots.copy()

    @property
    def centres(self) -> pd.Series:
        """The value from which each term's covariate is measured."""
        terms = pd.Index(self.structure.panel.terms, name="term")
        return pd.Series(self._centres, index=terms, name="centre", copy=True)

    if TYPE_CHECKING:

        def fit(self, *arguments: Any, **settings: Any) -> FunctionalFit: ...

    def _analytic(self) -> analytic.Estimator:
        return super()._analytic() if self.structure.layout.linked else analytic.with_shared_effects

    def _describe(self, name: str, requested: Mapping[str, Any]) -> Description:
        return replace(super()._describe(name, requested), curves=self.structure.panel.terms)
