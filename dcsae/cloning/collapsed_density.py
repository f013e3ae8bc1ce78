"""The log of ``prior * likelihood**K`` in the sampler's coordinates.

For a small model the change of variables and the prior would cost several times the likelihood if
they ran in NumPy, so they are compiled.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import njit

from dcsae.arrays import Floats
from dcsae.cloning.charts import OpenChart
from dcsae.cloning.priors import LogPrior, default_prior
from dcsae.cloning.space import Objective

# Columns of the table that describes each parameter to the compiled functions. A missing slot or
# correlation is -1. TIED is the fixed innovation variance, if there is one.
_BASE, _SLOT, _SCALE, _LOWER, _UPPER, _RHO, _TIED, _CENTRE, _PRECISION, _RATE = range(10)

compiled = njit(cache=True, error_model="numpy")


@compiled
def _locate(position: Floats, affine: Floats, table: Floats) -> Floats:
    """Do as `OpenChart.locate`, with ``affine`` giving each parameter's coordinate."""
    point = table[:, _BASE].copy()
    for i in range(len(point)):
        coordinate = affine[i, -1]
        for k in range(len(position)):
            coordinate += affine[i, k] * position[k]
        if table[i, _SLOT] < 0:
            point[i] += coordinate
        elif table[i, _UPPER] == np.inf:
            point[i] = table[i, _SCALE] * np.exp(min(coordinate, 200.0))
        else:
            half = 0.5 * (table[i, _UPPER] - table[i, _LOWER])
            point[i] = (table[i, _LOWER] + half) + half * np.tanh(coordinate)
    for i in range(len(point)):
        if table[i, _TIED] > 0.0:
            point[i] = table[i, _TIED] / (1.0 - point[int(table[i, _RHO])] ** 2)
    return point


@compiled
def _assemble(
    point: Floats, value: float, score: Floats, clones: float, affine: Floats, table: Floats
) -> tuple[float, Floats]:
    """Add the default priors and the Jacobian to K likelihoods; pull the gradient back."""
    total, by_point = clones * value, clones * score
    for i in range(len(point)):
        rho = int(table[i, _RHO])
        room = 1.0 if rho < 0 else 1.0 - point[rho] ** 2
        if table[i, _TIED] > 0.0:
            by_point[rho] += by_point[i] * 2.0 * point[rho] * point[i] / room
            continue
        offset = point[i] * room - table[i, _CENTRE]
        total -= offset * (0.5 * table[i, _PRECISION] * offset + table[i, _RATE])
        slope = -table[i, _PRECISION] * offset - table[i, _RATE]
        by_point[i] += slope * room
        if rho >= 0:
            by_point[rho] -= 2.0 * point[rho] * point[i] * slope
            if table[i, _SLOT] >= 0 and room > 0.0:
                total += np.log(room)
                by_point[rho] -= 2.0 * point[rho] / room
    gradient = np.zeros(affine.shape[1] - 1)
    for i in range(len(point)):
        slope = by_point[i]
        if table[i, _SLOT] >= 0:
            below, above = point[i] - table[i, _LOWER], table[i, _UPPER] - point[i]
            if above == np.inf:
                total, slope = total + np.log(below), slope * below + 1.0
            else:
                total += np.log(below * above)
                slope = 2.0 * (slope * below * above + above - below) / (below + above)
        for k in range(len(gradient)):
            gradient[k] += slope * affine[i, k]
    if not np.isfinite(total + gradient.sum()):
        return -np.inf, np.zeros(len(gradient))
    return total, gradient


class CollapsedDensity:
    """The density of the reported values at ``clones``, carried to a chart's coordinates.

    Parameters
    ----------
    log_likelihood : callable
        Of a point, less a constant that keeps K times it small.
    priors : mapping of str to frozen SciPy distribution
        Those that replace the defaults.
    """

    def __init__(
        self, log_likelihood: Objective, chart: OpenChart, priors: Mapping[str, Any], clones: int
    ) -> None:
        self._log_likelihood, self._chart, self._clones = log_likelihood, chart, float(clones)
        space = chart.space
        own = {name: priors[name] for i in chart.index if (name := space.names[i]) in priors}
        # SciPy's distributions cannot be compiled, so with any of them the whole prior stays out.
        self._own = LogPrior(space.parameters, own) if own else None
        self._table = table = np.zeros((len(space.names), 10))
        table[:, _BASE], table[:, _LOWER], table[:, _UPPER] = chart.base, space.lower, space.upper
        table[:, [_SLOT, _RHO]] = -1
        table[chart.index[chart.n_linear :], _SLOT] = range(chart.n_linear, len(chart.index))
        for variance, rho in space.innovations:
            table[variance, [_RHO, _TIED]] = rho, space.fixed.get(space.names[variance], 0.0)
        for row, parameter in zip(table, space.parameters, strict=True):
            row[_SCALE], prior = parameter.scale, default_prior(parameter)
            if prior.family == "normal" and not own:
                row[[_CENTRE, _PRECISION]] = prior.location, prior.scale**-2
            elif prior.family == "exponential" and not own:
                row[_RATE] = 1.0 / prior.scale

    def over(self, centre: Floats, root: Floats) -> Objective:
        """Return the log-density of ``z``, where the coordinates are ``centre + root @ z``."""
        chart, table, clones, own = self._chart, self._table, self._clones, self._own
        # For a coefficient, its distance from the base; for a warped parameter, its coordinate.
        selection = chart.locate(centre)[1]
        warped = chart.index[chart.n_linear :]
        selection[warped] = np.eye(len(centre))[chart.n_linear :]
        affine = selection @ np.column_stack([root, centre])
        is_tied = table[:, _TIED].any()

        def log_density(position: Floats) -> tuple[float, Floats]:
            point = _locate(position, affine, table)
            if is_tied and not np.isfinite(point).all():
                return -np.inf, np.zeros(len(position))
            value, score = self._log_likelihood(point)
            if own is not None:
                prior, slope = own(chart.space.report(point))
                slope = slope @ chart.space.report_jacobian(point)
                value, score = value + prior / clones, score + slope / clones
            return _assemble(point, value, score, clones, affine, table)

        return log_density
