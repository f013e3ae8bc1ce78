"""The limit of infinitely many clones: the maximum, its curvature, edges and flat directions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.errors import InputError
from dcsae.likelihood.ascent import Summit, ascend, make_positive, newton_step
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.modes import find_modes
from dcsae.likelihood.search import search
from dcsae.likelihood.space import Objective, Space
from dcsae.threads import map_in_threads

CLOSE = 1.92  # a mode this near the top lies within a 95% likelihood interval's cut-off
_MOST_REFINED = 4
_TOLERANCE = 1e-10
_FLAT_LOSS = 2e-6  # of log-likelihood, anywhere along a ridge
_EDGE_LOSS = 2e-4  # an estimate within 0.02 standard errors of an edge is put on it


@dataclass(frozen=True, eq=False)
class Optimum:
    """A maximum of a likelihood.

    Attributes
    ----------
    likelihood : Likelihood
        Tuned to this point.
    jacobian : ndarray
        Derivatives of the point by the chart's coordinates.
    gradient, information : ndarray
        Of the log-likelihood along the columns of ``jacobian``, taken as straight lines.
    flat : ndarray of bool
        The parameters that move along a ridge, or without bound.
    lesser : tuple of Optimum
        Other summits that came close, the highest first. They may lie on the same ridge.
    """

    likelihood: Likelihood
    chart: BoxChart
    point: Floats
    value: float
    jacobian: Floats
    gradient: Floats
    information: Floats
    flat: Bools
    converged: bool = True
    lesser: tuple["Optimum", ...] = ()

    @property
    def space(self) -> Space:
        return self.chart.space

    @cached_property
    def held(self) -> Bools:
        """Flag the parameters that are on an edge, or idle because another one is."""
        return self.space.at_edge(self.point) | self.space.idle(self.point)

    @cached_property
    def boundary(self) -> Bools:
        """Flag the reported values that are on an edge or idle."""
        flags = self.held.copy()
        for variance, rho in self.space.innovations:
            flags[variance] |= self.space.free[variance] and abs(self.point[rho]) == 1.0
        return flags

    @cached_property
    def working_curvature(self) -> Floats:
        """The information made positive. On an edge it may have any sign, and must not leak."""
        held = self.held[self.chart.index]
        coupled = np.outer(~held, ~held) | np.eye(len(held), dtype=bool)
        return make_positive(self.information * coupled, 1e-7)

    @cached_property
    def working_variances(self) -> Floats:
        return np.diag(np.linalg.inv(self.working_curvature))

    @cached_property
    def covariance(self) -> Floats:
        """The inverse information of the reported values, given those that are held."""
        inside = ~self.held[self.chart.index]
        values, vectors = np.linalg.eigh(self.information[np.ix_(inside, inside)])
        kept = values > (_suspect_curvature(values) if self.flat.any() else 0.0)
        directions = self.space.report_jacobian(self.point) @ self.jacobian[:, inside]
        root = directions @ (vectors[:, kept] / np.sqrt(values[kept]))
        return root @ root.T


def measure_information(
    function: Objective, cost: float, space: Space, point: Floats, along: Floats
) -> Floats:
    """Return the negative Hessian along the columns of ``along``, from the gradient.

    ``cost`` is that of the `Likelihood` from which ``function`` comes.
    """

    def gradient_at(shift: Floats) -> Floats | None:
        moved = point + shift
        if ((moved < space.lower) | (moved > space.upper))[space.free].any():
            return None
        value, gradient = space.evaluate(function, moved)
        return gradient @ along if np.isfinite(value) else None

    def row(slot: int) -> Floats:
        found, direction, step = np.zeros(along.shape[1]), along[:, slot], 1e-3
        for _ in range(6):
            ahead, behind = gradient_at(step * direction), gradient_at(-step * direction)
            span = step * ((ahead is not None) + (behind is not None))
            ahead = gradient_at(0.0 * direction) if ahead is None else ahead
            behind = gradient_at(0.0 * direction) if behind is None else behind
            if span and ahead is not None and behind is not None:
                found = (behind - ahead) / span
            in_standard_errors = step * np.sqrt(abs(found[slot]))
            if in_standard_errors < (0.1 if span > step else 0.01):
                break
            step *= 0.003 / in_standard_errors
        return found

    size = along.shape[1]
    rows = np.reshape(map_in_threads(row, range(size), cost, calls=15), (size, size))
    return 0.5 * (rows + rows.T)


def examine(likelihood: Likelihood, chart: BoxChart, point: Floats) -> Optimum:
    """Measure the likelihood at a point that is known to be its maximum."""
    jacobian = chart.locate(chart.coordinates(point))[1]
    value, gradient = chart.space.evaluate(likelihood, point)
    information = measure_information(
        likelihood.curved_alike, likelihood.cost, chart.space, point, jacobian
    )
    flat = np.zeros(len(point), dtype=bool)
    return Optimum(
        likelihood, chart, point, value, jacobian, gradient @ jacobian, information, flat
    )


def find_optimum(
    likelihood: Likelihood, fixed: Mapping[str, float], start: Floats | None = None
) -> Optimum:
    """Find the highest mode of a likelihood, or the one above the point ``start``."""
    space = Space(likelihood, fixed)
    chart = BoxChart(space, space.start)
    if (unbounded := likelihood.unbounded(space.free)).any() and unbounded[space.free].all():
        # The coefficients alone reach the top. Free variances would run to where nothing is exact.
        linear = BoxChart(space, space.start, space.free & space.is_coefficient)
        point = linear.locate(search(linear, likelihood, [space.start]).coordinates)[0]
        return replace(examine(likelihood.near(point), chart, point), flat=unbounded)
    if unbounded.any() and start is None:
        start = space.start  # with no maximum to find, a search for the highest would only wander
    modes = find_modes(chart, likelihood) if start is None else [search(chart, likelihood, [start])]
    if not np.isfinite(modes[0].value):
        raise InputError(
            "The data are impossible under this model, whatever the free parameters. "
            "Check the fixed parameters and any sampling variances of 0."
        )
    # The exact likelihood may rank close modes otherwise than its approximation does.
    close = [mode for mode in modes[:_MOST_REFINED] if mode.value > modes[0].value - CLOSE]
    refined = [_refine(likelihood, chart, mode) for mode in close]
    optimum, *lesser = sorted(refined, key=lambda optimum: -optimum.value)
    flat = _flat_parameters(optimum) | unbounded
    return replace(optimum, flat=flat, lesser=tuple(lesser))


def _refine(likelihood: Likelihood, chart: BoxChart, summit: Summit) -> Optimum:
    """Go from a summit of the approximate likelihood to the exact one's, in its plainest form."""
    likelihood = likelihood.near(chart.locate(summit.coordinates)[0])
    optimum = _polish(likelihood, chart, summit, chart.bounds())
    plain = likelihood.simplest(optimum.point)
    if (plain != optimum.point).any() and (plain == optimum.point)[~chart.space.free].all():
        summit = replace(summit, coordinates=chart.coordinates(plain))
        optimum = _polish(likelihood, chart, summit, chart.bounds())
    return _settle_on_edges(optimum)


