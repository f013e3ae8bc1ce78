"""What is kept of one run of the chains: the shared parameters, never the clones' latents."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.mixing import mixing

CHAINS = 4
Prior = Callable[[Floats], tuple[float, Floats]]  # of the unconstrained parameters, with its slope
_TRAPPED, _TRAPPED_SPREADS = 15.0, 4.0  # below the best chain: in log-density, plus in its spread
_POINTS_PER_AXIS, _SHRINKAGE = 20, 0.1  # with fewer points, correlations are shrunk by this share


@dataclass(frozen=True, eq=False)
class Run:
    """One run of the chains. Arrays start with the axes (chain, draw)."""

    clones: int
    shared: Floats
    scores: Floats  # the log-density's gradient by `shared`
    averages: Floats  # of the chosen latents, over the clones
    log_density: Floats
    divergences: int
    gradients_per_draw: float

    @classmethod
    def of(cls, clones: Any, shared: Floats, log_density: Floats) -> "Run":
        """Draws that come with no gradients."""
        none = shared[..., :0]
        return cls(clones, shared, none, none, log_density, divergences=0, gradients_per_draw=0.0)

    @property
    def points(self) -> Floats:
        return self.shared.reshape(-1, self.shared.shape[-1])

    @property
    def typical(self) -> Floats:
        """The draw nearest the median. Their mean may lie off a curved ridge."""
        offsets = (self.points - np.median(self.points, axis=0)) / (self.points.std(0) + 1e-300)
        return self.points[(offsets**2).sum(axis=1).argmin()]

    @cached_property
    def worst_mixing(self) -> tuple[float, float]:
        """The largest R-hat and the smallest effective sample size."""
        r_hat, ess = mixing(self.shared)
        return float(np.nan_to_num(r_hat.max(), nan=np.inf)), float(np.nan_to_num(ess.min()))

    def best_chains(self) -> "Run":
        """Without the chains that are trapped in a far lower mode."""
        heights = self.log_density.mean(axis=1)
        margin = _TRAPPED + _TRAPPED_SPREADS * np.median(self.log_density.std(axis=1))
        kept = heights > heights.max() - margin
        return replace(self, shared=self.shared[kept], log_density=self.log_density[kept])


def covariance_root(points: Floats) -> Floats:
    """A square root of the covariance, found from the correlations so that units do not matter."""
    spread = points.std(axis=0)
    spread = np.where(spread > 0.0, spread, 1.0)
    standard = (points - points.mean(axis=0)) / spread
    correlation = standard.T @ standard / len(points)
    if len(points) < _POINTS_PER_AXIS * len(spread):
        correlation = (1.0 - _SHRINKAGE) * correlation + _SHRINKAGE * np.eye(len(spread))
    values, vectors = np.linalg.eigh(correlation)
    return spread[:, None] * (vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
