"""The parameter space of a likelihood, with some parameters fixed.

A *point* is what the likelihood takes. *Reported* values are what users see: they differ only in
that an innovation variance replaces a stationary one.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.likelihood.base import LIMITS, Likelihood, Parameter

Objective = Callable[[Floats], tuple[float, Floats]]
Batch = Callable[[Floats], tuple[Floats, Floats]]  # the same, with a row for each of many points


def one_at_a_time(batch: Batch) -> Objective:
    """Return the same function, of a single point."""

    def objective(point: Floats) -> tuple[float, Floats]:
        values, gradients = batch(point[None])
        return float(values[0]), gradients[0]

    return objective


class Space:
    """The points of a likelihood that agree with ``fixed``.

    Parameters
    ----------
    source : Likelihood or sequence of Parameter
    fixed : mapping of str to float
        Reported values, by name.
    """

    def __init__(
        self, source: Likelihood | Sequence[Parameter], fixed: Mapping[str, float]
    ) -> None:
        parameters = tuple(source) if isinstance(source, Sequence) else source.parameters
        self.parameters = parameters
        self.coefficient_root = None if isinstance(source, Sequence) else source.coefficient_root
        self.fixed = dict(fixed)
        self.names = names = tuple(p.name for p in parameters)
        self.lower, self.upper = np.array([LIMITS[p.kind] for p in parameters]).T
        self.free: Bools = np.array([name not in fixed for name in names])
        self.is_coefficient: Bools = np.array([p.kind == "coefficient" for p in parameters])
        self.is_variance: Bools = np.array([p.kind == "variance" for p in parameters])
        self.innovations = [
            (index, names.index(p.innovation_of))
            for index, p in enumerate(parameters)
            if p.innovation_of
        ]
        self._tied = [
            (variance, rho, fixed[names[variance]])
            for variance, rho in self.innovations
            if fixed.get(names[variance], 0.0) > 0.0
        ]
        self.start = self.complete(np.array([fixed.get(p.name, p.start) for p in parameters]))
        # A correlation of a process that is fixed at 0 is no parameter at all.
        for index, parameter in enumerate(parameters):
            without = parameter.idle_without
            if without and all(fixed.get(name) == 0.0 for name in without):
                self.free[index] = False
        self.meaningless: Bools = ~self.free & np.array([name not in fixed for name in names])
        self.free_variances: Bools = self.free & self.is_variance

    def allows_move(self, point: Floats, other: Floats) -> bool:
        """Tell whether ``other`` differs from ``point``, and only in free parameters."""
        return bool((other != point).any() and (other == point)[~self.free].all())

    def complete(self, point: Floats) -> Floats:
        """Set, in place, the stationary variances whose innovation variance is fixed."""
        for variance, rho, value in self._tied:
            with np.errstate(divide="ignore"):
                point[..., variance] = value / np.maximum(1.0 - point[..., rho] ** 2, 0.0)
        return point

    def evaluate(self, function: Objective, point: Floats) -> tuple[float, Floats]:
        """Call ``function``, crediting a tied variance's gradient to its correlation."""
        if self._tied and not np.isfinite(self.complete(point)).all():
            return -np.inf, np.zeros_like(point)
        return self._credited(point, *function(point))

    def _credited(self, point: Floats, value: float, gradient: Floats) -> tuple[float, Floats]:
        if not math.isfinite(value + sum(gradient.tolist())):
            return -np.inf, np.zeros_like(point)
        for variance, rho, _ in self._tied:
            slope = 2.0 * point[rho] * point[variance] / (1.0 - point[rho] ** 2)
            gradient[rho] += gradient[variance] * slope
        return value, gradient

    def batched(self, function: Callable[[Floats], list[tuple[float, Floats]]]) -> Batch:
        """Return `evaluate` for a function of rows of complete points."""

        def batch(points: Floats) -> tuple[Floats, Floats]:
            values, gradients = np.full(len(points), -np.inf), np.zeros(points.shape)
            rows = np.flatnonzero(np.isfinite(points).all(axis=1))
            for row, found in zip(rows.tolist(), function(points[rows]), strict=True):
                values[row], gradients[row] = self._credited(points[row], *found)
            return values, gradients

        return batch

    def report(self, points: Floats) -> Floats:
        """Turn points, along the last axis, into reported values."""
        values = points.copy()
        for variance, rho in self.innovations:
            values[..., variance] *= 1.0 - points[..., rho] ** 2
        for variance, _, value in self._tied:
            values[..., variance] = value
        return values

    def unreport(self, values: Floats) -> Floats:
        """Turn reported values into points. Correlations must be off their edges."""
        points = values.copy()
        for variance, rho in self.innovations:
            points[..., variance] /= 1.0 - values[..., rho] ** 2
        return points

    def report_jacobian(self, point: Floats) -> Floats:
        """Return the derivatives of the reported values by the free entries of ``point``."""
        jacobian = np.diag(self.free.astype(float))
        for variance, rho in self.innovations:
            if self.free[variance]:
                jacobian[variance, variance] = 1.0 - point[rho] ** 2
                jacobian[variance, rho] = -2.0 * point[rho] * point[variance] * self.free[rho]
        return jacobian

    def idle(self, point: Floats) -> Bools:
        """Flag the free parameters that have no meaning at ``point``."""
        zero = {name for name, value in zip(self.names, point, strict=True) if value == 0.0}
        flags = [bool(p.idle_without) and zero.issuperset(p.idle_without) for p in self.parameters]
        return np.array(flags) & self.free

    def at_edge(self, point: Floats) -> Bools:
        """Flag the free parameters that mean something and lie on an edge of their range."""
        return ((point <= self.lower) | (point >= self.upper)) & self.free & ~self.idle(point)
