"""The range of a PyMC model's variable, read from its definition by interval arithmetic.

The answer may be wider than the truth, but is never narrower: an unknown operation has no bounds.
"""

from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from dcsae.graph.density import ClonedDensity
from dcsae.graph.rewriting import as_tensors
from dcsae.graph.roles import Variable, kind_of

Range = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)

_MONOTONE: dict[str, Any] = {
    "Exp": np.exp,
    "Sigmoid": special.expit,
    "Softplus": lambda x: np.logaddexp(0.0, x),
    "Sqrt": lambda x: np.sqrt(np.maximum(x, 0.0)),
    "Erf": special.erf,
    "Erfc": special.erfc,
    "Expm1": np.expm1,
    "Tanh": np.tanh,
    "Neg": np.negative,
    "Identity": np.positive,
}
# These only move the elements of their first argument, or of all those in the slice.
_MOVING = dict.fromkeys(["DimShuffle", "Reshape", "SpecifyShape", "ViewOp", "Alloc"], slice(1))
_MOVING |= dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], slice(1))
_MOVING |= dict.fromkeys(["MakeVector", "TensorFromXTensor", "XTensorFromTensor"], slice(None))
_TESTS: dict[str, Any] = {"EQ": np.equal, "NEQ": np.not_equal, "AND": np.logical_and}
_TESTS |= {"GT": np.greater, "GE": np.greater_equal, "LT": np.less, "LE": np.less_equal}
_COUNTS = ("PoissonRV", "BinomialRV", "NegBinomialRV", "BetaBinomialRV")


def value_range(density: ClonedDensity, variable: Variable) -> Range:
    """From 0 to the variable's greatest value, or no bounds if it may be negative."""
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import toposort

    model = density.model
    # In unconstrained values, a positive variable is an exponential and a chance is a sigmoid.
    graphs = as_tensors(density.with_data(model.replace_rvs_by_values([variable])))
    known: dict[Variable, Range] = {}
    for rv in model.free_RVs:
        if kind_of(rv) in (*_COUNTS, "BernoulliRV"):
            known[model.rvs_to_values[rv]] = (0.0, np.inf if kind_of(rv) in _COUNTS else 1.0)

    def of(v: Variable) -> Range:
        is_numbers = isinstance(v, Constant) and np.asarray(v.data).dtype.kind in "biuf"
        return _hull(v.data) if is_numbers else known.get(v, UNBOUNDED)

    with np.errstate(all="ignore"):
        for node in toposort(graphs):
            known[node.outputs[0]] = _through(node, list(map(of, node.inputs)))
    low, high = of(graphs[0])
    return (0.0, high) if low >= 0.0 and high > 0.0 else UNBOUNDED


def _through(node: Any, ranges: list[Range]) -> Range:
    op = getattr(node.op, "core_op", node.op)
    if (name := type(op).__name__) == "Elemwise":
        return _elementwise(type(op.scalar_op).__name__, ranges, node.outputs[0].dtype)
    if name in _MOVING:
        return _hull(ranges[_MOVING[name]])
    if name == "Join":  # whose first argument may be the axis
        return _hull([each for each, v in zip(ranges, node.inputs, strict=True) if v.ndim])
    if name in ("Sum", "Dot", "CumOp") and min(ranges)[0] >= 0.0:
        return 0.0, np.inf
    return (0.0, 1.0) if name == "Softmax" else UNBOUNDED


def _elementwise(name: str, ranges: list[Range], dtype: str) -> Range:
    first, last = ranges[0], ranges[-1]
    if name in _MONOTONE:
        return _hull(_MONOTONE[name](np.array(first)))
    if name == "Cast" and dtype == "float64":
        return first
    if name in ("Add", "Sub"):
        return _hull(np.sum(ranges if name == "Add" else [first, (-last[1], -last[0])], axis=0))
    if name == "Mul":
        return reduce(_product, ranges)
    if name == "TrueDiv" and last[0] >= 0.0:
        return _product(first, _hull(1.0 / np.abs(last)))
    # The transform of an interval asks which of its ends are finite.
    if name in _TESTS and dtype == "bool" and len(ranges) == 2:
        is_settled = all(low == high for low, high in ranges)
        return _hull(_TESTS[name](first[0], last[0])) if is_settled else (0.0, 1.0)
    if name == "Switch":
        return _hull(ranges[1:]) if first[0] != first[1] else ranges[1 if first[0] else 2]
    if name == "Clip":
        return _hull(np.clip(first, ranges[1], last))
    is_even = name == "Pow" and last[0] == last[1] and last[0] % 2 == 0
    if name in ("Sqr", "Abs") or is_even or (name == "Pow" and first[0] >= 0.0):
        return 0.0, np.inf
    return UNBOUNDED


def _product(first: Range, second: Range) -> Range:
    """An infinite end is never reached, so 0 times it is 0."""
    corners = np.outer(first, second)
    return _hull(np.where(np.isnan(corners), 0.0, corners))


def _hull(values: Any) -> Range:
    values = np.asarray(values, dtype=float)
    if not values.size or np.isnan(values).any():
        return UNBOUNDED
    return float(values.min()), float(values.max())
