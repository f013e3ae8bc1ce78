"""A cheap integral corrected by an accurate one, both tuned to the likelihood's maximum."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph.integral import Integral
from dcsae.graph.reporting import Reporting
from dcsae.likelihood.corrected import FadingQuadratic
from dcsae.likelihood.differences import stencil
from dcsae.likelihood.proposals import Mode

# The errors allowed: in the log-likelihood, the estimates (in standard errors), and the standard
# errors (as a share). docs/pymc-models.md states them.
TOLERANCES = np.array([0.05, 0.015, 0.012])
_NOT_WORTH_SAVING = 1e4  # values for one point; such an integral is used as it is
_FADED = 0.01  # the share of the quadratic that must be gone, for a point to count as distant
_LINE, _JUMP = np.linspace(-0.4, 0.4, 16), 2e-3  # standard errors; a fourth difference along them


@dataclass(frozen=True, eq=False)
class Marginal:
    """The likelihood that the clones see: exact to second order at the maximum.

    The gap between the two integrals is a quadratic in the reported values, where an edge is at a
    finite distance. With no gradient to measure it by, it is fitted to values.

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
    errors: Floats = field(default_factory=lambda: np.zeros(len(TOLERANCES)))
    expansion: tuple[Floats, ...] = ()
    far: float = 0.0

    @classmethod
    def around(
        cls, accurate: Integral, reporting: Reporting, mode: Mode, clones: int
    ) -> "Marginal":
        """Measure the integral within half a standard deviation of the mode at `clones`.

        The mode's root is in standard errors.
        """
        if not accurate.level:
            return cls(accurate, reporting)
        size, rule = len(mode.point), accurate.rule
        points = mode.point + 0.5 * stencil(size) @ mode.root.T / clones**0.5
        logs = accurate.logs(points)
        ahead, behind = np.split(logs[..., 1 : 2 * size + 1] - logs[..., :1], 2, axis=-1)
        contrasts = logs[..., :1], (ahead - behind) * clones**0.5, 2.0 * clones * (ahead + behind)
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num([rule.error(each).max() for each in contrasts], nan=np.inf)
        found = cls(accurate, reporting, errors)
        saves = accurate.cost > max(2.0 * accurate.cheap.cost, _NOT_WORTH_SAVING)
        if not saves or np.isinf(errors).any() or _is_jagged(accurate.cheap, mode):
            return found
        values = reporting(points)
        offsets = (values - values[0])[1 : 2 * size + 1]
        units = np.abs(offsets).max(axis=0) + 1e-300
        _, lengths, axes = np.linalg.svd(offsets / units, full_matrices=False)
        kept = slice(accurate.frames.density.n_parameters)
        axes = (axes[kept] / (lengths[kept, None] + 1e-9) / units).T * np.sqrt(0.5 / clones)
        gaps = rule.total(logs) - accurate.cheap(points)
        weights = np.linalg.lstsq(_monomials((values - values[0]) @ axes), gaps)[0].astype(float)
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
        return replace(self, far=self.far - excess / faded) if faded > _FADED else None

    def __call__(self, points: Floats) -> Floats:
        if not self.expansion:
            return self.accurate(points)
        gaps, share = self._expanded(points)
        return self.accurate.cheap(points) + self.expansion[2][0] + gaps + (1.0 - share) * self.far

    def _expanded(self, points: Floats) -> tuple[Floats, Floats]:
        """The faded quadratic without its constant, and the share of it that is left."""
        origin, axes, _ = self.expansion
        with np.errstate(all="ignore"):
            gaps, _, share = self._quadratic((self.reporting(points) - origin) @ axes)
        return np.nan_to_num(gaps), np.nan_to_num(share)

    @cached_property
    def _quadratic(self) -> FadingQuadratic:
        size = self.expansion[1].shape[1]
        upper = np.zeros((size + 1, size + 1))
        upper[np.triu_indices(size + 1)] = self.expansion[2]
        return FadingQuadratic(upper[0, 1:], (upper + upper.T)[1:, 1:], np.eye(size))


def _is_jagged(integral: Integral, mode: Mode) -> bool:
    """Few nodes give a jump wherever a latent's mode does, and no quadratic corrects that."""
    size = len(mode.point)
    direction = mode.root @ np.cos(np.arange(size)) / size**0.5
    direction /= max(np.abs(direction / (1.0 + np.abs(mode.point))).max(), 1.0)  # beside an edge
    heights = integral(mode.point + _LINE[:, None] * direction)
    return bool(np.isfinite(heights).all() and np.abs(np.diff(heights, 4)).max() > _JUMP)


def _monomials(offsets: Floats) -> Floats:
    padded = np.column_stack([np.ones(len(offsets)), offsets])
    i, j = np.triu_indices(padded.shape[1])
    return padded[:, i] * padded[:, j]
