"""The log of ``prior * likelihood**K`` in the sampler's coordinates."""

import math
from collections.abc import Mapping
from typing import Any

from dcsae.arrays import Floats
from dcsae.cloning.charts import OpenChart
from dcsae.cloning.priors import LogPrior
from dcsae.cloning.space import Objective


def collapsed_density(
    log_likelihood: Objective, chart: OpenChart, priors: Mapping[str, Any], clones: int
) -> Objective:
    """Return the density of the reported values at ``clones``, carried to a chart's coordinates.

    ``log_likelihood`` should leave out a constant that keeps K times it small. ``priors`` are the
    frozen SciPy distributions that replace the defaults.
    """
    space = chart.space
    own = {name: priors[name] for i in chart.index if (name := space.names[i]) in priors}
    log_prior = LogPrior(space.parameters, own)
    rescaled = [rho for variance, rho in space.innovations if variance in chart.index]

    def of_point(point: Floats) -> tuple[float, Floats]:
        value, score = log_likelihood(point)
        height, slope = log_prior(space.report(point))
        value, gradient = clones * value + height, clones * score
        gradient += slope @ space.report_jacobian(point)
        for rho in rescaled:  # the prior is on the innovation variance, not the stationary one
            if (room := 1.0 - point[rho] ** 2) > 0.0:
                value += math.log(room)
                gradient[rho] -= 2.0 * point[rho] / room
        return value, gradient

    return chart.carry(of_point)
