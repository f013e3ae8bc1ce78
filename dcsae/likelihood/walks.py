"""Walks along a profile: some parameters are held at one value after another, and the rest climb.

An ascent from a distant start easily steps over a narrow mode. A walk passes through every valley.
"""

from collections.abc import Iterator

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import Summit, ascend
from dcsae.likelihood.base import Likelihood, Parameter
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.search import rough
from dcsae.likelihood.space import Space

_SIZES = 10.0 ** np.arange(-9.0, 3.1, 0.75)  # as shares of a parameter's scale
_CORRELATIONS = np.array([0.2, 0.55, 0.8, 0.94, 0.99, 0.999, 1.0])
_SHRINKAGES = np.append(10.0 ** -np.arange(1.25, 8.0, 1.25), 0.0)
_TOLERANCE, _SHARE_OF_DEPTH = 1e-3, 0.02  # the gain that a step may leave; depths need no detail
_EXTREMES, _LARGEST_WOKEN = [0, -4], 10.0  # of a correlation's levels; of its variance's scale
_STEPS_BETWEEN = 4  # evenly spaced between two summits, however near they are

# A path has a row for each step: a point that is NaN in the parameters that are left free.
Path = Floats


def to_each_end(space: Space, index: int, point: Floats) -> Iterator[Path]:
    """Lead one parameter down, and then up, through its whole range.

    A variance goes down once more with those at 0 held there, since they might take its place.
    """
    levels, variances = _levels(space.parameters[index]), space.free_variances
    yield (down := _holding(index, levels[levels < point[index]][::-1], len(point)))
    yield _holding(index, levels[levels > point[index]], len(point))
    if variances[index] and (vanished := variances & (point == 0.0)).any():
        yield np.where(vanished, 0.0, down)


def out_of_idleness(space: Space, index: int) -> Iterator[Path]:
    """Hold a correlation at its extremes, and lead down each variance that gives it a meaning.

    On the correlation's own walk that variance may sink to 0, and stay there.
    """
    parameter = space.parameters[index]
    for variance in map(space.names.index, parameter.idle_without):
        owner = space.parameters[variance]
        levels = _levels(owner)[::-1]
        for extreme in _levels(parameter)[_EXTREMES] if space.free[variance] else ():
            path = _holding(
                variance, levels[levels < _LARGEST_WOKEN * owner.scale], len(space.names)
            )
            path[:, index] = extreme
            yield path


def to_no_variance(chart: BoxChart, point: Floats) -> Path:
    """Shrink all variances together. If only one falls, another may take its place."""
    variances = chart.space.free_variances
    shares = _SHRINKAGES if point[variances].any() else np.empty(0)
    return np.where(variances, shares[:, None] * point, np.nan)


def peaks_along(
    chart: BoxChart, likelihood: Likelihood, mode: Summit, path: Path
) -> Iterator[Summit]:
    """Walk away from a mode. Yield the best step of each stretch that rises, and the last step."""
    last, was_rising = mode, False
    for here, rises in _walk(chart, likelihood, mode, path):
        if not np.isfinite(here.value):
            break
        gained = here.value - last.value
        if (was_rising or gained > _TOLERANCE) and not (rises and gained > -_TOLERANCE):
            yield here if gained > 0.0 else last
        last, was_rising = here, rises
    if last is not mode:
        yield last


def valley_floor(chart: BoxChart, likelihood: Likelihood, one: Summit, other: Summit) -> float:
    """Return a height to which every way between two summits must sink.

    Any way passes through each value that a parameter has between them, and is there no higher
    than that parameter's profile. This is followed from both ends, in case it changes branches.
    """
    ends = np.array([chart.locate(summit.coordinates)[0] for summit in (one, other)])
    floor, idle = min(one.value, other.value), chart.space.idle(ends[0]) | chart.space.idle(ends[1])
    for index in (index for index in chart.index[chart.n_linear :] if not idle[index]):
        levels, (first, last) = _levels(chart.space.parameters[index]), ends[:, index]
        between = levels[(levels - first) * (levels - last) < 0.0]
        values = np.union1d(between, np.linspace(first, last, _STEPS_BETWEEN + 2)[1:-1])
        path = _holding(index, values if first < last else values[::-1], ends.shape[1])
        there = [step.value for step, _ in _walk(chart, likelihood, one, path)]
        back = [step.value for step, _ in _walk(chart, likelihood, other, path[::-1])]
        floor = min(floor, np.maximum(there, back[::-1]).min())
    return float(floor)


def _levels(parameter: Parameter) -> Floats:
    if parameter.kind == "correlation":
        return np.concatenate([-_CORRELATIONS[::-1], _CORRELATIONS])
    if parameter.kind == "fraction":
        return np.append(0.0, _CORRELATIONS)
    sizes = np.unique(np.minimum(parameter.scale * _SIZES, parameter.ceiling))
    return np.append(0.0, sizes) if parameter.kind == "variance" else sizes


def _holding(index: int, values: Floats, size: int) -> Path:
    return np.where(np.arange(size) == index, values[:, None], np.nan)


def _walk(
    chart: BoxChart, likelihood: Likelihood, origin: Summit, path: Path
) -> Iterator[tuple[Summit, bool]]:
    """Yield the summit at each step of a path, and whether the way ahead rises there."""
    objective, bounds, last = rough(chart, likelihood), chart.bounds(), origin
    for values in path:
        held = ~np.isnan(values)
        start = chart.coordinates(np.where(held, values, chart.locate(last.coordinates)[0]))
        lower, upper = np.where(held[chart.index], start, bounds)
        tolerance = max(_TOLERANCE, _SHARE_OF_DEPTH * (origin.value - last.value))
        here = ascend(objective, start, last.curvature, (lower, upper), chart.n_linear, tolerance)
        yield here, (here.gradient * (start - last.coordinates))[held[chart.index]].sum() > 0.0
        last = here
