"""How each PyTensor operation acts on arrays that carry two further axes at the end.

With those axes last, indexing needs no change, and NumPy's inner loops are long and contiguous.
``flags`` say which of an operation's arguments carry them.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse, special

from dcsae.graph.moves import PICKS, SAME, UPDATES, destinations, moved_inputs, named_axes, sources
from dcsae.graph.program import Program, Step, is_blockwise, name_of

_ALONG_AXES: dict[str, Callable[..., Any]] = {
    "Softmax": lambda axes, x: special.softmax(x, axes),
    "LogSoftmax": lambda axes, x: special.log_softmax(x, axes),
    "SoftmaxGrad": lambda axes, slope, p: p * (slope - (slope * p).sum(axes, keepdims=True)),
}


def group_sums(group: Any, count: int) -> Callable[[Any], Any]:
    """Sum an array's rows by `group`. A sparse product is ten times quicker than `add.at`."""
    places = (group % count, np.arange(len(group)))
    matrix = sparse.csr_array((np.ones(len(group)), places), shape=(count, len(group)))

    def sums(rows: Any) -> Any:
        flat = rows.reshape(len(rows), math.prod(rows.shape[1:]))  # there may be no rows
        return (matrix @ flat).reshape(count, *rows.shape[1:])

    return sums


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


def shortcut(node: Any, program: Program, flags: list[bool]) -> Step | None:
    """A way to do without the loop that follows from what the operation is, if there is one."""
    op, dtype = getattr(node.op, "core_op", node.op), getattr(node.outputs[0], "dtype", None)
    name, wide = name_of(node), partial(_wide, flags=flags)
    examples = [program.values[v] for v in node.inputs]
    if name == "Elemwise":
        function = _elementwise(op.scalar_op)
        return lambda *a: [function(*wide(a)).astype(dtype, copy=False)]
    if name == "Dot":
        return lambda *a: [_product(*wide(a))]
    if name in ("StructuredDot", "SparseDot") and not flags[0]:
        return lambda a, x: [(a @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])]
    if name in ("SolveTriangular", "Solve"):
        return lambda *a: [_solve(op, *wide(a))]
    if not program.resizing.isdisjoint([*node.inputs, *node.outputs]):
        return None
    if moved := moved_inputs(node):
        if not any(flag for k, flag in enumerate(flags) if k not in moved):
            return _moving(node, program.steps[node], flags, examples)
        is_first_axis = node.nin == 2 and len(getattr(op, "idx_list", [0])) == 1
        return (
            _looking_up(flags)
            if name in PICKS and is_first_axis and not is_blockwise(node)
            else None
        )
    if is_blockwise(node):
        return None
    if name in UPDATES:
        return None if any(flags[2:]) else _updating(node, program.steps[node], flags, examples)
    if hasattr(op, "scalar_op") and hasattr(op, "axis"):
        axes = named_axes(node, examples)
        return lambda x: [_ufunc(op.scalar_op).reduce(x, axis=axes, dtype=dtype)]
    if name in _ALONG_AXES:
        axes = named_axes(node, examples)
        return lambda *a: [_ALONG_AXES[name](axes, *wide(a))]
    if name in ("CumOp", "SortOp", "Argmax") and not any(flags[1:]):
        running = np.cumsum if getattr(op, "mode", "") == "add" else np.cumprod
        along: Any = {"CumOp": running, "SortOp": np.sort, "Argmax": np.argmax}[name]
        if len(axes := named_axes(node, examples)) == 1:
            return lambda x, *_: [along(x, axis=axes[0]).astype(dtype, copy=False)]
    return None


