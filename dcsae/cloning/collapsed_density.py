"""The log of ``prior * likelihood**K`` in the sampler's coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.charts import OpenChart
from dcsae.likelihood.priors import LogPrior
from dcsae.likelihood.space import Batch


def collapsed_density(
    log_likelihood: Batch, chart: OpenChart, priors: Mapping[str, Any], clones: int
) -> Batch:
    """Return the density of the reported values at ``clones``, carried to a chart's coordinates.

    ``log_likelihood`` should leave out a constant that keeps K times it small. ``priors`` are the
    frozen SciPy distributions that replace the defaults.
    """
    space = chart.space
    own = {name: priors[name] for i in chart.index if (name := space.names[i]) in priors}
    log_prior = LogPrior(space.parameters, own)
    pairs = [(variance, rho) for variance, rho in space.innovations if space.free[variance]]

    def of_points(points: Floats) -> tuple[Floats, Floats]:
        values, scores = log_likelihood(points)
        heights, slopes = log_prior(space.report(points))
        for variance, rho in pairs:  # the prior is on the innovation variance
            room = 1.0 - points[:, rho] ** 2
            slopes[:, rho] -= 2.0 * points[:, rho] * points[:, variance] * slopes[:, variance]
            slopes[:, variance] *= room
            if variance in chart.index:
                room = np.where(room > 0.0, room, 1.0)
                heights += np.log(room)
                slopes[:, rho] -= 2.0 * points[:, rho] / room
        return clones * values + heights, clones * scores + slopes

    return chart.carry(of_points)
