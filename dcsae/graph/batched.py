"""Evaluate a PyTensor graph at many points at once, in NumPy, with nothing to compile."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph.batch_rules import absorbing, point_by_point, shortcut
from dcsae.graph.program import Program, Step, name_of

_TRIED_AT = (2, 3)  # points along the two further axes, at which a shortcut is first checked


class Batched:
    """A graph of vectors, as a function of arrays with two further axes, which broadcast.

    What depends only on an input that is constant along an axis is computed once along it; the
    first input is expected to be so along the first. The graph must work at the ``examples``. The
    first ``gradients`` outputs are gradients, in which zero times anything is zero.

    Attributes
    ----------
    program : Program
    looped : set of str
        The operations that run point by point along the first of the two axes.
    """

    def __init__(
        self, inputs: list[Any], outputs: list[Any], examples: Sequence[Floats], gradients: int = 0
    ) -> None:
        self.program = program = Program(inputs, outputs, [np.array(e, float) for e in examples])
        self._forward, self._drawn = set(program.outputs[gradients:]), set(inputs[1:])
        for node in reversed(program.steps):
            if not self._forward.isdisjoint(node.outputs):
                self._forward.update(node.inputs)
        used = {v for node in program.steps for v in node.inputs} | {*program.outputs}
        self._constants = {v: program.values[v] for v in used - program.varying}
        self._shapes = [np.shape(program.values[v]) for v in program.outputs]
        self.looped: set[str] = set()
        self._elementwise: dict[Any, Step | None] = {}
        self._steps = []
        # Dropping each array after its last use keeps the rest in the processor's cache.
        for node, spent in zip(program.steps, program.spent(), strict=True):
            if not self._drawn.isdisjoint(node.inputs):
                self._drawn.update(node.outputs)
            self._steps.append((self._step(node, self._checked(node)), node, spent))

    def __call__(self, *arrays: Floats) -> list[Floats]:
        """The outputs, with both further axes in full. NaN marks where the graph fails."""
        batch = np.broadcast_shapes(*(array.shape[-2:] for array in arrays))
        with suppress(Exception):  # a user's operation may fail in any way at a trial point
            return self._run(arrays, batch)
        results = [np.full((*shape, *batch), np.nan) for shape in self._shapes]
        if (axis := int(batch[1] > 1) - 2) == -2 and batch[0] == 1:
            return results
        for half in np.array_split(np.arange(batch[axis]), 2):
            parts = [a if a.shape[axis] == 1 else a.take(half, axis) for a in arrays]
            for result, found in zip(results, self(*parts), strict=True):
                np.moveaxis(result, axis, 0)[half] = np.moveaxis(found, axis, 0)
        return results

    def rows(self, points: Floats) -> list[Floats]:
        """The outputs of a graph with one input, with a row for each row of `points`."""
        return [np.moveaxis(value[..., 0, :], -1, 0) for value in self(points.T[:, None])]

    def mend(self, *arrays: Floats) -> bool:
        """Give up each shortcut that is wrong at these points, and tell whether any was."""
        values, mended = (
            self._constants | dict(zip(self.program.inputs, arrays, strict=True)),
            False,
        )
        with np.errstate(all="ignore"), suppress(Exception):
            for k, (step, node, spent) in enumerate(self._steps):
                arguments = [values[v] for v in node.inputs]
                loop = self._absorbing(node, self._loop(node))
                values.update(zip(node.outputs, expected := loop(*arguments), strict=True))
                if not _gives(step, arguments, expected):
                    self._steps[k], mended = (self._step(node, None), node, spent), True
        return mended

    def _run(self, arrays: Sequence[Floats], batch: tuple[int, ...]) -> list[Floats]:
        values = self._constants | dict(zip(self.program.inputs, arrays, strict=True))
        with np.errstate(all="ignore"):
            for step, node, spent in self._steps:
                results = step(*[values[v] for v in node.inputs])
                values.update(zip(node.outputs, results, strict=True))
                for variable in spent:
                    del values[variable]
        outputs = (
            values[v] if v in self.program.varying else np.asarray(values[v])[..., None, None]
            for v in self.program.outputs
        )
        pairs = zip(outputs, self._shapes, strict=True)
        return [np.broadcast_to(output, (*shape, *batch)) for output, shape in pairs]

    def _flags(self, node: Any) -> list[bool]:
        return [v in self.program.varying for v in node.inputs]

    def _loop(self, node: Any) -> Step:
        return point_by_point(self.program.steps[node], self._flags(node))

    def _absorbing(self, node: Any, step: Step) -> Step:
        return (
            step if node.outputs[0] in self._forward else absorbing(node, step, self._flags(node))
        )

    def _step(self, node: Any, quick: Step | None) -> Step:
        if quick is None and node.outputs[0] in self._drawn:
            self.looped.add(name_of(node))
        return self._absorbing(node, quick or self._loop(node))

    def _checked(self, node: Any) -> Step | None:
        """A node's shortcut, unless PyTensor's own result differs at arbitrary values."""
        flags, examples = self._flags(node), [self.program.values[v] for v in node.inputs]
        kind = None
        if name_of(node) == "Elemwise":  # long loops repeat a few of these
            kind = node.op, *flags, *(v.type for v in node.inputs)
            if kind in self._elementwise:
                return self._elementwise[kind]
        quick = shortcut(node, self.program, flags)
        generator = np.random.default_rng(0)
        for noise in (1.0, 0.0) if quick else ():  # an operation may refuse arbitrary values
            with np.errstate(all="ignore"), suppress(Exception):
                values = {
                    v: _scattered(value, v in self._drawn, noise, generator) if flag else value
                    for v, value, flag in zip(node.inputs, examples, flags, strict=True)
                }
                arguments = [values[v] for v in node.inputs]
                expected = self._loop(node)(*arguments)
                quick = quick if _gives(quick, arguments, expected) else None
                break
        if kind:
            self._elementwise[kind] = quick
        return quick


def _scattered(value: Any, is_drawn: bool, noise: float, generator: np.random.Generator) -> Any:
    """An example with further axes, along which it is replaced by noise unless it is whole."""
    shape = (*np.shape(value), _TRIED_AT[0] if is_drawn else 1, _TRIED_AT[1])
    value = np.broadcast_to(np.asarray(value)[..., None, None], shape)
    if value.dtype.kind != "f" or not noise:
        return value.copy()
    return generator.normal(noise, noise, shape).astype(value.dtype)


def _gives(step: Any, arguments: list[Any], expected: list[Any]) -> bool:
    with suppress(Exception):  # a shortcut that does not apply may fail in any way
        return all(map(_same, step(*arguments), expected))
    return False


def _same(found: Any, expected: Any) -> bool:
    precision = 1e-5 if expected.dtype == np.float32 else 1e-9
    slack = 0.01 * precision * np.abs(expected[np.isfinite(expected)]).max(initial=0)
    alike = found.shape[:-2] == expected.shape[:-2] and found.dtype == expected.dtype
    return alike and np.allclose(found, expected, precision, slack, equal_nan=True)
