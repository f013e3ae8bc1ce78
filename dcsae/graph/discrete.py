"""Sum out discrete latents that stand alone or form chains."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.errors import InputError
from dcsae.graph.batch_rules import group_sums
from dcsae.graph.batched import Batched
from dcsae.graph.chains import IMPOSSIBLE, Chains
from dcsae.graph.dependence import TooLinkedError, always_impossible, links_to
from dcsae.graph.program import Program
from dcsae.graph.rewriting import stabilised, unchecked
from dcsae.graph.roles import CHAIN, Variable, kind_of, parents, quoted

MOST_VALUES = 2_000_000  # states times terms
_COPIES_UP_TO = 16  # settings of the states; beyond, one graph runs over them all
_HEADROOM = 30  # a Poisson sum runs this far past twice the largest observed count


class States:
    """The states that each discrete element can take, and the log-density summed over them.

    A state is left out only if the graph shows it to be impossible at all values of the rest.

    Attributes
    ----------
    values : ndarray of shape (states, elements)
        An element with fewer possible states repeats one, and the repeats are given no weight.
    graph, unchecked : Variable
        The ``terms`` as one vector: ready to evaluate, and ready to be read.
    cost : int
        How many times the ``terms`` are evaluated for that.
    """

    def __init__(
        self, density: Any, inputs: list[Variable], terms: list[Variable], reach: int
    ) -> None:
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        self.rvs = rvs = density.roles.discrete
        self._density, self._inputs = density, inputs
        bounds = [self._bound(rv, shape, reach) for rv, (_, shape) in density.layout(rvs).items()]
        self._top, self._unbounded = map(np.concatenate, zip(*bounds, strict=True))
        self._states = states = pt.tensor("states", shape=(len(self._top),), dtype="float64")
        joined = pt.concatenate([term.ravel() for term in terms])
        joined = graph_replace(joined, density.pieces(states, rvs), strict=False)
        self._starts = [density.shared_start, density.latent_start, 0.0 * self._top]
        (self.graph,), (self.unchecked,) = stabilised([joined]), unchecked([joined])
        program = Program([*inputs, states], [self.unchecked], self._starts)
        self._chains = chains = self._read(program)
        count = int(self._top.max()) + 1
        self.cost = count ** (1 + chains.are_linked)
        products = count**3 * np.count_nonzero(chains.position)
        if max(self.cost * len(chains.owner), products) > MOST_VALUES:
            raise InputError(
                f"{quoted(rvs)} has too many states to sum, up to {self._top.max():,}. Counts so "
                "large are nearly continuous: use a Normal or log-Normal random effect."
            )
        self._possible = self._find_possible(program)
        if not self._possible.any(axis=0).all():
            raise InputError(
                f"The data are impossible in every state of {quoted(rvs)}. Look for data outside "
                "the distribution's range or missing covariates, or set `initval=`."
            )
        self.values, self._weights = _listed(self._possible)
        self._sums = group_sums(chains.owner, len(self._top) + 1)  # the last is for no owner

    def missed(self, shared: Floats, latent: Floats) -> float:
        """How much the log-likelihood would gain from the states left out, to twice the bound."""
        if not self._unbounded.any():
            return 0.0
        states = np.arange(2 * self._top.max() + 1)[:, None]
        more = self._unbounded & (states > self._top) & (states <= 2 * self._top)
        more[: len(self._possible)] |= self._possible
        kept, wider = (
            self._chains.total(self._table(shared, latent[None], *each))
            for each in ((self.values, self._weights), _listed(more))
        )
        return (wider - kept).item()

    def draw(self, shared: Floats, latents: Floats, generator: np.random.Generator) -> Ints:
        """One state of each element for each row of `latents`, given the data."""
        table = self._table(shared, latents, self.values, self._weights)
        return np.take_along_axis(self.values, self._chains.draw(table, generator).T, axis=0)

    def log_chances(self, shared: Floats, latent: Floats, states: Ints) -> Floats:
        """The log-probability of each row of `states`, given the data and the other unknowns."""
        table = self._table(shared, latent[None], self.values, self._weights)[..., 0]
        matches = self.values == states[:, None]
        heights = [self._chains.height(table, each.argmax(axis=0)) for each in matches]
        is_possible = matches.any(axis=1).all(axis=1) & (np.array(heights) > 0.5 * IMPOSSIBLE)
        return np.where(is_possible, heights - self._chains.total(table), -np.inf)

    def varied(self, states: Ints, generator: np.random.Generator) -> Ints:
        """Each row of `states` with one element set anew, be that state left out or not."""
        varied, chosen = states.copy(), generator.integers(len(self._top), size=len(states))
        varied[np.arange(len(states)), chosen] = generator.integers(self._top[chosen] + 1)
        return varied

    @cached_property
    def _terms(self) -> Batched:
        """From the parameters, the latents and the states to the terms."""
        starts = [*self._starts[:2], self.values[0]]
        return Batched([*self._inputs, self._states], [self.graph], starts)

    def _bound(self, rv: Variable, shape: tuple[int, ...], reach: int) -> tuple[Ints, Bools]:
        """Each element's highest state, and whether that is only where its sum stops."""
        model, kind = self._density.model, kind_of(rv)
        first = (rv.owner.inputs if kind == CHAIN else rv.owner.op.dist_params(rv.owner))[0]
        given = self._density.at_start([first])[0]
        is_unknown = first in model.basic_RVs or bool(parents(model, first))
        top, is_open = 1, kind == "PoissonRV" or (kind == "BinomialRV" and is_unknown)
        if is_open:
            seen = self._density.observed[self._density.observed % 1.0 == 0.0]
            trials = given.max() if kind == "BinomialRV" else 0
            top = reach * max(_HEADROOM + 2 * int(seen.max(initial=0)), trials)
        elif kind != "BernoulliRV":
            top = given if kind == "BinomialRV" else given.shape[-1] - 1
        return np.broadcast_to(top, shape).ravel().astype(np.int64), np.full(shape, is_open).ravel()

    def _read(self, program: Program) -> Chains:
        with suppress(TooLinkedError):
            links = links_to(program, traced=2)
            if np.diff(links.indptr).max() <= 2 and (chains := Chains.of(links)):
                self._links = links
                return chains
        raise InputError(
            f"{quoted(self.rvs)} is discrete, and cannot be summed out one element at a time or "
            "along a chain: an observation or state depends on three or more of them, or their "
            "links branch or close a ring. Sum it out yourself, with pm.Mixture or a Potential."
        )

    def _find_possible(self, program: Program) -> Bools:
        """Flag (state, element). No term has two elements of one parity."""
        states, parity = np.arange(self._top.max() + 1), self._chains.position % 2
        possible = states[:, None] <= self._top
        for state in states.tolist():
            for is_given in (parity == each for each in np.unique(parity)):
                ruled_out = always_impossible(program, np.minimum(state, self._top) * 1.0, is_given)
                possible[state] &= ~(is_given & (ruled_out @ self._links))
            if self._unbounded.all() and possible[state].all():
                break  # counts are ruled out by being too small, and keeping one does no harm
        return possible

    def _table(self, shared: Floats, latents: Floats, values: Ints, weights: Floats) -> Floats:
        """The table of `Chains`, with a last axis for the rows of `latents`."""
        settings = self._chains.settings(values).T[..., None].astype(float)
        terms = self._terms(shared[:, None, None], latents.T[:, None], settings)[0]
        sums, elements = self._sums(np.fmax(terms, IMPOSSIBLE)), np.arange(len(self._top))
        table = sums[elements[:, None, None], self._chains.cells(len(values))]
        return table + weights.T[:, None, :, None]

    def summed(self, graph: Variable) -> Variable:
        """Of one of the two graphs: the terms that no state enters, then one for each chain."""
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace, vectorize_graph

        chains, count = self._chains, len(self.values)
        settings = chains.settings(self.values).astype(float)
        if len(settings) <= _COPIES_UP_TO:  # indexing by a state does not vectorise
            rows = [graph_replace(graph, [(self._states, pt.constant(row))]) for row in settings]
            terms: Any = pt.stack(rows, axis=1)
        else:
            terms = vectorize_graph(graph, {self._states: pt.constant(settings)})
            terms = terms.T
        owned, others = np.flatnonzero(chains.owner >= 0), np.flatnonzero(chains.owner < 0)
        finite = pt.switch(terms[owned] > IMPOSSIBLE, terms[owned], IMPOSSIBLE)
        sums = pt.zeros((len(self._top), len(settings)))[chains.owner[owned]].inc(finite)
        if chains.are_linked:
            table = sums[np.arange(len(self._top))[:, None, None], chains.cells(count)]
        else:
            table = sums[:, None]
        totals = chains.graph_of_totals(table + self._weights.T[:, None], count)
        totals = pt.switch(totals > 0.5 * IMPOSSIBLE, totals, -np.inf)
        return pt.concatenate([terms[others, 0], totals])


def _listed(possible: Bools) -> tuple[Ints, Floats]:
    """The possible states by (rank, element), and the log weights that leave out their repeats."""
    counts = possible.sum(axis=0)
    ranks, ordered = np.arange(counts.max())[:, None], np.argsort(~possible, axis=0, kind="stable")
    values = np.take_along_axis(ordered, np.minimum(ranks, counts - 1), axis=0)
    return values, np.where(ranks < counts, 0.0, IMPOSSIBLE)
