"""The Fay-Herriot model for areas observed once."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dcsae.data.panel import prepare
from dcsae.data.rows import Rows
from dcsae.models.clustered.forming import Recipe, form_clusters
from dcsae.models.clustered.model import ClusteredModel


class FayHerriot(ClusteredModel):
    """A regression with an effect for each area, whose variance may differ between clusters.

    The variance is ``sigma2_u``, or ``sigma2_u[<cluster>]`` with clusters.

    Parameters
    ----------
    formula : str
        The response and covariates, such as ``"y ~ x + C(region)"``.
    table : DataFrame
        One row per area. An area without a response is predicted all the same.
    area : str
        The column that names the area.
    family : {"normal", "binomial", "poisson"}
    variance, se : str or float, optional
        Normal data: the known sampling variance, or its square root.
    trials, population : str or float, optional
        Binomial data: the number of trials, and the size of the population they were drawn from.
    exposure : str or float, optional
        Poisson data: the person-years or expected count.
    transform : {"log", "logit", "arcsine"}, optional
        Normal data: fit on this scale, and predict on the original one.
    effective_size : str or float, optional
        With a transformed proportion: its effective sample size, in place of a variance.
    zero_variance : {"refuse", "exact", "unsampled"}
        What to do with a response that has no positive variance.
    fractional_counts : bool
        Allow counts that are not whole, such as a survey's effective ones.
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

    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str,
        family: str = "normal",
        variance: str | float | None = None,
        se: str | float | None = None,
        trials: str | float | None = None,
        exposure: str | float | None = None,
        population: str | float | None = None,
        transform: str | None = None,
        effective_size: str | float | None = None,
        zero_variance: str = "refuse",
        fractional_counts: bool = False,
        clusters: str | int | None = None,
        cluster_method: str = "ward",
        cluster_on: str | Sequence[str] | None = None,
        cluster_criterion: str = "wss",
        standardize: bool = True,
        combine: bool | str = False,
        combine_alpha: float = 0.05,
    ) -> None:
        arguments: dict[str, Any] = {
            "formula": formula,
            "area": area,
            "family": family,
            "variance": variance,
            "se": se,
            "trials": trials,
            "exposure": exposure,
            "population": population,
            "transform": transform,
            "effective_size": effective_size,
            "zero_variance": zero_variance,
            "fractional_counts": fractional_counts,
        }
        panel = prepare(table=table, **arguments)
        recipe = Recipe(cluster_method, cluster_on, cluster_criterion, standardize)
        # Errors name rows as the user knows them.
        known_as = table.index if isinstance(table, pd.DataFrame) else panel.table.index
        rows = Rows(panel.table.set_axis(known_as[panel.source_row]), (panel.area_column,))
        formed = form_clusters(panel, rows, clusters, recipe)
        super().__init__(panel, arguments, formed, combine, combine_alpha)

    def to_pymc(self, fixed: Mapping[str, float] | None = None, method: str = "ml") -> Any:
        """Return this model as an ordinary PyMC model with named dims."""
        from dcsae.models.panel_pymc import fay_herriot_model

        likelihood, known = self._checked_likelihood(method, fixed)
        cluster = self._final.index if len(self._final.labels) > 1 else None
        return fay_herriot_model(self._panel, likelihood.parameters, cluster, known, method)
