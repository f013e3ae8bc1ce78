"""Quadrature rules, as arrays that compiled kernels can index."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from dcsae.arrays import Floats

LOG_2PI = float(np.log(2.0 * np.pi))
# A larger Gauss-Hermite rule would spend its nodes on empty tails. What a wide effect needs is
# short steps, since the likelihood of a zero count is a cliff about 1 wide on the link scale.
MOST_HERMITE_NODES = 56
_EVEN_REACH = 10.0  # standard deviations, beyond which the weights are lost in rounding


@cache
def hermite_rules(orders: tuple[int, ...]) -> Floats:
    """Return an array of shape (rule, 2, node), holding nodes and weights that sum to 1.

    Beyond `MOST_HERMITE_NODES`, the nodes are evenly spaced.
    """
    rules = np.zeros((len(orders), 2, max(orders)))
    for rule, order in zip(rules, orders, strict=True):
        nodes = np.linspace(-_EVEN_REACH, _EVEN_REACH, order)
        even = order > MOST_HERMITE_NODES
        nodes, weights = (nodes, np.exp(-0.5 * nodes**2)) if even else hermegauss(order)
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
