"""The fit of a built-in model: a `Fit` that can predict every area."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from dcsae.cloning.check import Refit
from dcsae.cloning.comparison import Evidence
from dcsae.cloning.driver import resolve_seed
from dcsae.cloning.fit import Fit, check_level
from dcsae.cloning.profile import ProfileLikelihood
from dcsae.cloning.result import Result
from dcsae.errors import InputError
from dcsae.models.base import AreaModel
from dcsae.models.predictor import METHODS, Predictor
from dcsae.models.refit import dispersed_refit, evidence_of
from dcsae.prediction.summaries import Prediction, summarise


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
            order of the table's rows.

        Warns
        -----
        UserWarning
            If the fit's status is neither ``converged`` nor ``boundary``.
        """
        check_level(level)
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}; got {method!r}.")
        seed = self.seed if seed is None else resolve_seed(seed)
        self._warn_if_unsound()
        predictor, tails = self._predictor, (0.5 - 0.5 * level, 0.5 + 0.5 * level)
        population = predictor.population(finite_population)
        if method == "analytic":
            prediction = predictor.analytic(tails)
        elif method == "bootstrap":
            if replicates + 1 < 1.0 / tails[0] - 1e-6:
                least = int(np.ceil(1.0 / tails[0] - 1e-6)) - 1
                raise InputError(f"An interval at level {level} needs {least} replicates or more.")
            prediction = predictor.bootstrap(
                tails, finite_population, replicates, seed, workers, scheduler
            )
        else:
            mixture = predictor.mixture(method, seed)
            prediction = summarise(mixture, self._model._inverse_link, tails, population)
        return self._tabulate(prediction)

    def _warn_if_unsound(self) -> None:
        if self.status not in ("converged", "boundary"):
            message = f"The fit is {self.status}, so these predictions are not fit to publish. "
            warnings.warn(message + " ".join(self.warnings), stacklevel=3)

    def _tabulate(self, prediction: Prediction) -> pd.DataFrame:
        panel, estimate = self._model._panel, prediction.estimate
        with np.errstate(divide="ignore", invalid="ignore"):
            cv = np.sqrt(prediction.mspe) / np.abs(estimate)
        table = panel.labels().assign(
            direct=panel.direct,
            estimate=estimate,
            mspe=prediction.mspe,
            # The mean of a very skewed distribution can lie beyond its quantiles.
            lower=np.minimum(prediction.limits[:, 0], estimate),
            upper=np.maximum(prediction.limits[:, 1], estimate),
            cv=cv,
            sampled=panel.sampled,
        )
        return panel.in_source_order(table)

    def _refit(self, number: int, seed: int) -> Refit:
        likelihood = self._model._likelihood(self.method, self._result.fixed)
        return dispersed_refit(likelihood, self._result, number, seed)

    def _evidence(self) -> Evidence:
        return evidence_of(self._model, self._predictor.space.parameters)

    @cached_property
    def _profile_likelihood(self) -> ProfileLikelihood:
        predictor = self._predictor
        return ProfileLikelihood(predictor.likelihood, self._result.fixed, predictor.maximum)
