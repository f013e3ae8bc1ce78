"""The simulation design of the clustered Fay-Herriot paper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats
from dcsae.clustering.moments import Areas
from dcsae.studies import clustered_printed as printed


@dataclass(frozen=True)
class Setting:
    """One setting of the paper's design: 268 areas in ten clusters, less any that are removed."""

    variances: tuple[float, ...]
    largest_sampling_variance: float = 0.5
    removed: tuple[int, ...] = ()  # clusters, by their size

    def truth(self) -> tuple[Areas, Floats]:
        """The areas with `y` at its mean, and the variance of each one's effect."""
        # The paper's covariate, the percentage of patients over 70, is not public. Clusters of a
        # single covariate are intervals of it.
        rng, sizes = np.random.default_rng(0), np.array(printed.CLUSTER_SIZES)
        cluster = np.repeat(np.arange(len(sizes)), sizes)
        design = np.column_stack([np.ones(len(cluster)), np.sort(rng.uniform(5, 35, len(cluster)))])
        noise = rng.uniform(0.25, self.largest_sampling_variance, len(cluster))
        areas = Areas(design @ printed.COEFFICIENTS, design, noise, cluster)
        kept = np.flatnonzero(~np.isin(sizes, self.removed))
        areas = areas.within(kept.tolist())
        return areas, np.array(self.variances, dtype=float)[kept][areas.cluster]


def draw(areas: Areas, sigma2: Floats, rng: np.random.Generator) -> tuple[Floats, Areas]:
    """The true values, and the areas with their direct estimates."""
    theta = rng.normal(areas.y, np.sqrt(sigma2))
    return theta, areas._replace(y=rng.normal(theta, np.sqrt(areas.sampling_variance)))


def listed(values: Sequence[float]) -> str:
    """A short label for a setting."""
    return " ".join(f"{value:g}" for value in (values[:1] if len(set(values)) == 1 else values))