def _moving(node: Any, own: Step, flags: list[bool], examples: list[Any]) -> Step:
    """Views where NumPy has them, and otherwise the elements that PyTensor itself would take."""
    op, name, moved = node.op, "" if is_blockwise(node) else name_of(node), moved_inputs(node)
    if name == "DimShuffle":
        order = [*op.shuffle, *op.drop, -2, -1]
        places = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda x: [x.transpose(order)[(*places, *[0] * len(op.drop))]]
    if name in SAME:
        return lambda x, *_: [x]
    if name == "Reshape":
        return lambda x, shape: [x.reshape(*shape, *x.shape[-2:])]
    if name == "Alloc":
        return lambda x, *shape: [np.broadcast_to(x, (*shape, *x.shape[-2:]))]
    if name in PICKS:
        return own
    taken, dtype = sources(node, examples), node.outputs[0].dtype
    is_whole = len(taken) == 1 and np.array_equal(
        taken[0].ravel(), np.arange(sum(np.size(examples[k]) for k in moved))
    )

    def step(*arguments: Any) -> list[Any]:
        batch = _batch(arguments, flags)
        parts = [_spread(arguments[k], flags[k], batch).reshape(-1, *batch) for k in moved]
        joined = np.concatenate(parts, dtype=dtype) if len(parts) > 1 else parts[0]
        return [joined.reshape(*at.shape, *batch) if is_whole else joined[at] for at in taken]

    return step


def _looking_up(flags: list[bool]) -> Step:
    """One index into the first axis, which differs from point to point."""

    def step(*arguments: Any) -> list[Any]:
        batch = _batch(arguments, flags)
        table, index = (_spread(a, f, batch) for a, f in zip(arguments, flags, strict=True))
        picked = np.moveaxis(table, (-2, -1), (1, 2))[index, *np.indices(batch, sparse=True)]
        return [np.moveaxis(picked, (index.ndim - 2, index.ndim - 1), (-2, -1))]

    return step


def _updating(node: Any, own: Step, flags: list[bool], examples: list[Any]) -> Step:
    op = node.op
    if (
        name_of(node) == "IncSubtensor"
        or op.set_instead_of_inc
        or getattr(op, "ignore_duplicates", 0)
    ):

        def step(*arguments: Any) -> list[Any]:
            batch = _batch(arguments, flags)
            values = (_spread(arguments[k], flags[k], batch) for k in range(2))
            return own(*values, *arguments[2:])

        return step
    places, origins = destinations(node, examples)
    shape, size = np.shape(examples[0]), np.size(examples[1])
    matrix = sparse.csr_array((np.ones(len(places)), (places, origins)), (math.prod(shape), size))

    def scatter(*arguments: Any) -> list[Any]:
        """The gradient of indexing by groups. A sparse product is ten times quicker than NumPy."""
        x, y = _wide(arguments[:2], flags)
        sums = matrix @ y.reshape(size, math.prod(y.shape[-2:]))
        return [x + sums.reshape(*shape, *y.shape[-2:])]

    return scatter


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
        "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
        "Cast": np.asarray,
        "Identity": np.asarray,
    }
    if (name := type(scalar_op).__name__) in own:
        return own[name]
    return _ufunc(scalar_op) if hasattr(scalar_op, "nfunc_spec") else np.vectorize(scalar_op.impl)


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
    form, unit = getattr(op, "assume_a", "triangular"), np.eye(matrices.shape[-1])
    if form in ("triangular", "sym", "her", "pos"):  # these read one half of the matrix
        half = np.tril(matrices, -1) if op.lower else np.triu(matrices, 1)
        diagonal = unit if getattr(op, "unit_diagonal", False) else np.where(unit, matrices, 0.0)
        matrices = half + diagonal + (0.0 if form == "triangular" else half.mT)
    elif form != "gen":
        raise NotImplementedError(form)
    if form == "pos":
        np.linalg.cholesky(matrices)  # it fails unless they are
    inverse = np.moveaxis(np.linalg.inv(matrices), (-2, -1), (-4, -3))
    if op.b_ndim == 2:
        return _product(inverse, b)
    return _product(inverse, b[..., None, :, :])[..., 0, :, :]
