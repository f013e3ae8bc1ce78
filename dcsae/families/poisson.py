"""Events at a rate, over an exposure."""

from typing import Any

import numpy as np
from numba import carray
from scipy.special import digamma, gammainc, gammaln, polygamma, xlogy

from dcsae.arrays import Floats
from dcsae.families.base import Sample
from dcsae.families.counts import HURDLE_NODES, CountFamily, whole_numbers
from dcsae.families.links import TRANSFORMS
from dcsae.solvers.counts import LARGEST_PREDICTOR, expm1


class Poisson(CountFamily):
    """The size is the exposure, and the linear predictor the log of the rate."""

    name, title, link, scale = "poisson", "Poisson", TRANSFORMS["log"], "log"
    options, sizes_add_up = ("exposure", "suppressed"), True

    @staticmethod
    def density(y: float, size: float, own: float, at: float, nodes: Any, count: int) -> float:
        expected = size * np.exp(min(at, LARGEST_PREDICTOR))
        for node in carray(nodes, count):
            growth = expected * expm1(node.step)
            node.gain, node.slope = y * node.step - growth, y - expected - growth
        return y * at - expected

    def constant(self, y: Floats, size: Floats, own: float) -> tuple[Floats, Floats | float]:
        return xlogy(y, size) - gammaln(y + 1.0), 0.0

    def tail(self, first: Floats, size: Floats, own: float, at: Floats) -> Floats:
        return gammainc(first, size * np.exp(at))

    def hurdle(self, first: Floats, size: Floats, own: float) -> tuple[Floats, Floats]:
        grid = digamma(first) + np.sqrt(polygamma(1, first)) * HURDLE_NODES  # a Gamma's log
        return grid - np.log(size), first * grid - np.exp(np.minimum(grid, 700.0))

    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        return mean / size

    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        return np.log((y + 0.5) / size), 1.0 / (y + 0.5)

    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        return rng.poisson(size * mean).astype(float)

    def split(
        self, whole: Sample, share: float, rng: np.random.Generator, noise: Floats | None = None
    ) -> tuple[Sample, Sample]:
        # With a dispersion, a random share keeps the parts independent, and each is more dispersed.
        shares, rest, own = np.full(len(whole.y), share), 1.0 - share, whole.own
        if own > 0.0:
            shares = rng.beta(share / own, rest / own, len(shares))
        y = rng.binomial(whole_numbers(whole.y), shares).astype(float)
        first = Sample(y, share * whole.size, own / share)
        return first, Sample(whole.y - y, rest * whole.size, own / rest)

    def pymc_density(self, theta: Any, y: Floats, size: Floats, own: Any) -> Any:
        import pymc as pm

        return xlogy(y, size) - gammaln(y + 1.0) + y * theta - size * pm.math.exp(theta)

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        import pymc as pm

        if (y % 1).any():
            return super().observe(theta, y, size, own)
        expected = size * pm.math.exp(theta)
        pm.Poisson("y", expected, observed=y.astype(np.int64), dims="sampled_row")
