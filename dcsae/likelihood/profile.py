"""The profile of a marginal likelihood, and the intervals that it gives."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from dcsae.arrays import Floats
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.search import dispersed_starts, search
from dcsae.likelihood.space import Space

_OTHER_MODE = 1e-3  # a gain from another start that is more than the ascents' own error
_OFF_THE_EDGE = 0.95  # where a correlation of 1 starts, since its innovation variance is 0 there
# The steps outward: the first without a standard error, in the parameter's scale; their growth.
_FIRST_STRIDE, _GROWTH, _MOST_STRIDES = 0.05, 3.0, 30
# Where the data are taken to set no limit.
_FARTHEST_STRIDES, _SHARE_OF_CEILING, _TIMES_THE_ESTIMATE, _NEARLY_ZERO = 100.0, 0.1, 10.0, 1e-9
_ROOT_WIDTH, _ROOT_SHARE = 1e-6, 1e-3  # a limit's error: of its bracket, and of its own distance
_DEEPEST = 100.0  # root deviance, which the root finder needs to be finite


class _Step(NamedTuple):
    """One point of a profile. It is smooth if no other parameter has run to an edge there."""

    height: float
    point: Floats
    curvature: Floats
    tuned: Likelihood
    is_thorough: bool
    is_smooth: bool


class _Walk:
    """One parameter's profile, followed from each point to the next."""

    def __init__(self, likelihood: Likelihood, space: Space, point: Floats, name: str) -> None:
        self._likelihood, self._space, self._point, self._name = likelihood, space, point, name
        self._restart = likelihood.effort.restarts_profiles or bool(space.idle(point).any())
        self._is_rugged = False  # whether another mode has shown
        self.steps: dict[float, _Step] = {}

    def __call__(self, value: float, thorough: bool = True) -> float:
        """Return the highest log-likelihood with the parameter at the reported ``value``.

        Unless ``thorough``, a smooth profile is only followed on from its nearest known point,
        with the numerical settings that served there.
        """
        thorough = thorough or self._is_rugged
        if value not in self.steps or self.steps[value].is_thorough < thorough:
            self.steps = self.steps | {value: self._step(value, thorough)}  # copies share the past
        return self.steps[value].height

    def _step(self, value: float, thorough: bool) -> _Step:
        likelihood = self._likelihood
        space = Space(likelihood, {**self._space.fixed, self._name: value})
        chart = BoxChart(space, warm := _start_within(space, self._point))
        smooth = [at for at, step in self.steps.items() if step.is_smooth]
        nearest = self.steps[min(smooth, key=lambda at: abs(at - value))] if smooth else None
        if nearest and len(nearest.curvature) == len(chart.index):
            start = _start_within(space, nearest.point)
            summit, starts = search(chart, likelihood, [start], nearest.curvature), [warm]
        else:
            summit, starts = search(chart, likelihood, [warm]), []
        starts = [*starts, *dispersed_starts(space)] if thorough and self._restart else []
        if starts and (other := search(chart, likelihood, starts)).value > summit.value:
            self._is_rugged |= other.value > summit.value + _OTHER_MODE
            summit = other
        best, possible = chart.locate(summit.coordinates)[0], np.isfinite(summit.value)
        tuned = nearest.tuned if nearest else likelihood
        tuned = likelihood.near(best) if possible and thorough else tuned
        height = float(np.fmax(tuned.height(best), -np.inf)) if possible else -np.inf
        is_smooth = np.isfinite(height) and not (space.at_edge(best) > space.at_edge(warm)).any()
        return _Step(height, best, summit.curvature, tuned, thorough, bool(is_smooth))


def _start_within(space: Space, point: Floats) -> Floats:
    start = np.where(space.free, point, space.start)
    for _, rho in space.innovations:
        if space.free[rho] and abs(start[rho]) == 1.0:
            start[rho] *= _OFF_THE_EDGE
    return start


