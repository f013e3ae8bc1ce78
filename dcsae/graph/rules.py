"""Fixed nodes for integrating standardised latents, one independent block at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, ndtri

from dcsae.arrays import Floats, Ints
from dcsae.graph.batch_rules import group_sums
from dcsae.graph.sparsity import Sparsity
from dcsae.likelihood.proposals import sobol_points

_GROUPS = 4  # independent samples, whose scatter measures the error
_DIGITS = 2**30  # the resolution of SciPy's Sobol points


@dataclass(frozen=True, eq=False)
class LatentBlocks:
    """Sets of latents that share no term of the log-density.

    Attributes
    ----------
    of_latent : ndarray
        In the frames' order, where a block's latents are neighbours.
    of_term : ndarray
        A term without latents has a block of its own.
    """

    of_latent: Ints
    of_term: Ints

    @classmethod
    def of(cls, sparsity: Sparsity) -> "LatentBlocks":
        from scipy.sparse.csgraph import connected_components

        touched, n = sparsity.touched, len(sparsity.order)
        pairs = (np.ones(len(sparsity.read)), (sparsity.read, sparsity.nudged))
        links = sparse.block_array([[sparse.coo_array(pairs, (n, n)), touched], [touched.T, None]])
        labels = connected_components(links, directed=False)[1]
        constant = labels[:n].max(initial=-1) + 1  # labels follow the order of the nodes
        return cls(labels[:n][sparsity.order], np.minimum(labels[n:], constant))

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.of_latent, minlength=self.of_term.max() + 1)

    @property
    def are_wide(self) -> bool:
        """Whether a block has too many latents for a grid."""
        return bool(self.sizes.max() > 2)


@dataclass(frozen=True, eq=False)
class Rule:
    """Groups of (latent, node) values, each with its (block, node) log weights.

    Groups are independent samples if `is_random`, and otherwise ever finer quadratures.
    """

    groups: list[tuple[Floats, Floats]]
    is_random: bool

    @classmethod
    def at_level(
        cls,
        blocks: LatentBlocks,
        level: int,
        warp: Floats | None,
        seed: int,
        mirrored: Ints | None = None,
    ) -> "Rule":
        """Level 0 is Laplace's approximation. Each level from 1 up takes 2 to 4 times the nodes.

        `warp` holds a mean and a standard deviation for each latent's nodes. Random nodes come in
        opposite pairs, and also in pairs that differ in the signs of the `mirrored` latents alone.
        """
        n, width = len(blocks.of_latent), int(blocks.sizes.max())
        order = np.argsort(blocks.of_latent, kind="stable")
        axis = np.empty(n, dtype=np.int64)
        axis[order] = np.arange(n) - np.searchsorted(
            blocks.of_latent[order], blocks.of_latent[order]
        )
        is_random = level > 0 and blocks.are_wide
        if not level:
            groups = [(np.zeros((n, 1)), np.zeros(1))]
        elif is_random:
            groups = [_sobol(axis, 4**level, [seed, group], mirrored) for group in range(_GROUPS)]
        else:
            count = 4 * 2**level if width == 1 else 3 + 4 * level
            groups = [_hermite(axis, each) for each in (count - count // 4, count)]
        sums = group_sums(blocks.of_latent, len(blocks.sizes))
        shift, spread = (0.0, 1.0) if warp is None else warp[..., None]
        volume = np.log(2.0 * np.pi * spread**2)
        placed = [(shift + spread * z, own + 0.5 * sums(z**2 + volume)) for z, own in groups]
        return cls(placed, is_random)

    @property
    def n_nodes(self) -> int:
        return sum(nodes.shape[1] for nodes, _ in self.groups)

    def total(self, logs: Floats) -> Floats:
        """The log of the whole integral, from the logs of each (group, block, point)."""
        if self.is_random:
            return (logsumexp(logs, axis=0) - np.log(len(logs))).sum(axis=0)
        return logs[-1].sum(axis=0)

    def error(self, logs: Floats) -> Floats:
        """The error of `total`, or of any linear combination of totals that `logs` holds."""
        if self.is_random:
            return np.sqrt(logs.var(axis=0, ddof=1).sum(axis=0) / len(logs))
        return np.abs(logs[-1] - logs[0]).sum(axis=0)


def _sobol(axis: Ints, count: int, seed: list[int], mirrored: Ints | None) -> tuple[Floats, Floats]:
    """Mirrored pairs. Each latent has its own digital shift, so that blocks err independently."""
    generator = np.random.default_rng(seed)
    points = sobol_points(axis.max() + 1, count // (2 if mirrored is None else 4), generator)
    digits = (points.T[axis] * _DIGITS).astype(np.int64)
    digits ^= generator.integers(_DIGITS, size=(len(axis), 1))
    nodes = ndtri((digits + 0.5) / _DIGITS)
    if mirrored is not None:
        nodes = np.tile(nodes, 2)
        nodes[mirrored, len(points) :] *= -1.0
    return np.hstack([nodes, -nodes]), np.full(count, -np.log(count))


def _hermite(axis: Ints, count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    grid = np.indices([count] * (axis.max() + 1)).reshape(axis.max() + 1, -1)
    return nodes[grid[axis]], np.log(weights / weights.sum())[grid].sum(axis=0)
