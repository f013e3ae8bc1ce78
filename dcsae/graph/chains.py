"""Discrete states that hang together in chains, and the forward algorithm along them.

A state that is linked to no other is a chain of one. A *table* holds log-densities by (element,
the state before, its own state); where nothing is linked, there is just one state before.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from dcsae.arrays import Floats, Ints
from dcsae.graph.roles import Variable

# Stands for a log-density of -inf, which would leave the gradients of a sum undefined.
IMPOSSIBLE = np.float64(-1e100)


@dataclass(frozen=True, eq=False)
class Chains:
    """Each element's place in its chain.

    Attributes
    ----------
    previous, position : ndarray
        By element: the one before it, or -1; and how many come before it.
    owner : ndarray
        By term of the log-density: the last element that enters it, or -1.
    """

    previous: Ints
    position: Ints
    owner: Ints

    @classmethod
    def of(cls, links: Any) -> "Chains | None":
        """Read the flags (term, element); None if they make no chains."""
        met = (links.T @ links).tolil()
        met.setdiag(False)
        neighbours = [np.array(row)[flags] for row, flags in zip(met.rows, met.data, strict=True)]
        if max(map(len, neighbours)) > 2:
            return None
        previous, position = np.full((2, len(neighbours)), -1)
        for element in (k for k, near in enumerate(neighbours) if len(near) < 2):
            before, place = -1, 0
            while position[element] < 0:
                previous[element], position[element] = before, place
                ahead = [k for k in neighbours[element] if k != before]
                before, element, place = element, (ahead or [element])[0], place + 1
        if (position < 0).any():  # a ring
            return None
        terms, elements = links.nonzero()
        order, owner = np.argsort(position[elements]), np.full(links.shape[0], -1)
        owner[terms[order]] = elements[order]
        return cls(previous, position, owner)

    @property
    def are_linked(self) -> bool:
        return bool(self.position.any())

    def settings(self, values: Ints) -> Ints:
        """Rows of all the elements' states, in which neighbours take every pair of `values`."""
        if not self.are_linked:
            return values
        even, odd = values.repeat(len(values), axis=0), np.tile(values, (len(values), 1))
        return np.where(self.position % 2, odd, even)

    def cells(self, count: int) -> Ints:
        """The row of `settings` behind each cell of a table, for `count` states."""
        rows = np.arange(count ** (1 + self.are_linked)).reshape(1, -1, count)
        is_first_axis = self.are_linked & (self.position % 2 == 0)
        return np.where(is_first_axis[:, None, None], rows.mT if self.are_linked else rows, rows)

    @cached_property
    def _by_position(self) -> list[Ints]:
        order = np.argsort(self.position, kind="stable")
        return np.split(order, np.bincount(self.position).cumsum()[:-1])

    @cached_property
    def _ends(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.previous)), self.previous)

    def _forward(self, table: Floats) -> Floats:
        """The log-density of each (element, state), with all before it summed out."""
        sums = table[:, 0].copy()
        for elements in self._by_position[1:]:
            before = sums[self.previous[elements], :, None]
            sums[elements] = logsumexp(before + table[elements], axis=1)
        return sums

    def total(self, table: Floats) -> Floats:
        """The logarithm of the sum over all states. A table may have further axes."""
        return logsumexp(self._forward(table)[self._ends], axis=1).sum(axis=0)

    def height(self, table: Floats, ranks: Ints) -> float:
        """The log-density when each element takes the state at its place among `ranks`."""
        before = np.where(self.previous < 0, 0, ranks[self.previous])
        return float(table[np.arange(len(ranks)), before, ranks].sum())

    def draw(self, table: Floats, generator: np.random.Generator) -> Ints:
        """Draw (element, column) ranks backwards, from a table with one further axis."""
        scores = self._forward(table) + generator.gumbel(size=table[:, 0].shape)
        for elements in self._by_position[:0:-1]:
            chosen = scores[elements].argmax(axis=1)[:, None, None]
            scores[self.previous[elements]] += np.take_along_axis(table[elements], chosen, 2)[
                :, :, 0
            ]
        return scores.argmax(axis=1)

    def graph_of_totals(self, table: Variable, count: int) -> Variable:
        """Each chain's `total`, in PyTensor.

        The forward algorithm is a product of matrices. Taken pair by pair, it needs a few
        operations however long the chain is.
        """
        import pytensor.tensor as pt

        if not self.are_linked:
            return _log_sum(table[:, 0], axis=1)
        passing = np.where(np.arange(count) == 0, 0.0, IMPOSSIBLE) * np.ones((1, count, 1))
        table, totals = pt.concatenate([table, passing]), []
        halvings = np.ceil(np.log2(self.position[self._ends] + 1)).astype(int)
        for rounds in np.unique(halvings).tolist():
            ends = element = self._ends[halvings == rounds]
            members = np.full((len(ends), 2**rounds), len(self.previous))
            while (chains := np.flatnonzero(element >= 0)).size:
                members[chains, self.position[element[chains]]] = element[chains]
                element = np.where(element < 0, -1, self.previous[element])
            product = table[members.ravel()]
            for _ in range(rounds):
                product = _log_sum(product[::2, :, :, None] + product[1::2, None], axis=2)
            totals.append(_log_sum(product[:, 0], axis=1))
        return pt.concatenate(totals)


def _log_sum(values: Variable, axis: int) -> Variable:
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    peak = disconnected_grad(values.max(axis=axis))
    return peak + pt.log(pt.exp(values - pt.expand_dims(peak, axis)).sum(axis=axis))
