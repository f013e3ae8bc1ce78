"""Standardise the latents by their Laplace approximation, so that they are nearly N(0, I).

This is only a change of variables with a known Jacobian. A poor frame costs time, never accuracy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph import envelope
from dcsae.graph.density import ClonedDensity
from dcsae.graph.sparsity import Sparsity


@dataclass(frozen=True, eq=False)
class Frames:
    """The frame of the latents at any value of the parameters; see `envelope` for its layout."""

    density: ClonedDensity
    sparsity: Sparsity
    centre: Floats
    scale: Floats
    follows_mode: bool
    is_normal: bool = False  # the latents, given the parameters and the data

    @classmethod
    def constant(cls, density: ClonedDensity, centre: Floats, scale: Floats) -> "Frames":
        return cls(density, Sparsity.diagonal(len(centre)), centre, scale, follows_mode=False)

    @property
    def size(self) -> int:
        return 2 * len(self.centre) + int(self.sparsity.starts[-1])

    def at(self, shared: Floats) -> Floats | None:
        """The frame at `shared`, or None where Newton's method finds no mode."""
        frame = self.along(shared[None])[0]
        return None if np.isnan(frame[:1]).any() else frame

    def along(self, points: Floats, starts: Floats | None = None) -> Floats:
        """The frame at each row of `points`, or NaN. Newton's method begins at `starts`."""
        if not self.follows_mode:
            return np.tile(self.unfitted(), (len(points), 1))
        starts = np.tile(self.centre, (len(points), 1)) if starts is None else starts.copy()
        step = max(self.density.batch_size // (int(self.sparsity.colour.max()) + 2), 1)
        batches = [slice(first, first + step) for first in range(0, len(points), step)]
        with np.errstate(all="ignore"):
            return np.concatenate([self._newton(points[b], starts[b]) for b in batches])

    def terms(self, points: Floats, frames: Floats, standard: Floats) -> Iterator[Floats]:
        """The density's terms at (latent, draw) standardised values, a batch of draws at a time."""
        n, step = len(self.centre), max(self.density.batch_size // len(points), 1)
        for first in range(0, standard.shape[1], step):
            own = np.ascontiguousarray(standard[:, first : first + step])
            latents = np.empty((n, own.shape[1], len(points)))
            for k, frame in enumerate(frames if n else ()):
                latents[:, :, k] = self.latents(own, frame)[0].T
            yield self.density.terms(points, latents)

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

    def log_jacobian(self, frame: Floats) -> Any:
        n = len(self.centre)
        return -frame[..., n : 2 * n].sum(axis=-1)

    def _newton(self, points: Floats, latent: Floats) -> Floats:
        """All the points step together, and each leaves when it arrives or fails."""
        found = np.full((len(points), self.size), np.nan)
        scale, move = np.tile(self.scale, (len(points), 1)), np.zeros_like(latent)
        floor, rows = np.full(len(points), -np.inf), np.arange(len(points))
        for _ in range(80):
            value, gradient, frames = self._curvature(points[rows], latent[rows], scale[rows])
            rose = np.isfinite(value + frames.sum(axis=1)) & (value >= floor[rows])
            back, ahead, frames = rows[~rose], rows[rose], frames[rose]
            latent[back] -= 0.75 * move[back]
            move[back] *= 0.25
            diagonal, used = frames[:, len(self.centre) : 2 * len(self.centre)], scale[ahead]
            scale[ahead] = now = np.where(diagonal > 0.0, diagonal**-0.5, used)
            move[ahead], gain, damping = envelope.newton_steps(
                frames, gradient[rose], now, self.sparsity.starts, self.sparsity.order
            )
            latent[ahead] += move[ahead]
            floor[ahead] = np.where(gain < 1e-6, -np.inf, value[rose])  # else lost in rounding
            # Where the scale itself is lost in rounding, an optimiser would climb the noise.
            failed = np.isinf(damping) | (now < 1e-9 * np.abs(latent[ahead])).any(axis=1)
            arrived = (gain < 1e-12) & (np.abs(np.log(used / now)) < 2.0).all(axis=1)
            good = arrived & ~failed & (damping == 0.0)
            found[ahead[good]] = frames[good]
            hopeful = (np.abs(move[back]) > 1e-6 * scale[back]).any(axis=1)
            if not len(rows := np.concatenate([ahead[~(arrived | failed)], back[hopeful]])):
                break
        return found

    def _curvature(
        self, points: Floats, latent: Floats, scale: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Values, gradients and ``[latent, diagonal, below]``, from a gradient for each colour."""
        pattern, at, n = self.sparsity, latent.T.copy(), len(self.centre)
        step = scale.T * (1.0 if self.is_normal else 1e-5)
        step = (at + np.maximum(step, 1e-8 * np.abs(at))) - at
        nudged = np.repeat(at[:, None], pattern.colour.max() + 2, axis=1)
        nudged[np.arange(n), pattern.colour] += step
        slopes, terms = self.density.slopes(points, nudged)
        change = slopes[:, -1:] - slopes
        below = np.zeros((pattern.starts[-1], len(points)))
        below[pattern.places] = change[pattern.read, pattern.colour[pattern.nudged]]
        below[pattern.places] /= step[pattern.nudged]
        parts = np.vstack([at, change[np.arange(n), pattern.colour] / step, below])
        return terms[:, -1].sum(axis=0), slopes[:, -1].T.copy(), parts.T.copy()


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
