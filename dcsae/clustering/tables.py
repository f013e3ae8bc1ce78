"""The tables that a clustered model gives besides a fit: moment methods, and comparisons."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.moments import Moments, eblup, moment_estimates
from dcsae.clustering.tukey import FEWEST_AREAS
from dcsae.columns.names import quoted
from dcsae.errors import InputError
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.summaries import summarise
from dcsae.publishing.presentation import Presentation
from dcsae.table.panel import Panel

CLUSTERINGS = ("simple", "complete", "combined")
RATIOS = (("simple", "complete"), ("simple", "combined"), ("combined", "complete"))
STATISTICS = ("minimum", *(f"{percent}%" for percent in range(10, 100, 10)), "maximum", "mean")


def _moments(panel: Panel, clusters: Clusters) -> Moments:
    if not panel.family.is_normal:
        raise InputError(
            f"Moment estimates are for Normal data. For {panel.family.name} data use fit()."
        )
    return moment_estimates(clusters.areas(panel))


def estimates_table(panel: Panel, clusters: Clusters) -> pd.DataFrame:
    """One row per variance."""
    moments = _moments(panel, clusters)
    columns = {
        "estimate": moments.estimate,
        "se": np.sqrt(moments.variance),
        "raw": moments.raw,
        "areas": moments.size,
        "status": np.select(
            [moments.raw < 0, moments.size < FEWEST_AREAS], ["negative", "few_areas"], "ok"
        ),
    }
    return pd.DataFrame(columns, index=pd.Index(clusters.variance_names, name="parameter"))


def eblup_table(panel: Panel, clusters: Clusters, level: float) -> tuple[pd.DataFrame, list[str]]:
    """One row per area in the user's order, and what its reader must be told."""
    moments = _moments(panel, clusters)
    fit = eblup(clusters.areas(panel, unsampled_too=True), moments)
    law = Mixture(np.ones(1), fit.estimate[:, None], np.sqrt(fit.mspe)[:, None])
    found = summarise(law, panel.inverse_link, (0.5 - level / 2, 0.5 + level / 2))
    table = Presentation(panel).rows(found).assign(g1=fit.g1, g2=fit.g2, g3=fit.g3)
    cautions = clusters.small_cluster_warnings(panel)
    if negative := [clusters.variance_names[i] for i in np.flatnonzero(moments.raw < 0)]:
        cautions.append(
            f"The moment estimate of {quoted(negative)} is negative and was set to 0. Its areas "
            "get the regression's value, with an unreliable MSPE. Prefer fit().predict()."
        )
    return panel.in_source_order(table), cautions


def deciles(values: Floats) -> Floats:
    """The `STATISTICS` of some values."""
    return np.append(np.quantile(values, np.linspace(0, 1, 11)), values.mean())


def mspe_ratios(mspe: Mapping[str, Floats]) -> pd.DataFrame:
    """Deciles of the ratios over the areas. Those known exactly have no ratio and are left out."""
    uncertain = np.min(list(mspe.values()), axis=0) > 0
    if not uncertain.any():
        raise InputError("Every area is known exactly, so there are no MSPEs to compare.")
    columns = {
        f"{top}/{bottom}": deciles(mspe[top][uncertain] / mspe[bottom][uncertain])
        for top, bottom in RATIOS
    }
    return pd.DataFrame(columns, index=pd.Index(STATISTICS, name="statistic"))
