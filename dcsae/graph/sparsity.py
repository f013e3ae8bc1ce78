"""Find which latents interact, so that their Hessian costs a few gradients and stays sparse."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsae.arrays import Ints
from dcsae.graph.density import ClonedDensity
from dcsae.graph.dependence import TooLinkedError

MOST_LATENTS = 10_000  # the most for which the integral has been tried
MOST_ENTRIES = 1_000_000  # below the diagonal
_LINKS_PER_ENTRY = 3  # with its mirror image, and room for the diagonal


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


def find_sparsity(density: ClonedDensity) -> Sparsity | None:
    """Read the pattern from the graph; None if the model is too large to be worth it."""
    from scipy import sparse

    if not density.n_latent:
        count = len(density.terms(density.shared_start[None], np.empty((0, 1, 1))))
        return replace(Sparsity.diagonal(0), touched=sparse.csr_array((0, count)))
    with suppress(TooLinkedError):
        if density.n_latent <= MOST_LATENTS:
            curved, touched = density.links()
            if curved.nnz <= _LINKS_PER_ENTRY * MOST_ENTRIES:
                found = replace(sparsity_of(curved + curved.T), touched=touched)
                return found if found.starts[-1] <= MOST_ENTRIES else None
    return None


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
