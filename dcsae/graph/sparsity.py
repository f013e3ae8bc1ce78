"""Find which latents interact, so that their Hessian costs a few gradients and stays sparse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.graph.density import ClonedDensity

MOST_LATENTS = 10_000  # finding the pattern takes one gradient per latent
MOST_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class Sparsity:
    """An elimination order with its envelope, and a recipe for the Hessian.

    Latents of one colour can be nudged together. The entry for latents `read[i]` and `nudged[i]`
    is then the change in the gradient of the first, and belongs at ``below[places[i]]``.
    `touched` tells which terms of the log-density (columns) each latent (row) enters.
    """

    order: Ints
    starts: Ints
    colour: Ints
    read: Ints
    nudged: Ints
    places: Ints
    touched: Any = None

    @classmethod
    def diagonal(cls, n: int) -> "Sparsity":
        zeros, none = np.zeros(n + 1, dtype=np.int64), np.empty(0, dtype=np.int64)
        return cls(np.arange(n), zeros, zeros[:n], none, none, none)


def find_sparsity(
    density: ClonedDensity, shared: Floats, latent: Floats, scale: Floats
) -> Sparsity | None:
    """Probe the gradient around a typical point; None if the model is too large to be worth it."""
    from scipy import sparse

    n = density.n_latent
    if n > MOST_LATENTS:
        return None
    base, rows = np.concatenate(density.slopes(shared[None], latent[:, None, None]))[..., 0], []
    for first in range(0, n, density.batch_size):
        nudges = np.eye(n, min(density.batch_size, n - first), -first) * (0.1 * scale)[:, None]
        moved = np.concatenate(density.slopes(shared[None], (latent[:, None] + nudges)[..., None]))
        rows.append(sparse.csr_array(~(np.abs(moved[..., 0] - base) <= 1e-12 * np.abs(base)).T))
        if sum(row.nnz for row in rows) > 4 * MOST_ENTRIES:
            return None
    changed = sparse.vstack(rows, format="csr")
    found = replace(sparsity_of(changed[:, :n] + changed[:, :n].T), touched=changed[:, n:])
    return found if found.starts[-1] <= MOST_ENTRIES else None


def generic_sparsity(density: ClonedDensity) -> Sparsity | None:
    """The pattern near the model's initial point, but clear of any zeros that it has there."""
    starts, generator = (density.shared_start, density.latent_start), np.random.default_rng(0)
    shared, latent = (start + 0.01 * generator.normal(size=len(start)) for start in starts)
    if not density.n_latent:
        from scipy import sparse

        count = len(density.terms(shared[None], latent[:, None, None]))
        return replace(Sparsity.diagonal(0), touched=sparse.csr_array((0, count)))
    return find_sparsity(density, shared, latent, np.ones(len(latent)))


def sparsity_of(pattern: Any) -> Sparsity:
    """Order and colour a symmetric pattern.

    Hubs, such as an area effect or a coefficient under REML, touch many others. They go last in
    their block, where they cause no fill-in, and get colours of their own.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

    n = pattern.shape[0]
    linked = sparse.csr_array(pattern + sparse.eye_array(n), dtype=bool).astype(np.int64)
    degree = np.diff(linked.indptr)
    hub = degree > 2 * np.median(degree) + 2
    block = connected_components(linked, directed=False)[1]
    plain = np.flatnonzero(~hub)
    among_plain = linked[plain][:, plain]

    rank = np.arange(n)
    rank[plain[reverse_cuthill_mckee(among_plain, symmetric_mode=True)]] = np.arange(len(plain))
    order = np.lexsort((rank, hub, block))
    position = np.argsort(order)

    colour = np.zeros(n, dtype=np.int64)
    colour[plain] = _greedy_colours(among_plain @ among_plain)
    unused = np.full(block.max() + 1, colour.max() + 1)
    for index in np.flatnonzero(hub):
        colour[index] = unused[block[index]]
        unused[block[index]] += 1

    later, earlier = linked.nonzero()
    lower = position[later] > position[earlier]
    later, earlier = later[lower], earlier[lower]
    gap = position[later] - position[earlier]
    width = np.zeros(n, dtype=np.int64)
    np.maximum.at(width, position[later], gap)
    starts = np.concatenate([[0], np.cumsum(width)])
    return Sparsity(order, starts, colour, earlier, later, starts[position[later] + 1] - gap)


def _greedy_colours(conflicts: Any) -> Ints:
    colours = np.full(conflicts.shape[0], -1)
    for i in range(len(colours)):
        taken = set(colours[conflicts.indices[conflicts.indptr[i] : conflicts.indptr[i + 1]]])
        colours[i] = next(c for c in range(len(taken) + 1) if c not in taken)
    return colours
