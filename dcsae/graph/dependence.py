"""Which elements of a graph's inputs can reach which of its outputs, whatever their values.

It follows what each operation is, and never what it does at a trial point. An operation that has
no rule here links all that goes into it with all that comes out, which costs time and no accuracy.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from itertools import product
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcsae.arrays import Bools, Floats, Ints
from dcsae.graph.moves import PICKS, UPDATES, destinations, moved_inputs, named_axes, sources
from dcsae.graph.program import Program, is_blockwise, name_of

Links = Any  # a sparse array of flags, (element, traced element of an input); None has none

_MOST_LINKS = 30_000_000  # of one variable
_DENSE_FROM = 0.2  # the share of links from which a product is quicker with dense arrays
_MOST_CHOICES = 2000  # values of the indices that are not known
_ALONG_AXES = ("CumOp", "SortOp", "ArgSortOp", "Softmax", "LogSoftmax", "SoftmaxGrad")
_PRODUCTS = ("Dot", "StructuredDot", "SparseDot")
_SOLVES = ("Solve", "SolveTriangular", "CholeskySolve")
_LEVEL = ("Floor", "Ceil", "Trunc", "Sign", "IntDiv", "RoundHalfToEven", "RoundHalfAwayFromZero")
# A value that settles an operation's result, whatever the other arguments are.
_DECISIVE = {"Mul": 0.0, "TrueDiv": 0.0, "AND": 0.0, "OR": 1.0, "Add": -np.inf, "Sub": -np.inf}


class TooLinkedError(Exception):
    """The links are too many to hold."""


class Trace(NamedTuple):
    """A variable's value at the example, the elements that always have it, and their links."""

    value: Any
    is_known: Any
    links: Links

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.is_known)


def links_to(program: Program, traced: int, smooth: bool = False) -> Any:
    """Flag (element of the first output, element of the input ``traced``).

    With ``smooth``, only where the derivative need not be 0.
    """
    given = [_unknown(program.values[v]) for v in program.inputs]
    size = given[traced].value.size
    given[traced] = given[traced]._replace(links=sparse.eye_array(size, dtype=bool, format="csr"))
    found = _follow(program, given, smooth)
    shape = np.size(found.value), size
    return sparse.csr_array(shape if found.links is None else found.links, dtype=bool)


def always_impossible(program: Program, last: Floats, is_given: Bools) -> Bools:
    """Flag the output's elements that are ``-inf`` whenever the last input has these entries."""
    given = [_unknown(program.values[v]) for v in program.inputs[:-1]]
    found = _follow(program, [*given, Trace(last, is_given, None)], smooth=False)
    return found.is_known & (found.value == -np.inf)


def _unknown(value: Any, links: Links = None) -> Trace:
    return Trace(value, np.zeros(np.shape(value), dtype=bool), links)


def _follow(program: Program, given: Sequence[Trace], smooth: bool) -> Trace:
    traces = dict(zip(program.inputs, given, strict=True))

    def trace(variable: Any) -> Trace:
        if variable in traces:
            return traces[variable]
        value = program.values[variable]
        return Trace(value, np.broadcast_to(True, np.shape(value)), None)

    for (node, step), spent in zip(program.steps.items(), program.spent(), strict=True):
        inputs = [trace(v) for v in node.inputs]
        with np.errstate(all="ignore"):
            results = step(*(each.value for each in inputs))
        found = None
        if program.resizing.isdisjoint([*node.inputs, *node.outputs]):
            found = _by_rule(node, inputs, results, smooth)
        # A variable whose very size may change is followed as a single element.
        pairs = zip(node.outputs, results, strict=True)
        found = found or _pooled(inputs, [0.0 if v in program.resizing else r for v, r in pairs])
        for variable, value, own in zip(node.outputs, results, found, strict=True):
            has_slope = "float" in getattr(variable, "dtype", "")
            links = _only(own.links, ~own.is_known) if has_slope or not smooth else None
            traces[variable] = Trace(value, own.is_known, links)
        for variable in spent:
            traces.pop(variable, None)
    return trace(program.outputs[0])


