"""Tests that every cluster of a Normal Fay-Herriot model has the same variance."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr
from scipy.optimize import brentq
from scipy.special import chdtrc

from dcsae.arrays import Floats
from dcsae.clustering.moments import (
    Areas,
    column_space,
    moment_estimates,
    moment_variance,
    smallest_variance,
)


class ChiSquare(NamedTuple):
    """A statistic with its degrees of freedom."""

    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.statistic)) if self.df > 0 else 1.0


def paper_test(areas: Areas) -> ChiSquare:
    """Equation 3.5 as printed: about the plain mean, on k - p - 1 degrees of freedom."""
    raw = moment_estimates(areas).raw
    return ChiSquare(_spread(areas, raw, raw.mean()), len(raw) - areas.design.shape[1] - 1)


def moment_test(areas: Areas) -> ChiSquare:
    """Equation 3.5 about the size-weighted mean, on k - 1 degrees of freedom."""
    moments = moment_estimates(areas)
    pooled = np.average(moments.raw, weights=moments.size)
    return ChiSquare(_spread(areas, moments.raw, pooled), len(moments.raw) - 1)


def _spread(areas: Areas, raw: Floats, pooled: float) -> float:
    variance = moment_variance(areas, max(pooled, smallest_variance(areas)))
    return float(((raw - pooled) ** 2 / variance).sum())


def score_test(areas: Areas) -> ChiSquare:
    """The score test of the restricted likelihood, at the estimate of a common variance.

    It is equation 3.5 with each squared residual weighted by its precision, and with allowance
    for the estimated coefficients. So it keeps its size when sampling variances differ widely.
    """
    null = _CommonVariance(areas)
    sigma2 = null.estimate()
    weight, q, contribution = null.terms(sigma2)
    score = np.bincount(areas.cluster, contribution) / 2
    # Half the sums of squares of the blocks of P = W^1/2 (I - QQ') W^1/2, which is never formed.
    order = np.argsort(areas.cluster, kind="stable")
    blocks = np.split((q * np.sqrt(weight)[:, None])[order], np.bincount(areas.cluster).cumsum())
    grams = np.array([(block.T @ block).ravel() for block in blocks[:-1]])
    diagonal = np.bincount(areas.cluster, weight**2 * (1 - 2 * (q**2).sum(axis=1)))
    information = (np.diag(diagonal) + grams @ grams.T) / 2

    # A cluster that the regression fits exactly says nothing about its variance.
    leftover = np.bincount(areas.cluster, 1 - (q**2).sum(axis=1))
    informative = (leftover > 1e-8) & (np.diag(information) > 0)
    # A common variance of 0 is contradicted only by clusters that want a larger one.
    counted = informative & (score > 0) if sigma2 == 0 else informative
    scale = np.sqrt(np.diag(information)[counted])
    correlation = information[np.ix_(counted, counted)] / np.outer(scale, scale)
    z = score[counted] / scale
    statistic = z @ np.linalg.pinv(correlation, rcond=1e-10, hermitian=True) @ z
    return ChiSquare(float(statistic), max(int(informative.sum()) - 1, 0))


NORMAL_TESTS = {"score": score_test, "moment": moment_test, "paper": paper_test}


def common_variance(areas: Areas) -> float:
    """The restricted maximum likelihood estimate of one variance for all clusters."""
    null = _CommonVariance(areas)
    return null.estimate() * null.unit


class _CommonVariance:
    """The model with one variance, in units that make its total variance about 1."""

    def __init__(self, areas: Areas) -> None:
        self.basis = column_space(areas.design)
        residual = areas.y - self.basis @ (self.basis.T @ areas.y)
        floor = smallest_variance(areas)
        self.unit = max(float(np.mean(residual**2)), floor)
        self.residual = residual / np.sqrt(self.unit)
        self.noise = np.maximum(areas.sampling_variance, floor) / self.unit

    def terms(self, sigma2: float) -> tuple[Floats, Floats, Floats]:
        """Weights, a basis of the weighted design, and twice each area's part of the score."""
        weight = 1 / (sigma2 + self.noise)
        root = np.sqrt(weight)
        q = self.basis * root[:, None]
        if q.size:  # numpy.linalg.qr spends most of its time on checks at these sizes
            q = dorgqr(*dgeqrf(q)[:2])[0]
        whitened = root * self.residual
        whitened -= q @ (q.T @ whitened)
        return weight, q, weight * (whitened**2 - 1 + np.einsum("ij,ij->i", q, q))

    def estimate(self) -> float:
        @cache
        def slope(sigma2: float) -> float:
            # Over the information, which makes it nearly linear in the variance.
            weight, _, contribution = self.terms(sigma2)
            return float(contribution.sum() / (weight @ weight))

        if self.basis.shape[0] <= self.basis.shape[1]:
            return 0.0
        # From above: a few very precise areas can make 0 a local maximum that is not the best.
        high = 2.0
        while slope(high) > 0:
            high *= 4
        for low in high * np.array([0.25, 0.05, 1e-2, 1e-3, 1e-4, 1e-6, 0]):
            if slope(low) > 0:
                return float(brentq(slope, low, high, xtol=1e-16, rtol=1e-9))
            high = low
        return 0.0
