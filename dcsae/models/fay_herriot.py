"""The Fay-Herriot model for areas observed once, and what it can tell about its clusters."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from dcsae.arrays import check_level
from dcsae.cloning.driver import Clones, resolve_seed
from dcsae.cloning.result import Result
from dcsae.clustering import merging
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.forming import form_clusters
from dcsae.clustering.homogeneity import HomogeneityTest, homogeneity_test
from dcsae.clustering.tables import CLUSTERINGS, eblup_table, estimates_table, mspe_ratios
from dcsae.columns.findings import Doubt
from dcsae.columns.names import quoted
from dcsae.errors import InputError, warn
from dcsae.models.description import Description
from dcsae.models.links import linked
from dcsae.models.model import Model
from dcsae.models.model_fit import ModelFit
from dcsae.options import (
    ClusteringOptions,
    FayHerriotOptions,
    LinkOptions,
    TableOptions,
    among,
    with_options,
)
from dcsae.prediction.predictor import Predictor
from dcsae.table.panel import Panel


class FayHerriot(Model):
    """A regression with an effect for each area, whose variance may differ between clusters.

    The variance is ``sigma2_u``, or ``sigma2_u[<cluster>]`` with clusters.

    Parameters
    ----------
    formula, table, area, family, variance, trials, exposure, ...
        As in `Model`. The table has one row per area, or per area and stratum.
    spatial : {"bym2", "leroux", "sar", "none"}, optional
        As in `RaoYu`. It takes the place of clusters.
    strata_effects : bool
        As in `RaoYu`.
    clusters : str or int, optional
        A column of cluster labels; or a count, or ``"auto"``, to cluster areas by their covariates.
    cluster_method : {"ward", "kmeans"}
    cluster_on : str or sequence of str, optional
        The columns to cluster on. By default, the formula's numeric covariates.
    cluster_criterion : {"wss", "silhouette"}
        How ``"auto"`` chooses the count: the last that explains 2% more of the covariates' sum of
        squares, or the one with the widest mean silhouette.
    standardize : bool
        Give each covariate a standard deviation of 1 before clustering.
    combine : bool or "paper"
        Merge clusters whose variances cannot be told apart. ``"paper"`` does so with the printed
        homogeneity test, which splits too readily.
    combine_alpha : float
        The significance level of the merging's tests.
    """

    _title = "Fay-Herriot"

    @with_options
    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str | Sequence[str],
        **options: Unpack[FayHerriotOptions],
    ) -> None:
        self._table_arguments = {"formula": formula, "area": area}
        self._table_arguments |= among(options, TableOptions, LinkOptions)
        panel = self._prepare(table, self._table_arguments)
        if panel.strata and options["clusters"] is not None:
            raise InputError("Clusters need one row for each area. Leave out clusters or strata.")
        clusters = form_clusters(panel, options["clusters"], among(options, ClusteringOptions))
        combine, combine_alpha = options["combine"], options["combine_alpha"]
        if combine not in (False, True, "paper"):
            raise InputError(f'combine must be True, False or "paper"; got {combine!r}.')
        if not (isinstance(combine_alpha, Real) and 0 < combine_alpha < 1):
            raise InputError(f"combine_alpha must lie between 0 and 1; got {combine_alpha!r}.")
        if combine and not clusters.requested:
            raise InputError("combine merges clusters, so it needs clusters= (--clusters) too.")
        if combine == "paper" and not panel.family.is_normal:
            raise InputError('combine="paper" is for Normal data; use combine=True.')
        self._alpha: float = float(combine_alpha)
        self._use(panel, clusters, combine)

    def _use(self, panel: Panel, clusters: Clusters, combine: bool | str) -> None:
        """Give each of the clusters a variance or, with ``combine``, each merged group of them."""
        if combine and not clusters.groups:
            test = "paper" if combine == "paper" else "score"
            clusters = merging.find_groups(panel.without_apart(), clusters, self._alpha, test)
        self._combine: bool | str = combine
        self._complete: Clusters = clusters
        self._final: Clusters = clusters.merged() if combine else clusters
        arguments: dict[str, Any] = dict(self._table_arguments)
        if clusters.requested:
            arguments |= {"clusters": clusters.to_plain(), "combine": combine}
            arguments["combine_alpha"] = self._alpha
        vars(self).pop("_grouped", None)
        self._assemble(panel, linked(panel, [self._final.effect], arguments), arguments)
        if clusters.requested:
            self._check_unlinked("Clusters")

    def _check_unlinked(self, what: str) -> None:
        if self.structure.layout.linked or self.structure.panel.strata:
            raise InputError(
                f"{what} are for independent areas of one row. Leave out strata and any term like "
                '(1 | region), and with neighbours set spatial="none" (--spatial none).'
            )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred about the table, and how the clusters were formed and merged."""
        merged = [merging.outcome(self._complete)] if self._combine else []
        if len(self._final.labels) < len(self._complete.labels):
            merged[0] += " Intervals take this as given: they do not allow for a wrong merge."
        return (*super().notes, *self._complete.notes, *merged)

    @property
    def clusters(self) -> pd.DataFrame:
        """Each ``area``, its ``cluster``, and the ``parameter`` that is its effect's variance."""
        table = self.structure.panel.labels().assign(
            cluster=np.array(self._complete.labels)[self._complete.index],
            parameter=np.array(self._final.variance_names)[self._final.index],
        )
        return self.structure.panel.in_source_order(table)

    @property
    def cluster_choice(self) -> pd.DataFrame | None:
        """For clusters of covariates, the quality of each count of clusters; otherwise None.

        ``within_ss`` is the within-cluster sum of squares as a share of the total, ``silhouette``
        the mean silhouette, and ``chosen`` marks the count in use before any merging.
        """
        choice = self._complete.choice
        return pd.DataFrame(choice).set_index("clusters") if choice else None

    def explain_merging(self) -> str:
        """Say test by test what ``combine=True`` merged, or would merge, and why."""
        return "\n".join(self._grouped.account)

    def with_clustering(self, clustering: str) -> Self:
        """Return this model with one variance, one for each cluster, or the clusters merged.

        Parameters
        ----------
        clustering : {"simple", "complete", "combined"}
        """
        if clustering not in CLUSTERINGS:
            raise InputError(
                f"clustering must be one of {quoted(CLUSTERINGS)}; got {clustering!r}."
            )
        clusters, combine = self._complete, clustering == "combined" and (self._combine or True)
        if clustering == "simple":
            clusters = Clusters.single(self.structure.panel.n_areas)
        elif not clusters.requested:
            raise InputError("This model has no clusters. Build it with clusters=.")
        elif clustering == "combined":
            clusters = self._grouped
        model = copy(self)
        FayHerriot._use(model, self.structure.panel, clusters, combine)
        return model

    def homogeneity_test(
        self,
        method: str | None = None,
        *,
        replicates: int = 999,
        seed: int | None = None,
        workers: int | None = 1,
        scheduler: str | None = None,
    ) -> HomogeneityTest:
        """Test whether the clusters, before any merging, all have the same variance.

        Parameters
        ----------
        method : {"score", "moment", "paper", "likelihood_ratio", "bootstrap"}, optional
            The default is ``"score"`` for Normal data and ``"likelihood_ratio"`` for counts.
            ``"bootstrap"`` simulates the default statistic under one common variance. ``"paper"``
            rejects too often, and so does ``"moment"`` when clusters differ in sampling variance.
        replicates, seed, workers, scheduler
            For the bootstrap: its size and seed, the number of local processes (None for one per
            core), or the address of a Dask scheduler.

        Returns
        -------
        HomogeneityTest
            With ``statistic``, ``df``, ``p_value`` and ``method``.
        """
        panel = self.structure.panel.without_apart()
        running = {"seed": resolve_seed(seed), "workers": workers, "scheduler": scheduler}
        return homogeneity_test(panel, self._complete, method, replicates, **running)

    def moment_estimates(self) -> pd.DataFrame:
        """Estimate the variances by the method of moments. For Normal data.

        Returns
        -------
        DataFrame
            ``estimate, se, raw, areas, status``, indexed by parameter. A negative ``raw`` estimate
            becomes 0, with the status ``negative``; one from under three areas has ``few_areas``.
        """
        self._check_unlinked("Moment estimates")
        return estimates_table(self.structure.panel.without_apart(), self._final)

    def moment_eblup(self, level: float = 0.95) -> pd.DataFrame:
        """Predict every area by the EBLUP at the moment estimates. For Normal data.

        Returns
        -------
        DataFrame
            The columns of a fit's ``predict``, then the terms of ``mspe = g1 + g2 + 2 g3``.
            With a transformation the terms stay on its scale.

        Warns
        -----
        UserWarning
            If a moment estimate is negative, or rests on one or two areas.
        """
        check_level(level)
        self._check_unlinked("Moment estimates")
        if self.structure.panel.apart:
            raise InputError(
                'The moment EBLUP sets no area apart. Use predict("analytic") of a fit.'
            )
        table, cautions = eblup_table(self.structure.panel, self._final, level)
        for caution in cautions:
            warn(caution)
        return table

    def compare_clusterings(
        self, method: str = "ml", *, clones: Clones = "auto", seed: int | None = None
    ) -> pd.DataFrame:
        """Compare the areas' estimated MSPEs under simple, complete and combined clustering.

        Parameters
        ----------
        method : {"ml", "reml", "moment"}
            Three fits by data cloning with the default predictor, or three moment EBLUPs.
        clones, seed
            For the fits.

        Returns
        -------
        DataFrame
            The minimum, deciles, maximum and mean over the areas of the ratios
            ``simple/complete``, ``simple/combined`` and ``combined/complete``.
        """
        if method not in ("ml", "reml", "moment"):
            raise InputError(f'method must be "ml", "reml" or "moment"; got {method!r}.')
        models = {name: self.with_clustering(name) for name in CLUSTERINGS}
        seed, mspe = resolve_seed(seed), {}
        for name, model in models.items():
            if method == "moment":
                table = model.moment_eblup()
            else:
                table = model.fit(clones, method=method, seed=seed).predict()
            mspe[name] = table["mspe"].to_numpy()
        return mspe_ratios(mspe)

    @cached_property
    def _grouped(self) -> Clusters:
        if self._complete.groups:
            return self._complete
        return merging.find_groups(
            self.structure.panel.without_apart(), self._complete, self._alpha
        )

    def with_result(self, result: Result) -> ModelFit:
        cautions = self._final.small_cluster_warnings(self.structure.panel.without_apart())
        told = tuple(dict.fromkeys([*result.warnings, *cautions]))
        return super().with_result(replace(result, warnings=told))

    def own_doubts(self, predictor: Predictor) -> list[Doubt]:
        return merging.doubts(self._complete, self._final, predictor)

    def _describe(self, name: str, requested: Mapping[str, Any]) -> Description:
        if not (asked := self._complete.requested):
            return super()._describe(name, requested)
        return replace(
            super()._describe(f"Clustered {name}", {**requested, **asked}),
            merging=self.explain_merging() if self._combine else "",
            labels={"cluster": self.clusters["cluster"]},
        )
