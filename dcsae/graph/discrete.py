"""Sum out discrete latents, each of whose elements has its own terms of the log-density."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from dcsae.arrays import Floats, Ints
from dcsae.errors import InputError
from dcsae.graph.batch_rules import group_sums
from dcsae.graph.batched import Batched
from dcsae.graph.roles import Variable, kind_of, quoted

MOST_VALUES = 2_000_000  # states times terms
_COPIES_UP_TO = 8  # states; beyond, one graph runs over them all
_HEADROOM = 30  # a Poisson sum runs this far past twice the largest observed count


class States:
    """The states that each discrete element can take, and the log-density summed over them.

    Attributes
    ----------
    values : ndarray of shape (states, elements)
        An element with fewer possible states repeats one, and the repeats are given no weight.
    summed_terms : list
        The log-density's terms, with one for each element in place of those that it entered.
    """

    def __init__(
        self,
        density: Any,
        rvs: list[Variable],
        inputs: list[Variable],
        terms: list[Any],
        reach: int,
    ) -> None:
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace
        from pytensor.graph.traversal import ancestors

        self.rvs, self._density = rvs, density
        sizes = [place.stop - place.start for place, _ in density.layout(rvs).values()]
        self._unbounded = np.repeat([kind_of(rv) == "PoissonRV" for rv in rvs], sizes)
        self._top = np.repeat([self._highest(rv, reach) for rv in rvs], sizes)
        given = {density.model.rvs_to_values[rv] for rv in rvs}
        own = [term for term in terms if given.intersection(ancestors([term]))]
        states = pt.tensor("states", shape=(len(self._top),), dtype="float64")
        joined = pt.concatenate([term.ravel() for term in own])
        joined = graph_replace(joined, density.pieces(states, rvs), strict=False)
        starts = [density.shared_start, density.latent_start, self._top + 0.5]
        self._terms = Batched([*inputs, states], [joined], starts)

        generator = np.random.default_rng(0)
        probe = [start + 0.1 * generator.normal(size=len(start)) for start in starts[:2]]
        self._owner = self._owners(probe)
        self._sums = group_sums(self._owner, len(self._top) + 1)  # the last is for no owner
        if (self._top.max() + 1) * len(self._owner) > MOST_VALUES:
            raise InputError(
                f"{quoted(rvs)} has too many states to sum, up to {self._top.max():,}. Counts so "
                "large are nearly continuous: use a Normal or log-Normal random effect."
            )
        self._possible = np.isfinite(self._table(probe, self._top))
        if not self._possible.any(axis=0).all():
            raise InputError(
                f"The data are impossible in every state of {quoted(rvs)}. Look for data outside "
                "the distribution's range or missing covariates, or set `initval=`."
            )
        counts = self._possible.sum(axis=0)
        ranks = np.arange(counts.max())[:, None]
        ordered = np.argsort(~self._possible, axis=0, kind="stable")
        self.values = np.take_along_axis(ordered, np.minimum(ranks, counts - 1), axis=0)
        self._weights = np.where(ranks < counts, 0.0, -np.inf)
        self._refuse_shared_terms(probe, generator)
        self.summed_terms = [t for t in terms if t not in own] + self._summed(joined, states)

    def missed(self, shared: Floats, latent: Floats) -> float:
        """How much the log-likelihood would gain from the states left out, to twice the bound."""
        table = self._table([shared, latent], self._top * (1 + self._unbounded))
        kept = np.where(self._possible, table[: len(self._possible)], -np.inf)
        return float((logsumexp(table, axis=0) - logsumexp(kept, axis=0)).sum())

    def draw(self, shared: Floats, latents: Floats, generator: np.random.Generator) -> Ints:
        """One state of each element for each row of `latents`, given the data."""
        terms = self._terms(
            shared[:, None, None], latents.T[:, None], self.values.T[..., None].astype(float)
        )
        table = self._by_element(terms[0]) + self._weights.T[..., None]
        chosen = (table + generator.gumbel(size=table.shape)).argmax(axis=1)
        return np.take_along_axis(self.values, chosen.T, axis=0)

    def _highest(self, rv: Variable, reach: int) -> int:
        if kind_of(rv) == "PoissonRV":
            seen = self._density.observed
            return reach * (_HEADROOM + 2 * int(seen[seen % 1.0 == 0.0].max(initial=0)))
        first = self._density.at_start([rv.owner.op.dist_params(rv.owner)[0]])[0]
        if kind_of(rv) == "CategoricalRV":
            return first.shape[-1] - 1
        return int(first.max()) if kind_of(rv) == "BinomialRV" else 1

    def _at(self, point: list[Floats], states: Any) -> Floats:
        """The terms, as (term, row), at each row of `states`."""
        return self._terms(*(x[:, None, None] for x in point), states.T[..., None] * 1.0)[0][..., 0]

    def _by_element(self, terms: Floats) -> Floats:
        return self._sums(np.fmax(terms, -np.inf))[:-1]

    def _table(self, point: list[Floats], top: Ints) -> Floats:
        """The log-density of each (state, element)."""
        states = np.arange(top.max() + 1)[:, None]
        table = self._by_element(self._at(point, np.minimum(states, top))).T
        return np.where(states <= top, table, -np.inf)

    def _owners(self, probe: list[Floats]) -> Ints:
        """Each term's element, or -1. Row `b` moves those whose number has its bit `b` set."""
        top, numbers = self._top, np.arange(1, len(self._top) + 1)
        bits = 2 ** np.arange(len(top).bit_length())[:, None]
        changed: Any = False
        for base, other in ((top, 0), (top, np.maximum(top - 1, 0)), (0 * top, np.minimum(top, 1))):
            terms = self._at(probe, np.vstack([base, np.where(numbers & bits, other, base)]))
            changed |= ~np.isclose(terms[:, 1:], terms[:, :1], 1e-12, 0.0, equal_nan=True)
        return np.minimum(changed @ bits[:, 0], len(top)) - 1

    def _refuse_shared_terms(self, probe: list[Floats], generator: np.random.Generator) -> None:
        """Whatever the other elements' states, a term must follow its owner's alone."""
        ranks = generator.integers(len(self.values), size=(32, len(self._top)))
        ranks[::2] *= generator.uniform(size=ranks[::2].shape) < np.geomspace(0.01, 1, 16)[:, None]
        found = self._at(probe, np.take_along_axis(self.values, ranks, axis=0))
        expected = np.take_along_axis(self._at(probe, self.values), ranks.T[self._owner], axis=1)
        expected[self._owner < 0] = found[self._owner < 0, :1]
        if not np.allclose(found, expected, 1e-9, 1e-9, equal_nan=True):
            raise InputError(
                f"{quoted(self.rvs)} is discrete, and cannot be summed out one element at a time: "
                "some observation or state depends on several of them, as in a hidden Markov "
                "model. Sum it out yourself, with pm.Mixture or a Potential."
            )

    def _summed(self, joined: Variable, states: Variable) -> list[Variable]:
        import pytensor.tensor as pt
        from pytensor.gradient import disconnected_grad
        from pytensor.graph.replace import graph_replace, vectorize_graph

        values = self.values.astype(float)
        if len(values) <= _COPIES_UP_TO:  # indexing by a state does not vectorise
            rows = [graph_replace(joined, {states: pt.constant(row)}) for row in values]
            terms: Any = pt.stack(rows, axis=1)
        else:
            terms = vectorize_graph(joined, {states: pt.constant(values)})
            terms = terms.T
        owned, others = np.flatnonzero(self._owner >= 0), np.flatnonzero(self._owner < 0)
        table = pt.constant(self._weights.T.copy())[self._owner[owned]].inc(terms[owned])
        peak = disconnected_grad(table.max(axis=1))
        return [terms[others, 0], peak + pt.log(pt.exp(table - peak[:, None]).sum(axis=1))]
