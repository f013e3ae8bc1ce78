"""Decide which variables of a PyMC model the clones share and which each clone owns."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dcsae.errors import InputError

Variable = Any  # a PyTensor variable; PyTensor is imported only when a model is cloned

_UNNORMALISED = ("CARRV", "ICARRV", "FlatRV", "HalfFlatRV")
UNCENTRES = "dcsae_uncentres"  # the tag of an intercept of ours, with the variable that it replaces
CHAIN = "DiscreteMarkovChainRV"  # of pymc-extras
_SUMMABLE = ("BernoulliRV", "CategoricalRV", "BinomialRV", "PoissonRV", CHAIN)


@dataclass(frozen=True, eq=False)
class Roles:
    """The part that each variable plays in `prior(a) * L(a)^K`."""

    reported: list[Variable]  # what `params` names: free variables or Deterministics
    parameters: list[Variable]  # the free variables behind those
    hyperparameters: list[Variable]  # above a parameter: part of its prior
    latents: list[Variable]  # one copy per clone
    discrete: list[Variable]  # latents that are summed out instead
    barren: list[Variable]  # no data below them, so they integrate to 1
    priors: list[Variable]  # the variables and Potentials that count once
    cloned: list[Variable]  # and those that count K times
    prior_terms: list[Variable]  # the log-densities of each, in terms of value variables
    likelihood_terms: list[Variable]
    unnormalised: list[Variable]  # whose log-density PyMC gives only up to a constant

    @property
    def shared(self) -> list[Variable]:
        return self.parameters + self.hyperparameters


def assign_roles(
    model: Any, params: Sequence[str], potentials: Mapping[str, str], sizes: Mapping[Variable, int]
) -> Roles:
    """Split `model`, refusing by name whatever cannot be cloned."""
    reported = [find_variable(model, name, "params") for name in params]
    parameters = _parameters_behind(model, reported, sizes)
    above = _closure(parameters, lambda rv: parents(model, rv))
    hyperparameters = [rv for rv in model.free_RVs if rv in above and rv not in parameters]
    shared = parameters + hyperparameters
    others = [rv for rv in model.free_RVs if rv not in shared]

    cloned, once = _split_potentials(model, potentials, others)
    evidence = model.observed_RVs + cloned
    if not evidence:
        raise InputError("The model has no likelihood: give a variable `observed=` data.")
    everything = model.basic_RVs + model.potentials
    terms = dict(zip(everything, _log_densities(model, everything), strict=True))

    # Read from the log-densities, where the two halves of a partly observed vector meet.
    used = _closure(evidence, lambda v: _values_in(model, terms[v], others))
    latents = [rv for rv in others if rv in used]
    in_likelihood = {parent for v in latents + evidence for parent in parents(model, v)}

    if unnamed := [rv for rv in hyperparameters if rv in in_likelihood]:
        raise InputError(
            f"{quoted(unnamed)} enters both the prior of a parameter and the likelihood, so it "
            "cannot be cloned. Add it to params, or remove the variables below it from params."
        )
    _refuse_unsupported(model, shared, latents, terms, evidence)
    return Roles(
        reported=reported,
        parameters=parameters,
        hyperparameters=hyperparameters,
        latents=[rv for rv in latents if rv.dtype.startswith("float")],
        discrete=[rv for rv in latents if not rv.dtype.startswith("float")],
        barren=[rv for rv in others if rv not in used],
        priors=shared + once,
        cloned=latents + evidence,
        prior_terms=[terms[v] for v in shared + once],
        likelihood_terms=[terms[v] for v in latents + evidence],
        unnormalised=[v for v in latents + model.observed_RVs if kind_of(v) in _UNNORMALISED],
    )


def find_variable(model: Any, name: str, option: str) -> Variable:
    """The free variable or Deterministic called `name`."""
    known = {v.name: v for v in model.free_RVs + model.deterministics}
    if name in known:
        return known[name]
    if isinstance(name, str) and name in model.named_vars:
        raise InputError(f"{option} names {name!r}, which is data or a Potential, not an unknown.")
    nearest = difflib.get_close_matches(str(name), known, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"It has {quoted(known.values())}."
    raise InputError(f"{option} names {name!r}, which is not in the model. {hint}")


def parents(model: Any, variable: Variable) -> list[Variable]:
    """The nearest random variables that `variable` is computed or drawn from."""
    from pytensor.graph.traversal import ancestors

    inputs = variable.owner.inputs if variable.owner else []
    found = set(ancestors(inputs, blockers=model.basic_RVs))
    return [rv for rv in model.basic_RVs if rv in found]


def quoted(variables: Iterable[Variable]) -> str:
    return ", ".join(repr(v.name) for v in variables)


def kind_of(rv: Variable) -> str:
    return type(rv.owner.op).__name__


def _closure(roots: list[Variable], step: Any) -> set[Variable]:
    seen, pending = set(roots), list(roots)
    while pending:
        fresh = [v for v in step(pending.pop()) if v not in seen]
        seen.update(fresh)
        pending.extend(fresh)
    return seen


def _values_in(model: Any, term: Variable, among: list[Variable]) -> list[Variable]:
    from pytensor.graph.traversal import ancestors

    found = set(ancestors([term]))
    return [rv for rv in among if model.rvs_to_values[rv] in found]


def _parameters_behind(
    model: Any, reported: list[Variable], sizes: Mapping[Variable, int]
) -> list[Variable]:
    """A Deterministic stands for the free variables behind it if it has room to be their image.

    So `sigma = tau ** -0.5` stands for `tau`, but `theta = mu + s * z` never turns `z` into a
    parameter, which would be a different estimator.
    """
    chosen = {v for v in reported if v in model.free_RVs}
    behind = {
        v: [rv for rv in parents(model, v) if rv in model.free_RVs]
        for v in reported
        if v not in chosen
    }
    for variable, free in behind.items():
        if not free:
            raise InputError(f"params names {variable.name!r}, which is a constant.")
        room = sizes[variable]
        if room == 1:  # scalars may be rebuilt together, as after centring a covariate
            alike = [v for v in reported if {*behind.get(v, [v])} <= {*free}]
            room = sum(sizes[v] for v in alike if sizes[v] == 1 or v in free)
        if (centred := getattr(variable.tag, UNCENTRES, None)) is not None:
            chosen.add(centred)
        if sum(sizes[rv] for rv in free) <= room:
            chosen.update(free)
    for variable, free in behind.items():
        if missing := [rv for rv in free if rv not in chosen]:
            raise InputError(
                f"params names {variable.name!r}, which depends on {quoted(missing)}. If that is "
                f"a parameter, add it to params. If it is a random effect, remove "
                f"{variable.name!r} and use fit.predict({variable.name!r})."
            )
    return [rv for rv in model.free_RVs if rv in chosen]


def _split_potentials(
    model: Any, stated: Mapping[str, str], latents: list[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """The Potentials that are cloned, and those that count once."""
    from pytensor.graph.traversal import ancestors

    names = [potential.name for potential in model.potentials]
    for name, role in stated.items():
        if name not in names:
            raise InputError(f"potentials names {name!r}; the model's Potentials are {names}.")
        if role not in ("likelihood", "prior"):
            raise InputError(f"potentials[{name!r}] must be 'likelihood' or 'prior', not {role!r}.")

    unstated = [p for p in model.potentials if p.name not in stated]
    alone = not model.observed_RVs and len(unstated) == 1 and "likelihood" not in stated.values()
    cloned: list[Variable] = []
    once: list[Variable] = []
    for potential in model.potentials:
        inputs = set(ancestors([potential], blockers=model.basic_RVs))
        random = [rv for rv in latents if rv in inputs]
        has_data = not inputs.isdisjoint([*model.observed_RVs, *model.data_vars])
        role = stated.get(potential.name, "likelihood" if random or has_data or alone else "")
        if not role:
            raise InputError(
                f"The Potential {potential.name!r} involves only parameters, so it could be data "
                "(cloned) or a penalty (counted once). Say which, with "
                f"potentials={{{potential.name!r}: 'likelihood'}} or 'prior'."
            )
        if role == "prior" and random:
            raise InputError(
                f"The Potential {potential.name!r} cannot be part of the prior: it involves "
                f"{quoted(random)}, of which every clone has its own."
            )
        (cloned if role == "likelihood" else once).append(potential)
    return cloned, once


def _log_densities(model: Any, variables: list[Variable]) -> list[Variable]:
    try:
        return model.logp(variables, sum=False)
    except (NotImplementedError, RuntimeError, ValueError):
        for variable in variables:
            try:
                model.logp([variable])
            except (NotImplementedError, RuntimeError, ValueError) as error:
                raise InputError(
                    f"PyMC cannot derive the log-density of {variable.name!r}: {error}"
                ) from error
        raise


def _refuse_unsupported(
    model: Any,
    shared: list[Variable],
    latents: list[Variable],
    terms: Mapping[Variable, Variable],
    evidence: list[Variable],
) -> None:
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.type import RandomType

    unknowns = shared + [rv for rv in latents if kind_of(rv) not in _SUMMABLE]
    if discrete := [rv for rv in unknowns if not rv.dtype.startswith("float")]:
        raise InputError(
            f"{quoted(discrete)} is discrete. Parameters must be continuous, and only Bernoulli, "
            "Categorical, Binomial and Poisson random effects are summed out. Sum it out "
            "yourself, with pm.Mixture or a Potential."
        )
    for variable in shared + latents + evidence:
        if any(isinstance(v.type, RandomType) for v in ancestors([terms[variable]])):
            raise InputError(
                f"The log-density of {variable.name!r} is random (a Minibatch, a Simulator or an "
                "unnamed `.dist()`), so there is no likelihood to clone."
            )
    for rv in latents + model.observed_RVs:
        if kind_of(rv) == "ICARRV" and parents(model, rv):
            raise InputError(
                f"{rv.name!r} is a pm.ICAR whose sigma is unknown. PyMC leaves sigma out of that "
                "density's normalising constant, so its likelihood would be wrong. "
                "Write sigma * pm.ICAR(name, W=W) instead."
            )
