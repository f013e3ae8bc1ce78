"""What a fit publishes about areas. Each table is drawn from the joint law of its targets."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.checks.review import Review
from dcsae.models.fit import Fit
from dcsae.prediction.law import JointLaw
from dcsae.publishing import aggregates, benchmarks, changes, standardised
from dcsae.publishing.benchmarks import Targets
from dcsae.publishing.groups import Grouping, Weights
from dcsae.publishing.presentation import Presentation, Reliability
from dcsae.publishing.standards import Standard
from dcsae.table.panel import Panel


class AreaFit(Fit, ABC):
    """A fit that can predict the rows of a table of areas."""

    @abstractmethod
    def predictive(
        self, method: str, level: float, seed: int | None, finite: bool | None, observed: bool
    ) -> JointLaw:
        """For the package: the joint law of the true values, or of new observations."""

    @abstractmethod
    def best_grades(self, predictive: JointLaw | None = None) -> Ints:
        """For the package: each row's best place among reliable, caution and unreliable."""

    @property
    def panel(self) -> Panel:
        """For the package: the table's rows, sorted."""
        return self.predictive("hamilton", 0.95, None, None, False).panel

    @property
    def review(self) -> Review:
        """For the package: the doubts with their rows, and the checks behind them, if any ran."""
        return Review(self.panel.doubts, [], np.zeros(len(self.panel.y), dtype=bool), {})

    def with_borders(self, borders: Ints) -> Self:
        """For the package: this fit, with any doubts that a map adds."""
        return self

    def _presentation(self, law: JointLaw, per: float, flags: Reliability = False) -> Presentation:
        return Presentation(law.panel, per, flags, partial(self.best_grades, law))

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
            ``"analytic"`` is for Normal data. A fit from ``for_areas`` has only the default and
            ``"plugin"``.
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
        law = self.predictive(method, level, seed, finite_population, observed)
        shown = self._presentation(law, per, reliability)
        added = {}
        if threshold is not None:
            added["exceedance"] = law.exceedance(shown.thresholds(threshold))
        law.warn_if_unsound()
        found = law.summary(replicates=replicates, workers=workers, scheduler=scheduler)
        table = shown.finish(shown.rows(found).assign(**added), law, threshold)
        return law.panel.in_source_order(table)

    def aggregate(
        self,
        by: Grouping = None,
        *,
        weights: Weights = None,
        statistic: str = "mean",
        method: str = "hamilton",
        level: float = 0.95,
        per: float = 1,
        threshold: float | None = None,
        reliability: Reliability = False,
        finite_population: bool | None = None,
        observed: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict the weighted mean or the total of groups of areas, in each period.

        The estimates are exactly those of `predict`, added up. The MSPE and the limits come from
        joint draws, so they allow for the errors that areas share.

        Parameters
        ----------
        by : str or mapping, optional
            A column of group labels, or the group of each area label. By default, all areas
            together.
        weights : str or float, optional
            A column of population sizes, or 1 for equal weights. By default the model's
            ``population`` or, for Poisson data, its exposure.
        statistic : {"mean", "total"}
            A total is the sum of weight times value.
        method : {"hamilton", "posterior", "plugin"}
        level, per, threshold, reliability, finite_population, observed, seed
            As in `predict`. ``per`` is for means.
        draws : int, optional
            The number of joint draws: by default 4,000, and more for a level above 0.975.

        Returns
        -------
        DataFrame
            ``group`` (with ``by``), ``time`` (if any), ``areas, direct, estimate, mspe, lower,
            upper, cv``, sorted by group and time. ``direct`` is NaN if one of the areas is not
            sampled. ``attrs["notes"]`` says so if the model has no effect in time that all areas
            share.

        Warns
        -----
        UserWarning
            If a group's areas are not the same in every period.
        """
        law = self.predictive(method, level, seed, finite_population, observed)
        shown = self._presentation(law, per, reliability)
        return aggregates.aggregate(law, shown, by, weights, statistic, threshold, draws)

    def standardise(
        self,
        standard: Standard = "internal",
        by: Grouping = None,
        *,
        weights: Weights = None,
        method: str = "hamilton",
        level: float = 0.95,
        per: float = 1,
        threshold: float | None = None,
        reliability: Reliability = False,
        finite_population: bool | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict each area's rate as if it had a standard population's mix of strata.

        Parameters
        ----------
        standard : str, mapping, Series or DataFrame
            ``"who"``, ``"european2013"`` or ``"us2000"`` for age; ``"internal"`` for the whole
            table's mix of all its strata; or your own size for each age band or stratum. Strata
            that the standard does not name are pooled.
        by : str or mapping, optional
            Standardise these groups of areas, in place of single areas.
        weights : str or float, optional
            The rows' populations. By default the model's ``population``, exposure or trials.
        method, level, per, threshold, reliability, finite_population, draws, seed
            As in `aggregate`.

        Returns
        -------
        DataFrame
            ``area`` (or ``group``) and ``time`` (if any); the classical ``direct`` rate with its
            gamma interval ``direct_lower, direct_upper``; the model's ``estimate, mspe, lower,
            upper, cv``; and the indirect ``observed, expected, direct_ratio, ratio, ratio_lower,
            ratio_upper``. Expected counts take each stratum's rate from the whole table.
            ``attrs["notes"]`` says how the standard was matched.
        """
        law = self.predictive(method, level, seed, finite_population, False)
        shown = self._presentation(law, per, reliability)
        return standardised.standardise(law, shown, standard, by, weights, threshold, draws)

    def change(
        self,
        start: Any = None,
        end: Any = None,
        *,
        measure: str = "difference",
        standard: Standard | None = None,
        method: str = "hamilton",
        level: float = 0.95,
        per: float = 1,
        finite_population: bool | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict each area's change between periods, with intervals from joint draws.

        Parameters
        ----------
        start, end : optional
            Times as in the table. Without ``start``, each period is compared with the one before.
            Without ``end``, every later period is compared.
        measure : {"difference", "ratio"}
            End minus start, or end over start, of the estimates that `predict` gives.
        standard : optional
            With strata: compare each area's rates from `standardise`, and not each stratum's own.
        method, level, per, finite_population, draws, seed
            As in `aggregate`. ``per`` is for differences.

        Returns
        -------
        DataFrame
            ``area, start, end, estimate, mspe, lower, upper, p_increase``, sorted by area and time.

        Warns
        -----
        UserWarning
            If an area has no row at a time asked for, or if a ratio's denominator may be 0.
        """
        law = self.predictive(method, level, seed, finite_population, False)
        shown = self._presentation(law, per)
        return changes.change(law, shown, start, end, measure, standard, draws)

    def aggregate_change(
        self,
        by: Grouping = None,
        start: Any = None,
        end: Any = None,
        *,
        weights: Weights = None,
        statistic: str = "mean",
        measure: str = "difference",
        method: str = "hamilton",
        level: float = 0.95,
        per: float = 1,
        finite_population: bool | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict the change between periods in the means or totals of groups of areas.

        The arguments are those of `aggregate` and `change`. Each period has its own weights.

        Returns
        -------
        DataFrame
            ``group`` (with ``by``), ``start, end, estimate, mspe, lower, upper, p_increase``.
        """
        law = self.predictive(method, level, seed, finite_population, False)
        shown = self._presentation(law, per)
        return changes.aggregate_change(
            law, shown, by, start, end, weights, statistic, measure, draws
        )

    def benchmark(
        self,
        targets: Targets,
        by: Grouping = None,
        *,
        weights: Weights = None,
        statistic: str = "total",
        adjustment: str = "mspe",
        exact: bool = False,
        method: str = "hamilton",
        level: float = 0.95,
        per: float = 1,
        reliability: Reliability = False,
        finite_population: bool | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict every row so that each group's total or mean, in each period, meets its target.

        Estimates and limits stay inside the range of the quantity, and rows known exactly do not
        move.

        Parameters
        ----------
        targets : float, mapping, Series or str
            One number; or numbers by time, by group, or by ``(group, time)``, as the model and
            ``by`` require; or a column that holds each row's group's target. Means are in the unit
            ``per``. Groups and periods without a target keep their predictions.
        by, weights, statistic
            As in `aggregate`, but a total by default.
        adjustment : {"mspe", "ratio", "difference"}
            Share out the gap in proportion to weight times MSPE, multiply by one factor, or add one
            amount.
        exact : bool
            Whether the targets are free of error, as from a register. They then add information,
            and the MSPE and limits come from joint draws that meet them. Otherwise the MSPE grows
            by the squared adjustment, and the interval covers both the old one and the moved one.
        method, level, per, reliability, finite_population, seed
            As in `predict`.
        draws : int, optional
            With ``exact``, as in `aggregate`.

        Returns
        -------
        DataFrame
            The columns of `predict`, then ``unbenchmarked`` (its estimate) and ``has_target``.

        Warns
        -----
        UserWarning
            If an estimate has to move by more than four times its root MSPE.
        """
        law = self.predictive(method, level, seed, finite_population, False)
        shown = self._presentation(law, per, reliability)
        return benchmarks.benchmark(
            law, shown, targets, by, weights, statistic, adjustment, exact, draws
        )
