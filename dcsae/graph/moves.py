"""Where the operations that only move elements about take them from, and put them."""

from typing import Any

import numpy as np

from dcsae.arrays import Ints
from dcsae.graph.program import is_blockwise, name_of, plain

PICKS = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")
UPDATES = ("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1")
_MARKS = ("DisconnectedGrad", "ZeroGrad", "CpuContiguous", "ViewOp", "DeepCopyOp")
_CHECKS = ("CheckAndRaise", "Assert", "CheckParameterValue")
SAME = (*_MARKS, *_CHECKS, "SpecifyShape", "ScalarFromTensor", "TensorFromScalar")
_ARRANGES = ("DimShuffle", "Reshape", "Alloc", "Split", "ExtractDiag", "Repeat")


def moved_inputs(node: Any) -> range:
    """The inputs whose elements make up a node's outputs; none if it computes anything."""
    if name_of(node) in ("Join", "MakeVector") and not is_blockwise(node):
        has_axis = name_of(node) == "Join" and not node.inputs[0].ndim
        return range(int(has_axis), node.nin)
    return range(name_of(node) in (*PICKS, *SAME, *_ARRANGES))


def sources(node: Any, arguments: list[Any]) -> list[Ints]:
    """For each output, the places of its elements among those of all the `moved_inputs`."""
    moved, numbered, count = moved_inputs(node), list(arguments), 0
    for k in moved:
        size, shape = np.size(arguments[k]), np.shape(arguments[k])
        numbered[k], count = (
            np.arange(count, count + size, dtype=float).reshape(shape),
            count + size,
        )
    if name_of(node) in SAME:
        return [numbered[0].astype(np.int64)]
    if name_of(node) == "MakeVector":
        return [np.arange(count)]
    if node.outputs[0].dtype != "float64":  # the numbers must fit
        pairs = enumerate(node.inputs)
        node = node.op.make_node(*(v.astype("float64") if k in moved else v for k, v in pairs))
    return [np.asarray(each).astype(np.int64) for each in plain(node)(*numbered)]


def destinations(node: Any, arguments: list[Any]) -> tuple[Ints, Ints]:
    """Of an update: pairs of a place in its first input, and one in its second that goes there."""
    from pytensor.tensor.subtensor import indices_from_subtensor

    whole, part = (np.arange(np.size(each)).reshape(np.shape(each)) for each in arguments[:2])
    index = tuple(arguments[2:])
    if name_of(node) != "AdvancedIncSubtensor1" and hasattr(node.op, "idx_list"):
        index = indices_from_subtensor(index, node.op.idx_list)
    places = np.asarray(whole[index])
    return places.ravel(), np.broadcast_to(part, places.shape).ravel()


def named_axes(node: Any, arguments: list[Any]) -> tuple[int, ...]:
    """The axes along which an operation such as a sum or a sort works, counted from the front."""
    axis, ndim = node.op.axis if hasattr(node.op, "axis") else arguments[1], node.inputs[0].ndim
    return tuple(
        range(ndim) if axis is None else (np.ravel(axis).astype(int) % (ndim or 1)).tolist()
    )
