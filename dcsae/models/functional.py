"""The `Functional` model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.columns.names import matching_terms, quoted
from dcsae.effects import (
    AR1,
    Area,
    Effect,
    Exponential,
    HeteroskedasticAR1,
    Independent,
    RandomWalk,
    Spline,
)
from dcsae.errors import InputError
from dcsae.models.description import Description
from dcsae.models.functional_fit import FunctionalFit
from dcsae.models.links import linked
from dcsae.models.model import Model
from dcsae.options import FunctionalOptions, ProcessChoice, defaults, with_options
from dcsae.prediction import analytic
from dcsae.table.panel import Panel

PROCESSES: dict[str, type[Effect]] = {
    "ar1": AR1,
    "exponential": Exponential,
    "random_walk": RandomWalk,
    "heteroskedastic_ar1": HeteroskedasticAR1,
    "independent": Independent,
}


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

    @with_options
    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str | Sequence[str],
        time: str,
        **options: Unpack[FunctionalOptions],
    ) -> None:
        if time is None:
            raise InputError("The functional model needs a time column.")
        curve = Spline(None, options["knots"], options["degree"], options["penalty_order"])
        arguments = {"formula": formula, "area": area, "time": time, **options}

        def series(panel: Panel) -> list[Effect]:
            chosen = _process_by_term(options["process"], panel.terms)
            return [PROCESSES[name](term) for term, name in chosen.items() if name]

        panel = self._read(table, arguments, series, "the process 'exponential'")
        if not (terms := panel.terms):
            raise InputError(
                "The functional model needs an intercept or a covariate in its formula."
            )
        constant = matching_terms(options["constant"], terms, "constant")
        area_effect = _area_effect_terms(options["area_effect"], terms)
        self._knots = panel.clock.value_at(curve.span(panel).inner)
        self._centres = np.zeros(len(terms))
        if options["centre"] and terms[0] == "Intercept":
            self._centres[1:] = panel.design[panel.sampled, 1:].mean(axis=0)
        if self._centres.any():
            means = zip(terms[1:], self._centres[1:], strict=True)
            told = ", ".join(f"{term} = {at:.6g}" for term, at in means)
            note = f"Intercept is the level at the covariates' means: {told}."
            panel = replace(panel, notes=(*panel.notes, note))
        local = sorted(
            [*map(Area, area_effect), *series(panel)], key=lambda e: terms.index(str(e.term))
        )
        curves = [replace(curve, term=term) for term in terms if term not in constant]
        arguments |= {name: getattr(curve, name) for name in ("knots", "degree", "penalty_order")}
        arguments |= {"constant": constant, "process": _process_by_term(options["process"], terms)}
        arguments |= {"area_effect": area_effect, "centre": bool(options["centre"])}
        self._assemble(panel, linked(panel, [*curves, *local], options), arguments, self._centres)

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


def _process_name(name: Any) -> str | None:
    if name is None:
        return None
    tidy = str(name).strip().casefold().replace("-", "_")
    if tidy != "none" and tidy not in PROCESSES:
        raise InputError(f"Unknown process {name!r}. Choose from {quoted([*PROCESSES, 'none'])}.")
    return None if tidy == "none" else tidy


def _process_by_term(choice: ProcessChoice, terms: Sequence[str]) -> dict[str, str | None]:
    """Coefficients that a mapping leaves out take its entry for "*", or else the default."""
    if not isinstance(choice, Mapping):
        return dict.fromkeys(terms, _process_name(choice))
    choice = dict(choice)
    rest = _process_name(choice.pop("*", defaults(FunctionalOptions)["process"]))
    chosen: dict[str, str | None] = dict.fromkeys(terms, rest)
    # Single levels come last, so that they override their factor.
    for name in sorted(choice, key=lambda name: "[" in str(name)):
        for term in matching_terms([name], terms, "process"):
            chosen[term] = _process_name(choice[name])
    return chosen


def _area_effect_terms(choice: bool | str | Iterable[str], terms: Sequence[str]) -> list[str]:
    if choice is True:
        if "Intercept" not in terms:
            raise InputError(
                "area_effect=True belongs to the intercept, and the formula has none. Name the "
                f"coefficients that get an area effect: {quoted(terms)}."
            )
        return ["Intercept"]
    return matching_terms(choice, terms, "area_effect")
