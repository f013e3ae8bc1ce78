"""What the compiled kernels share: their decorator, and Gauss-Hermite rules that they can index."""

from functools import cache

import numpy as np
from numba import njit
from numpy.polynomial.hermite_e import hermegauss

from dcsae.arrays import Floats

LOG_2PI = float(np.log(2.0 * np.pi))

kernel = njit(cache=True, nogil=True, error_model="numpy")


@cache
def hermite_rules(orders: tuple[int, ...]) -> Floats:
    """Return an array of shape (rule, 2, node), holding nodes and weights that sum to 1."""
    rules = np.zeros((len(orders), 2, max(orders)))
    for rule, order in zip(rules, orders, strict=True):
        nodes, weights = hermegauss(order)
        rule[:, :order] = nodes, weights / weights.sum()
    return rules


@cache
def hermite_bases(orders: tuple[int, ...]) -> Floats:
    """Return, per rule, the orthogonal matrix from Hermite coefficients to weighted node values."""
    bases = np.zeros((len(orders), max(orders), max(orders)))
    for basis, rule, order in zip(bases, hermite_rules(orders), orders, strict=True):
        basis[:, 0] = np.sqrt(rule[1])
        for k in range(1, order):
            basis[:, k] = (rule[0] * basis[:, k - 1] - np.sqrt(k - 1) * basis[:, k - 2]) / k**0.5
    return bases
