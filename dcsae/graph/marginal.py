"""A cheap integral corrected by an accurate one, both tuned to the likelihood's maximum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph.integral import Integral
from dcsae.graph.reporting import Reporting
from dcsae.graph.summit import stencil
from dcsae.likelihood.proposals import Mode

# The errors allowed: in the log-likelihood, the estimates (in standard errors), and the standard
# errors (as a share). They are a third of what is promised, since each is itself an estimate.
TOLERANCES = np.array([0.05, 0.015, 0.012])


@dataclass(frozen=True, eq=False)
class Marginal:
    """The likelihood that the clones see: exact to second order at the maximum.

    The gap between the two integrals is a quadratic in the reported values, where an edge is at a
    finite distance. It fades out a few standard errors away.

    Attributes
    ----------
    errors : ndarray
        Of the accurate integral, in the order of `TOLERANCES`.
    expansion : tuple of ndarray
        The quadratic's origin, axes in standard errors, and coefficients; empty if there is no gap.
    far : float
        The gap where the quadratic has faded, less the gap at its origin.
    """

    accurate: Integral
    reporting: Reporting
    errors: Floats
    expansion: tuple[Floats, ...] = ()
    far: float = 0.0

    @classmethod
    def around(
        cls, accurate: Integral, reporting: Reporting, mode: Mode, clones: int
    ) -> "Marginal":
        """Measure the integral within half a standard deviation of the mode at `clones`."""
        if not accurate.level:
            return cls(accurate, reporting, np.zeros(3))
        size, rule = len(mode.point), accurate.rule
        points = mode.point + 0.5 * stencil(size) @ mode.root.T
        logs = accurate.logs(points)
        ahead, behind = np.split(logs[..., 1 : 2 * size + 1] - logs[..., :1], 2, axis=-1)
        contrasts = logs[..., :1], (ahead - behind) * clones**0.5, 2.0 * clones * (ahead + behind)
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num([rule.error(each).max() for each in contrasts], nan=np.inf)
        found = cls(accurate, reporting, errors)
        if accurate.cost <= max(2.0 * accurate.cheap.cost, 1e4) or np.isinf(errors).any():
            return found
        if _is_jagged(accurate.cheap, mode, clones):
            return found
        values = reporting(points)
        offsets = (values - values[0])[1 : 2 * size + 1]
        units = np.abs(offsets).max(axis=0) + 1e-300
        _, lengths, axes = np.linalg.svd(offsets / units, full_matrices=False)
        kept = slice(accurate.frames.density.n_parameters)
        axes = (axes[kept] / (lengths[kept, None] + 1e-9) / units).T * np.sqrt(0.5 / clones)
        gaps = rule.total(logs) - accurate.cheap(points)
        weights: Any = np.linalg.lstsq(_monomials((values - values[0]) @ axes), gaps)[0]
        return replace(found, expansion=(values[0], axes, weights))

    @property
    def shortfall(self) -> float:
        """The largest error, as a multiple of its tolerance."""
        return float((self.errors / TOLERANCES).max())

    @property
    def cost(self) -> float:
        return (self.accurate.cheap if self.expansion else self.accurate).cost

    def strays(self, points: Floats) -> float:
        """By how much the log-likelihood's changes among `points` may miss the accurate ones."""
        return float(np.ptp(self(points) - self.accurate(points))) if self.expansion else 0.0

    def lowered(self, point: Floats, excess: float) -> "Marginal | None":
        """Take `excess` off at a distant point, and nothing at the maximum; None if it is near."""
        faded = 1.0 - self._expanded(point[None])[1].item() if self.expansion else 0.0
        return replace(self, far=self.far - excess / faded) if faded > 0.01 else None

    def __call__(self, points: Floats) -> Floats:
        if not self.expansion:
            return self.accurate(points)
        gaps, share = self._expanded(points)
        gaps = np.nan_to_num(share * gaps + (1.0 - share) * self.far)
        return self.accurate.cheap(points) + self.expansion[2][0] + gaps

    def _expanded(self, points: Floats) -> tuple[Floats, Floats]:
        """The quadratic without its constant, and the share of it that has not faded."""
        origin, axes, weights = self.expansion
        with np.errstate(all="ignore"):
            offsets = (self.reporting(points) - origin) @ axes
            fade = 1.0 + ((offsets**2).sum(axis=1) / (8.0 + 2.0 * axes.shape[1])) ** 2
            return np.nan_to_num(_monomials(offsets)[:, 1:] @ weights[1:]), 1.0 / fade


def _is_jagged(integral: Integral, mode: Mode, clones: int) -> bool:
    """Few nodes give a jump wherever a latent's mode does, and no quadratic corrects that."""
    size = len(mode.point)
    direction = mode.root @ np.cos(np.arange(size)) * (clones / size) ** 0.5
    direction /= max(np.abs(direction / (1.0 + np.abs(mode.point))).max(), 1.0)  # beside an edge
    heights = integral(mode.point + np.linspace(-0.4, 0.4, 16)[:, None] * direction)
    return bool(np.isfinite(heights).all() and np.abs(np.diff(heights, 4)).max() > 2e-3)


def _monomials(offsets: Floats) -> Floats:
    padded = np.column_stack([np.ones(len(offsets)), offsets])
    i, j = np.triu_indices(padded.shape[1])
    return padded[:, i] * padded[:, j]
