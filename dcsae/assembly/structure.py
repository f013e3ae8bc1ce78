"""A table with its family and effects: the likelihood, simulation and conditioning of any model."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.assembly.layout import Layout
from dcsae.assembly.starts import pose_problem
from dcsae.effects import Effect
from dcsae.errors import InputError
from dcsae.families import CountFamily
from dcsae.likelihood.base import LIMITS
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.search import dispersed_starts, search
from dcsae.likelihood.space import Space
from dcsae.solvers.base import GaussianLikelihood, Problem, Sites
from dcsae.solvers.choice import SOLVERS, eliminating, fastest
from dcsae.solvers.elimination import Elimination
from dcsae.table.panel import Panel


class Structure:
    """What the engines and the predictor work on. Arrays over rows are in the panel's order.

    Attributes
    ----------
    solver, sampled_solver : Solver
        The fastest that the effects allow: for every row, and for the rows with a response.
    """

    def __init__(
        self, panel: Panel, effects: Sequence[Effect], centres: Floats | float = 0.0
    ) -> None:
        self.panel, self.layout = panel, Layout(panel, effects, centres)
        self._parts, system = (tuple(effects), centres), self.layout.system
        self.solver = fastest(system)(system)
        whole = panel.sampled.all()
        self.sampled_solver = (
            self.solver if whole else type(self.solver)(system.take(panel.sampled))
        )

    def on(self, panel: Panel) -> "Structure":
        """Return the same effects on other rows of the same areas."""
        return Structure(panel, *self._parts)

    def with_response(self, y: Floats) -> Self:
        """Return this structure with other responses on the same sampled rows."""
        structure = copy(self)
        structure.panel = self.panel.with_response(y)
        vars(structure).pop("problem", None)
        return structure

    @cached_property
    def problem(self) -> Problem:
        return pose_problem(self.layout, self.panel, self.sampled_solver)

    @cached_property
    def eliminating(self) -> Elimination:
        """A solver of every row that can tell the effects apart, and integrate coefficients out."""
        return eliminating(self.layout.system)

    def estimated(self, fixed: Collection[str]) -> Bools:
        """Flag the coefficients that are not known."""
        names = self.layout.names[: self.layout.n_fixed]
        return np.array([name not in fixed for name in names], dtype=bool)

    @property
    def lacks_shared_time(self) -> bool:
        """Whether this is a panel of which no part lets all areas move together."""
        panel = self.panel
        if panel.time_column is None or (panel.time_column,) in panel.groups:
            return False
        is_shared = any(effect.is_shared_in_time for effect in self.layout.effects)
        return not (is_shared or panel.has_level_for_each_period())

    def has_free_level(self, fixed: Collection[str]) -> bool:
        """Tell whether the coefficients that are not known can shift all rows alike."""
        columns = self.sampled_solver.system.design.fixed[:, self.estimated(fixed)]
        level = np.ones(len(columns))
        return np.allclose(columns @ np.linalg.lstsq(columns, level)[0], level, atol=1e-6)

    def likelihood(self, method: str = "ml", fixed: Collection[str] = ()) -> GaussianLikelihood:
        """Return the likelihood. REML integrates out the coefficients that are not ``fixed``."""
        panel, family, solver = self.panel, self.panel.family, self.sampled_solver
        if not isinstance(family, CountFamily):
            integrated = self.estimated(fixed) & (method == "reml")
            return GaussianLikelihood(solver, self.problem, integrated)
        (low, high), seen = panel.bounds, panel.sampled
        counts = family.counts(low[seen], panel.size[seen], high[seen])
        return SOLVERS[type(solver)](solver, self.problem, counts, bool(family.parameters))

    def maximum(
        self, method: str, fixed: Mapping[str, float], starts: Sequence[Floats] | None = None
    ) -> Floats:
        """Return the highest point, without the exactness and the curvature that a fit adds.

        The search runs from dispersed points or, if given, from ``starts`` and the usual start.
        """
        likelihood = self.likelihood(method, fixed)
        space = Space(likelihood, fixed)
        chart = BoxChart(space, space.start)
        points = dispersed_starts(space) if starts is None else [*starts, space.start]
        return chart.locate(search(chart, likelihood, list(points)).coordinates)[0]

    def checked(self, values: Mapping[str, float]) -> dict[str, float]:
        """Refuse values of unknown parameters, or outside their ranges."""
        kinds = {parameter.name: parameter.kind for parameter in self.problem.parameters}
        for name, value in values.items():
            if name not in kinds:
                raise InputError(f"There is no parameter {name!r}; there are {', '.join(kinds)}.")
            lower, upper = LIMITS[kinds[name]]
            closed = kinds[name] in ("variance", "fraction")
            if not isinstance(value, Real) or not (
                lower < value < upper or (closed and value == 0)
            ):
                interval = f"{'[' if closed else '('}{lower:g}, {upper:g})"
                raise InputError(f"{name} must be in {interval}; got {value!r}.")
        return {name: float(value) for name, value in values.items()}

    def point_from(self, values: Mapping[str, float]) -> Floats:
        """Return the point at which every parameter has its reported value."""
        idle = {
            parameter.name
            for parameter in self.problem.parameters
            if parameter.idle_without and all(values.get(v) == 0 for v in parameter.idle_without)
        }
        known = self.checked({name: value for name, value in values.items() if name not in idle})
        space = Space(self.likelihood(), known)
        if space.free.any():
            missing = ", ".join(np.array(space.names)[space.free])
            raise InputError(f"parameters has no value for {missing}.")
        return space.start

    def own(self, point: Floats) -> float:
        """Return the family's parameter, or 0 if it has none."""
        return float(point[-1]) if self.panel.family.parameters else 0.0

    def on_every_row(self, sites: Sites) -> tuple[Floats, Floats]:
        """Return the sites' data and noise, with an infinite noise where there is no response."""
        seen = self.panel.sampled
        if len(sites.y) == len(seen):
            return sites.y, sites.noise
        y, noise = np.zeros(len(seen)), np.full(len(seen), np.inf)
        y[seen], noise[seen] = sites.y, sites.noise
        return y, noise

    def simulate(self, point: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return new linear predictors and responses; the latter NaN on rows not sampled."""
        panel, theta = self.panel, self.solver.simulate(point, rng)
        size, link = np.where(panel.sampled, panel.size, 1.0), panel.family.link
        if panel.covariance is None:
            mean = theta if link is None else link.inverse(theta)
            y = panel.family.draw(mean, size, self.own(point), rng)
        else:
            y = theta + self.layout.system.draw_errors(size, 1, rng)[0]
        return theta, np.where(panel.sampled, y, np.nan)
