"""Moment estimates of cluster variances in the Fay-Herriot model, and the EBLUP built on them.

Equation numbers are those of Torkashvand, Jafari Jozani and Torabi (2017).
"""

from typing import NamedTuple

import numpy as np

from dcsae.arrays import Floats, Ints


class Areas(NamedTuple):
    """Normal direct estimates with known sampling variances, in clusters 0 to k - 1."""

    y: Floats
    design: Floats
    sampling_variance: Floats
    cluster: Ints

    def within(self, clusters: list[int]) -> "Areas":
        """The areas of some clusters, which are renumbered in rising order."""
        keep = np.isin(self.cluster, clusters)
        cluster = np.searchsorted(np.sort(clusters), self.cluster[keep])
        return Areas(self.y[keep], self.design[keep], self.sampling_variance[keep], cluster)


class Moments(NamedTuple):
    """One entry per cluster."""

    raw: Floats  # equation 3.1, which can be negative
    estimate: Floats  # the same, with negative values set to 0
    variance: Floats  # equation 3.2 at `estimate`
    size: Ints


class Eblup(NamedTuple):
    """Predictions with the terms of their mean squared error."""

    estimate: Floats
    g1: Floats
    g2: Floats
    g3: Floats

    @property
    def mspe(self) -> Floats:
        """Equation 4.3."""
        return self.g1 + self.g2 + 2 * self.g3


def column_space(design: Floats) -> Floats:
    """An orthonormal basis, whatever the columns' units and even if some are redundant."""
    length = np.linalg.norm(design, axis=0)
    basis, singular, _ = np.linalg.svd(design / np.where(length > 0, length, 1), False)
    return basis[:, singular > 1e-12 * singular.max(initial=0)]


def moment_estimates(areas: Areas) -> Moments:
    """Each cluster's mean squared least-squares residual, less its mean sampling variance."""
    basis = column_space(areas.design)
    residual = areas.y - basis @ (basis.T @ areas.y)
    size = np.bincount(areas.cluster)
    raw = np.bincount(areas.cluster, residual**2 - areas.sampling_variance) / size
    estimate = np.maximum(raw, 0)
    return Moments(raw, estimate, moment_variance(areas, estimate[areas.cluster]), size)


def moment_variance(areas: Areas, sigma2: Floats | float) -> Floats:
    """Equation 3.2, for the variances `sigma2` of the areas' effects."""
    total = sigma2 + areas.sampling_variance
    return 2 * np.bincount(areas.cluster, total**2) / np.bincount(areas.cluster) ** 2


def smallest_variance(areas: Areas) -> float:
    """A negligible floor that keeps weights finite for an exact area with no area effect."""
    positive = np.sort(areas.sampling_variance[areas.sampling_variance > 0])
    typical = positive[len(positive) // 2] if len(positive) else np.var(areas.y)
    return 1e-12 * float(typical or 1.0)


def eblup(areas: Areas, moments: Moments) -> Eblup:
    """Equation 4.1 at the moment estimates. Areas whose `y` is NaN get the regression's value."""
    seen = ~np.isnan(areas.y)
    sampled = Areas._make(array[seen] for array in areas)
    sigma2, noise = moments.estimate[areas.cluster], sampled.sampling_variance
    total = np.maximum(sigma2[seen] + noise, smallest_variance(sampled))
    root_weight = total**-0.5

    q, r = np.linalg.qr(sampled.design * root_weight[:, None])
    whitened = np.linalg.solve(r.T, areas.design.T).T
    synthetic = whitened @ (q.T @ (sampled.y * root_weight))
    shrinkage = np.ones(len(seen))
    shrinkage[seen] = noise / total
    estimate, g3 = synthetic.copy(), np.zeros(len(seen))
    estimate[seen] += (1 - shrinkage[seen]) * (sampled.y - synthetic[seen])

    # g3 stands for the mean square of (error in the shrinkage) x (residual), which cannot exceed
    # the residual's variance. Its expansion does, without limit, as `total` goes to 0.
    variance = moments.variance[sampled.cluster]
    g3[seen] = np.minimum(shrinkage[seen] ** 2 * variance / total, total + np.sqrt(variance))
    return Eblup(estimate, sigma2 * shrinkage, shrinkage**2 * (whitened**2).sum(axis=1), g3)
