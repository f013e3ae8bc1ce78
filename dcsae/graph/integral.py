"""The marginal likelihood: the joint density summed over nodes placed around the latents' mode."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from dcsae.arrays import Floats, Ints
from dcsae.graph.batch_rules import group_sums
from dcsae.graph.conditional import FEWEST_EFFECTIVE
from dcsae.graph.density import ClonedDensity
from dcsae.graph.frames import Frames
from dcsae.graph.rules import LatentBlocks, Rule
from dcsae.graph.sparsity import find_sparsity

LEAST_RANDOM_LEVEL = 4  # fewer nodes miss the tails, and understate their own error
_FINEST_RANDOM, _FINEST_GRID = 8, 6  # levels
_MOST_VALUES = 5e7  # for one point
_PER_COLOUR, _PER_MODE, _PER_CALL = 9, 4, 1500  # the work besides the nodes, in values
_WIDENING = 0.4  # of random nodes, over the root of a block's size; narrow ones miss the tails
# A variable fades if its sign moves the log weights by less than this share of their spread.
_FADING, _FADING_PROBES = 0.5, 32

# Probes, in standard deviations of the latents: for being Normal, and as starts for other modes.
_TAILS = [0.0, 1.0, 1.0, 2.0, 2.0, 4.0, 4.0, 8.0]
_FAR = [3.0, -3.0, 6.0, -6.0, 10.0, -10.0, 30.0, 0.0]
_ROUNDING, _DISTANT_ROUNDING = 1e-7, 1e-4  # of a log-density: at the maximum, and far from it
_ELSEWHERE, _NEGLIGIBLE = 0.01, 10.0  # how far another mode lies, and how much lower it must be


class UnsuitableError(Exception):
    """Why a model's latents cannot be integrated out, as a clause."""


