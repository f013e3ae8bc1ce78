"""Rewriting log-densities, always on a copy: PyTensor's rewrites change a graph in place."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dcsae.compat import inner_graph
from dcsae.graph.roles import Variable

_CHECK = "CheckParameterValue"


def stabilised(graphs: list[Variable]) -> list[Variable]:
    """Guard against overflow, and turn parameter checks into -inf, which fail one point only."""
    from pymc.logprob.utils import local_check_parameter_to_ninf_switch as to_switch

    return _rewritten(graphs, partial(_applied, to_switch, ("canonicalize", "stabilize")))


def unchecked(graphs: list[Variable]) -> list[Variable]:
    """Without PyMC's parameter checks, each of which asks about all of a variable at once."""
    from pymc.logprob.utils import local_remove_check_parameter

    return _rewritten(graphs, partial(_applied, local_remove_check_parameter, ("canonicalize",)))


def as_tensors(graphs: list[Variable]) -> list[Variable]:
    """The operations of `pymc.dims` cannot be run until they are rewritten as plain ones."""
    import pytensor.tensor as pt
    from pytensor.graph.replace import clone_replace
    from pytensor.graph.rewriting.utils import rewrite_graph
    from pytensor.graph.traversal import ancestors

    if all(type(v.type).__name__ != "XTensorType" for v in ancestors(graphs)):
        return list(graphs)
    tensors = [pt.as_tensor(graph, allow_xtensor_conversion=True) for graph in graphs]
    # The rewrite works in place, so it gets a copy that has the same inputs.
    lowered: Any = rewrite_graph(clone_replace(tensors), include=("lower_xtensor",))
    return list(lowered)


def summands(term: Variable) -> list[Variable]:
    """Arrays whose elements add up to a term's. They show which unknowns really meet."""
    import pytensor.tensor as pt

    term = pt.as_tensor(term, allow_xtensor_conversion=True)
    node = term.owner
    name = type(getattr(node.op, "scalar_op", node.op)).__name__ if node else ""
    if name == "ViewOp" or (node and type(node.op).__name__ == "Sum"):
        return summands(node.inputs[0])
    if name == _CHECK and (parts := summands(node.inputs[0])) != node.inputs[:1]:
        return [node.op(parts[0], *node.inputs[1:]), *parts[1:]]
    if name == "Add" and all(v.broadcastable == term.broadcastable for v in node.inputs):
        parts = [part for each in node.inputs for part in summands(each)]
        return [term] if parts == node.inputs else parts
    return [term]


def _applied(rule: Any, then: tuple[str, ...], graphs: list[Variable]) -> Any:
    from pytensor.graph.rewriting.basic import in2out
    from pytensor.graph.rewriting.utils import rewrite_graph

    changed: Any = rewrite_graph(graphs, include=(), custom_rewrite=in2out(rule))
    return rewrite_graph(changed, include=then)


def _rewritten(graphs: list[Variable], rewrite: Callable[[list[Variable]], Any]) -> list[Variable]:
    """PyTensor itself would leave the inner graphs of loops until it compiles them."""
    from pytensor.graph.basic import Apply
    from pytensor.graph.traversal import toposort

    copies: dict[Variable, Variable] = {}
    for node in toposort(graphs):
        op = node.op
        if type(op).__name__ == "Scan":
            inputs, outputs = inner_graph(op)
            options = {name: getattr(op, name) for name in ("mode", "truncate_gradient", "name")}
            op = type(op)(inputs, _rewritten(outputs, rewrite), op.info, **options)
        inputs = [copies.get(v, v) for v in node.inputs]
        copy = Apply(op, inputs, [v.clone() for v in node.outputs])
        copies.update(zip(node.outputs, copy.outputs, strict=True))
    return list(rewrite([copies.get(v, v) for v in graphs]))
