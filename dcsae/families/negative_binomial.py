"""Counts that vary more than Poisson ones. Every formula holds down to a dispersion of 0."""

import math
from typing import Any

import numpy as np
from numba import carray
from scipy.special import betainc, digamma, expit, polygamma

from dcsae.arrays import Floats
from dcsae.families.counts import HURDLE_NODES
from dcsae.families.poisson import Poisson
from dcsae.kernels import kernel
from dcsae.likelihood.base import Parameter
from dcsae.solvers.counts import LARGEST_PREDICTOR, expm1, log1p

_NEARLY_POISSON = 1e-9  # below this dispersion, the Beta function of its inverse loses its digits
_MEANING = "Extra variation of the counts: their variance is mean + dispersion \u00d7 mean²"


@kernel
def _excess(x: float) -> float:
    """Return ``(x - log(1 + x)) / x**2``."""
    if abs(x) > 0.005:
        return (x - math.log1p(x)) / (x * x)
    return 1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6 - x / 7))))


@kernel
def _rising(y: Floats, own: float) -> tuple[Floats, Floats]:
    """Return each sum of ``log(1 + j * own)`` over ``j < y``, and its slope in ``own``.

    That is a ratio of gamma functions. Shifted by 12, Stirling's series gives it without a loss.
    """
    values, slope = np.zeros(len(y)), np.zeros(len(y))
    shift = 12 if own > 1 / 12 else 0
    inner = own / (1.0 + shift * own)
    for t, count in enumerate(y):
        x = count * inner
        outer, excess = inner / (1.0 + x), _excess(x)
        values[t] = (count - 0.5) * math.log1p(x) - count * x * excess
        by_inner = count * (count * excess - 0.5 / (1.0 + x))
        for power, weight in ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260)):
            values[t] += weight * (outer**power - inner**power)
            grown = outer ** (power - 1) / (1.0 + x) ** 2
            by_inner += weight * power * (grown - inner ** (power - 1))
        values[t] += count * math.log1p(shift * own)
        slope[t] += (by_inner / (1.0 + shift * own) + count * shift) / (1.0 + shift * own)
        for j in range(shift):
            values[t] -= math.log1p(count * own / (1.0 + j * own))
            slope[t] -= count / ((1.0 + j * own) * (1.0 + (j + count) * own))
    return values, slope


class NegativeBinomial(Poisson):
    """A count of mean ``mu = exposure * rate`` has the variance ``mu + dispersion * mu**2``.

    What is predicted is the rate, which does not include that extra noise.
    """

    name, title, special_cases = "negative_binomial", "negative binomial", ("poisson",)
    parameters = (Parameter("dispersion", "variance", 0.1, 0.1, ceiling=400.0, meaning=_MEANING),)

    @staticmethod
    def density(y: float, size: float, own: float, at: float, nodes: Any, count: int) -> float:
        expected = size * np.exp(min(at, LARGEST_PREDICTOR))
        damped = expected / (1.0 + own * expected)
        for node in carray(nodes, count):
            growth = damped * expm1(node.step)
            lost = log1p(own * growth) / own if own > 0.0 else growth
            there = (damped + growth) / (1.0 + own * growth)
            node.gain = y * node.step - (1.0 + own * y) * lost
            node.slope = y - (1.0 + own * y) * there
            node.by_own = there * (there * _excess(max(-own * there, 1e-16 - 1.0)) - y)
        lost = math.log1p(own * expected) / own if own > 0.0 else expected
        return y * at - (1.0 + own * y) * lost

    def constant(self, y: Floats, size: Floats, own: float) -> tuple[Floats, Floats | float]:
        values, slope = _rising(y, own)
        return super().constant(y, size, own)[0] + values, slope

    def tail(self, first: Floats, size: Floats, own: float, at: Floats) -> Floats:
        if own < _NEARLY_POISSON:
            return super().tail(first, size, own, at)
        return betainc(first, 1.0 / own, expit(at + np.log(own * size)))

    def hurdle(self, first: Floats, size: Floats, own: float) -> tuple[Floats, Floats]:
        own = max(own, _NEARLY_POISSON)  # the hurdle is the logit of a Beta variable
        spread = np.sqrt(polygamma(1, first) + polygamma(1, 1.0 / own))
        grid = digamma(first) - digamma(1.0 / own) - np.log(own * size) + spread * HURDLE_NODES
        return grid, self.gains(first, size, own, grid)

    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        return mean / size + own * (mean**2 + spread)

    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        noise = rng.gamma(1.0 / own, own, len(mean)) if own > 0.0 else 1.0
        return super().draw(mean * noise, size, own, rng)

    split = Poisson.split  # which allows for a dispersion

    def pymc_density(self, theta: Any, y: Floats, size: Floats, own: Any) -> Any:
        import pytensor.tensor as pt

        if _is_fixed_at_0(own):
            return super().pymc_density(theta, y, size, own)
        ways = pt.gammaln(y + 1 / own) - pt.gammaln(1 / own) + super().constant(y, size, 0.0)[0]
        return (
            ways + y * (theta + pt.log(own)) - (y + 1 / own) * pt.log1p(own * size * pt.exp(theta))
        )

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        import pymc as pm

        if _is_fixed_at_0(own) or (y % 1).any():
            return super().observe(theta, y, size, own)
        expected, events = size * pm.math.exp(theta), y.astype(np.int64)
        pm.NegativeBinomial("y", expected, 1 / own, observed=events, dims="sampled_row")


def _is_fixed_at_0(own: Any) -> bool:
    return bool(getattr(own, "data", None) == 0.0)
