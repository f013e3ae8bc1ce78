"""Standardise the latents by their Laplace approximation, so that they are nearly N(0, I).

This is only a change of variables with a known Jacobian. A poor frame costs time, never accuracy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.graph import envelope
from dcsae.graph.density import ClonedDensity
from dcsae.graph.sparsity import Sparsity

_MOST_STEPS, _RETREAT = 80, 0.75  # of Newton's method; the share of a step that fell, taken back
_DROWNED, _ARRIVED = 1e-6, 1e-12  # twice a step's gain: lost in rounding; not worth taking
_ONE_STEP = 1e4  # the same, up to which one step reaches a Normal law's mode to within rounding
_SHORTEST, _RESCALED = 1e-6, 2.0  # a step, in the latent's scale; a change in that scale's log
_NUDGE = 1e-5  # of a latent's scale, for the curvature
_LEAST_NUDGE, _LEAST_SCALE = 1e-8, 1e-9  # of a latent's value, or rounding would swallow them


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
            return np.concatenate(
                [_NewtonSearch(self, points[b], starts[b]).run() for b in batches]
            )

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


class _NewtonSearch:
    """The latents' mode at many points. All step together; each leaves when it arrives or fails."""

    def __init__(self, frames: Frames, points: Floats, starts: Floats) -> None:
        self._frames, self._points, self._latent = frames, points, starts
        self._scale, self._move = np.tile(frames.scale, (len(points), 1)), np.zeros_like(starts)
        self._floor = np.full(len(points), -np.inf)  # the height that the last move must reach
        self._found = np.full((len(points), frames.size), np.nan)

    def run(self) -> Floats:
        """Each point's frame, or NaN."""
        rows = np.arange(len(self._points))
        for _ in range(_MOST_STEPS):
            value, gradient, frames = self._measure(rows)
            rose = np.isfinite(value + frames.sum(axis=1)) & (value >= self._floor[rows])
            ahead = self._advance(rows[rose], value[rose], gradient[rose], frames[rose])
            if not len(rows := np.concatenate([ahead, self._retreat(rows[~rose])])):
                break
        return self._found

    def _advance(self, rows: Ints, value: Floats, gradient: Floats, frames: Floats) -> Ints:
        """Take a step, keep the frames of those that have arrived, and return the rest."""
        pattern, n, used = self._frames.sparsity, len(self._frames.centre), self._scale[rows]
        diagonal = frames[:, n : 2 * n]
        self._scale[rows] = scale = np.where(diagonal > 0.0, diagonal**-0.5, used)
        self._move[rows], gain, damping = envelope.newton_steps(
            frames, gradient, scale, pattern.starts, pattern.order
        )
        self._latent[rows] += self._move[rows]
        self._floor[rows] = np.where(gain < _DROWNED, -np.inf, value)
        # Where the scale itself is lost in rounding, an optimiser would climb the noise.
        failed = np.isinf(damping) | (scale < _LEAST_SCALE * np.abs(self._latent[rows])).any(axis=1)
        arrived = gain < (_ONE_STEP if self._frames.is_normal else _ARRIVED)
        arrived &= (np.abs(np.log(used / scale)) < _RESCALED).all(axis=1)
        if self._frames.is_normal:
            frames[:, :n] = self._latent[rows]
        is_mode = arrived & ~failed & (damping == 0.0)
        self._found[rows[is_mode]] = frames[is_mode]
        return rows[~(arrived | failed)]

    def _retreat(self, rows: Ints) -> Ints:
        """Take back most of a move that fell, and return the rows that have some of it left."""
        self._latent[rows] -= _RETREAT * self._move[rows]
        self._move[rows] *= 1.0 - _RETREAT
        return rows[(np.abs(self._move[rows]) > _SHORTEST * self._scale[rows]).any(axis=1)]

    def _measure(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Values, gradients and ``[latent, diagonal, below]``, from a gradient for each colour."""
        pattern, at = self._frames.sparsity, self._latent[rows].T.copy()
        step = self._scale[rows].T * (1.0 if self._frames.is_normal else _NUDGE)
        step = (at + np.maximum(step, _LEAST_NUDGE * np.abs(at))) - at
        own = np.arange(len(at)), pattern.colour
        nudged = np.repeat(at[:, None], pattern.colour.max() + 2, axis=1)
        nudged[own] += step
        slopes, terms = self._frames.density.slopes(self._points[rows], nudged)
        change = slopes[:, -1:] - slopes
        below = np.zeros((pattern.starts[-1], len(rows)))
        below[pattern.places] = change[pattern.read, pattern.colour[pattern.nudged]]
        below[pattern.places] /= step[pattern.nudged]
        parts = np.vstack([at, change[own] / step, below])
        return terms[:, -1].sum(axis=0), slopes[:, -1].T.copy(), parts.T.copy()
