"""The inference of a small area model, which can predict every area."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.checks.review import Review, review
from dcsae.cloning.check import Refit
from dcsae.cloning.description import Description
from dcsae.cloning.evidence import Evidence
from dcsae.cloning.inference import Inference
from dcsae.cloning.refit import dispersed_refit, evidence_of
from dcsae.likelihood.profile import ProfileLikelihood
from dcsae.prediction.predictor import Predictor
from dcsae.publishing.observed import Observed
from dcsae.publishing.predictive import Predictive
from dcsae.publishing.presentation import Presentation, Reliability, grades
from dcsae.table.panel import Panel


class AreaInference(Inference):
    """What the published tables, the plots and the report rest on."""

    borders: Ints | None = None  # the pairs of areas that touch on a map
    published: Ints | None = None  # the rows that `predictive` covers, if not all

    def __init__(self, predictor: Predictor, description: Description) -> None:
        super().__init__(predictor.result, description)
        self.predictor = predictor

    @property
    def panel(self) -> Panel:
        return self.predictor.structure.panel

    @cached_property
    def review(self) -> Review:
        """For the package: the doubts with their rows, and the checks behind them."""
        found = review(self.predictor, self.description.arguments, self.borders)
        own = self.description.doubts(self) if self.result.is_sound else ()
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

    def best_grades(self, predictive: Predictive | None = None) -> Ints:
        """For the package: each row's best place among reliable, caution and unreliable."""
        own = self._grades()
        return own if predictive is None else np.maximum(own, grades(predictive.doubts(), len(own)))

    def _grades(self) -> Ints:
        if not self.result.is_sound:
            return np.full(len(self.panel.y), 2)
        return grades(self.review.doubts, len(self.panel.y))

    def predictive(
        self, method: str, level: float, seed: int | None, finite: bool | None, observed: bool
    ) -> Predictive:
        """For the package: a checked request for true values, or for new observations."""
        kind = Observed if observed else Predictive
        return kind(self.predictor, method, level, seed, finite, self.published)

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
        observed: bool = False,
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
            A row that one of the fit's `doubts` touches is ``caution`` at best.
        seed : int, optional
            By default, the fit's.
        finite_population : bool, optional
            Predict the proportion among the area's people, not the chance behind it. This is the
            default for a binomial model with population sizes.
        observed : bool
            Predict ``direct`` itself, sampling noise included: what a new count or sample of the
            row's size will give. For a row with a response, that is a second, independent one.
        replicates, workers, scheduler
            For the bootstrap: its size, the number of local processes (by default one per core),
            or the address of a Dask scheduler.

        Returns
        -------
        DataFrame
            ``area, time`` (if any), ``direct, estimate, mspe, lower, upper, cv, sampled``, in the
            order of the table's rows; then ``suppressed``, if the model has suppressed counts. Its
            ``attrs`` state the settings, and any ``doubts`` of the audit.

        Warns
        -----
        DoubtWarning
            If the fit's status is neither ``converged`` nor ``boundary``, if the table itself
            raised a doubt, or if the predictions fail their audit.
        """
        predictive = self.predictive(method, level, seed, finite_population, observed)
        shown, panel = (
            Presentation(predictive.settings, per, reliability, predictive.doubts),
            predictive.panel,
        )
        shown.check_exposure(panel)
        added = {}
        if threshold is not None:
            added["exceedance"] = predictive.exceedance(shown.thresholds(panel, threshold))
        self.predictor.warn_if_unsound()
        table = shown.rows(panel, predictive.summary(replicates, workers, scheduler)).assign(
            **added
        )
        return panel.in_source_order(
            shown.finish(table, lambda: self.best_grades(predictive), threshold)
        )

    def evidence(self) -> Evidence:
        return evidence_of(self.predictor.structure)

    def _refit(self, number: int, seed: int) -> Refit:
        likelihood = self.predictor.structure.likelihood(self.method, self.result.fixed)
        return dispersed_refit(likelihood, self.result, number, seed)

    @cached_property
    def _profile_likelihood(self) -> ProfileLikelihood:
        predictor = self.predictor
        return ProfileLikelihood(predictor.likelihood, self.result.fixed, predictor.maximum)