def _polish(
    likelihood: Likelihood, chart: BoxChart, summit: Summit, bounds: tuple[Floats, Floats]
) -> Optimum:
    """Climb the exact likelihood until its measured curvature agrees that nothing is left."""
    objective, curvature = chart.pull_back(likelihood), summit.curvature

    def awake(at: Floats) -> tuple[Floats, Floats]:
        """Hold what is idle. Its slope is rounding error, which an ascent would chase."""
        idle = chart.space.idle(chart.locate(at)[0])[chart.index]
        return np.where(idle, at, bounds[0]), np.where(idle, at, bounds[1])

    for _ in range(6):
        at = summit.coordinates
        summit = ascend(objective, at, curvature, awake(at), chart.n_linear, _TOLERANCE)
        optimum = examine(likelihood, chart, chart.locate(summit.coordinates)[0])
        curvature = optimum.working_curvature
        step = newton_step(
            summit.coordinates, optimum.gradient, curvature, *awake(summit.coordinates)
        )
        left = 0.5 * step @ optimum.gradient
        if left < 1e-7:
            break
    return replace(optimum, converged=bool(left < 1e-4))


def _pinned_ascent(
    optimum: Optimum, start: Floats, pinned: Bools
) -> tuple[Summit, tuple[Floats, Floats]]:
    chart = optimum.chart
    lower, upper = chart.bounds()
    lower[pinned] = upper[pinned] = start[pinned]
    objective, curvature = chart.pull_back(optimum.likelihood), 1e-2 * np.eye(len(start))
    curvature += optimum.working_curvature
    return ascend(objective, start, curvature, (lower, upper), chart.n_linear, 1e-9), (lower, upper)