def _by_rule(node: Any, inputs: list[Trace], results: list[Any], smooth: bool) -> Any:
    name, moved, op = name_of(node), moved_inputs(node), node.op
    if name == "Elemwise" and len(results) == 1:
        return [_elementwise(type(op.scalar_op).__name__, inputs, results[0], smooth)]
    if moved and all(each.is_known.all() for k, each in enumerate(inputs) if k not in moved):
        return _moved(node, inputs, results)
    if name in PICKS:
        return _looked_up(node, inputs, results[0])
    if name in _PRODUCTS or name in _SOLVES:
        return [_multiplied(node, inputs, results[0])]
    if is_blockwise(node):
        return _pooled(inputs, results, [range(op.batch_ndim(node), v.ndim) for v in node.inputs])
    if name in UPDATES and all(each.is_known.all() for each in inputs[2:]):
        return [_updated(node, inputs, results[0])]
    is_reduced = name == "Argmax" or (hasattr(op, "scalar_op") and hasattr(op, "axis"))
    if is_reduced or (name in _ALONG_AXES and inputs[0].shape == np.shape(results[0])):
        axes = named_axes(node, [each.value for each in inputs])
        inputs = [each for each in inputs if each.shape == inputs[0].shape]
        whole = _kept(inputs[0].shape, axes)
        found = _pooled(inputs, [np.empty(whole) if is_reduced else results[0]], [axes] * 2)
        return [Trace(results[0], found[0].is_known.reshape(np.shape(results[0])), found[0].links)]
    return None


def _elementwise(name: str, inputs: list[Trace], result: Any, smooth: bool) -> Trace:
    shape = np.shape(result)
    used: list[Any] = [np.True_] * len(inputs)
    if name == "Second":
        used[0] = np.False_
    elif name == "Switch":
        (condition, is_decided, _), yes, no = inputs
        agree = yes.is_known & no.is_known & (yes.value == no.value)
        used = [~agree, ~is_decided | (condition != 0), ~is_decided | (condition == 0)]
    known = reduce(np.logical_and, (a.is_known | ~u for a, u in zip(inputs, used, strict=True)))
    if name in _DECISIVE and (name not in ("AND", "OR") or result.dtype == bool):
        for each in inputs[: 1 if name in ("TrueDiv", "Sub") else None]:
            known = known | (
                each.is_known & (each.value == _DECISIVE[name]) & (result == each.value)
            )
    parts = [
        _only(_spread(each.links, each.shape, shape), np.broadcast_to(use, shape))
        for each, use in zip(inputs, used, strict=True)
        if not (smooth and name in _LEVEL)
    ]
    return Trace(result, np.broadcast_to(known, shape), _union(parts))


def _moved(node: Any, inputs: list[Trace], results: list[Any]) -> list[Trace]:
    known, links = _joined([inputs[k] for k in moved_inputs(node)])
    places = sources(node, [each.value for each in inputs])
    return [
        Trace(value, known[at], _rows(links, at)) for value, at in zip(results, places, strict=True)
    ]


def _looked_up(node: Any, inputs: list[Trace], result: Any) -> list[Trace] | None:
    """Indexing by unknown numbers: all that they may pick, and the numbers themselves."""
    unknown = [k for k, each in enumerate(inputs) if k and not each.is_known.all()]

    def picked(values: dict[int, Any]) -> Ints:
        arguments = [each.value for each in inputs]
        for k in unknown:
            own = np.where(inputs[k].is_known, arguments[k], values.get(k, 0))
            arguments[k] = own.astype(node.inputs[k].dtype)[()]
        return sources(node, arguments)[0]

    choices, parts, first = [[0] for _ in unknown], [], picked({})
    for k, own in zip(unknown, choices, strict=True):
        with suppress(IndexError, OverflowError):
            while len(own) <= _MOST_CHOICES:
                picked({k: len(own)})
                own.append(len(own))
        if len(own) > 1 and inputs[k].links is not None:
            # Each element of the index spells its own number out, a bit at a time.
            numbers = _numbered(inputs[k].shape)
            bits = range(numbers.size.bit_length())
            readers = sum((picked({k: numbers >> bit & 1}) != first) << bit for bit in bits)
            parts.append(_rows(inputs[k].links, np.asarray(readers)))
    if inputs[0].links is not None:
        if np.prod([len(own) for own in choices]) > _MOST_CHOICES:
            return None
        for values in product(*choices):
            parts.append(_rows(inputs[0].links, picked(dict(zip(unknown, values, strict=True)))))
    return [_unknown(result, _union(parts))]


def _updated(node: Any, inputs: list[Trace], result: Any) -> Trace:
    whole, part = inputs[:2]
    places, origins = destinations(node, [each.value for each in inputs])
    kept = np.ones(result.size, dtype=bool)
    kept[places] = not node.op.set_instead_of_inc
    known = whole.is_known.ravel() | ~kept
    known[places[~part.is_known.ravel()[origins]]] = False
    added = _through(places, origins, result.size, part.links)
    return Trace(result, known.reshape(whole.shape), _union([_only(whole.links, kept), added]))


