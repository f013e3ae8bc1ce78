"""How compiled code calls a count family's log-density, without knowing the family.

A family supplies one function, ``density(y, size, own, at, nodes, count)``. It returns the
log-density of the count ``y`` at the linear predictor ``at``, less its constant; ``own`` is the
family's parameter, if it has one. For each of ``count`` nodes it reads ``step``, and fills in the
``gain`` in log-density at ``at + step``, the ``slope`` there and, if there is an ``own``, the
derivative ``by_own``. Subtracting two log-densities would lose the small gains of large counts.

A count known only to lie in a range costs a call for each count in it. The package's own functions
are linear in ``y``, so for them two calls are enough.

The solvers call the function by its address, so they are compiled and cached once for all families.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic

from dcsae.arrays import Floats, Ints
from dcsae.kernels import callback, kernel

LARGEST_PREDICTOR = 300.0  # exponentials are capped here, where their squares are still finite
NODE = np.dtype([(name, np.float64) for name in ("step", "gain", "slope", "by_own")])
_SIGNATURE = types.float64(*[types.float64] * 4, types.CPointer(from_dtype(NODE)), types.intp)


class CountRows(NamedTuple):
    """Counts with their family, at one value of its parameter. It cannot leave this process.

    Row ``t`` has one of the consecutive counts ``y[first[t]:first[t + 1]]``; most rows have one.
    ``constant`` is what the family's function leaves out of each, and ``by_own`` its derivative.
    """

    address: int
    is_linear: bool
    own: float
    first: Ints
    size: Floats
    y: Floats
    constant: Floats
    by_own: Floats


CountsAt = Callable[[float], CountRows]  # from the family's parameter


@cache
def compiled_density(density: Callable[..., float]) -> Any:
    """Compile a family's function."""
    return callback(density, _SIGNATURE)


@intrinsic
def _call(_: Any, address: Any, y: Any, size: Any, own: Any, at: Any, nodes: Any, n: Any):  # type: ignore[no-untyped-def]
    """Call the function at ``address`` on the first ``n`` entries of the array ``nodes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where, *numbers, array, count = arguments
        data = context.make_array(signature.args[5])(context, builder, array).data
        kind = ir.FunctionType(ir.DoubleType(), [a.type for a in (*numbers, data, count)])
        return builder.call(builder.inttoptr(where, kind.as_pointer()), [*numbers, data, count])

    return types.float64(types.intp, *[types.float64] * 4, nodes, types.intp), generate


@kernel(inline="always")
def log_density(counts: CountRows, t: int, at: float, nodes: Any, n: int) -> float:
    """Return row ``t``'s log-likelihood at ``at``, with every constant, and fill ``n`` nodes."""
    j = counts.first[t]
    if counts.first[t + 1] > j + 1:
        if counts.is_linear:
            return _of_a_linear_range(counts, t, at, nodes, n)
        return _of_a_range(counts, t, at, nodes, n)
    value = _call(counts.address, counts.y[j], counts.size[t], counts.own, at, nodes, n)
    if counts.by_own[j] != 0.0:
        for k in range(n):
            nodes[k].by_own += counts.by_own[j]
    return value + counts.constant[j]


@kernel
def _of_a_range(counts: CountRows, t: int, at: float, nodes: Any, n: int) -> float:
    """Sum the chances of the row's counts. A slope is their slopes' mean, weighted by them."""
    each, total = nodes[:n].copy(), -np.inf
    for node in nodes[:n]:
        node.gain, node.slope, node.by_own = -np.inf, 0.0, 0.0
    for j in range(counts.first[t], counts.first[t + 1]):
        value = _call(counts.address, counts.y[j], counts.size[t], counts.own, at, each, n)
        value += counts.constant[j]
        total = np.logaddexp(total, value)
        for k in range(n):
            node, height = nodes[k], value + each[k].gain
            if height != -np.inf:
                node.gain = np.logaddexp(node.gain, height)
                share = np.exp(height - node.gain)
                node.slope += share * (each[k].slope - node.slope)
                node.by_own += share * (each[k].by_own + counts.by_own[j] - node.by_own)
    for node in nodes[:n]:
        node.gain -= total
    return total


@kernel
def _of_a_linear_range(counts: CountRows, t: int, at: float, nodes: Any, n: int) -> float:
    """Do as `_of_a_range`. At each node the sum is a polynomial in the ratio of neighbours."""
    first, last, size = counts.first[t], counts.first[t + 1] - 1, counts.size[t]
    tops, width = nodes[:n].copy(), last - first
    low = _call(counts.address, counts.y[first], size, counts.own, at, nodes, n)
    rise = (_call(counts.address, counts.y[last], size, counts.own, at, tops, n) - low) / width
    shares, peak, total = np.empty(width + 1), -np.inf, 0.0
    for j in range(width + 1):
        shares[j] = counts.constant[first + j] + j * rise
        peak = max(peak, shares[j])
    for j in range(width + 1):
        shares[j] = np.exp(shares[j] - peak)
        total += shares[j]
    for k in range(n):
        node, top = nodes[k], tops[k]
        ascent = (top.gain - node.gain) / width
        ratio, mass, place, by_own = np.exp(-abs(ascent)), 1e-300, 0.0, 0.0
        for step in range(width + 1):  # towards the end that gains most, so nothing overflows
            j = step if ascent > 0.0 else width - step
            mass, place = mass * ratio + shares[j], place * ratio + j * shares[j]
            by_own = by_own * ratio + shares[j] * counts.by_own[first + j]
        mass = max(mass, 1e-300)
        place /= mass * width
        node.gain = max(node.gain, top.gain) + np.log(mass / total)
        node.slope += place * (top.slope - node.slope)
        node.by_own += place * (top.by_own - node.by_own) + by_own / mass
    return low + peak + np.log(total)


@kernel
def gains_along(counts: CountRows, grid: Floats) -> Floats:
    """Return the log-density along each row of ``grid``, less its value in the row's middle."""
    out, nodes = np.empty(grid.shape), np.zeros(grid.shape[1], NODE)
    for t in range(len(grid)):
        centre = grid[t, len(nodes) // 2]
        for k in range(len(nodes)):
            nodes[k].step = grid[t, k] - centre
        log_density(counts, t, centre, nodes, len(nodes))
        for k in range(len(nodes)):
            out[t, k] = nodes[k].gain
    return out


@kernel
def log_densities(counts: CountRows, at: float, nodes: Any) -> Floats:
    """Return `log_density` for every row, each with its own line of ``nodes``."""
    values = np.empty(len(nodes))
    for t in range(len(nodes)):
        values[t] = log_density(counts, t, at, nodes[t], nodes.shape[1])
    return values


# The C library's expm1 and log1p take three times as long as these, in the innermost loop.
@kernel
def expm1(x: float) -> float:
    """Return ``exp(x) - 1``, which never overflows."""
    if abs(x) > 0.01:
        return np.exp(min(x, LARGEST_PREDICTOR)) - 1.0
    return x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@kernel
def log1p(x: float) -> float:
    """Return ``log(1 + x)``."""
    if abs(x) > 0.005:
        return np.log(1.0 + x)
    return x * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6))))))
