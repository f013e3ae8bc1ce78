"""Evaluate a PyTensor graph at many points at once, in NumPy, with nothing to compile."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.compat import inner_graph
from dcsae.graph.batch_rules import Step, absorbing, plain, point_by_point, shortcuts

ALGEBRA_ERRORS = (ValueError, ArithmeticError, AssertionError)  # includes LinAlgError
_SHAPES = ("Shape", "Shape_i")


class Batched:
    """A graph of vectors, as a function of arrays with two further axes, which broadcast.

    What depends only on an input that is constant along an axis is computed once along it. Each
    operation takes a shortcut only if that reproduces PyTensor's own result near `examples`.
    The first `gradients` outputs are gradients, in which zero times anything is zero.

    Attributes
    ----------
    looped : set of str
        The operations that run point by point along the first of the two axes.
    """

    def __init__(
        self, inputs: list[Any], outputs: list[Any], examples: Sequence[Floats], gradients: int = 0
    ) -> None:
        from pytensor.graph.basic import Constant
        from pytensor.graph.traversal import ancestors

        graph, generator = _inlined(inputs, outputs), np.random.default_rng(0)
        self._inputs, self._outputs = graph.inputs, graph.outputs
        self._constants = {v: v.data for v in graph.variables if isinstance(v, Constant)}
        self.looped: set[str] = set()
        values, wide = dict(self._constants), set(self._inputs)
        for number, (variable, example) in enumerate(zip(self._inputs, examples, strict=True)):
            noise = generator.uniform(size=(len(example), 2 if number else 1, 3))
            values[variable] = example[:, None, None] + 1e-3 * noise

        steps, forward = [], set(ancestors(self._outputs[gradients:]))
        for node in graph.toposort():
            flags, arguments = [v in wide for v in node.inputs], [values[v] for v in node.inputs]
            with np.errstate(all="ignore"):
                step, results = self._step(node, flags, arguments)
                if any(flags) and node.outputs[0] not in forward:
                    step = absorbing(node, step, flags)
                    results = step(*arguments)
            values.update(zip(node.outputs, results, strict=True))
            if all(v in self._constants for v in node.inputs):
                self._constants.update(zip(node.outputs, results, strict=True))
                continue
            if any(flags) and type(node.op).__name__ not in _SHAPES:
                wide.update(node.outputs)
            steps.append((step, node.inputs, node.outputs))
        # Dropping each array after its last use keeps the rest in the processor's cache.
        last = {v: i for i, (_, used, _) in enumerate(steps) for v in used}
        self._steps = [
            (*step, [v for v in {*step[1]} if last[v] == i and v not in self._outputs])
            for i, step in enumerate(steps)
        ]
        self._wide = [v in wide for v in self._outputs]
        self._shapes = [np.shape(values[v])[: v.ndim] for v in self._outputs]

    def __call__(self, *arrays: Floats) -> list[Floats]:
        """The outputs, with both further axes in full. NaN marks where the algebra fails."""
        batch = np.broadcast_shapes(*(array.shape[-2:] for array in arrays))
        try:
            return self._run(arrays, batch)
        except ALGEBRA_ERRORS:
            results = [np.full((*shape, *batch), np.nan) for shape in self._shapes]
        whole = [np.broadcast_to(array, (len(array), *batch)) for array in arrays]
        for i, j in np.ndindex(batch):
            with suppress(*ALGEBRA_ERRORS):
                found = self._run([array[:, i, j, None, None] for array in whole], (1, 1))
                for result, value in zip(results, found, strict=True):
                    result[..., i, j] = value[..., 0, 0]
        return results

    def rows(self, points: Floats) -> list[Floats]:
        """The outputs of a graph with one input, with a row for each row of `points`."""
        return [np.moveaxis(value[..., 0, :], -1, 0) for value in self(points.T[:, None])]

    def _run(self, arrays: Sequence[Floats], batch: tuple[int, ...]) -> list[Floats]:
        values = self._constants | dict(zip(self._inputs, arrays, strict=True))
        with np.errstate(all="ignore"):
            for step, inputs, outputs, spent in self._steps:
                values.update(zip(outputs, step(*[values[v] for v in inputs]), strict=True))
                for variable in spent:
                    del values[variable]
        return [
            np.broadcast_to(values[v] if wide else values[v][..., None, None], (*shape, *batch))
            for v, wide, shape in zip(self._outputs, self._wide, self._shapes, strict=True)
        ]

    def _step(self, node: Any, flags: list[bool], arguments: list[Any]) -> tuple[Step, list[Any]]:
        own = plain(node)
        if not any(flags):
            return own, own(*arguments)
        if type(node.op).__name__ in _SHAPES:
            return (lambda x: own(x[..., 0, 0])), own(arguments[0][..., 0, 0])
        loop = point_by_point(own, flags)
        expected = loop(*arguments)
        for shortcut in shortcuts(node, own, flags, arguments):
            with suppress(Exception):  # a shortcut that does not apply may fail in any way
                if all(map(_same, shortcut(*arguments), expected)):
                    return shortcut, expected
        if expected[0].shape[-2] > 1:
            self.looped.add(type(getattr(node.op, "core_op", node.op)).__name__)
        return loop, expected


def _same(found: Any, expected: Any) -> bool:
    slack = 1e-11 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
    alike = found.shape[:-2] == expected.shape[:-2] and found.dtype == expected.dtype
    return alike and np.allclose(found, expected, rtol=1e-9, atol=slack, equal_nan=True)


def _inlined(inputs: list[Any], outputs: list[Any]) -> Any:
    """A copy of the graph with no graphs inside it, and nothing computed twice."""
    from pytensor.compile.builders import OpFromGraph
    from pytensor.graph.fg import FunctionGraph
    from pytensor.graph.rewriting.basic import MergeOptimizer

    graph = FunctionGraph(inputs, outputs, clone=True)
    while node := next((n for n in graph.toposort() if isinstance(n.op, OpFromGraph)), None):
        pairs = zip(node.outputs, inner_graph(node), strict=True)
        graph.replace_all(list(pairs), import_missing=True)
    MergeOptimizer().rewrite(graph)
    return graph
