"""How compiled code calls a count family's log-density, without knowing the family.

A family supplies one function, ``density(y, size, own, at, nodes, count)``. It returns the
log-density of the count ``y`` at the linear predictor ``at``, less its constant; ``own`` is the
family's parameter, if it has one. For each of ``count`` nodes it reads ``step``, and fills in the
``gain`` in log-density at ``at + step``, the ``slope`` there and, if there is an ``own``, the
derivative ``by_own``. Subtracting two log-densities would lose the small gains of large counts.

The solvers call it by its address, so they are compiled and cached once for all families.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import cfunc, from_dtype, types
from numba.extending import intrinsic

from dcsae.arrays import Floats
from dcsae.solvers.compiled import kernel

NODE = np.dtype([(name, np.float64) for name in ("step", "gain", "slope", "by_own")])
_SIGNATURE = types.float64(*[types.float64] * 4, types.CPointer(from_dtype(NODE)), types.intp)


class Counts(NamedTuple):
    """Counts with their family, at one value of its parameter. It cannot leave this process."""

    address: int
    own: float
    y: Floats
    size: Floats
    constant: Floats


# From the family's parameter to the counts, and the slope in it of their constants' sum.
CountsAt = Callable[[float], tuple[Counts, float]]


@cache
def compiled_density(density: Callable[..., float]) -> Any:
    """Compile a family's function. One from a notebook has no file beside which to be cached."""
    is_ours = density.__module__.startswith("dcsae.")
    return cfunc(_SIGNATURE, cache=is_ours, error_model="numpy")(density)


@intrinsic
def call_density(_: Any, address: Any, y: Any, size: Any, own: Any, at: Any, nodes: Any, n: Any):  # type: ignore[no-untyped-def]
    """Call the function at ``address`` on the first ``n`` entries of the array ``nodes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where, *numbers, array, count = arguments
        data = context.make_array(signature.args[5])(context, builder, array).data
        kind = ir.FunctionType(ir.DoubleType(), [a.type for a in (*numbers, data, count)])
        return builder.call(builder.inttoptr(where, kind.as_pointer()), [*numbers, data, count])

    return types.float64(types.intp, *[types.float64] * 4, nodes, types.intp), generate


@kernel
def gains_along(address: int, own: float, y: Floats, size: Floats, grid: Floats) -> Floats:
    """Return the log-density along each row of ``grid``, less its value in the row's middle."""
    out, nodes = np.empty(grid.shape), np.zeros(grid.shape[1], NODE)
    for t in range(len(y)):
        centre = grid[t, len(nodes) // 2]
        for k in range(len(nodes)):
            nodes[k].step = grid[t, k] - centre
        call_density(address, y[t], size[t], own, centre, nodes, len(nodes))
        for k in range(len(nodes)):
            out[t, k] = nodes[k].gain
    return out


# The C library's expm1 and log1p take three times as long as these, in the innermost loop.
@kernel
def expm1(x: float) -> float:
    """Return ``exp(x) - 1``, which never overflows."""
    if abs(x) > 0.01:
        return np.exp(min(x, 300.0)) - 1.0
    return x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@kernel
def log1p(x: float) -> float:
    """Return ``log(1 + x)``."""
    if abs(x) > 0.005:
        return np.log(1.0 + x)
    return x * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6))))))
