"""The log-density of a PyMC model, at any number of parameters and of clones."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.compat import compile_mode
from dcsae.errors import InputError
from dcsae.graph import bambi
from dcsae.graph.batched import Batched
from dcsae.graph.dependence import TooLinkedError, links_to
from dcsae.graph.discrete import States
from dcsae.graph.program import Program
from dcsae.graph.rewriting import as_tensors, stabilised, summands, unchecked
from dcsae.graph.roles import Variable, assign_roles, quoted
from dcsae.graph.slips import slips

_BATCH_VALUES = 150_000  # enough to hide the cost of a call, yet within the processor's cache
_MOST_HALVINGS = 30


class Evaluation(NamedTuple):
    """The prior, and the joint log-density of each clone's latents and data, with gradients."""

    prior: float
    prior_gradient: Floats
    clones: Floats  # (K,)
    shared_gradient: Floats  # of the sum over clones
    latent_gradient: Floats  # (K, n_latent)


class ClonedDensity:
    """A PyMC model as a function of two unconstrained arrays.

    `shared` is a vector: the parameters, then any hyperparameters above them. `latents` has one
    row per clone. Data are copied in, so a later `pm.set_data` leaves a fit as it was. Like any
    PyTensor function, it must not be called from two threads at once. Discrete latents are summed
    out, and `reach` multiplies the bound on Poisson ones.

    Calling it compiles it, once, for NUTS. The other methods compile nothing.
    """

    def __init__(
        self,
        model: Any,
        params: Sequence[str],
        potentials: Mapping[str, str] | None = None,
        reach: int = 1,
    ) -> None:
        import pymc as pm

        if not isinstance(model, pm.Model):
            raise InputError(f"Expected a pymc.Model or a bambi.Model, not {type(model).__name__}.")
        self.model = model
        self.arguments: dict[str, Any] = {
            "params": [*params],
            "potentials": {**(potentials or {})},
            "reach": reach,
        }
        self._data = _snapshot(model)
        with without_compiler():
            point = model.initial_point(random_seed=0)
        self._start = {rv: point[model.rvs_to_values[rv].name] for rv in model.free_RVs}
        sizes = {rv: value.size for rv, value in self._start.items()}
        named = [v for v in model.deterministics if v.name in params]
        sizes |= {v: value.size for v, value in zip(named, self.at_start(named), strict=True)}
        with without_compiler():
            self.roles = assign_roles(model, params, potentials or {}, sizes)
        self.notes = (*slips(model, self.roles, self._start), *bambi.notes(model))
        self.n_parameters = sum(sizes[rv] for rv in self.roles.parameters)
        self.shared_start = self._flat_start(self.roles.shared)
        self.latent_start = self._flat_start(self.roles.latents)
        self.n_shared, self.n_latent = self.shared_start.size, self.latent_start.size
        self.observed = self._observed_values()
        self.size = self.n_latent + self.observed.size  # a proxy for the cost of one clone
        self.states: States | None = None
        with without_compiler():
            self._build(reach)
        self._refuse_impossible_start()

    def __call__(self, shared: Floats, latents: Floats) -> Evaluation:
        """Evaluate; a point where the model's algebra fails has density zero."""
        function, shared = self.compiled, np.ascontiguousarray(shared, dtype=float)
        latents = np.ascontiguousarray(latents, dtype=float)
        try:
            with np.errstate(all="ignore"):
                prior, prior_gradient, clones, *gradients = function(shared, latents)
        except Exception:  # a user's operation may fail in any way at a trial point
            zero = np.zeros_like(shared)
            return Evaluation(-np.inf, zero, np.full(len(latents), -np.inf), zero, 0 * latents)
        if len(clones) != len(latents):  # nothing in the density varies by clone
            clones, gradients[0] = np.repeat(clones, len(latents)), len(latents) * gradients[0]
        return Evaluation(float(prior), prior_gradient, clones, *gradients)

    def log_prior(self, points: Floats) -> Floats:
        """At each row of `points`; NaN counts as impossible."""
        return self.log_priors(points).sum(axis=1)

    def log_priors(self, points: Floats) -> Floats:
        """The same, with a column for each of the roles' `prior_terms`."""
        return np.fmax(self._prior.rows(points)[0], -np.inf)

    def terms(self, points: Floats, latents: Floats) -> Floats:
        """The joint log-density's terms, as (term, draw, point), at (latent, draw, point)."""
        return self._terms(points.T[:, None], latents)[0]

    def slopes(self, points: Floats, latents: Floats) -> list[Floats]:
        """The gradient by the latents, and the terms; see `terms`."""
        return self._slopes(points.T[:, None], latents)

    def log_joint(self, points: Floats, latent: Floats) -> Floats:
        """The joint log-density of the data and one vector of latents, at each row of `points`."""
        return np.fmax(self.terms(points, latent[:, None, None]).sum(axis=(0, 1)), -np.inf)

    def sane_shifts(self, point: Floats, shifts: Floats, latent: Floats, fall: float) -> Floats:
        """Halve each shift until the density falls by less. Vague priors give absurd starts."""
        floor = self.log_joint(point[None], latent) - fall
        for _ in range(_MOST_HALVINGS):
            moved = point + shifts
            sane = (self.log_joint(moved, latent) > floor) & np.isfinite(self.log_prior(moved))
            shifts = np.where(sane[:, None], shifts, 0.5 * shifts)
        return shifts

    @property
    def has_latents(self) -> bool:
        return bool(self.n_latent or self.states)

    @property
    def looped(self) -> list[str]:
        """The operations that have no form for many clones at once."""
        return sorted(self._slopes.looped) if self.n_latent else []

    @property
    def batch_size(self) -> int:
        """How many evaluations to make in one call."""
        return max(_BATCH_VALUES // max(self.size, 1), 1)

    def flat_graph(self, outputs: list[Variable]) -> tuple[Variable, Variable, list[Variable]]:
        """Rewrite graphs of value variables in terms of a `shared` and one `latent` vector."""
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        shared = pt.tensor("shared", shape=(self.n_shared,), dtype="float64")
        latent = pt.tensor("latent", shape=(self.n_latent,), dtype="float64")
        pieces = self.pieces(shared, self.roles.shared) | self.pieces(latent, self.roles.latents)
        return shared, latent, as_tensors(graph_replace(outputs, pieces | self._data, strict=False))

    def layout(self, rvs: list[Variable]) -> dict[Variable, tuple[slice, tuple[int, ...]]]:
        """Where each variable's unconstrained value lies in their joint vector, and its shape."""
        ends = np.cumsum([self._start[rv].size for rv in rvs]).tolist()
        return {
            rv: (slice(end - self._start[rv].size, end), self._start[rv].shape)
            for rv, end in zip(rvs, ends, strict=True)
        }

    def with_data(self, graphs: list[Variable]) -> list[Variable]:
        """`graphs` with the data as they were when the model was cloned."""
        from pytensor.graph.replace import graph_replace

        return list(graph_replace(graphs, self._data, strict=False))

    def pieces(self, vector: Variable, rvs: list[Variable]) -> dict[Variable, Variable]:
        pieces = {}
        for rv, (place, shape) in self.layout(rvs).items():
            value = self.model.rvs_to_values[rv]
            piece = vector[place].reshape(shape) if shape else vector[place.start]
            pieces[value] = value.type.filter_variable(piece.astype(value.dtype))
        return pieces

    def _flat_start(self, rvs: list[Variable]) -> Floats:
        return np.concatenate([np.empty(0), *(self._start[rv].ravel() for rv in rvs)])

    def _observed_values(self) -> Floats:
        values = [self.model.rvs_to_values[rv] for rv in self.model.observed_RVs]
        arrays = interpret([], values)() if values else []
        return np.concatenate([np.empty(0), *map(np.ravel, arrays)])

    def at_start(self, variables: list[Variable]) -> list[Floats]:
        if not variables:
            return []
        outputs = self.model.replace_rvs_by_values(variables)
        function = interpret(self.model.value_vars, outputs)
        return function(*(self._start[self.model.values_to_rvs[v]] for v in self.model.value_vars))

    def _build(self, reach: int) -> None:
        import pytensor.tensor as pt
        from pytensor.graph.traversal import ancestors

        priors = pt.stack([pt.add(0.0, *map(pt.sum, summands(t))) for t in self.roles.prior_terms])
        terms = [part for term in self.roles.likelihood_terms for part in summands(term)]
        shared, latent, (priors, *terms) = self.flat_graph([priors.astype("float64"), *terms])
        self._inputs, starts = [shared, latent], [self.shared_start, self.latent_start]
        discrete = {self.model.rvs_to_values[rv] for rv in self.roles.discrete}
        stated = [term for term in terms if discrete and discrete.intersection(ancestors([term]))]
        rest = [pt.zeros(0), *(term.ravel() for term in terms if term not in stated)]
        self._bare = pt.concatenate(rest).astype("float64")
        priors, joined = stabilised([priors, self._bare])
        if discrete:
            self.states = States(self, self._inputs, stated, reach)
            self.size *= self.states.cost
            joined = pt.concatenate([joined, self.states.summed(self.states.graph)])
        self._graphs = priors.sum(), joined
        self._prior = Batched([shared], [priors], starts[:1])
        self._terms = Batched(self._inputs, [joined], starts)
        if self.n_latent:
            outputs = [*self._gradients(joined.sum(), [latent]), joined]
            self._slopes = Batched(self._inputs, outputs, starts, gradients=1)

    @cached_property
    def _unchecked(self) -> Program:
        """The `terms`, without the checks that would link each with all of its variable."""
        import pytensor.tensor as pt

        with without_compiler():
            parts = unchecked([self._bare])
            parts += [self.states.summed(self.states.unchecked)] if self.states else []
        return Program(
            self._inputs, [pt.concatenate(parts)], [self.shared_start, self.latent_start]
        )

    def links(self) -> tuple[Any, Any]:
        """Flag the (latent, latent) that may be curved, and the (latent, term) that meet."""
        curved = links_to(self._slopes.program, traced=1, smooth=True)
        return curved, links_to(self._unchecked, traced=1).T.tocsr()

    @cached_property
    def steps(self) -> Bools:
        """Flag the coordinates that move the likelihood only in jumps, as a switchpoint does."""
        with suppress(TooLinkedError):
            is_level = links_to(self._unchecked, 0, smooth=True).sum(axis=0) == 0
            return is_level & (is_level.any() and links_to(self._unchecked, 0).sum(axis=0) > 0)
        return np.zeros(self.n_shared, dtype=bool)

    def mend(self, points: Floats, latents: Floats) -> bool:
        """Give up the shortcuts that are wrong at these rows, and tell whether any was."""
        arrays = points.T[:, None], latents.T[:, None]
        graphs = [self._terms, self._slopes] if self.n_latent else [self._terms]
        return any([self._prior.mend(arrays[0]), *(each.mend(*arrays) for each in graphs)])

    @cached_property
    def compiled(self) -> Any:
        """From `shared` and `latents` to the fields of an `Evaluation`."""
        import pytensor.tensor as pt
        from pytensor.graph.replace import vectorize_graph

        (shared, latent), prior, one = self._inputs, self._graphs[0], self._graphs[1].sum()
        gradients = [*self._gradients(prior, [shared]), *self._gradients(one, self._inputs)]
        latents = pt.tensor("latents", shape=(None, self.n_latent), dtype="float64")
        with suppress(Exception):  # sparse and hand-written operations may not vectorise
            many: Variable = pt.atleast_1d(vectorize_graph(one, {latent: latents}))
            outputs = [prior, gradients[0], many, *_gradients(many.sum(), [shared, latents])]
            function = _compiled([shared, latents], outputs)
            trial = function(self.shared_start + 0.01, np.tile(self.latent_start + 0.01, (2, 1)))
            if not np.isnan(trial[3].sum() + trial[4].sum()):
                return function
        starts = [self.shared_start, self.latent_start]
        batched = Batched(self._inputs, [*gradients, prior, one], starts, gradients=3)

        def evaluate(point: Floats, rows: Floats) -> tuple[Any, ...]:
            found = [value[..., 0] for value in batched(point[:, None, None], rows.T[..., None])]
            return found[3][0], found[0][:, 0], found[4], found[1].sum(axis=1), found[2].T

        return evaluate

    def _gradients(self, total: Variable, inputs: list[Variable]) -> list[Variable]:
        from pytensor.gradient import NullTypeGradError

        try:
            return _gradients(total, inputs)
        except (NotImplementedError, NullTypeGradError) as error:
            raise InputError(
                f"Gradients are needed, and the log-density of {self._without_gradient()} has none."
            ) from error

    def _without_gradient(self) -> str:
        from pytensor.gradient import NullTypeGradError

        values = [self.model.rvs_to_values[rv] for rv in self.roles.shared + self.roles.latents]
        culprits = []
        for variable in self.model.basic_RVs + self.model.potentials:
            try:
                _gradients(self.model.logp([variable]), values)
            except (NotImplementedError, NullTypeGradError):
                culprits.append(variable)
        return quoted(culprits) or "the model"

    def _refuse_impossible_start(self) -> None:
        start = self.shared_start[None]
        if np.isfinite(self.log_prior(start) + self.log_joint(start, self.latent_start)):
            return
        variables = self.model.basic_RVs + self.model.potentials
        function = interpret(self.model.value_vars, self.model.logp(variables, sum=False))
        point = [self._start[self.model.values_to_rvs[v]] for v in self.model.value_vars]
        with np.errstate(all="ignore"):
            terms = zip(variables, function(*point), strict=True)
        culprits = [variable for variable, term in terms if not np.isfinite(term).all()]
        advice = "Look for data outside the distribution's range or missing covariates"
        if self.states:
            advice += ", and for a state that gives a distribution an impossible parameter"
        raise InputError(
            f"The log-density of {quoted(culprits) or 'the model'} is not finite at the model's "
            f"initial point. {advice}, or set `initval=`."
        )


def interpret(inputs: list[Variable], outputs: list[Variable], seed: int = 0) -> Any:
    """A function that is ready at once, for graphs that are evaluated too seldom to compile."""
    from pymc.pytensorf import compile as compile_graph

    return compile_graph(
        inputs, outputs, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore"
    )


def _snapshot(model: Any) -> dict[Variable, Variable]:
    """Constants holding the present value of all data and dimension lengths."""
    from pytensor.compile.sharedvalue import SharedVariable
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.type import RandomType

    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    roots = model.basic_RVs + model.deterministics + model.potentials + observed
    return {
        v: v.type.filter_variable(v.type.make_constant(v.get_value(), name=v.name))
        for v in ancestors(roots)
        if isinstance(v, SharedVariable) and not isinstance(v.type, RandomType)
    }


@contextmanager
def without_compiler() -> Iterator[None]:
    """PyTensor then folds constants in Python, where it would compile C for each."""
    import pytensor

    with pytensor.config.change_flags(cxx=""), _without_advice_for_developers():
        yield


@contextmanager
def _without_advice_for_developers() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # none is used
        warnings.simplefilter("ignore", FutureWarning)  # of one library to another
        yield


def _gradients(total: Variable, inputs: list[Variable]) -> list[Variable]:
    import pytensor

    gradients: Any = pytensor.grad(total, inputs, disconnected_inputs="ignore")
    return list(gradients)


def _compiled(inputs: list[Variable], outputs: list[Variable]) -> Any:
    import pytensor

    with _without_advice_for_developers():
        function = pytensor.function(inputs, outputs, mode=compile_mode(), on_unused_input="ignore")
    function.trust_input = True
    return function
