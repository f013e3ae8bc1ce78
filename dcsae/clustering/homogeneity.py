"""Do the clusters differ in the variance of their area effects?"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.assembly.structure import Structure
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.statistics import NORMAL_TESTS, ChiSquare, common_variance, score_test
from dcsae.errors import InputError
from dcsae.likelihood.optimum import Optimum, find_optimum
from dcsae.parallel import Task, replicate
from dcsae.table.panel import Panel

METHODS = (*NORMAL_TESTS, "likelihood_ratio", "bootstrap")


def _maximise(panel: Panel, clusters: Clusters) -> Optimum:
    """Maximise the likelihood; for Normal data, the restricted one."""
    method = "reml" if panel.family.is_normal else "ml"
    return find_optimum(Structure(panel, [clusters.effect]).likelihood(method), {})


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """Tests whether clusters share a variance. It serves counts, which have no moment test."""

    panel: Panel
    clusters: Clusters

    @cached_property
    def common(self) -> Optimum:
        """The maximum with one variance."""
        return _maximise(self.panel, Clusters.single(self.panel.n_areas))

    @cached_property
    def separate(self) -> Optimum:
        """The maximum with a variance for each cluster."""
        return _maximise(self.panel, self.clusters)

    def test(self, group: list[int]) -> ChiSquare:
        """Test whether the clusters in ``group`` share one variance."""
        others = [(i,) for i in range(len(self.clusters.labels)) if i not in group]
        tied = replace(self.clusters, groups=(tuple(group), *others)).merged()
        null = _maximise(self.panel, tied) if others else self.common
        return ChiSquare(max(2 * (self.separate.value - null.value), 0.0), len(group) - 1)

    def count_estimates(self) -> tuple[Floats, Floats]:
        """For counts: each cluster's variance, and the variance of that estimate.

        The latter is the expected information's, with each count taken as a Normal observation on
        the link scale. Unlike the observed information, it also exists at 0.
        """
        panel, point, n_terms = self.panel, self.separate.point, len(self.panel.terms)
        sigma2, link = point[n_terms : n_terms + len(self.clusters.labels)], panel.family.link
        assert link is not None
        mean = link.inverse(panel.design[panel.sampled] @ point[:n_terms])
        mean = mean.clip(1e-100, link.upper - 1e-16)
        own = point[-1] if panel.family.parameters else 0.0
        cluster = self.clusters.index[panel.sampled]
        noise = panel.family.direct_variance(mean, 0.0 * mean, panel.size[panel.sampled], own)
        noise = np.minimum(noise * link.slope(mean) ** 2, 1e12)
        return sigma2, 2 / np.bincount(cluster, (sigma2[cluster] + noise) ** -2)


@dataclass(frozen=True)
class HomogeneityTest:
    """A test that all clusters share one variance. A small `p_value` says that they do not."""

    statistic: float
    df: int
    p_value: float
    method: str


def homogeneity_test(
    panel: Panel, clusters: Clusters, method: str | None, replicates: int, **running: Any
) -> HomogeneityTest:
    """Run one of the `METHODS`. ``running`` goes to `replicate`, for the bootstrap."""
    normal, count = panel.family.is_normal, len(clusters.labels)
    default = "score" if normal else "likelihood_ratio"
    method = default if method is None else method
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}; got {method!r}.")
    if method in NORMAL_TESTS and not normal:
        raise InputError(f'The {method!r} test is for Normal data; use "likelihood_ratio".')
    if count == 1:
        raise InputError("There is only one cluster, so there are no variances to compare.")

    name, ratio = default if method == "bootstrap" else method, LikelihoodRatio(panel, clusters)
    if name in NORMAL_TESTS:
        observed = NORMAL_TESTS[name](clusters.areas(panel))
    else:
        observed = ratio.test(list(range(count)))
    if method == "paper" and observed.df < 1:
        raise InputError(
            f"The paper's test has k - p - 1 degrees of freedom, which leaves none for {count} "
            f"clusters and {len(panel.terms)} coefficients. Use the default test."
        )
    p_value = observed.p_value
    if method == "bootstrap":
        task = _null_scores(panel, clusters) if normal else _null_ratios(ratio)
        null = replicate(task, replicates, label="Bootstrap", **running)["statistic"]
        p_value = float(1 + np.sum(null >= observed.statistic - 1e-6)) / (1 + replicates)
    return HomogeneityTest(observed.statistic, observed.df, p_value, method)


def _null_scores(panel: Panel, clusters: Clusters) -> Task:
    areas = clusters.areas(panel)
    sd = np.sqrt(common_variance(areas) + areas.sampling_variance)

    def task(generator: np.random.Generator) -> dict[str, Floats]:
        # The statistic does not depend on the coefficients, so they may as well be 0.
        result = score_test(areas._replace(y=generator.normal(0.0, sd)))
        return {"statistic": np.array(result.statistic)}

    return task


def _null_ratios(ratio: LikelihoodRatio) -> Task:
    panel, clusters, point = ratio.panel, ratio.clusters, ratio.common.point
    simulate = Structure(panel, [Clusters.single(panel.n_areas).effect]).simulate

    def task(generator: np.random.Generator) -> dict[str, Floats]:
        again = LikelihoodRatio(panel.with_response(simulate(point, generator)[1]), clusters)
        return {"statistic": np.array(again.test(list(range(len(clusters.labels)))).statistic)}

    return task
