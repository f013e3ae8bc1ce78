"""The modes of a likelihood: ascents from dispersed starts, then walks out to every edge."""

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.ascent import Summit, ascend
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.search import CALLS_PER_ASCENT, dispersed_starts, rough, search
from dcsae.likelihood.walks import Path, out_of_idleness, peaks_along, to_each_end, to_no_variance
from dcsae.threads import map_in_threads

# How far below the highest mode, in log-likelihood, a lesser one is worth walking away from, and
# a step of a walk is worth an ascent.
_WORTH_WALKS, _WORTH_AN_ASCENT = 3.0, 10.0
_MOST_ROUNDS, _MOST_GUIDED = 6, 3  # modes that are walked from, and taken over from a guide
_LEVEL, _NEAR, _VALLEY = 1e-4, 0.01, 1e-2  # two summits' gap in height and in place; a dip between
_PLAIN_FROM = 150  # rows, from which one sharp peak is taken to be the only one


def find_modes(chart: BoxChart, likelihood: Likelihood) -> list[Summit]:
    """Return the distinct summits of the approximate likelihood, the highest first."""
    if (guide := likelihood.guide(chart.space.start)) is likelihood:
        return _explore(chart, likelihood)
    first = search(chart, guide, [chart.space.start])
    guide = likelihood.guide(chart.locate(first.coordinates)[0])
    objective, bounds = rough(chart, likelihood), chart.bounds()
    modes = [
        ascend(objective, mode.coordinates, mode.curvature, bounds, chart.n_linear, _LEVEL)
        for mode in _explore(chart, guide)[:_MOST_GUIDED]
    ]
    for number, mode in enumerate(modes):
        # An ascent cannot wake a variance at 0 whose correlation is idle.
        if chart.space.idle(point := chart.locate(mode.coordinates)[0]).any():
            modes[number] = search(chart, likelihood, [point], mode.curvature)
    return sorted(modes, key=lambda mode: -mode.value)


def _explore(chart: BoxChart, likelihood: Likelihood) -> list[Summit]:
    modes: list[Summit] = []

    def climb(start: Floats) -> Summit:
        return search(chart, likelihood, [start])

    def keep(summit: Summit) -> None:
        if not any(_is_same(chart, likelihood, summit, mode) for mode in modes):
            modes.append(summit)
            modes.sort(key=lambda mode: -mode.value)

    def walk(mode: Summit, path: Path) -> None:
        for peak in peaks_along(chart, likelihood, mode, path):
            if peak.value > modes[0].value - _WORTH_AN_ASCENT:
                keep(climb(chart.locate(peak.coordinates)[0]))

    starts = [*dispersed_starts(chart.space)]
    for summit in map_in_threads(climb, starts, likelihood.cost, CALLS_PER_ASCENT):
        keep(summit)
    walked: list[Summit] = []
    for _ in range(_MOST_ROUNDS):
        mode = next((mode for mode in modes if mode not in walked), None)
        if mode is None or not mode.value > modes[0].value - _WORTH_WALKS:
            break
        walked.append(mode)
        walk(mode, to_no_variance(chart, chart.locate(mode.coordinates)[0]))
        if not likelihood.effort.walks_to_edges:
            break
        if len(modes) == 1 and likelihood.n_observations >= _PLAIN_FROM and _is_sharp(chart, mode):
            break
        for index in chart.index[chart.n_linear :]:
            point, top = chart.locate(mode.coordinates)[0], modes[0]
            for path in to_each_end(chart.space, index, point):
                walk(mode, path)
            for path in out_of_idleness(chart.space, index) if len(walked) == 1 else ():
                walk(mode, path)
            # Going on from a new top lets the gains of many parameters add up in one round.
            mode = mode if modes[0] is top else modes[0]
    return modes


def _is_sharp(chart: BoxChart, mode: Summit) -> bool:
    """Tell whether a peak is narrow, and far from every edge."""
    lower, upper = chart.bounds()
    room = np.minimum(mode.coordinates - lower, upper - mode.coordinates)
    variances = np.diag(np.linalg.pinv(mode.curvature, hermitian=True))[chart.n_linear :]
    return bool((room > 1.0).all() and (variances < 1.0).all())


def _is_same(chart: BoxChart, likelihood: Likelihood, one: Summit, other: Summit) -> bool:
    """Two summits of one height are one mode, or one ridge, unless a valley lies between them."""
    if not abs(one.value - other.value) < _LEVEL:
        return False
    if np.allclose(one.coordinates, other.coordinates, atol=_NEAR):
        return True
    middle = 0.5 * (chart.locate(one.coordinates)[0] + chart.locate(other.coordinates)[0])
    return rough(chart, likelihood)(chart.coordinates(middle))[0] > one.value - _VALLEY
