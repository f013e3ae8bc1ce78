"""Standardise the latents by their Laplace approximation, so that they are nearly N(0, I).

This is only a change of variables with a known Jacobian. A poor frame costs time, never accuracy.
"""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.replicate import envelope
from dcsae.cloning.replicate.density import ClonedDensity
from dcsae.cloning.replicate.sparsity import Sparsity

_STEP_LENGTHS = np.array([1.0, 0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-5])
_DAMPINGS = (0.0, 1e-3, 0.1, 1.0, 10.0, 1e3, 1e6)


@dataclass(frozen=True, eq=False)
class Frames:
    """The frame of the latents at any value of the parameters; see `envelope` for its layout."""

    density: ClonedDensity
    sparsity: Sparsity
    centre: Floats
    scale: Floats
    follows_mode: bool

    @classmethod
    def constant(cls, density: ClonedDensity, centre: Floats, scale: Floats) -> "Frames":
        return cls(density, Sparsity.diagonal(len(centre)), centre, scale, follows_mode=False)

    @property
    def size(self) -> int:
        return 2 * len(self.centre) + int(self.sparsity.starts[-1])

    def at(self, shared: Floats) -> Floats | None:
        """The frame at `shared`, or None where Newton's method finds no mode."""
        if not self.follows_mode:
            return self.unfitted()
        with np.errstate(all="ignore"):
            return self._newton(shared)

    def unfitted(self) -> Floats:
        """The frame that only centres and scales."""
        pivots = -np.log(self.scale)[self.sparsity.order]
        return np.concatenate([self.centre, pivots, np.zeros(self.sparsity.starts[-1])])

    def latents(self, standard: Floats, frame: Floats) -> tuple[Floats, Floats]:
        return envelope.to_latents(standard, frame, self.sparsity.starts, self.sparsity.order)

    def pull_back(
        self, gradient: Floats, standard: Floats, offsets: Floats, frame: Floats
    ) -> tuple[Floats, Floats]:
        starts, order = self.sparsity.starts, self.sparsity.order
        gradient = np.require(gradient, requirements=("C", "W"))
        return envelope.pull_back(gradient, standard, offsets, frame, starts, order)

    def log_jacobian(self, frame: Floats) -> float:
        n = len(self.centre)
        return -float(frame[n : 2 * n].sum())

    def _newton(self, shared: Floats) -> Floats | None:
        latent, scale = self.centre, self.scale
        for _ in range(60):
            value, gradient, diagonal, below = self._curvature(shared, latent, scale)
            if not np.isfinite(value + gradient.sum() + diagonal.sum()):
                return None
            scale_used, scale = scale, np.where(diagonal > 0, diagonal**-0.5, scale)
            if (scale < 1e-9 * np.abs(latent)).any():
                return None  # lost in rounding, where an optimiser would climb the noise
            frame, damping = self._factorised(latent, diagonal, below, scale)
            if frame is None:
                return None
            blank = np.zeros((len(latent), 1))
            step = self.pull_back(gradient[None], blank, blank, frame)[0]
            move = self.latents(step, frame)[1][np.argsort(self.sparsity.order), 0]
            gain = float((step**2).sum())
            if gain < 1e-13 and (scale_used < 10 * scale).all():
                return None if damping else frame
            if gain < 1e-6:  # too small a gain to see through rounding
                latent = latent + move
                continue
            trials = latent + _STEP_LENGTHS[:, None] * move
            values = self.density.log_likelihoods(shared, trials)
            if not values.max() > value:
                return None
            latent = trials[values.argmax()]
        return None

    def _curvature(
        self, shared: Floats, latent: Floats, scale: Floats
    ) -> tuple[float, Floats, Floats, Floats]:
        """Value, gradient and negative Hessian, by central differences in one batch of clones."""
        pattern, step = self.sparsity, 1e-3 * scale
        colours = int(pattern.colour.max()) + 1
        nudges = (pattern.colour == np.arange(colours)[:, None]) * step
        result = self.density(shared, np.vstack([latent - nudges, latent + nudges, latent]))
        change = 0.5 * (result.latent_gradient[:colours] - result.latent_gradient[colours:-1])
        diagonal = change[pattern.colour, np.arange(len(latent))] / step
        below = np.zeros(pattern.starts[-1])
        below[pattern.places] = change[pattern.colour[pattern.nudged], pattern.read]
        below[pattern.places] /= step[pattern.nudged]
        return float(result.clones[-1]), result.latent_gradient[-1], diagonal, below

    def _factorised(
        self, latent: Floats, diagonal: Floats, below: Floats, scale: Floats
    ) -> tuple[Floats | None, float]:
        """Factorise, adding to the diagonal where the density is not concave."""
        for damping in _DAMPINGS:
            pivots, factor = (diagonal + damping / scale**2)[self.sparsity.order], below.copy()
            if envelope.factorise(pivots, factor, self.sparsity.starts):
                return np.concatenate([latent, 0.5 * np.log(pivots), factor]), damping
        return None, np.inf


class FrameSpline:
    """A cubic spline through the frames at chosen points: cheap, with an exact gradient.

    Sampling latents standardised by it frees the parameters from them, which removes the funnels
    of hierarchical models, centred or not. Its cost is shared by all the clones.
    """

    def __init__(self, points: Floats, frames: Floats) -> None:
        n, p = points.shape
        # With few points per dimension, a least-squares plane does better than interpolation.
        self.knots = np.ascontiguousarray(points if n >= 3 * (p + 1) else points[:0])
        basis = np.array([envelope.spline_basis(point.copy(), self.knots)[0] for point in points])
        m = len(self.knots)
        linear_tail = np.hstack([basis[:m, m:].T, np.zeros((p + 1, p + 1))])
        inverse = np.linalg.pinv(np.vstack([basis, linear_tail]), rcond=1e-12)[:, :n]
        self.weights = inverse @ (frames - frames[0])
        self.weights[-1] += frames[0]

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """The frame, and the basis Jacobian that `gradient` needs."""
        basis, jacobian = envelope.spline_basis(point, self.knots)
        return basis @ self.weights, jacobian

    def gradient(self, by_frame: Floats, jacobian: Floats) -> Floats:
        return (self.weights @ by_frame) @ jacobian


def spread_out(points: Floats, n: int) -> Floats:
    """Up to `n` distinct rows, each as far as possible from those before it."""
    chosen = [int((points**2).sum(axis=1).argmin())]
    distance = np.full(len(points), np.inf)
    while len(chosen) < n:
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if distance.max() < 1e-6:
            break
        chosen.append(int(distance.argmax()))
    return points[chosen]
