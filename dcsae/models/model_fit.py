"""The fit of a built-in model."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.checks import backtest, validation
from dcsae.checks.review import Review, review
from dcsae.cloning.check import Refit
from dcsae.cloning.evidence import Evidence
from dcsae.cloning.refit import dispersed_refit, evidence_of
from dcsae.errors import warn
from dcsae.likelihood.profile import ProfileLikelihood
from dcsae.models.area_fit import AreaFit
from dcsae.models.description import Description
from dcsae.options import SIZE_COLUMNS
from dcsae.prediction.law import JointLaw
from dcsae.prediction.observed import Observed
from dcsae.prediction.predictive import Predictive, unshared_periods
from dcsae.prediction.predictor import Predictor
from dcsae.publishing import checks, curves
from dcsae.publishing.curves import Terms
from dcsae.publishing.presentation import grades
from dcsae.table.later import Later, extend
from dcsae.table.panel import Panel

if TYPE_CHECKING:
    from dcsae.models.model import Model


class ModelFit(AreaFit):
    """The fit of a `Model` or of one of its presets."""

    predictor: Predictor
    borders: Ints | None = None  # the pairs of areas that touch on a map
    published: Ints | None = None  # the rows that `predictive` covers, if not all

    def __init__(self, predictor: Predictor, description: Description, model: "Model") -> None:
        super().__init__(predictor.result, description)
        self.predictor, self._model = predictor, model

    @property
    def model(self) -> "Model":
        """The model that was fitted, with its data."""
        return self._model

    @property
    def panel(self) -> Panel:
        return self.predictor.structure.panel

    @cached_property
    def review(self) -> Review:
        """For the package: the doubts with their rows, and the checks behind them."""
        found = review(self.predictor, self.description.arguments, self.borders)
        own = self._model.own_doubts(self.predictor) if self.result.is_sound else ()
        return replace(found, doubts=(*found.doubts, *own))

    def with_borders(self, borders: Ints) -> Self:
        """For the package: this fit, with its doubts extended by what a map shows."""
        fit = copy(self)
        fit.borders = borders
        vars(fit).pop("review", None)
        return fit

    @property
    def doubts(self) -> tuple[str, ...]:
        """What speaks against publishing, even if the fit converged; each with its remedy."""
        return tuple(doubt.text for doubt in self.review.doubts)

    def best_grades(self, predictive: JointLaw | None = None) -> Ints:
        own = self._grades()
        return own if predictive is None else np.maximum(own, grades(predictive.doubts(), len(own)))

    def _grades(self) -> Ints:
        if not self.result.is_sound:
            return np.full(len(self.panel.y), 2)
        return grades(self.review.doubts, len(self.panel.y))

    def predictive(
        self, method: str, level: float, seed: int | None, finite: bool | None, observed: bool
    ) -> JointLaw:
        kind = Observed if observed else Predictive
        return kind(self.predictor, method, level, seed, finite, self.published)

    def forecast(
        self, periods: int = 1, *, table: pd.DataFrame | None = None, **options: Any
    ) -> pd.DataFrame:
        """Predict every area, or groups of areas, in the periods after the table's last.

        Nothing is refitted: the result is that of adding rows without a response to the table.

        Parameters
        ----------
        periods : int
            How many.
        table : DataFrame, optional
            Later values of covariates and sizes, by area and time or by one of them. Without it, a
            column that follows a trend or a cycle common to all areas is continued, and any other
            keeps each area's last value.
        **options
            Those of `predict`, such as ``per``, ``level`` and ``observed``. With ``by``,
            ``weights`` or ``statistic``, those of `aggregate`.

        Returns
        -------
        DataFrame
            The columns of `predict` or `aggregate`, for the later periods alone. ``attrs["notes"]``
            says what was assumed.

        Warns
        -----
        UserWarning
            If a column that changes over time keeps its last value, or if the model has no effect
            in time that all areas share.
        """
        arguments = self.description.arguments
        is_grouped = bool({"by", "weights", "statistic"} & set(options))
        roles = ["population", *SIZE_COLUMNS] if options.get("observed") else ["population"]
        if is_grouped and options.get("weights") is None:
            roles.append("exposure")
        used = [*map(arguments.get, roles), *map(options.get, ("by", "weights", "threshold"))]
        ahead = _Ahead(self, later := extend(self.panel, periods, table, arguments, used))
        found = ahead.aggregate(**options) if is_grouped else ahead.predict(**options)
        cautions = [*unshared_periods(self.predictor.structure), *later.cautions]
        for caution in cautions:
            warn(caution)
        found.attrs |= {"periods": int(periods), "notes": [*cautions, *later.notes]}
        return found

    def backtest(
        self, origins: int | Iterable[Any], *, horizon: int = 1, level: float = 0.95
    ) -> pd.DataFrame:
        """Refit the model to the data up to each origin, and score its forecast of a later period.

        The refits maximise the likelihood, with this fit's method, fixed values and seed. A
        forecast has the real covariates and sizes of its period, and the intervals of
        ``observed=True``.

        Parameters
        ----------
        origins : int or list
            How many of the last periods to forecast; or the times at which the refits' data end.
        horizon : int
            How far ahead to forecast, in periods that have data.
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            A row for each ``origin``, with the ``time`` forecast and its ``areas`` with a response;
            their ``observed`` total count, or plain mean for Normal data; its forecast as
            ``estimate, lower, upper``, and whether it was ``inside``; the ``areas_inside`` their
            own intervals, as a share, and their ``mean_absolute_error``; and the refit's
            ``status``. ``attrs["notes"]`` sums it up.

        Warns
        -----
        UserWarning
            If more totals or areas are outside their intervals than chance explains.
        """
        return backtest.backtest(self.predictor, self._on, origins, horizon, level)

    def validate(
        self, share: float = 0.5, repeats: int = 5, seed: int | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Measure on the table's own data how the intervals cover, and what the model gains.

        Each count or estimate is split at random into two parts that are independent given the true
        value. The model is refitted to the first, and its default predictions are scored on the
        second.

        Parameters
        ----------
        share : float
            Of each row's information that the refit gets. From 0.5 to 0.7 is usual.
        repeats : int
            How many splits.
        seed : int, optional
            By default, the fit's.
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            A line for each ``repeat``: the ``rows`` scored; their ``coverage`` by intervals for the
            second part; ``mse_ratio``, the model's mean squared error over that of the first part's
            direct estimates; and the refit's ``status``. ``attrs["notes"]`` sums it up.

        Warns
        -----
        UserWarning
            If the intervals cover less than chance explains.
        """
        return validation.validate(
            self.predictor, self._on, share, repeats, self._seed(seed), level
        )

    def _on(self, panel: Panel, fixed: Mapping[str, float]) -> Predictor:
        model = self._model.on(panel)
        return model.fit("limit", method=self.method, fixed=fixed, seed=self.seed).predictor

    def residuals(self, *, seed: int | None = None) -> pd.DataFrame:
        """Return residuals that are standard Normal, and nearly independent, if the model holds.

        Each is the error of predicting a row from the regression and the area's earlier rows. For
        counts they are randomised quantile residuals.

        Parameters
        ----------
        seed : int, optional
            For counts; by default, the fit's.

        Returns
        -------
        DataFrame
            ``area, time`` (if any), ``direct, fitted, standardised``, in the order of the table's
            rows. ``fitted`` is the regression without the area's effects, on the scale of
            ``direct``. ``standardised`` is NaN without a response, and where the regression fits a
            row exactly.
        """
        return checks.residuals(self.predictor, self._seed(seed))

    def compare_direct(self, predictions: pd.DataFrame | None = None) -> pd.DataFrame:
        """Set the direct estimates and their errors beside the model's.

        Parameters
        ----------
        predictions : DataFrame, optional
            A table from `predict` or `benchmark`; by default, ``predict()``.

        Returns
        -------
        DataFrame
            ``area, time`` (if any), ``direct, direct_se, direct_cv, estimate, se, cv, gain``, in
            the order and units of the predictions. ``gain`` is the direct variance over the MSPE:
            how many times larger the sample would have to be to match the model. For counts and
            effective sample sizes, the direct variance is that expected under the model, so it is
            never 0.
        """
        table = self.predict() if predictions is None else predictions
        checks.check_whole(self.panel, table)
        if table.attrs.get("observed"):  # the gain is in knowing the true value
            table = self.predict(**{name: table.attrs[name] for name in ("method", "per", "seed")})
        return checks.compare_direct(self.predictor, table)

    def model_checks(
        self, predictions: pd.DataFrame | None = None, *, seed: int | None = None
    ) -> pd.Series:
        """Sum up `residuals` and `compare_direct`, whose arguments these are.

        Returns
        -------
        Series
            ``residual_mean, residual_sd, residual_skewness, residual_kurtosis`` (excess),
            ``residual_autocorrelation`` (between an area's successive rows), ``share_beyond_1.96``,
            ``normality_p_value`` (Shapiro-Wilk), ``correlation_with_direct, median_gain`` and
            ``share_gaining``; with neighbours, ``moran_i`` and ``moran_p_value``, as in the fit's
            doubts. What the data are too few for is NaN.
        """
        compared = self.compare_direct(predictions)
        found = checks.model_checks(self.predictor, compared, self._seed(seed))
        if self.panel.neighbours is not None or self.borders is not None:
            found |= self.review.spatial
        return pd.Series(found, dtype=float, name="value").rename_axis("check")

    def curves(
        self,
        terms: Terms = None,
        *,
        times: Iterable[Any] | None = None,
        level: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Estimate the population's coefficient curves, with pointwise bands.

        The bands allow for the uncertainty of every parameter, as the default prediction does.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all.
        times : list, optional
            Times as in the table, or any numbers (years, for calendar times). By default, the
            table's times.
        level : float
        seed : int, optional
            By default, the fit's.

        Returns
        -------
        DataFrame
            ``term, time, estimate, se, lower, upper``.
        """
        chosen = curves.chosen_curves(self.description.curves, terms)
        return curves.curves(self.predictor, chosen, times, level, self._seed(seed))

    def area_curves(
        self, terms: Terms = None, *, level: float = 0.95, seed: int | None = None
    ) -> pd.DataFrame:
        """Predict each area's own coefficients at its rows, with pointwise bands.

        For other times, add rows without a response to the table. The arguments are those of
        `curves`.

        Returns
        -------
        DataFrame
            ``term, area, time, estimate, se, lower, upper``, sorted in that order.
        """
        chosen = curves.chosen_curves(self.description.curves, terms)
        return curves.area_curves(self.predictor, chosen, level, self._seed(seed))

    def evidence(self) -> Evidence:
        return evidence_of(self.predictor.structure)

    def _refit(self, number: int, seed: int) -> Refit:
        likelihood = self.predictor.structure.likelihood(self.method, self.result.fixed)
        return dispersed_refit(likelihood, self.result, number, seed)

    @cached_property
    def _profile_likelihood(self) -> ProfileLikelihood:
        predictor = self.predictor
        return ProfileLikelihood(predictor.likelihood, self.result.fixed, predictor.maximum)


class _Ahead(ModelFit):
    """A fit on a longer panel, which publishes the later rows alone."""

    def __init__(self, fit: ModelFit, later: Later) -> None:
        longer = fit.predictor.structure.on(later.panel)
        super().__init__(fit.predictor.on(longer), fit.description, fit.model)
        self._fit, self.published = fit, later.rows

    def _grades(self) -> Ints:
        """A forecast rests on all its area's rows, so a doubt about any of them touches it."""
        of_area = np.zeros(self.panel.n_areas, dtype=np.int64)
        np.maximum.at(of_area, self._fit.panel.area, self._fit.best_grades())
        return of_area[self.panel.area[self.published]]