def _settle_on_edges(optimum: Optimum) -> Optimum:
    """Put on its edge each estimate that the likelihood cannot tell from it."""
    chart, space = optimum.chart, optimum.space
    peak = optimum.value
    for slot in range(chart.n_linear, len(chart.index)):
        index = chart.index[slot]
        if optimum.held[index] or space.parameters[index].kind == "positive":
            continue
        below, above = (
            optimum.point[index] - space.lower[index],
            space.upper[index] - optimum.point[index],
        )
        distance = min(below, above) / optimum.jacobian[index, slot]
        if distance > 1.0 or distance**2 > 4.0 * _EDGE_LOSS * optimum.working_variances[slot]:
            continue
        start = chart.coordinates(optimum.point)
        start[slot] = chart.bounds()[int(above < below)][slot]
        pinned = space.at_edge(chart.locate(start)[0])[chart.index]
        summit, bounds = _pinned_ascent(optimum, start, pinned)
        if summit.value > peak - _EDGE_LOSS:
            optimum = _polish(optimum.likelihood, chart, summit, bounds)
    return optimum


def _suspect_curvature(eigenvalues: Floats) -> float:
    return min(1e-3 + 1e-5 * eigenvalues.max(initial=0.0), 0.1)


def _flat_parameters(optimum: Optimum) -> Bools:
    """Walk along each direction of low curvature, to see whether the likelihood falls at all."""
    chart, space = optimum.chart, optimum.space
    at, (lower, upper) = chart.coordinates(optimum.point), chart.bounds()
    flat = np.zeros(len(optimum.point), dtype=bool)
    edge, idle = space.at_edge(optimum.point)[chart.index], space.idle(optimum.point)[chart.index]
    flat[chart.index] = ((at >= upper - 1e-6) | (at <= lower)) & ~edge & ~idle
    # A ridge may end on an edge. Leaving one that wakes an idle parameter is no ridge, though.
    wakes = {name for i in chart.index[idle] for name in space.parameters[i].idle_without}
    asleep = np.array([space.names[i] in wakes for i in chart.index], dtype=bool)
    open_slots = ~idle & ~asleep & (~edge | (np.abs(optimum.gradient) < 1e-2))
    values, vectors = np.linalg.eigh(optimum.information[np.ix_(open_slots, open_slots)])
    units = np.abs(space.report_jacobian(optimum.point) @ optimum.jacobian).sum(axis=1) + 1e-300
    for vector in vectors.T[values < _suspect_curvature(values)]:
        direction = np.zeros(len(at))
        direction[open_slots] = vector
        # Coefficients run off in one direction. Variances are confounded only if the whole ridge
        # is level: with rho near 1, a stretch of it always is.
        runaway = np.abs(direction).argmax() < chart.n_linear
        steps = 1 if runaway else 14
        ends = [_walk(optimum, sign * direction, asleep, steps) for sign in (1.0, -1.0)]
        level = [end for end in ends if end is not None]
        if len(level) == 2 or (level and runaway):
            there = np.array([space.report(chart.locate(end)[0]) for end in level])
            moved = np.abs(there - space.report(optimum.point)).max(axis=0) / units
            flat |= (moved > max(3e-3 * moved.max(), 1e-6)) & ~space.idle(optimum.point)
    return flat & space.free


def _walk(optimum: Optimum, direction: Floats, pinned: Bools, steps: int) -> Floats | None:
    """Follow a ridge; return where the walk ended, or None if the likelihood did not stay level."""
    chart = optimum.chart
    at, (lower, upper) = chart.coordinates(optimum.point), chart.bounds()
    strides = np.where(np.arange(len(at)) < chart.n_linear, 3.0, 0.5)
    for _ in range(steps):
        reach = np.abs(direction) / strides
        leading = np.arange(len(at)) == reach.argmax()
        start = np.clip(at + direction / reach.max(), lower, upper)
        if (np.abs(start - at) / strides)[leading].sum() < 1e-3:
            break
        summit = _pinned_ascent(optimum, start, leading | pinned)[0]
        if abs(summit.value - optimum.value) > _FLAT_LOSS:
            outside = (summit.coordinates <= lower) | (summit.coordinates >= upper)
            overshot = (outside & (lower < at) & (at < upper) & ~leading).any()
            return at if overshot else None
        direction, at = summit.coordinates - at, summit.coordinates
    return at