class ProfileLikelihood:
    """The likelihood maximised over all parameters but one.

    Each question gets a walk of its own, so that no answer depends on what was asked before.

    Parameters
    ----------
    likelihood : Likelihood
        Tuned to ``point``.
    fixed : mapping of str to float
    point : ndarray
        The maximum.
    """

    def __init__(self, likelihood: Likelihood, fixed: Mapping[str, float], point: Floats) -> None:
        self._space, self._point = Space(likelihood, fixed), point
        self._peak = likelihood.height(point)
        self._walk = partial(_Walk, likelihood, self._space, point)
        self._at_zero: dict[str, float] = {}
        self._intervals: dict[str, tuple[tuple[float, float], _Walk]] = {}

    def curve(self, name: str, level: float, se: float) -> Callable[[float], float]:
        """Return the profile as a function. With a standard error, it goes on from `interval`."""
        if not se > 0.0:
            return self._walk(name)
        return partial(copy(self._interval(name, level, se)[1]), thorough=False)

    def allows_zero(self, name: str, level: float) -> bool:
        """Tell whether a likelihood ratio test at ``1 - level`` accepts 0 for a variance."""
        if not self._space.is_variance[self._space.names.index(name)]:
            return False
        if name not in self._at_zero:
            self._at_zero[name] = self._walk(name)(0.0)
        loss = self._peak - self._at_zero[name]
        return bool(2.0 * loss < ndtri(0.5 + 0.5 * level) ** 2)

    def interval(self, name: str, level: float, se: float = np.nan) -> tuple[float, float]:
        """Return the values that a likelihood ratio test at ``1 - level`` does not reject.

        A standard error ``se``, if there is one, only speeds the search.
        """
        return self._interval(name, level, se)[0]

    def _interval(self, name: str, level: float, se: float) -> tuple[tuple[float, float], _Walk]:
        if (key := f"{name} {level} {se}") not in self._intervals:
            walk = self._walk(name)
            self._intervals[key] = self._limits(walk, name, level, se), walk
        return self._intervals[key]

    def _limits(self, walk: _Walk, name: str, level: float, se: float) -> tuple[float, float]:
        space = self._space
        index = space.names.index(name)
        lower, upper = float(space.lower[index]), float(space.upper[index])
        if space.idle(self._point)[index]:
            return lower, upper
        estimate = float(space.report(self._point)[index])
        cutoff = float(ndtri(0.5 + 0.5 * level))
        stride = cutoff * se if se > 0.0 else _FIRST_STRIDE * space.parameters[index].scale
        # Binary data may not bound a variance from above at all.
        ceiling = space.parameters[index].ceiling
        farthest = (
            lower,
            min(ceiling, max(_SHARE_OF_CEILING * ceiling, _TIMES_THE_ESTIMATE * estimate)),
        )
        if space.is_coefficient[index]:
            reach = _FARTHEST_STRIDES * max(space.parameters[index].scale, stride)
            farthest = estimate - reach, estimate + reach

        def excess(value: float, thorough: bool = True) -> float:
            if value == estimate:
                return -cutoff
            loss = self._peak - walk(value, thorough)
            return min(float(np.sqrt(2.0 * max(loss, 0.0))), _DEEPEST) - cutoff

        def crossing(inner: float, outer: float, thorough: bool) -> float:
            shifts, width = (
                (inner - estimate, outer - estimate),
                _ROOT_WIDTH * abs(outer - estimate),
            )
            root = brentq(
                lambda x: excess(estimate + x, thorough), *shifts, xtol=width, rtol=_ROOT_SHARE
            )
            return estimate + float(root)

        def limit(edge: float) -> float:
            inner, step = estimate, np.copysign(stride, edge - estimate)
            if edge == 0.0 and space.parameters[index].kind == "positive":
                edge = _NEARLY_ZERO * estimate
            last = float(np.clip(edge, *farthest))
            for _ in range(_MOST_STRIDES):
                outer = last if abs(step) >= abs(last - estimate) else estimate + step
                if excess(outer) > 0.0:
                    root = crossing(inner, outer, False)
                    # Other starts can only raise the profile, so they matter only at its root.
                    if abs(excess(root, False) - excess(root)) > _OTHER_MODE:
                        root = crossing(inner, outer, True)
                    return root
                if outer == last:
                    break
                inner, step = outer, _GROWTH * step
            return edge

        return limit(lower), limit(upper)