def _multiplied(node: Any, inputs: list[Trace], result: Any) -> Trace:
    """A product of matrices, or of one's inverse and another."""
    left, right = inputs
    front = node.op.batch_ndim(node) if is_blockwise(node) else 0
    if name_of(node) in _SOLVES:  # each column is solved apart
        return _pooled(inputs, [result], [(front, front + 1), (front,)])[0]
    if front:
        return _pooled(inputs, [result], [(front + 1,), (front,)])[0]
    inner, parts = right.shape[0], []
    height, width = (each.is_known.size // max(inner, 1) for each in inputs)
    if right.links is not None:
        used = _may_be_nonzero(left, (height, inner), repeats=width)
        parts.append(_product(sparse.kron(used, sparse.eye_array(width)), right.links))
    if left.links is not None:
        used = _may_be_nonzero(right, (inner, width), repeats=height)
        parts.append(_product(sparse.kron(sparse.eye_array(height), used.T), left.links))
    return _unknown(result, _union(parts))


def _may_be_nonzero(matrix: Trace, shape: tuple[int, int], repeats: int) -> Any:
    if not sparse.issparse(matrix.value):
        flags = (~matrix.is_known | (matrix.value != 0)).reshape(shape)
    else:
        flags = matrix.value != 0 if matrix.is_known.all() else np.ones(shape)
    _require_room((used := sparse.csr_array(flags, dtype=bool)).nnz * repeats)
    return used


def _pooled(inputs: list[Trace], results: list[Any], axes: Any = None) -> list[Trace]:
    """Link all that differs only along each input's ``axes``; without those, everything.

    The other axes must be the results' leading ones, or broadcast to them.
    """
    found = []
    for result in results:
        shape, parts, known = np.shape(result), [], np.True_
        for k, each in enumerate(inputs):
            groups = _numbered(_kept(each.shape, axes and axes[k]))
            members = np.broadcast_to(groups, each.shape).ravel()
            pools = _through(members, np.arange(members.size), groups.size, each.links)
            gaps = np.bincount(members, ~each.is_known.ravel(), groups.size)
            padded = (*groups.shape, *[1] * len(shape))[: len(shape)]
            readers = np.broadcast_to(groups.reshape(padded), shape)
            parts.append(_rows(pools, readers))
            known = known & (gaps[readers] == 0)
        found.append(Trace(result, np.broadcast_to(known, shape), _union(parts)))
    return found


def _kept(shape: tuple[int, ...], axes: Any) -> tuple[int, ...]:
    return tuple(1 if axes is None or k in axes else size for k, size in enumerate(shape))


def _numbered(shape: tuple[int, ...]) -> Ints:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def _joined(traces: list[Trace]) -> tuple[Bools, Links]:
    known = np.concatenate([np.ravel(each.is_known) for each in traces])
    widths = [each.links.shape[1] for each in traces if each.links is not None]
    if len(traces) == 1 or not widths:
        return known, traces[0].links
    blanks = [(each.is_known.size, widths[0]) for each in traces]
    parts = [a.links if a.links is not None else b for a, b in zip(traces, blanks, strict=True)]
    return known, sparse.vstack([sparse.csr_array(p, dtype=bool) for p in parts], format="csr")


def _require_room(count: float) -> None:
    if count > _MOST_LINKS:
        raise TooLinkedError


def _rows(links: Links, places: Ints) -> Links:
    if links is None or np.array_equal(places := np.ravel(places), np.arange(links.shape[0])):
        return links
    _require_room(np.diff(links.indptr)[places].sum())
    return links[places]


def _spread(links: Links, shape: tuple[int, ...], whole: tuple[int, ...]) -> Links:
    if links is None or shape == whole:
        return links
    return _rows(links, np.broadcast_to(_numbered(shape), whole))


def _only(links: Links, kept: Any) -> Links:
    if links is None or np.all(kept):
        return links
    rows = np.flatnonzero(kept)
    return _through(rows, rows, np.size(kept), links) if rows.size else None


def _through(places: Ints, origins: Ints, size: int, links: Links) -> Links:
    if links is None:
        return None
    flags = np.ones(len(places), dtype=bool), (places, origins)
    return sparse.csr_array(flags, shape=(size, links.shape[0])) @ links


def _product(matrix: Any, links: Links) -> Links:
    matrix = sparse.csr_array(matrix, dtype=bool)
    matrix.eliminate_zeros()
    if all(each.nnz > _DENSE_FROM * np.prod(each.shape) for each in (matrix, links)):
        _require_room(matrix.shape[0] * links.shape[1])
        left, right = (each.toarray().astype(np.float32) for each in (matrix, links))
        return sparse.csr_array(left @ right > 0.0)
    _require_room(np.minimum(matrix @ np.diff(links.indptr).astype(float), links.shape[1]).sum())
    return matrix @ links


def _union(parts: list[Links]) -> Links:
    distinct = {id(each): each for each in parts if each is not None}
    return reduce(add, distinct.values()) if distinct else None
