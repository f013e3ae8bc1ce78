"""The two likely slips in ``params``: a random effect put in, and a parameter left out."""

from collections.abc import Iterator, Mapping
from typing import Any

from dcsae.arrays import Floats
from dcsae.graph.moves import UPDATES, moved_inputs
from dcsae.graph.program import name_of
from dcsae.graph.roles import Roles, Variable, kind_of, parents, quoted

_SCALING = ("Mul", "TrueDiv", "Dot", "StructuredDot", "Solve", "SolveTriangular", "Scan")
_LINEAR = ("Add", "Sub", "Neg", "Sum", "CumOp", "Identity", "Cast", "Second", *UPDATES)


def slips(model: Any, roles: Roles, starts: Mapping[Variable, Floats]) -> Iterator[str]:
    """Yield a warning for each kind. ``starts`` are the free variables' initial values."""
    in_likelihood = {parent for v in roles.cloned for parent in parents(model, v)}
    if idle := [rv for rv in roles.parameters if rv not in in_likelihood]:
        yield (
            f"The likelihood does not involve {quoted(idle)}. Everything in params is a fixed "
            "parameter, whose distribution is only a prior: leave random effects out."
        )
    governing = {parent for rv in roles.latents + roles.discrete for parent in parents(model, rv)}
    in_potentials = {rv for v in model.potentials if v in roles.cloned for rv in parents(model, v)}

    def is_effect(rv: Variable) -> bool:
        """Its law has an unknown in it after all: it is written non-centred, or in a Potential."""
        if starts[rv].size == 1 or rv in governing:
            return False
        if kind_of(rv) == "FlatRV":
            return rv in in_potentials
        is_centred = not model.rvs_to_transforms[rv] or "ZeroSum" in kind_of(rv)
        return is_centred and _is_scaled(model, rv, roles.shared)

    if forgotten := [rv for rv in roles.latents if not parents(model, rv) and not is_effect(rv)]:
        yield (
            f"{quoted(forgotten)} is not in params, so it is integrated out as a random effect "
            "and the estimates depend on its distribution. If that is only a prior, add it to "
            "params."
        )


def _is_scaled(model: Any, rv: Variable, unknowns: list[Variable]) -> bool:
    """Whether a linear function of a variable is multiplied by something unknown."""
    from pytensor.graph.traversal import ancestors, toposort

    linear = {rv}
    for node in toposort(model.basic_RVs + model.potentials):
        if linear.isdisjoint(node.inputs):
            continue
        is_elementwise = name_of(node) == "Elemwise"
        name = type(node.op.scalar_op).__name__ if is_elementwise else name_of(node)
        others = [v for v in node.inputs if v not in linear]
        if name in _SCALING and {*unknowns} & {*ancestors(others, blockers=model.basic_RVs)}:
            return True
        if name in (*_SCALING, *_LINEAR) or moved_inputs(node):
            linear.update(node.outputs)
    return False
