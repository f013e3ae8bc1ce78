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
_MOST_REFINED = 4  # of the close modes

# Gains in log-likelihood that may be left: by an ascent, and by Newton's step after it.
_TOLERANCE, _PINNED_TOLERANCE = 1e-10, 1e-9
_POLISHED, _CONVERGED, _MOST_POLISHES = 1e-7, 1e-4, 6
_LEAST_CURVATURE, _STIFFENING = 1e-7, 1e-2  # the second keeps first steps short along a ridge

# Differences of the gradient: the first step, then the widest and the wanted, in standard errors.
_FIRST_STEP, _MOST_TRIES = 1e-3, 6
_WIDEST_CENTRAL, _WIDEST_ONE_SIDED, _WANTED_STEP = 0.1, 0.01, 3e-3
_CALLS_PER_ROW = 15

_EDGE_LOSS = 2e-4  # an estimate within 0.02 standard errors of an edge is put on it
_FLAT_LOSS = 2e-6  # of log-likelihood, anywhere along a ridge
_SUSPECT, _SUSPECT_SHARE, _NEVER_SUSPECT = 1e-3, 1e-5, 0.1  # curvatures; a share is of the largest
_LEVEL_SLOPE = 1e-2  # on an edge, below which a ridge may end there
_LINEAR_STRIDE, _WARPED_STRIDE, _RIDGE_STEPS = 3.0, 0.5, 14  # enough to cross a variance's range
_BLOCKED = 1e-3  # of a stride, when a bound stops the walk
_MOVED_SHARE, _UNMOVED = 3e-3, 1e-6  # of the largest move along a ridge, and in any case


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

    @property
    def is_peak(self) -> bool:
        """Whether the ascent ended, with the likelihood falling in every direction that is open."""
        inside = ~self.held[self.chart.index]
        information = self.information[np.ix_(inside, inside)]
        return self.converged and bool((np.linalg.eigvalsh(information) > 0.0).all())

    @cached_property
    def working_curvature(self) -> Floats:
        """The information made positive. On an edge it may have any sign, and must not leak."""
        held = self.held[self.chart.index]
        coupled = np.outer(~held, ~held) | np.eye(len(held), dtype=bool)
        return make_positive(self.information * coupled, _LEAST_CURVATURE)

    @property
    def stiff_curvature(self) -> Floats:
        """The curvature with which to set out from here."""
        return self.working_curvature + _STIFFENING * np.eye(len(self.gradient))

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
        found, direction, step = np.zeros(along.shape[1]), along[:, slot], _FIRST_STEP
        for _ in range(_MOST_TRIES):
            ahead, behind = gradient_at(step * direction), gradient_at(-step * direction)
            span = step * ((ahead is not None) + (behind is not None))
            ahead = gradient_at(0.0 * direction) if ahead is None else ahead
            behind = gradient_at(0.0 * direction) if behind is None else behind
            if span and ahead is not None and behind is not None:
                found = (behind - ahead) / span
            in_standard_errors = step * np.sqrt(abs(found[slot]))
            if in_standard_errors < (_WIDEST_CENTRAL if span > step else _WIDEST_ONE_SIDED):
                break
            step *= _WANTED_STEP / in_standard_errors
        return found

    size = along.shape[1]
    rows = np.reshape(map_in_threads(row, range(size), cost, _CALLS_PER_ROW), (size, size))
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
    if chart.space.allows_move(optimum.point, plain := likelihood.simplest(optimum.point)):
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

    for _ in range(_MOST_POLISHES):
        at = summit.coordinates
        summit = ascend(objective, at, curvature, awake(at), chart.n_linear, _TOLERANCE)
        optimum = examine(likelihood, chart, chart.locate(summit.coordinates)[0])
        curvature = optimum.working_curvature
        step = newton_step(
            summit.coordinates, optimum.gradient, curvature, *awake(summit.coordinates)
        )
        left = 0.5 * step @ optimum.gradient
        if left < _POLISHED:
            break
    return replace(optimum, converged=bool(left < _CONVERGED))


def _pinned_ascent(
    optimum: Optimum, start: Floats, pinned: Bools
) -> tuple[Summit, tuple[Floats, Floats]]:
    chart = optimum.chart
    lower, upper = bounds = chart.bounds()
    lower[pinned] = upper[pinned] = start[pinned]
    objective, curvature = chart.pull_back(optimum.likelihood), optimum.stiff_curvature
    return ascend(objective, start, curvature, bounds, chart.n_linear, _PINNED_TOLERANCE), bounds


