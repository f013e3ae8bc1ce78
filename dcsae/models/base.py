"""What every built-in model shares: the way from a likelihood to a fit."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from dcsae.arrays import Floats
from dcsae.cloning.collapse import collapse_result
from dcsae.cloning.driver import Clones, parse_clones, resolve_seed
from dcsae.cloning.likelihood import LIMITS, Likelihood, Parameter
from dcsae.cloning.priors import check_priors
from dcsae.cloning.result import Result
from dcsae.cloning.space import Space
from dcsae.data.panel import Panel
from dcsae.data.rows import READING_NOTES, SIMULATED_NOTE
from dcsae.data.transforms import Transform
from dcsae.errors import InputError
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.summaries import InverseLink

if TYPE_CHECKING:
    from dcsae.models.area_fit import AreaFit


class AreaModel(ABC):
    """A small area model with its data.

    A *point* is a vector as the model's `Likelihood` takes it. Arrays over rows are in the order of
    ``_panel``, and on the link scale.

    Parameters
    ----------
    panel : Panel
    arguments : mapping
        The constructor's arguments but for the table, as plain data, so that it can be saved.
    """

    def __init__(self, panel: Panel, arguments: Mapping[str, Any]) -> None:
        self._panel = panel
        self._arguments = dict(arguments)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred about the table, such as its time step."""
        return self._panel.notes

    def __repr__(self) -> str:
        panel = self._panel
        size = f"{panel.n_areas} areas, {len(panel.y)} rows"
        return f"<{type(self).__name__} {panel.formula!r}, {panel.family}, {size}>"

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
    ) -> "AreaFit":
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
        likelihood, known = self._checked_likelihood(method, fixed)
        check_priors(priors or {}, [parameter.name for parameter in likelihood.parameters])
        if engine == "replicate":
            from dcsae.models.replicated import replicate_result

            result = replicate_result(self, ladder, method, known, priors or {}, seed, progress)
        else:
            result = collapse_result(
                likelihood, ladder, method, known, priors or {}, seed, progress
            )
        return self._wrap(result)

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
            back, and a column of variances or standard errors follows the new response.
        """
        panel = self._panel
        if panel.response not in panel.table.columns or panel.response == "truth":
            raise InputError(
                f"simulate() needs a response that is a plain column; got {panel.response!r}."
            )
        generator = np.random.default_rng(resolve_seed(seed))
        theta, y = self._simulate(self._point_from(dict(parameters)), generator)
        link = self._inverse_link
        columns = {panel.response: y, "truth": theta if link is None else link(theta)}
        if panel.transform is not None:
            columns |= self._untransformed_columns(panel.transform, y)
        table = panel.in_source_order(panel.table.assign(**columns))
        table.attrs = {READING_NOTES: [SIMULATED_NOTE]}  # so that plots and reports say so
        return table

    def _untransformed_columns(self, transform: Transform, y: Floats) -> dict[str, Floats]:
        """Return the response ``y`` as the user gives it, with the errors that the model needs."""
        panel, direct = self._panel, transform.inverse(y)
        with np.errstate(divide="ignore"):
            se = np.sqrt(panel.size) / transform.slope(direct)
        columns = {panel.response: direct}
        for role, values in (("variance", se**2), ("se", se)):
            if isinstance(name := self._arguments.get(role), str):
                columns[str(panel.column(name).name)] = values
        return columns

    @abstractmethod
    def to_pymc(self, fixed: Mapping[str, float] | None = None, method: str = "ml") -> Any:
        """Return this model as an ordinary PyMC model."""

    @abstractmethod
    def _likelihood(self, method: str, fixed: Collection[str]) -> Likelihood:
        """Return the likelihood. REML integrates out the coefficients that are not ``fixed``."""

    @abstractmethod
    def _conditional(self, point: Floats, likelihood: Likelihood) -> tuple[Floats, Floats]:
        """Return each row's mean and variance given the data and ``point``."""

    @abstractmethod
    def _conditional_draws(
        self, point: Floats, likelihood: Likelihood, generator: np.random.Generator, count: int
    ) -> Floats:
        """Return joint Normal draws, of shape (count, rows), with `_conditional`'s moments."""

    @abstractmethod
    def _simulate(self, point: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Return new true values and responses; the latter NaN on rows that are not sampled."""

    @abstractmethod
    def _analytic(
        self, point: Floats, method: str, fixed: Collection[str]
    ) -> tuple[Floats, Floats]:
        """Return the EBLUP and its second-order MSE. Only called for Normal data."""

    @abstractmethod
    def _residuals(self, point: Floats, fixed: Collection[str], seed: int) -> tuple[Floats, Floats]:
        """Return each row's regression part, and its standard Normal residual or NaN."""

    def _mixture(self, points: Floats, weights: Floats, likelihood: Likelihood) -> Mixture:
        """Return the rows' distributions given the data, mixed over ``points``."""
        means, sds = np.empty((2, len(self._panel.y), len(points)))
        for k, point in enumerate(points):
            means[:, k], sds[:, k] = self._conditional(point, likelihood)
        return Mixture(weights, means, np.sqrt(sds, out=sds))

    def _check_estimable(self, fixed: Mapping[str, float]) -> None:
        """Refuse a fit that the table's layout alone rules out."""
        panel = self._panel
        terms = [term for term in panel.terms if term not in fixed]
        if panel.sampled.sum() <= len(terms):
            raise InputError(
                f"Only {panel.sampled.sum()} rows have a response: too few to estimate "
                f"{len(terms)} coefficients and a variance."
            )

    def _wrap(self, result: Result) -> "AreaFit":
        """Return the fit that users meet, for a new or a loaded result."""
        from dcsae.models.area_fit import AreaFit

        return AreaFit(result, self)

    def _with_response(self, y: Floats) -> Self:
        """Return this model with other responses on the same sampled rows."""
        model = copy(self)
        model._panel = replace(self._panel, y=y)
        return model

    @property
    def _inverse_link(self) -> InverseLink:
        if self._panel.transform is not None:
            return self._panel.transform.inverse
        return {"binomial": expit, "poisson": np.exp}.get(self._panel.family)

    def _checked_likelihood(
        self, method: str, fixed: Mapping[str, float] | None
    ) -> tuple[Likelihood, dict[str, float]]:
        if method not in ("ml", "reml"):
            raise InputError(f'method must be "ml" or "reml"; got {method!r}.')
        if method == "reml" and self._panel.family != "normal":
            raise InputError(f'REML is for Normal data; fit {self._panel.family} data by "ml".')
        fixed = {} if fixed is None else dict(fixed)
        likelihood = self._likelihood(method, fixed)
        known = _checked_values(fixed, likelihood.parameters)
        self._check_estimable(known)
        return likelihood, known

    def _point_from(self, values: Mapping[str, float]) -> Floats:
        likelihood = self._likelihood("ml", ())
        idle = {
            parameter.name
            for parameter in likelihood.parameters
            if parameter.idle_without and all(values.get(v) == 0 for v in parameter.idle_without)
        }
        values = {name: value for name, value in values.items() if name not in idle}
        space = Space(likelihood, _checked_values(values, likelihood.parameters))
        if space.free.any():
            missing = ", ".join(np.array(space.names)[space.free])
            raise InputError(f"parameters has no value for {missing}.")
        return space.start


def _checked_values(
    values: Mapping[str, float], parameters: tuple[Parameter, ...]
) -> dict[str, float]:
    kinds = {parameter.name: parameter.kind for parameter in parameters}
    for name, value in values.items():
        if name not in kinds:
            raise InputError(f"There is no parameter {name!r}; there are {', '.join(kinds)}.")
        lower, upper = LIMITS[kinds[name]]
        closed = kinds[name] in ("variance", "fraction")
        if not isinstance(value, Real) or not (lower < value < upper or (closed and value == 0)):
            bracket = "[" if closed else "("
            raise InputError(f"{name} must be in {bracket}{lower:g}, {upper:g}); got {value!r}.")
    return {name: float(value) for name, value in values.items()}
