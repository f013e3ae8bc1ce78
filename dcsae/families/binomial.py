"""Events out of a number of trials."""

from typing import Any

import numpy as np
from numba import carray
from scipy.special import betainc, digamma, expit, gammaln, polygamma

from dcsae.arrays import Floats
from dcsae.families.base import Sample
from dcsae.families.counts import HURDLE_NODES, CountFamily, whole_numbers
from dcsae.families.links import TRANSFORMS
from dcsae.solvers.counts import LARGEST_PREDICTOR, expm1, log1p


class Binomial(CountFamily):
    """The size is the number of trials, and the linear predictor the log-odds of an event."""

    name, title, link, scale = "binomial", "binomial", TRANSFORMS["logit"], "log-odds"
    options = ("trials", "population", "suppressed")

    @staticmethod
    def density(y: float, size: float, own: float, at: float, nodes: Any, count: int) -> float:
        # Counting the rarer outcome keeps its digits.
        sign, y = (1.0, y) if at <= 0.0 else (-1.0, size - y)
        odds = np.exp(-min(abs(at), LARGEST_PREDICTOR))
        rare = odds / (1.0 + odds)
        for node in carray(nodes, count):
            growth = rare * expm1(sign * node.step)
            node.gain = y * sign * node.step - size * log1p(growth)
            node.slope = sign * (y - size * (rare + growth) / (1.0 + growth))
        return -y * abs(at) - size * np.log1p(odds)

    def constant(self, y: Floats, size: Floats, own: float) -> tuple[Floats, Floats | float]:
        return gammaln(size + 1.0) - gammaln(y + 1.0) - gammaln(size - y + 1.0), 0.0

    def tail(self, first: Floats, size: Floats, own: float, at: Floats) -> Floats:
        return betainc(first, size + 1.0 - first, expit(at))

    def hurdle(self, first: Floats, size: Floats, own: float) -> tuple[Floats, Floats]:
        second = size + 1.0 - first  # the hurdle is the logit of a Beta variable
        spread = np.sqrt(polygamma(1, first) + polygamma(1, second))
        grid = digamma(first) - digamma(second) + spread * HURDLE_NODES
        return grid, -first * np.logaddexp(0.0, -grid) - second * np.logaddexp(0.0, grid)

    def most(self, size: Floats) -> Floats:
        return size

    def is_yes_or_no(self, size: Floats) -> bool:
        return bool(size.max() <= 1.0)

    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        return np.maximum(mean * (1.0 - mean) - spread, 0.0) / size

    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        return np.log((y + 0.5) / (size - y + 0.5)), 1.0 / (y + 0.5) + 1.0 / (size - y + 0.5)

    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        trials = np.maximum(np.rint(size), 1.0)  # effective sample sizes need not be whole
        return rng.binomial(trials.astype(np.int64), mean) * size / trials

    def split(
        self, whole: Sample, share: float, rng: np.random.Generator, noise: Floats | None = None
    ) -> tuple[Sample, Sample]:
        events, trials = whole_numbers(whole.y), whole_numbers(whole.size)
        if trials.max() >= 10**9:  # NumPy's limit
            raise ValueError("a billion trials are too many to split. Use the Poisson family.")
        taken = np.floor(share * trials + rng.uniform(size=len(trials))).astype(np.int64)
        y = rng.hypergeometric(events, trials - events, taken).astype(float)
        size = taken.astype(float)
        return Sample(y, size, 0.0), Sample(whole.y - y, whole.size - size, 0.0)

    def pymc_density(self, theta: Any, y: Floats, size: Floats, own: Any) -> Any:
        import pymc as pm

        return self.constant(y, size, 0.0)[0] + y * theta - size * pm.math.log1pexp(theta)

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        import pymc as pm

        if (y % 1).any() or (size % 1).any():
            return super().observe(theta, y, size, own)
        events, trials = y.astype(np.int64), size.astype(np.int64)
        pm.Binomial("y", trials, logit_p=theta, observed=events, dims="sampled_row")
