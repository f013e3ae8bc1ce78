"""How each PyTensor operation acts on arrays that carry two further axes at the end.

With those axes last, indexing needs no change, and NumPy's inner loops are long and contiguous.
``flags`` say which of an operation's arguments carry them.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse, special

Step = Callable[..., list[Any]]

# These never look beyond the axes that they name. The slice gives the arguments that are values.
_UNCHANGED = {
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Split"], slice(1)),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], slice(2)),
    **dict.fromkeys(["CumOp", "Softmax", "LogSoftmax", "Argmax", "SortOp"], slice(1)),
    "SoftmaxGrad": slice(2),
}


def group_sums(group: Any, count: int) -> Callable[[Any], Any]:
    """Sum an array's rows by `group`. A sparse product is ten times quicker than `add.at`."""
    places = (group % count, np.arange(len(group)))
    matrix = sparse.csr_array((np.ones(len(group)), places), shape=(count, len(group)))

    def sums(rows: Any) -> Any:
        flat = rows.reshape(len(rows), math.prod(rows.shape[1:]))  # there may be no rows
        return (matrix @ flat).reshape(count, *rows.shape[1:])

    return sums


def plain(node: Any) -> Step:
    """The operation as PyTensor performs it in Python."""
    variables = [*node.inputs, *node.outputs]
    cells: dict[Any, list[Any]] = {v: [None] for v in variables}
    ready = {v: [True] for v in variables}
    thunk = node.op.make_thunk(node, cells, ready, [], impl="py")

    def step(*arguments: Any) -> list[Any]:
        for variable, value in zip(variables, [*arguments, *[None] * node.nout], strict=True):
            cells[variable][0] = value
        thunk()
        return [cells[v][0] for v in node.outputs]

    return step


def point_by_point(own: Step, flags: list[bool]) -> Step:
    """Any operation, by a loop."""

    def step(*arguments: Any) -> list[Any]:
        batch = _batch(arguments, flags)
        whole = [_spread(a, True, batch) if f else a for a, f in zip(arguments, flags, strict=True)]
        results = [
            own(*(a[..., i, j].copy() if f else a for a, f in zip(whole, flags, strict=True)))
            for i, j in np.ndindex(batch)
        ]
        stacks = [np.stack(values, axis=-1) for values in zip(*results, strict=True)]
        return [stack.reshape(*stack.shape[:-1], *batch) for stack in stacks]

    return step


def absorbing(node: Any, step: Step, flags: list[bool]) -> Step:
    """A product or ratio in which 0 wins, so that a rate of 0 gives a count of 0 no gradient."""
    name = type(getattr(node.op, "scalar_op", None)).__name__
    if type(node.op).__name__ != "Elemwise" or name not in ("Mul", "TrueDiv"):
        return step

    def careful(*arguments: Any) -> list[Any]:
        (result,) = step(*arguments)
        if np.isnan(result.min(initial=0)):
            for factor in _wide(arguments, flags)[: None if name == "Mul" else 1]:
                result = np.where(factor == 0, 0.0, result)
        return [result]

    return careful


def shortcuts(node: Any, own: Step, flags: list[bool], examples: list[Any]) -> Iterator[Step]:
    """Ways to do without the loop, quickest first. The caller checks that they apply."""
    op, dtype = getattr(node.op, "core_op", node.op), getattr(node.outputs[0], "dtype", None)
    name, wide = type(op).__name__, partial(_wide, flags=flags)

    def spread(arguments: Any, values: slice) -> list[Any]:
        batch, arguments = _batch(arguments, flags), list(arguments)
        pairs = zip(arguments[values], flags[values], strict=True)
        arguments[values] = [_spread(a, f, batch) for a, f in pairs]
        return arguments

    if name == "Elemwise":
        function = _elementwise(op.scalar_op)
        yield lambda *a: [function(*wide(a)).astype(dtype, copy=False)]
    elif hasattr(op, "scalar_op") and hasattr(op, "axis"):
        axes = tuple(range(node.inputs[0].ndim)) if op.axis is None else op.axis
        yield lambda x: [_ufunc(op.scalar_op).reduce(x, axis=axes, dtype=dtype)]
    elif name == "DimShuffle":
        order = [*op.shuffle, *op.drop, -2, -1]
        places = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        yield lambda x: [x.transpose(order)[(*places, *[0] * len(op.drop))]]
    elif name in ("SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp"):
        yield lambda x, *_: [x]
    elif name == "Reshape" and not flags[1]:
        yield lambda x, shape: [x.reshape(*shape, *x.shape[-2:])]
    elif name == "Alloc" and not any(flags[1:]):
        yield lambda x, *shape: [np.broadcast_to(x, (*shape, *x.shape[-2:]))]
    elif name == "MakeVector":
        yield lambda *a: [np.array(spread(a, slice(None)), dtype=dtype)]
    elif name == "Join":
        yield lambda *a: own(*spread(a, slice(0 if node.inputs[0].ndim else 1, None)))
    elif name == "ExtractDiag":
        axes = (op.axis1 + node.inputs[0].ndim - 2, op.axis2 + node.inputs[0].ndim - 2)
        for first, second in (axes, (op.axis1, op.axis2)):  # with and without a Blockwise
            yield lambda x, a=first, b=second: [np.moveaxis(x.diagonal(op.offset, a, b), -1, -3)]
    elif name == "Dot":
        yield lambda *a: [_product(*wide(a))]
    elif name in ("StructuredDot", "SparseDot") and not flags[0]:
        yield lambda a, x: [(a @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])]
    elif name in ("SolveTriangular", "Solve"):
        yield lambda *a: [_solve(op, *wide(a))]
    elif name in _UNCHANGED and not any(flags[_UNCHANGED[name].stop :]):
        adds = name.startswith("AdvancedInc") and not op.set_instead_of_inc and node.nin == 3
        if adds and np.ndim(examples[2]) == 1 and examples[2].dtype.kind in "iu":
            yield _scatter(examples[2], len(examples[0]), wide)
        yield lambda *a: own(*spread(a, _UNCHANGED[name]))


