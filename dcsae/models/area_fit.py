"""The fit of a built-in model: a `Fit` that can predict every area."""

import warnings
from functools import cached_property

import pandas as pd

from dcsae.cloning.check import Refit
from dcsae.cloning.comparison import Evidence
from dcsae.cloning.fit import Fit
from dcsae.cloning.profile import ProfileLikelihood
from dcsae.cloning.result import Result
from dcsae.models.base import AreaModel
from dcsae.models.predictor import Predictor
from dcsae.models.publishing import aggregates, benchmarks, changes, checks
from dcsae.models.publishing.predictive import Predictive
from dcsae.models.publishing.presentation import Presentation, Reliability, coefficient_of_variation
from dcsae.models.refit import dispersed_refit, evidence_of


class AreaFit(Fit):
    """The fit of a `RaoYu`, `FayHerriot` or `Functional` model."""

    def __init__(self, result: Result, model: AreaModel) -> None:
        super().__init__(result)
        self._model = model
        self._predictor = Predictor(model, result)

    @property
    def model(self) -> AreaModel:
        """The model that was fitted, with its data."""
        return self._model

    def predict(
        self,
        method: str = "hamilton",
        *,
        level: float = 0.95,
        per: float = 1,
        threshold: float | str | None = None,
        reliability: Reliability = False,
        seed: int | None = None,
        finite_population: bool | None = None,
        replicates: int = 400,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Predict the mean, proportion or rate of every row of the table.

        Parameters
        ----------
        method : {"hamilton", "posterior", "plugin", "analytic", "bootstrap"}
            The default allows for the uncertainty of the parameters; ``"plugin"`` ignores it.
            ``"analytic"`` is for Normal data.
        level : float
            The intervals' coverage.
        per : float
            Give rates per this many, such as 100000.
        threshold : float or str, optional
            A number or a column, in the unit ``per``. Adds ``exceedance``, the probability that
            the true value is above it.
        reliability : bool or pair of float
            Adds ``reliability``: ``caution`` for a CV above the first number (by default 0.2),
            ``unreliable`` above the second (0.3) or for a fit that is not sound, else ``reliable``.
        seed : int, optional
            By default, the fit's.
        finite_population : bool, optional
            Predict the proportion among the area's people, not the chance behind it. This is the
            default for a binomial model with population sizes.
        replicates, workers, scheduler
            For the bootstrap: its size, the number of local processes (by default one per core),
            or the address of a Dask scheduler.

        Returns
        -------
        DataFrame
            ``area, time`` (if any), ``direct, estimate, mspe, lower, upper, cv, sampled``, in the
            order of the table's rows. Its ``attrs`` state the settings.

        Warns
        -----
        UserWarning
            If the fit's status is neither ``converged`` nor ``boundary``.
        """
        predictive = Predictive(self._predictor, method, level, seed, finite_population)
        shown, panel = Presentation(predictive.settings, per, reliability), predictive.panel
        added = {}
        if threshold is not None:
            added["exceedance"] = predictive.exceedance(shown.thresholds(panel, threshold))
        self._warn_if_unsound()
        prediction = predictive.summary(replicates, workers, scheduler)
        table = panel.labels().assign(
            direct=per * panel.direct,
            **shown.columns(prediction.estimate, prediction.mspe, prediction.limits),
            cv=coefficient_of_variation(prediction.estimate, prediction.mspe),
            sampled=panel.sampled,
            **added,
        )
        return shown.finish(panel.in_source_order(table), self._is_sound, threshold)

    aggregate = aggregates.aggregate
    change = changes.change
    aggregate_change = changes.aggregate_change
    benchmark = benchmarks.benchmark
    residuals = checks.residuals
    compare_direct = checks.compare_direct
    model_checks = checks.model_checks

    @property
    def _is_sound(self) -> bool:
        return self.status in ("converged", "boundary")

    @property
    def _heading(self) -> str:
        return f"Data cloning fit of {repr(self._model)[1:-1]}"

    def _warn_if_unsound(self) -> None:
        if not self._is_sound:
            message = f"The fit is {self.status}, so these predictions are not fit to publish. "
            warnings.warn(message + " ".join(self.warnings), stacklevel=3)

    def _refit(self, number: int, seed: int) -> Refit:
        likelihood = self._model._likelihood(self.method, self._result.fixed)
        return dispersed_refit(likelihood, self._result, number, seed)

    def _evidence(self) -> Evidence:
        return evidence_of(self._model, self._predictor.space.parameters)

    @cached_property
    def _profile_likelihood(self) -> ProfileLikelihood:
        predictor = self._predictor
        return ProfileLikelihood(predictor.likelihood, self._result.fixed, predictor.maximum)
