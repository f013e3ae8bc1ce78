"""Coordinates on a parameter space, of order one whatever the data's units."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.likelihood.base import Parameter
from dcsae.likelihood.space import Batch, Objective, Space

_LINEAR_BELOW = 0.1  # of a variance's typical size; above it the box coordinate is logarithmic
_REACH = 2.5  # the box coordinate of a correlation's edge
_TANH_REACH = math.tanh(_REACH)
_LARGEST_VARIANCE, _FARTHEST_LOG = 1e12, 25.0  # in typical sizes; beyond, there is no estimate
_OVERFLOW = 200.0  # the open coordinate at which a variance stops growing
_OFF_THE_EDGE = 4.0  # the open coordinate of a value on an edge, which has none of its own


class Chart(ABC):
    """Coordinates for the ``moving`` parameters: whitened coefficients, then the warped rest.

    Parameters
    ----------
    space : Space
    base : ndarray
        The point that supplies the other parameters and the coefficients' origin.
    moving : ndarray of bool, optional
        By default, every free parameter.
    """

    def __init__(self, space: Space, base: Floats, moving: Bools | None = None) -> None:
        self.space = space
        self.base = base.copy()
        moving = space.free if moving is None else moving
        self._linear = np.flatnonzero(moving & space.is_coefficient)
        warped = np.flatnonzero(moving & ~space.is_coefficient)
        self.index = np.concatenate([self._linear, warped])
        self.n_linear = len(self._linear)
        self._warped = [
            (self.n_linear + k, int(i), space.parameters[i]) for k, i in enumerate(warped)
        ]
        if space.coefficient_root is None or not self.n_linear:
            self._root = np.diag([1.0 / space.parameters[i].scale for i in self._linear])
        else:
            columns = space.coefficient_root[:, moving[space.is_coefficient]]
            self._root = np.linalg.qr(columns).R
        self._basis = np.zeros((len(base), len(self.index)))
        self._basis[self._linear, : self.n_linear] = np.linalg.inv(self._root)

    @abstractmethod
    def _warp(self, parameter: Parameter, coordinate: float) -> tuple[float, float]:
        """Return a parameter's value and its derivative by the coordinate."""

    @abstractmethod
    def _unwarp(self, parameter: Parameter, value: float) -> float:
        """Return the coordinate of a parameter's value."""

    def locate(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Return the point and its derivatives by the coordinates."""
        point = self.base + self._basis @ coordinates
        jacobian = self._basis.copy()
        for slot, index, parameter in self._warped:
            point[index], jacobian[index, slot] = self._warp(parameter, float(coordinates[slot]))
        return self.space.complete(point), jacobian

    def coordinates(self, point: Floats) -> Floats:
        """Return the coordinates of a point."""
        linear = self._root @ (point[self._linear] - self.base[self._linear])
        warped = [self._unwarp(parameter, point[index]) for _, index, parameter in self._warped]
        return np.concatenate([linear, warped])

    def pull_back(self, function: Objective) -> Objective:
        """Express a function of the point, with its gradient, in these coordinates."""

        def in_coordinates(coordinates: Floats) -> tuple[float, Floats]:
            point, jacobian = self.locate(coordinates)
            value, gradient = self.space.evaluate(function, point)
            return value, gradient @ jacobian

        return in_coordinates


class BoxChart(Chart):
    """For the optimiser: logarithmic in the bulk, yet the edges lie at a finite distance."""

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lowest and highest coordinates."""
        upper = np.full(len(self.index), np.inf)
        lower = -upper
        for slot, _, parameter in self._warped:
            if parameter.kind == "variance":
                ceiling = min(parameter.ceiling, _LARGEST_VARIANCE * parameter.scale)
                lower[slot], upper[slot] = 0.0, self._unwarp(parameter, ceiling)
            else:
                upper[slot] = _FARTHEST_LOG if parameter.kind == "positive" else _REACH
                lower[slot] = -upper[slot]
        return lower, upper

    def _warp(self, parameter: Parameter, coordinate: float) -> tuple[float, float]:
        if parameter.kind == "variance":
            unit = _LINEAR_BELOW * parameter.scale
            value = unit * math.expm1(coordinate)
            return value, value + unit
        if parameter.kind == "positive":
            value = parameter.scale * math.exp(coordinate)
            return value, value
        bent = math.tanh(coordinate)
        return _from_unit(parameter, bent / _TANH_REACH, (1.0 - bent * bent) / _TANH_REACH)

    def _unwarp(self, parameter: Parameter, value: float) -> float:
        if parameter.kind == "variance":
            return math.log1p(value / (_LINEAR_BELOW * parameter.scale))
        if parameter.kind == "positive":
            return math.log(value / parameter.scale)
        unit = _to_unit(parameter, value)
        return math.copysign(_REACH, unit) if abs(unit) >= 1.0 else math.atanh(unit * _TANH_REACH)


class OpenChart(Chart):
    """For the sampler: logs and logits, so that every coordinate runs over the whole line."""

    def points(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Return each row's point, and the warped entries' derivatives by their coordinates."""
        points = self.base + coordinates @ self._basis.T
        slopes = np.empty((len(points), len(self._warped)))
        for column, (slot, index, parameter) in enumerate(self._warped):
            points[:, index], slopes[:, column] = self._warp(parameter, coordinates[:, slot])
        return self.space.complete(points), slopes

    def carry(self, log_density: Batch) -> Batch:
        """Turn a log-density of the point into that of these coordinates, up to a constant."""
        warped, index = slice(self.n_linear, None), self.index[self.n_linear :]
        bounded = np.isfinite(self.space.upper[index])

        def in_coordinates(coordinates: Floats) -> tuple[Floats, Floats]:
            with np.errstate(all="ignore"):
                points, slopes = self.points(coordinates)
                values, by_point = log_density(points)
                values, gradients = values + np.log(slopes).sum(axis=1), by_point @ self._basis
                own = np.where(bounded, -np.tanh(0.5 * coordinates[:, warped]), 1.0)
                gradients[:, warped] = by_point[:, index] * slopes + own
                possible = np.isfinite(values + gradients.sum(axis=1))
            return np.where(possible, values, -np.inf), np.where(possible[:, None], gradients, 0.0)

        return in_coordinates

    def _warp(self, parameter: Parameter, coordinate: Any) -> tuple[Any, Any]:
        if parameter.kind in ("variance", "positive"):
            value = parameter.scale * np.exp(np.minimum(coordinate, _OVERFLOW))
            return value, value
        bent = np.tanh(0.5 * coordinate)
        return _from_unit(parameter, bent, 0.5 * (1.0 - bent * bent))

    def _unwarp(self, parameter: Parameter, value: float) -> float:
        if parameter.kind in ("variance", "positive"):
            return math.log(value / parameter.scale) if value > 0.0 else -_OFF_THE_EDGE
        unit = _to_unit(parameter, value)
        return 2.0 * math.atanh(unit) if abs(unit) < 1.0 else math.copysign(_OFF_THE_EDGE, unit)


def _from_unit(parameter: Parameter, unit: float, slope: float) -> tuple[float, float]:
    return (unit, slope) if parameter.kind == "correlation" else (0.5 + 0.5 * unit, 0.5 * slope)


def _to_unit(parameter: Parameter, value: float) -> float:
    return value if parameter.kind == "correlation" else 2.0 * value - 1.0
