"""Do the clusters differ in the variance of their area effects?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.clustering.clusters import Clusters
from dcsae.clustering.likelihood_ratio import LikelihoodRatio
from dcsae.clustering.statistics import NORMAL_TESTS, common_variance, score_test
from dcsae.errors import InputError
from dcsae.parallel import Task, replicate
from dcsae.table.panel import Panel

METHODS = (*NORMAL_TESTS, "likelihood_ratio", "bootstrap")

# Draws new true values and responses from the model with one variance, at a given point.
Simulator = Callable[[Floats, np.random.Generator], tuple[Floats, Floats]]


@dataclass(frozen=True)
class HomogeneityTest:
    """A test that all clusters share one variance. A small `p_value` says that they do not."""

    statistic: float
    df: int
    p_value: float
    method: str


def homogeneity_test(
    panel: Panel,
    clusters: Clusters,
    method: str | None,
    simulate: Simulator,
    replicates: int,
    **running: Any,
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
        task = _null_scores(panel, clusters) if normal else _null_ratios(ratio, simulate)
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


def _null_ratios(ratio: LikelihoodRatio, simulate: Simulator) -> Task:
    panel, clusters, point = ratio.panel, ratio.clusters, ratio.common.point

    def task(generator: np.random.Generator) -> dict[str, Floats]:
        again = LikelihoodRatio(panel.with_response(simulate(point, generator)[1]), clusters)
        return {"statistic": np.array(again.test(list(range(len(clusters.labels)))).statistic)}

    return task