def _settle_on_edges(optimum: Optimum) -> Optimum:
    """Put on its edge each estimate that the likelihood cannot tell from it."""
    chart, space = optimum.chart, optimum.space
    peak = optimum.value
    for slot in range(chart.n_linear, len(chart.index)):
        index = chart.index[slot]
        if optimum.held[index] or space.parameters[index].kind == "positive":
            continue
        value = optimum.point[index]
        below, above = value - space.lower[index], space.upper[index] - value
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
    return min(_SUSPECT + _SUSPECT_SHARE * eigenvalues.max(initial=0.0), _NEVER_SUSPECT)


def _flat_parameters(optimum: Optimum) -> Bools:
    """Flag the parameters that have run to the end of the chart, or that move along a ridge."""
    chart, space = optimum.chart, optimum.space
    at, (lower, upper) = chart.coordinates(optimum.point), chart.bounds()
    edge, idle = space.at_edge(optimum.point)[chart.index], space.idle(optimum.point)[chart.index]
    flat = np.zeros(len(optimum.point), dtype=bool)
    flat[chart.index] = ((at >= upper - _UNMOVED) | (at <= lower)) & ~edge & ~idle

    # A ridge may end on an edge. Leaving one that wakes an idle parameter is no ridge, though.
    wakes = {name for i in chart.index[idle] for name in space.parameters[i].idle_without}
    asleep = np.array([space.names[i] in wakes for i in chart.index], dtype=bool)
    loose = ~idle & ~asleep & (~edge | (np.abs(optimum.gradient) < _LEVEL_SLOPE))
    values, vectors = np.linalg.eigh(optimum.information[np.ix_(loose, loose)])
    for vector in vectors.T[values < _suspect_curvature(values)]:
        direction = np.zeros(len(at))
        direction[loose] = vector
        if ends := _ends_of_ridge(optimum, direction, asleep):
            flat |= _moved(optimum, ends)
    return flat & space.free


def _ends_of_ridge(optimum: Optimum, direction: Floats, pinned: Bools) -> list[Floats]:
    """Walk both ways along a direction of low curvature. There are no ends if it is no ridge.

    Coefficients run off in one direction. Variances are confounded only if the whole ridge is
    level: with rho near 1, a stretch of it always is.
    """
    runaway = np.abs(direction).argmax() < optimum.chart.n_linear
    steps = 1 if runaway else _RIDGE_STEPS
    ends = [_walk(optimum, sign * direction, pinned, steps) for sign in (1.0, -1.0)]
    level = [end for end in ends if end is not None]
    return level if runaway or len(level) == 2 else []


def _moved(optimum: Optimum, ends: list[Floats]) -> Bools:
    """Flag the reported values that differ, in the chart's units, at the ends of a ridge."""
    space, point = optimum.space, optimum.point
    units = np.abs(space.report_jacobian(point) @ optimum.jacobian).sum(axis=1) + 1e-300
    there = np.array([space.report(optimum.chart.locate(end)[0]) for end in ends])
    moves = np.abs(there - space.report(point)).max(axis=0) / units
    return (moves > max(_MOVED_SHARE * moves.max(), _UNMOVED)) & ~space.idle(point)


def _walk(optimum: Optimum, direction: Floats, pinned: Bools, steps: int) -> Floats | None:
    """Follow a ridge; return where the walk ended, or None if the likelihood did not stay level."""
    chart = optimum.chart
    at, (lower, upper) = chart.coordinates(optimum.point), chart.bounds()
    strides = np.where(np.arange(len(at)) < chart.n_linear, _LINEAR_STRIDE, _WARPED_STRIDE)
    for _ in range(steps):
        reach = np.abs(direction) / strides
        leading = np.arange(len(at)) == reach.argmax()
        start = np.clip(at + direction / reach.max(), lower, upper)
        if (np.abs(start - at) / strides)[leading].sum() < _BLOCKED:
            break
        summit = _pinned_ascent(optimum, start, leading | pinned)[0]
        if abs(summit.value - optimum.value) > _FLAT_LOSS:
            outside = (summit.coordinates <= lower) | (summit.coordinates >= upper)
            overshot = (outside & (lower < at) & (at < upper) & ~leading).any()
            return at if overshot else None
        direction, at = summit.coordinates - at, summit.coordinates
    return at
