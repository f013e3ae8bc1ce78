"""Likelihood ratio tests between clusterings. They serve counts, which have no moment test."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.assembly.structure import Structure
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.statistics import ChiSquare
from dcsae.likelihood.optimum import Optimum, find_optimum
from dcsae.table.panel import Panel


def maximise(panel: Panel, clusters: Clusters) -> Optimum:
    """Maximise the likelihood; for Normal data, the restricted one."""
    method = "reml" if panel.family.is_normal else "ml"
    return find_optimum(Structure(panel, [clusters.effect]).likelihood(method), {})


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """Compares one variance per cluster with models in which some clusters share theirs."""

    panel: Panel
    clusters: Clusters

    @cached_property
    def common(self) -> Optimum:
        """The maximum with one variance."""
        return maximise(self.panel, Clusters.single(self.panel.n_areas))

    @cached_property
    def separate(self) -> Optimum:
        """The maximum with a variance for each cluster."""
        return maximise(self.panel, self.clusters)

    def test(self, group: list[int]) -> ChiSquare:
        """Test whether the clusters in ``group`` share one variance."""
        others = [(i,) for i in range(len(self.clusters.labels)) if i not in group]
        tied = replace(self.clusters, groups=(tuple(group), *others)).merged()
        null = maximise(self.panel, tied) if others else self.common
        return ChiSquare(max(2 * (self.separate.value - null.value), 0.0), len(group) - 1)

    def count_estimates(self) -> tuple[Floats, Floats]:
        """For counts: each cluster's variance, and the variance of that estimate.

        The latter is the expected information's, with each count taken as a Normal observation on
        the link scale. Unlike the observed information, it also exists at 0.
        """
        panel, point, n_terms = self.panel, self.separate.point, len(self.panel.terms)
        sigma2, link = point[n_terms : n_terms + len(self.clusters.labels)], panel.family.link
        assert link is not None
        mean = link.inverse(panel.design[panel.sampled] @ point[:n_terms]).clip(
            1e-100, link.upper - 1e-16
        )
        own, cluster = point[-1] * len(panel.family.parameters), self.clusters.index[panel.sampled]
        noise = panel.family.direct_variance(mean, 0.0 * mean, panel.size[panel.sampled], own)
        noise = np.minimum(noise * link.slope(mean) ** 2, 1e12)
        return sigma2, 2 / np.bincount(cluster, (sigma2[cluster] + noise) ** -2)
