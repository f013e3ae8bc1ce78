"""A PyTensor graph as a flat list of operations, with its inner graphs and loops written out."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dcsae.compat import inner_graph
from dcsae.graph.roles import Variable

Step = Callable[..., list[Any]]

_MOST_WRITTEN_OUT = 60_000  # operations of one loop; a longer one runs in PyTensor, point by point
_MOST_OPERANDS = 30  # NumPy takes 32, with the result
_SHAPES = ("Shape", "Shape_i")
_SIZED_BY_VALUES = ("Nonzero", "Unique", "ARange")
# Whole numbers tell any other operation where to cut, or how much to make.
_KEEP_SIZE = ("Elemwise", "DimShuffle", "SpecifyShape", "ViewOp", "CumOp")
_SCALARS = ("ScalarFromTensor", "TensorFromScalar", "MakeVector")
_SIZED_BY_SHAPES = (*_KEEP_SIZE, *_SCALARS, "Join", "Dot", "AdvancedSubtensor1")


def name_of(node: Any) -> str:
    """The kind of a node's operation, or of the one that it repeats over leading axes."""
    return type(getattr(node.op, "core_op", node.op)).__name__


def is_blockwise(node: Any) -> bool:
    return hasattr(node.op, "core_op")


def plain(node: Any) -> Step:
    """The operation as PyTensor performs it in Python."""
    variables = [*node.inputs, *node.outputs]
    cells: dict[Any, list[Any]] = {v: [None] for v in variables}
    ready = {v: [True] for v in variables}
    # Preparing a loop rewrites its inner graph, which may be the user's own.
    op = node.op.clone() if hasattr(node.op, "fgraph") else node.op
    thunk = op.make_thunk(node, cells, ready, [], impl="py")

    def step(*arguments: Any) -> list[Any]:
        for variable, value in zip(variables, [*arguments, *[None] * node.nout], strict=True):
            cells[variable][0] = value
        thunk()
        return [cells[v][0] for v in node.outputs]

    return step


def in_parts(op: Any, inputs: list[Variable]) -> Variable | None:
    """A sum or product of more arrays than PyTensor can take in Python, as one of fewer."""
    if type(op).__name__ != "Elemwise" or len(inputs) <= _MOST_OPERANDS:
        return None
    return op(*(op(*inputs[k : k + _MOST_OPERANDS]) for k in range(0, len(inputs), _MOST_OPERANDS)))


