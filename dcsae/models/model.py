"""A small area model put together from a family and a list of effects."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.assembly.structure import Structure
from dcsae.cloning.collapse import collapse_result
from dcsae.cloning.driver import Clones, parse_clones, resolve_seed
from dcsae.cloning.result import Result
from dcsae.columns.findings import Doubt
from dcsae.columns.names import matching_columns
from dcsae.columns.provenance import Provenance, noted
from dcsae.columns.rows import SIMULATED_NOTE
from dcsae.effects import Effect, Independent, Stratum
from dcsae.errors import InputError
from dcsae.likelihood.priors import check_priors
from dcsae.models import links
from dcsae.models.description import Description
from dcsae.models.model_fit import ModelFit
from dcsae.options import (
    LIMITS,
    ModelOptions,
    PanelOptions,
    among,
    defaults,
    with_options,
)
from dcsae.parts import is_built_in
from dcsae.prediction import analytic
from dcsae.prediction.predictor import Predictor
from dcsae.table.panel import Panel
from dcsae.table.prepare import prepare
from dcsae.table.suppression import plain_marks

# What the package's other parts use of a model. These keep working, and are not shown.
_INTERNAL = ("on", "own_doubts", "structure", "with_response", "with_result")


class Model:
    """A regression for small areas, plus any sum of random effects.

    `RaoYu`, `FayHerriot` and `Functional` are presets of it, and take the same table options.

    Parameters
    ----------
    formula : str
        The response and covariates, such as ``"cases ~ income + C(region)"``. A term like
        ``(1 | region)`` adds a random intercept.
    table : DataFrame
        One row per area and time. A row without a response is predicted.
    area, time : str
        The columns that identify a row. Areas observed once need no time. A list of columns, such
        as ``["state", "county"]``, is a compound area key.
    strata : str or list of str, optional
        Columns such as age and sex that tell apart several rows of one area and time. Those rows
        share its effects. Put the strata in the formula too.
    effects : list of Effect
        From `dcsae.effects`, such as ``[Area(), AR1()]``.
    family : {"normal", "binomial", "poisson", "negative_binomial"} or Family
        With the identity, logit, log and log link.
    variance, se : str or float, optional
        For Normal data: the known sampling variances, or their square roots.
    moe, lower, upper : str, optional
        Instead, margins of error, or the confidence limits.
    error_level : float, optional
        Their level. By default that in their header, or else 0.9 for margins and 0.95 for limits.
    sample_size : str or float, optional
        The sampling errors are estimates from this many units. They are then smoothed, and rows of
        one unit or with a variance of 0 need no special option.
    overlap : int, optional
        Each period pools this many steps, as 2010-2014 and 2011-2015 pool 5. Sampling errors are
        then correlated by the share of the steps that two periods have in common.
    covariance : mapping, optional
        Instead, each area's sampling covariance matrix over its sampled times, by area label.
    trials, exposure : str or float, optional
        For binomial data; and for Poisson or negative binomial data, such as person-years.
    population : str or float, optional
        For binomial data: population sizes. Predictions are then of the population's proportion.
    suppressed : mapping, str or list of str, optional
        The marks that hide counts, with their ranges: ``{"Suppressed": (0, 9)}``, or ``""`` for
        empty cells. A mark such as ``"<5"`` or ``"1-4"`` needs no range.
    neighbours : path, DataFrame, list of pairs, mapping, matrix or libpysal weights, optional
        Which areas border on which, for spatial effects and the Moran check. A file may hold
        pairs, a square table, GAL, GWT or polygons.
    transform : {"log", "logit", "arcsine"}, optional
        Model Normal data on this scale. Give estimates and errors untransformed; predictions are
        transformed back.
    effective_size : str or float, optional
        For proportions under "logit" or "arcsine": effective sample sizes, in place of variances.
    zero_variance : {"refuse", "exact", "unsampled"}
        What a response without a positive sampling variance means.
    fractional_counts : bool
        Accept counts and trials that are not whole, such as effective sample sizes.
    accept : str or list of str
        Go on past the stops that these name: "codes", "proportions", "spelling", "tiny-variances"
        or "totals". With "all", each becomes one of the fit's doubts.
    apart : list, optional
        Areas that truly differ from the rest. Each keeps a level of its own, and says nothing of
        the variance between the others. An entry like ``("Adams", 1988)`` names a single row.

    Raises
    ------
    InputError
        If the table cannot be used. The message names the column and rows.
    """

    _title: ClassVar[str] = "Mixed"
    _fit_class: ClassVar[type[ModelFit]] = ModelFit

    @with_options
    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str | Sequence[str],
        effects: Iterable[Effect],
        time: str | None = None,
        **options: Unpack[ModelOptions],
    ) -> None:
        parts = list(effects) if isinstance(effects, Iterable) else [effects]
        if strays := [part for part in parts if not isinstance(part, Effect)]:
            raise InputError(
                f"effects must list effects, such as [dcsae.effects.Area()]; got {strays[0]!r}."
            )
        arguments = {"formula": formula, "area": area, "time": time, **options}
        panel = self._read(table, arguments, lambda panel: parts, "the effect Exponential")
        self._assemble(panel, parts, arguments | {"effects": list(map(copy, parts))})

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred about the table, such as its time step."""
        return self.structure.panel.notes

    def __repr__(self) -> str:
        panel = self.structure.panel
        size = f"{panel.n_areas} areas, {len(panel.y)} rows"
        return f"<{type(self).__name__} {panel.formula!r}, {panel.family.name}, {size}>"

    def fit(
        self,
        clones: Clones = "auto",
        *,
        engine: str = "collapse",
        method: str = "ml",
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> ModelFit:
        """Estimate the parameters by data cloning.

        Parameters
        ----------
        clones : "auto", "limit" or sequence of int
            ``"auto"`` climbs 1, 10, 100, ... until the draws have converged. ``"limit"`` skips the
            sampling and maximises the likelihood, which is the case of infinitely many clones.
        engine : {"collapse", "replicate"}
            ``"replicate"`` really copies the data and random effects, in PyMC. It is far slower.
        method : {"ml", "reml"}
            REML is for Normal data.
        fixed : mapping of str to float, optional
            Parameters whose values are known, such as ``{"rho": 0.4}``.
        priors : mapping of str to frozen SciPy distribution, optional
            Replace the default priors. The estimates do not depend on them.
        seed : int, optional
            Without one, a seed is drawn and kept as ``fit.seed``.
        progress : bool, optional
            Show a progress bar; by default, only on a terminal.

        Returns
        -------
        Fit
            With a ``predict`` method. Check its ``status`` before using it.
        """
        ladder, seed = parse_clones(clones), resolve_seed(seed)
        if engine not in ("collapse", "replicate"):
            raise InputError(f'engine must be "collapse" or "replicate"; got {engine!r}.')
        known = self._known(method, fixed)
        check_priors(priors or {}, self.structure.layout.names)
        settings = ladder, method, known, priors or {}, seed, progress
        if engine == "replicate":
            from dcsae.cloning.replicated import replicate_result

            return self.with_result(replicate_result(self.structure, *settings))
        return self.with_result(
            collapse_result(self.structure.likelihood(method, known), *settings)
        )

    def simulate(
        self, parameters: Mapping[str, float] | pd.Series, seed: int | None = None
    ) -> pd.DataFrame:
        """Draw new random effects and responses for this model's areas and covariates.

        Parameters
        ----------
        parameters : mapping of str to float
            A value for every parameter, such as ``fit.summary()["estimate"]``.
        seed : int, optional

        Returns
        -------
        DataFrame
            The table with a new response, and each row's true mean, proportion or rate as
            ``truth``. Rows without a response stay so. With a transformation both are transformed
            back, and the columns of sampling errors follow the new response. Counts in a
            suppressed range are replaced by its mark.
        """
        structure, panel = self.structure, self.structure.panel
        if panel.response not in panel.table.columns or panel.response == "truth":
            raise InputError(
                f"simulate() needs a response that is a plain column; got {panel.response!r}."
            )
        generator, link = np.random.default_rng(resolve_seed(seed)), panel.inverse_link
        theta, y = structure.simulate(structure.point_from(dict(parameters)), generator)
        columns = {panel.response: y, "truth": theta if link is None else link(theta)}
        if panel.transform is not None:
            columns[panel.response] = panel.transform.inverse(y)
        columns |= _errors_beside(panel, columns[panel.response], self._arguments)
        for hidden in panel.censoring.ranges[::-1] if panel.censoring else ():
            shown = columns[panel.response].astype(object)
            columns[panel.response] = np.where(hidden.holds(y), hidden.mark, shown)
        table = panel.in_source_order(panel.table.assign(**columns))
        return noted(table, Provenance((SIMULATED_NOTE,)))  # so that plots and reports say so

    def to_pymc(self, fixed: Mapping[str, float] | None = None, method: str = "ml") -> Any:
        """Return this model as an ordinary PyMC model with named dims.

        Parameters
        ----------
        fixed : mapping of str to float, optional
            Parameters that become constants.
        method : {"ml", "reml"}
            Under REML the coefficients have flat priors.
        """
        from dcsae.assembly.pymc_form import pymc_model

        return pymc_model(self.structure, self._known(method, fixed), method)

    def with_result(self, result: Result) -> ModelFit:
        """For the package: return the fit that users meet, for a new or a loaded result."""
        predictor = Predictor(self.structure, result, self._analytic())
        return self._fit_class(predictor, self._describe(self._title, self._arguments), self)

    def own_doubts(self, predictor: Predictor) -> list[Doubt]:
        """For the package: return the doubts about a sound fit that only this model can raise."""
        return []

    def with_response(self, y: Floats) -> Self:
        """For the package's studies: return this model with other responses in the same rows."""
        model = copy(self)
        model.structure = self.structure.with_response(y)
        return model

    def on(self, panel: Panel) -> Self:
        """For the package: return this model on other rows of the same areas."""
        model = copy(self)
        model.structure = self.structure.on(panel)
        return model

    def _describe(self, name: str, requested: Mapping[str, Any]) -> Description:
        panel, layout, kind = self.structure.panel, self.structure.layout, type(self)
        title = f"{name} model for {panel.family.title} data"
        curved = [curve.term or "Intercept" for curve in layout.curves]
        return Description(
            heading=repr(self)[1:-1],
            title=title,
            requested=requested,
            kind=kind.__name__ if is_built_in(kind) else "",
            arguments=self._arguments,
            notes=self.notes,
            facts={"Model": title, "Formula": panel.formula},
            meanings={p.name: p.meaning for p in self.structure.problem.parameters},
            scale=panel.transform.name if panel.transform else panel.family.scale,
            curves=tuple(term for term in panel.terms if term in curved),
        )

    def _analytic(self) -> analytic.Estimator:
        if (layout := self.structure.layout).linked:
            return analytic.with_linked_effects
        return analytic.with_shared_effects if layout.shared else analytic.classical

    @staticmethod
    def _prepare(table: pd.DataFrame, arguments: Mapping[str, Any], regular: bool = True) -> Panel:
        keys = {"area": arguments["area"], "time": arguments.get("time"), "regular_time": regular}
        return prepare(arguments["formula"], table, **keys, **among(arguments, ModelOptions))

    @staticmethod
    def _read(
        table: pd.DataFrame,
        options: Mapping[str, Any],
        effects_for: Callable[[Panel], Sequence[Effect]],
        for_uneven_times: str,
    ) -> Panel:
        """Put the times on a grid, unless they are uneven or an effect wants them as they are."""
        try:
            panel, off_grid = Model._prepare(table, options), None
        except InputError as error:
            # Any other fault is raised again here.
            panel, off_grid = Model._prepare(table, options, regular=False), error
        wanted = {effect.times for effect in effects_for(panel)}
        if off_grid and "whole" in wanted:
            raise InputError(f"{off_grid} For uneven times, choose {for_uneven_times}.")
        if not off_grid and "uneven" in wanted and "whole" not in wanted:
            return Model._prepare(table, options, regular=False)
        return panel

    def _assemble(
        self,
        panel: Panel,
        effects: Sequence[Effect],
        arguments: Mapping[str, Any],
        centres: Floats | float = 0.0,
    ) -> None:
        """``arguments`` rebuild the model from its table, and must be plain data or parts."""
        effects = [*effects, *links.groups(panel, effects)]
        self.structure, usual = Structure(panel, effects, centres), defaults(PanelOptions)
        # A shared option that is at its default is not kept, so an older release can load the fit.
        kept = {k: v for k, v in arguments.items() if k not in usual or v is not usual[k]}
        if "suppressed" in kept:
            kept["suppressed"] = plain_marks(kept["suppressed"])
        if not isinstance(stops := kept.get("accept", ""), str):
            kept["accept"] = tuple(sorted(stops))
        if "apart" in kept:
            kept["apart"] = [each.label for each in panel.apart]
        self._arguments: dict[str, Any] = kept
        notes = [note for effect in self.structure.layout.effects for note in effect.notes()]
        if notes := [note for note in dict.fromkeys(notes) if note not in panel.notes]:
            self.structure.panel = replace(panel, notes=(*panel.notes, *notes))

    def _known(self, method: str, fixed: Mapping[str, float] | None) -> dict[str, float]:
        """Check the fixed values, and refuse a fit that the table's layout alone rules out."""
        panel = self.structure.panel
        if method not in ("ml", "reml"):
            raise InputError(f'method must be "ml" or "reml"; got {method!r}.')
        if method == "reml" and not panel.family.is_normal:
            raise InputError(f'REML is for Normal data; fit {panel.family.name} data by "ml".')
        known = self.structure.checked({} if fixed is None else dict(fixed))
        if panel.sampled.sum() <= (count := self.structure.estimated(known).sum()):
            raise InputError(
                f"Only {panel.sampled.sum()} rows have a response: too few to estimate {count} "
                "coefficients and a variance."
            )
        self._check_layout(known)
        return known

    def _check_layout(self, fixed: Mapping[str, float]) -> None:
        self._check_single_trials(fixed)
        for effect in self.structure.layout.effects:
            effect.check(fixed)

    def _check_single_trials(self, fixed: Mapping[str, float]) -> None:
        """A single yes or no says nothing of an effect that it shares with no other row."""
        panel, layout = self.structure.panel, self.structure.layout
        if not panel.family.is_yes_or_no(panel.size[panel.sampled]):
            return
        single = np.bincount(panel.area[panel.sampled]).max() == 1
        for effect in layout.local:
            free = [name for name in layout.names[effect.place] if name not in fixed]
            matters = free and fixed.get(layout.names[effect.place][0]) != 0.0
            if matters and (single or isinstance(effect, Stratum if panel.strata else Independent)):
                raise InputError(
                    f"Every row has one trial, so {free[0]} cannot be told from chance. Add up the "
                    "rows of each area and time, or fix that variance."
                )


def _errors_beside(panel: Panel, direct: Floats, arguments: Mapping[str, Any]) -> dict[str, Floats]:
    """The table's columns of sampling errors, as they must be for new direct estimates."""
    names = {
        role: str(panel.column(name).name)
        for role in ("variance", "se", "moe", *LIMITS)
        if isinstance(name := arguments.get(role), str)
        and matching_columns(panel.table.columns, name)
    }
    old = {role: panel.rows().numbers(name) for role, name in names.items()}
    if (scale := panel.transform) is None:
        new = {role: old[role] + direct - panel.y for role in old if role in LIMITS}
        return {names[role]: values for role, values in new.items()}
    with np.errstate(all="ignore"):
        ratio = scale.slope(panel.direct) / scale.slope(direct)
        shift = scale.forward(direct) - panel.y
        new = {
            role: scale.inverse(scale.forward(values) + shift)
            if role in LIMITS
            else values * ratio ** (2 if role == "variance" else 1)
            for role, values in old.items()
        }
    return {names[role]: values for role, values in new.items()}