@dataclass(frozen=True, eq=False)
class Integral:
    """A smooth function of the unconstrained parameters. See `Rule` for the last fields."""

    frames: Frames
    blocks: LatentBlocks
    level: int
    warp: Floats | None = None
    seed: int = 0
    mirrored: Ints | None = None

    @classmethod
    def of(cls, density: ClonedDensity) -> "Integral":
        n, sparsity = density.n_latent, find_sparsity(density)
        if sparsity is None:
            raise UnsuitableError(f"its {n:,} random effects are too many, or too closely linked")
        frames = Frames(density, sparsity, density.latent_start, np.ones(n), follows_mode=n > 0)
        return cls(frames, LatentBlocks.of(sparsity), level=0)

    @cached_property
    def rule(self) -> Rule:
        return Rule.at_level(self.blocks, self.level, self.warp, self.seed, self.mirrored)

    @cached_property
    def cheap(self) -> "Integral":
        """The fewest nodes that serve; a model that needs many at the top needs more here too."""
        few = self.blocks.are_wide and self.level <= LEAST_RANDOM_LEVEL
        return replace(self, level=min(self.level, 1 if few else 2))

    @property
    def cost(self) -> float:
        """The work for one point, in values of the density; Newton's method takes gradients."""
        colours = self.frames.sparsity.colour.max(initial=-2) + 2
        values = self.rule.n_nodes + _PER_COLOUR * colours + _PER_MODE
        return float(self.frames.density.size * values + _PER_CALL)

    def __call__(self, points: Floats) -> Floats:
        """The log-likelihood at each row of `points`; ``-inf`` where it cannot be found."""
        with np.errstate(all="ignore"):
            return np.fmax(self.rule.total(self.logs(points, self.rule.is_random)), -np.inf)

    def logs(self, points: Floats, every_group: bool = True) -> Floats:
        """The log of each block's integral, as (group, block, point)."""
        groups = self.rule.groups[0 if every_group else -1 :]
        nodes = np.hstack([own for own, _ in groups])
        ends = np.cumsum([own.shape[1] for own, _ in groups])[:-1]
        weights = np.hstack([own for _, own in groups])[..., None]
        step = self.frames.density.batch_size // nodes.shape[1]
        step = step if step >= 4 else 1  # NumPy is slow along a short last axis
        frames, found = self.frames.along(points), []
        for first in range(0, len(points), step):
            rows = slice(first, first + step)
            values = self._by_block(points[rows], frames[rows], nodes) + weights
            found.append([_log_sum(part) for part in np.split(values, ends, axis=1)])
        logs = np.concatenate(found, axis=-1)
        logs[:, 0] += self.frames.log_jacobian(frames)
        return logs

    def near(self, point: Floats) -> "Integral":
        """With Newton's method starting from the latents' mode at `point`."""
        if (frame := self.frames.at(point)) is None:
            raise UnsuitableError("its random effects have no smooth mode")
        n, order = len(self.frames.centre), self.frames.sparsity.order
        scale = np.exp(-frame[n : 2 * n])[np.argsort(order)]
        return replace(self, frames=replace(self.frames, centre=frame[:n], scale=scale))

    def classified(self, point: Floats, others: Sequence[Floats] = ()) -> "Integral":
        """Keep to Laplace's integral only if the latents are Normal, far into the tails.

        They must be so at ``point``, and at any ``others`` where the density can be computed.
        """
        if self.level:
            return self
        frames, points = replace(self.frames, is_normal=True), np.array([point, *others])
        nodes = self._probes() * _TAILS
        totals = self._by_block(points, frames.along(points), nodes).sum(axis=0)
        squares = 0.5 * (nodes**2).sum(axis=0)[:, None]
        with np.errstate(invalid="ignore"):
            gaps = (np.abs(totals + squares - totals[0]) / (1.0 + squares)).max(axis=0)
        if gaps[0] <= _ROUNDING and not (gaps[np.isfinite(gaps)] > _DISTANT_ROUNDING).any():
            return replace(self, frames=frames)
        return replace(self, frames=replace(frames, is_normal=False), level=2).cheap

    def tuned(self, point: Floats) -> "Integral":
        """Give random nodes the latents' means at `point`, and a little more than their spread."""
        if not self.rule.is_random:
            return self
        # Nodes that were tuned on themselves would bias the integral downwards.
        pilot, own = replace(self, level=LEAST_RANDOM_LEVEL, seed=1), self.blocks.of_latent
        mirrored = self._fading(point) if self.mirrored is None else self.mirrored
        for _ in range(2 if self.warp is None else 1):
            nodes, weights = map(np.hstack, zip(*pilot.rule.groups, strict=True))
            weights += self._by_block(point[None], self.frames.along(point[None]), nodes)[..., 0]
            weights = softmax(weights, axis=1)[own]
            mean = (weights * nodes).sum(axis=1)
            spread = np.sqrt((weights * (nodes - mean[:, None]) ** 2).sum(axis=1))
            spread = np.maximum(spread, 1.0) * (1.0 + _WIDENING / np.sqrt(self.blocks.sizes[own]))
            if mirrored is not None:
                mean[mirrored] = 0.0
            pilot = replace(pilot, warp=np.array([mean, spread]))
        if not (weights**2).sum(axis=1).max() * nodes.shape[1] * FEWEST_EFFECTIVE < 1.0:
            raise UnsuitableError("its random effects are too far from Normal to be weighted")
        return replace(self, level=max(self.level, pilot.level), warp=pilot.warp, mirrored=mirrored)

    def _fading(self, point: Floats) -> Ints | None:
        """The latents of a variable that hardly enters the model here, beside others that do.

        Its standard deviation may be on its way to 0, where the likelihood changes with the square
        of that. Nodes that are not even in these latents would add a term of the first order.
        """
        density, frame = self.frames.density, self.frames.along(point[None])
        nodes = np.random.default_rng(0).normal(size=(len(self.frames.centre), _FADING_PROBES))

        def heights(at: Floats) -> Floats:
            return self._by_block(point[None], frame, at).sum(axis=(0, 2))

        base, changes = heights(nodes), {}
        places = [place for place, _ in density.layout(density.roles.latents).values()]
        for place in places if len(places) > 1 else ():
            signs = np.ones(len(nodes))
            signs[place] = -1.0
            signs = signs[self.frames.sparsity.order]
            with np.errstate(invalid="ignore"):
                change = np.std(heights(signs[:, None] * nodes) - base)
                if change < _FADING * np.std(base + 0.5 * (nodes**2).sum(axis=0)):
                    changes[change] = np.flatnonzero(signs < 0.0)
        return changes[min(changes)] if changes else None

    def can_gain(self, factor: float) -> bool:
        """Whether finer rules that can be afforded might divide the error by `factor`."""
        if self.rule.is_random:
            return self.level < _FINEST_RANDOM and self.cost * max(factor, 4.0) <= _MOST_VALUES
        return self.level < _FINEST_GRID and 2.0 * self.cost <= _MOST_VALUES

    def verify(self, point: Floats) -> None:
        """Look for the two faults that a finer rule would not show."""
        frame = self.frames.along(point[None])
        if self._has_hidden_links(point, frame):
            raise UnsuitableError("which random effects are linked depends on their values")
        if self._has_other_modes(point, frame):
            raise UnsuitableError("its random effects have several modes")

    def _has_hidden_links(self, point: Floats, frame: Floats) -> bool:
        """The last probe takes each block from another one, which must not change its value."""
        nodes = self._probes()
        chosen = np.random.default_rng(1).integers(len(_FAR) - 1, size=len(self.blocks.sizes))
        nodes[:, -1] = nodes[np.arange(len(nodes)), chosen[self.blocks.of_latent]]
        values = self._by_block(point[None], frame, nodes)[..., 0]
        expected = values[np.arange(len(chosen)), chosen]
        return not np.allclose(values[:, -1], expected, 1e-9, _ROUNDING)

    def _has_other_modes(self, point: Floats, frame: Floats) -> bool:
        frames, n = self.frames, len(self.frames.centre)
        far = frames.latents(self._probes() * _FAR, frame[0])[0]
        far[-2:] = frames.density.latent_start, 2.0 * frames.density.latent_start - far[-1]
        height = self._by_block(point[None], frame, at_mode := np.zeros((n, 1)))
        for other in frames.along(np.tile(point, (len(far), 1)), far):
            moved = np.abs((other[:n] - frame[0, :n]) / frames.scale) > _ELSEWHERE
            if moved.any():
                falls = height - self._by_block(point[None], other[None], at_mode)
                if (falls[self.blocks.of_latent[moved[frames.sparsity.order]]] < _NEGLIGIBLE).any():
                    return True
        return False

    def _probes(self) -> Floats:
        return np.random.default_rng(0).normal(size=(len(self.frames.centre), len(_FAR)))

    def _by_block(self, points: Floats, frames: Floats, nodes: Floats) -> Floats:
        """The joint log-density, as (block, node, point)."""
        sums = [self._sums(terms) for terms in self.frames.terms(points, frames, nodes)]
        return np.fmax(np.concatenate(sums, axis=1), -np.inf)

    @cached_property
    def _sums(self) -> Callable[[Floats], Floats]:
        return group_sums(self.blocks.of_term, len(self.blocks.sizes))


def _log_sum(values: Floats) -> Floats:
    """Along the second axis; SciPy's `logsumexp` takes several times as long."""
    peak = np.fmax(values.max(axis=1), -1e300)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(values - peak[:, None]).sum(axis=1))