class Program:
    """The operations that depend on the inputs, in order, with nothing computed twice.

    Attributes
    ----------
    steps : dict
        From each node to its `plain` operation.
    values : dict
        Of every variable, at the ``examples``.
    varying, resizing : set
        The variables whose value depends on the inputs, and those whose very shape may.
    """

    def __init__(self, inputs: list[Variable], outputs: list[Variable], examples: Any) -> None:
        self.inputs, self.values = inputs, dict(zip(inputs, examples, strict=True))
        self.varying, self.resizing = set(inputs), set[Variable]()
        self.steps: dict[Any, Step] = {}
        self._made: dict[Any, list[Variable]] = {}
        with np.errstate(all="ignore"):
            self.outputs = self._copy(_in_order(outputs, inputs), outputs, {v: v for v in inputs})
        needed = set(self.outputs)
        for node in reversed([*self.steps]):
            if needed.isdisjoint(node.outputs):
                del self.steps[node]
            else:
                needed.update(node.inputs)

    def spent(self) -> list[list[Variable]]:
        """For each step, the variables that no later one needs."""
        last = {v: node for node in self.steps for v in node.inputs if v not in self.outputs}
        return [[v for v in {*node.inputs} if last.get(v) is node] for node in self.steps]

    def _copy(self, nodes: list[Any], outputs: list[Variable], given: dict[Any, Any]) -> list[Any]:
        def own(variable: Variable) -> Variable:
            return given[variable] if variable in given else self._constant(variable)

        for node in nodes:
            made = self._apply(node, [own(v) for v in node.inputs])
            given.update(zip(node.outputs, made, strict=True))
        return [own(v) for v in outputs]

    def _constant(self, constant: Variable) -> Variable:
        data = constant.data
        key = constant
        if isinstance(data, np.ndarray | np.generic) and data.size == 1:
            key = constant.type, data.tobytes()
        (variable,) = self._made.setdefault(key, [constant])
        self.values[variable] = data
        return variable

    def _adopt(self, graph: Variable, *known: Variable) -> Variable:
        """Add a few operations that were written on variables of this program."""
        return self._copy(_in_order([graph], known), [graph], {v: v for v in known})[0]

    def _apply(self, node: Any, inputs: list[Variable]) -> list[Variable]:
        from pytensor.compile.builders import OpFromGraph
        from pytensor.graph.basic import Apply

        with suppress(TypeError, KeyError):  # a user's operation may have no hash
            return self._made[node.op, *inputs]
        made = None
        if isinstance(node.op, OpFromGraph):
            made = self._caller(node.op)[0](inputs)
        elif type(node.op).__name__ == "Scan":
            made = self._written_out(node, inputs)
        elif (parts := in_parts(node.op, inputs)) is not None:
            made = [self._adopt(parts, *inputs)]
        if made is None:
            made = self._perform(Apply(node.op, inputs, [v.type() for v in node.outputs]))
        made = [self._as_type(new, old) for new, old in zip(made, node.outputs, strict=True)]
        with suppress(TypeError):
            self._made[node.op, *inputs] = made
        return made

    def _as_type(self, variable: Variable, like: Variable) -> Variable:
        """PyTensor broadcasts only along axes whose type says that they have one element."""
        if like.type.is_super(variable.type):
            return variable
        return self._adopt(like.type.filter_variable(variable.astype(like.dtype)), variable)

    def _perform(self, node: Any) -> list[Variable]:
        step = plain(node)
        results = step(*(self.values[v] for v in node.inputs))
        self.values.update(zip(node.outputs, results, strict=True))
        is_resized = not self.resizing.isdisjoint(node.inputs)
        if self.varying.isdisjoint(node.inputs) or (name_of(node) in _SHAPES and not is_resized):
            return list(node.outputs)
        self.steps[node] = step
        self.varying.update(node.outputs)
        if is_resized or self._resizes(node):
            self.resizing.update(v for v in node.outputs if getattr(v, "ndim", 1))
        return list(node.outputs)

    def _resizes(self, node: Any) -> bool:
        name, whole = name_of(node), [v for v in node.inputs if v in self.varying]
        kinds = {getattr(v, "dtype", "slice").rstrip("0123456789") for v in whole} - {"float"}
        if name in _SIZED_BY_VALUES or (name == "Scan" and node.op.info.as_while):
            return True
        if not kinds or name in _SIZED_BY_SHAPES or hasattr(node.op, "scalar_op"):
            return False
        if "IncSubtensor" in name or self.varying.isdisjoint(node.inputs[1:]):
            return name == "MakeSlice"
        cuts = [i for i in getattr(node.op, "idx_list", ()) if isinstance(i, slice)]
        picks = "Subtensor" in name and all(cut == slice(None) for cut in cuts)
        return not (picks and kinds <= {"int", "uint"})

    def _caller(self, op: Any) -> tuple[Callable[[list[Variable]], list[Variable]], int]:
        """What adds one more copy of an operation's inner graph, and that graph's size."""
        blanks, outputs = inner_graph(op)
        nodes = _in_order(outputs, blanks)

        def call(inputs: list[Variable]) -> list[Variable]:
            pairs = zip(blanks, inputs, strict=True)
            return self._copy(nodes, outputs, {old: self._as_type(v, old) for old, v in pairs})

        return call, len(nodes)

    def _written_out(self, node: Any, inputs: list[Variable]) -> list[Variable] | None:
        """The outputs of a `scan`, or None if its length is not known beforehand."""
        import pytensor.tensor as pt

        info, count = node.op.info, int(self.values[inputs[0]])
        call, size = self._caller(node.op)
        if info.as_while or inputs[0] in self.varying or not 0 < count * size <= _MOST_WRITTEN_OUT:
            return None
        taps = info.tap_array
        ends = np.cumsum([1, info.n_seqs, len(taps), info.n_untraced_sit_sot, info.n_nit_sot])
        sequences, buffers, carried, lengths, fixed = (
            inputs[start:end] for start, end in zip(ends, [*ends[1:], None], strict=True)
        )
        if any(self.values[length] != count for length in lengths):
            return None
        written: list[dict[int, Variable]] = [{} for _ in [*buffers, *lengths]]
        writes = [*info.mit_mot_out_slices, *[(0,)] * (len(written) - info.n_mit_mot)]
        firsts = [*(-min(own) for own in taps), *[0] * len(lengths)]

        def row(k: int, at: int) -> Variable:
            return written[k][at] if at in written[k] else self._adopt(buffers[k][at], buffers[k])

        for time in range(count):
            read = [self._adopt(each[time], each) for each in sequences]
            read += [row(k, firsts[k] + time + tap) for k, own in enumerate(taps) for tap in own]
            results = iter(call([*read, *carried, *fixed]))
            for rows, first, own in zip(written, firsts, writes, strict=True):
                rows.update({first + time + tap: next(results) for tap in own})
            carried = list(results)
        sizes = [*(len(self.values[each]) for each in buffers), *[count] * len(lengths)]
        stacks = [[row(k, at) for at in range(size)] for k, size in enumerate(sizes)]
        return [*(self._adopt(pt.stack(rows), *rows) for rows in stacks), *carried]


def _in_order(outputs: Sequence[Variable], inputs: Sequence[Variable]) -> list[Any]:
    from pytensor.graph.traversal import toposort

    return list(toposort(outputs, blockers=inputs))
