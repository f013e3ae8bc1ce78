"""Clusters that were merged for want of evidence, and may well vary more than their group."""

import numpy as np
from scipy.special import chdtri

from dcsae.checks.probes import Probe
from dcsae.clustering.clusters import Clusters
from dcsae.columns.findings import Doubt
from dcsae.columns.names import quoted
from dcsae.publishing.area_inference import AreaInference

_TOO_NARROW = 1.42  # an error variance so many times larger turns a coverage of 0.95 into 0.90


def merged_clusters(complete: Clusters, final: Clusters, fit: AreaInference) -> list[Doubt]:
    """Judge each merged cluster at the upper 80% limit of its own residual variance."""
    if len(final.labels) == len(complete.labels):
        return []
    probe, seen = Probe(fit.predictor), fit.panel.sampled
    (scores, precision), cluster = probe.innovations, complete.index[seen]
    ratio = np.bincount(cluster, scores**2) / chdtri(np.bincount(cluster), 0.8)
    shrinkage = (probe.noise * precision).clip(1e-9, 1.0 - 1e-3)
    # The MSPE under that variance, as a multiple of the one that is reported.
    inflation = 1.0 + (ratio[cluster] - 1.0) * shrinkage / (1.0 - shrinkage)
    doubted = np.bincount(cluster, inflation) > _TOO_NARROW * np.bincount(cluster)
    doubted &= np.bincount(complete.index) < np.bincount(final.index)[_group_of(complete, final)]
    names = quoted(np.array(complete.labels)[doubted])
    text = (
        f"The data cannot rule out that the merged cluster {names} "
        "varies so much more than its group that its 95% intervals cover under 90%. To publish "
        "them, keep the clusters separate: combine=False, or no --combine."
    )
    return [Doubt(text, doubted[complete.index])] * bool(doubted.any())


def _group_of(complete: Clusters, final: Clusters) -> np.ndarray:
    return final.index[np.unique(complete.index, return_index=True)[1]]