def _wide(arguments: Any, flags: list[bool]) -> list[Any]:
    pairs = zip(arguments, flags, strict=False)
    return [a if f else np.asarray(a)[..., None, None] for a, f in pairs]


def _batch(arguments: Any, flags: list[bool]) -> tuple[int, ...]:
    shapes = [a.shape[-2:] for a, f in zip(arguments, flags, strict=True) if f]
    return tuple(map(max, zip(*shapes, strict=True)))


def _spread(value: Any, flag: bool, batch: tuple[int, ...]) -> Any:
    value = value if flag else np.asarray(value)[..., None, None]
    return value if value.shape[-2:] == batch else np.broadcast_to(value, value.shape[:-2] + batch)


def _ufunc(scalar_op: Any) -> Any:
    name = scalar_op.nfunc_spec[0]
    return getattr(special if name.startswith("scipy") else np, name.rpartition(".")[2])


def _switch(condition: Any, yes: Any, no: Any) -> Any:
    """Most switches check a parameter, and all go one way."""
    if (count := np.count_nonzero(condition)) not in (0, condition.size):
        return np.where(condition, yes, no)
    return _shaped(yes if count else no, condition, yes, no)


def _shaped(value: Any, *others: Any) -> Any:
    """Broadcast along the graph's own axes only, which saves work further on."""
    shape = np.broadcast(value, *others).shape[:-2] + value.shape[-2:]
    return value if shape == value.shape else np.broadcast_to(value, shape)


def _elementwise(scalar_op: Any) -> Callable[..., Any]:
    own: dict[str, Callable[..., Any]] = {
        "Switch": _switch,
        "Add": lambda *terms: reduce(np.add, sorted(terms, key=np.size)),
        "Mul": lambda *factors: reduce(np.multiply, sorted(factors, key=np.size)),
        "Pow": lambda x, y: (
            np.asarray(x, float) ** y.item() if y.size == 1 else np.float_power(x, y)
        ),
        "Second": lambda x, y: _shaped(y, x),
        "Softplus": lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
        "Sigmoid": lambda x: 1.0 / (1.0 + np.exp(-x)),
        "Log1mexp": lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
        "Clip": np.clip,
        "Cast": np.asarray,
        "Identity": np.asarray,
    }
    if (name := type(scalar_op).__name__) in own:
        return own[name]
    return _ufunc(scalar_op) if hasattr(scalar_op, "nfunc_spec") else np.vectorize(scalar_op.impl)


def _scatter(index: Any, length: int, wide: Callable[[Any], list[Any]]) -> Step:
    """The gradient of indexing by groups."""
    sums = group_sums(index, length)

    def step(*arguments: Any) -> list[Any]:
        x, y = wide(arguments[:2])
        return [x + sums(y)]

    return step


def _product(a: Any, b: Any) -> Any:
    """Matrices that are the same along the first further axis take all of it in one product."""
    if a.shape[-2] > 1 == b.shape[-2]:
        return _product(b.swapaxes(-3, -4), a.swapaxes(-3, -4)).swapaxes(-3, -4)
    if a.shape[-2] > 1:
        return np.einsum("...ikrm,...kjrm->...ijrm", a, b)
    columns = np.moveaxis(b.reshape(*b.shape[:-3], -1, b.shape[-1]), -1, -3)
    result = np.moveaxis(np.moveaxis(a[..., 0, :], -1, -3).copy() @ columns.copy(), -3, -1)
    return result.reshape(*result.shape[:-2], *b.shape[-3:-1], -1).copy()


def _solve(op: Any, a: Any, b: Any) -> Any:
    matrices = np.moveaxis(a, (-4, -3), (-2, -1))
    if type(op).__name__ == "SolveTriangular":
        matrices = np.tril(matrices) if op.lower else np.triu(matrices)
    inverse = np.moveaxis(np.linalg.inv(matrices), (-2, -1), (-4, -3))
    if op.b_ndim == 2:
        return _product(inverse, b)
    return _product(inverse, b[..., None, :, :])[..., 0, :, :]
