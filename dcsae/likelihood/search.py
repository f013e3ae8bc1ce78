"""The search for the highest mode of a likelihood, from several starts."""

from collections.abc import Iterator

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import Summit, ascend
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.charts import BoxChart, Chart
from dcsae.likelihood.space import Objective, Space
from dcsae.threads import map_in_threads

# Short panels often have one mode with a high correlation and another with a negative one.
_OTHER_STARTS = ((0.9, 0.3), (-0.6, 0.03))  # correlation, share of each variance's start
_LEAST_FRACTION = 0.1  # stands for a negative correlation
_IDLE_GRID = (-1.0, -0.9, -0.7, -0.4, 0.0, 0.4, 0.7, 0.9, 0.98)
_TOLERANCE = 1e-7  # the gain that an ascent may leave
_ROUGH = 1e-9  # to which an approximation is iterated, so that it is smooth at that tolerance
_CLEARLY_HIGHER = 1e-5  # else the earlier start wins, so that rounding never picks the summit
_ROWS_PER_INFORMATION = 30.0  # roughly, for the logarithm of a variance
_WAKING_SLOPE, _MOST_ESCAPES = 1e-3, 3  # per typical size of a variance that is at 0
CALLS_PER_ASCENT = 30


def first_curvature(chart: Chart, likelihood: Likelihood) -> Floats:
    """Guess the curvature before any is measured."""
    diagonal = np.full(
        len(chart.index), max(1.0, likelihood.n_observations / _ROWS_PER_INFORMATION)
    )
    diagonal[: chart.n_linear] = 1.0
    return np.diag(diagonal)


def rough(chart: BoxChart, likelihood: Likelihood) -> Objective:
    """Return the approximate likelihood in the chart's coordinates."""
    return chart.pull_back(lambda point: likelihood.approximate(point, _ROUGH))


def dispersed_starts(space: Space) -> Iterator[Floats]:
    """Yield the model's own start, then others far from it."""
    yield space.start
    kinds = np.array([p.kind for p in space.parameters])
    correlations = space.free & (kinds == "correlation")
    fractions = space.free & (kinds == "fraction")
    shaped = correlations.any() or fractions.any()
    for correlation, share in _OTHER_STARTS if shaped else _OTHER_STARTS[-1:]:
        start = space.start.copy()
        start[space.free_variances] *= share
        start[correlations] = correlation
        start[fractions] = max(correlation, _LEAST_FRACTION)
        yield start


def search(
    chart: BoxChart, likelihood: Likelihood, starts: list[Floats], curvature: Floats | None = None
) -> Summit:
    """Return the best of the ascents of the approximate likelihood from ``starts``."""
    objective, bounds = rough(chart, likelihood), chart.bounds()
    curvature = first_curvature(chart, likelihood) if curvature is None else curvature

    def climb(point: Floats) -> Summit:
        start = chart.coordinates(point)
        return ascend(objective, start, curvature, bounds, chart.n_linear, _TOLERANCE)

    best, *others = map_in_threads(climb, starts, likelihood.cost, CALLS_PER_ASCENT)
    for summit in others:
        if summit.value > best.value + _CLEARLY_HIGHER:
            best = summit
    for _ in range(_MOST_ESCAPES):
        point = chart.locate(best.coordinates)[0]
        if chart.space.allows_move(point, plain := likelihood.simplest(point)):
            best = climb(plain)
            point = likelihood.simplest(chart.locate(best.coordinates)[0])  # it may drift back
        escape = _escape_from_idleness(chart.space, likelihood, point)
        if escape is None or (summit := climb(escape)).value <= best.value + _TOLERANCE:
            break
        best = summit
    return best


def _escape_from_idleness(space: Space, likelihood: Likelihood, point: Floats) -> Floats | None:
    """Find a value of an idle correlation at which its variance would rather leave 0.

    With the variance at 0 the correlation has no gradient, so an ascent cannot find one.
    """
    steepest, escape = _WAKING_SLOPE, None
    for index in np.flatnonzero(space.idle(point)):
        variances = [space.names.index(name) for name in space.parameters[index].idle_without]
        for value in _IDLE_GRID:
            if space.lower[index] <= value and space.parameters[index].kind != "positive":
                trial = point.copy()
                trial[index] = value
                gradient = likelihood.approximate(trial, _ROUGH)[1]
                for variance in variances:
                    slope = gradient[variance] * space.parameters[variance].scale
                    if space.free[variance] and slope > steepest:
                        steepest, escape = slope, trial
    return escape
