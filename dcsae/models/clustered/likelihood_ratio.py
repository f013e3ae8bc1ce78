"""Likelihood ratio tests between clusterings. They serve counts, which have no moment test."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from dcsae.arrays import Floats
from dcsae.cloning.optimum import Optimum, find_optimum
from dcsae.data.panel import Panel
from dcsae.kernels.homogeneity import ChiSquare
from dcsae.models.clustered.clusters import Clusters
from dcsae.models.panel_likelihood import CountLikelihood, NormalLikelihood


def maximise(panel: Panel, clusters: Clusters) -> Optimum:
    """Maximise the likelihood; for Normal data, the restricted one."""
    structure = clusters.structure(panel)
    if panel.family == "normal":
        return find_optimum(NormalLikelihood(structure, panel.y, panel.terms), {})
    return find_optimum(CountLikelihood(structure, panel.y), {})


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
        panel, n_terms = self.panel, len(self.panel.terms)
        beta, sigma2 = np.split(self.separate.point, [n_terms])
        eta, cluster = panel.design[panel.sampled] @ beta, self.clusters.index[panel.sampled]
        slope = expit(eta) * expit(-eta) if panel.family == "binomial" else np.exp(eta)
        precision = np.maximum(panel.size[panel.sampled] * slope, 1e-12)
        return sigma2, 2 / np.bincount(cluster, (sigma2[cluster] + 1 / precision) ** -2)
