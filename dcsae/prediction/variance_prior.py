"""The prior under which the default predictor averages over variances and correlations.

Each variance is exponential: nearly flat wherever the data put it, but with a tail that ends. A
correlation or a fraction is uniform over its range.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from dcsae.arrays import Floats
from dcsae.assembly.structure import Structure
from dcsae.likelihood.base import LIMITS, Parameter
from dcsae.likelihood.charts import Chart
from dcsae.likelihood.space import Space
from dcsae.solvers.quadrature import LOG_2PI

# A variance's prior mean is this many times its estimate plus its noise. With 2, intervals from 15
# areas were too short; with 5, their MSPE was too high.
ROOM = 3.0
# Rare counts have so much noise that this would allow absurd rates. So on the log or logit scale
# an effect's prior mean is at most this, which leaves 1 chance in 200 of a standard deviation of 4.
MOST_ON_THE_LINK = 3.0
MOST_DISPERSION = 0.7  # which does the same for the logarithm of a negative binomial's noise
FURTHEST_SCORE = 7.0  # further out, a correlation would round to 1
_NEARLY_NOTHING = 1e-6  # of a variance's typical size
_STEP = 0.02  # in a variance, as a share of its estimate plus that size


class VariancePrior(Chart):
    """Coordinates that are standard Normal under the prior, for all free parameters but the
    coefficients.

    Parameters
    ----------
    structure : Structure
    space : Space
    maximum : ndarray
        The point at which the likelihood is highest.
    noise : ndarray
        The sampled rows' sampling variances there, on the link scale.

    Attributes
    ----------
    means : dict of str to float
        Of the exponential priors. An autoregression's is that of its stationary variance.
    """

    def __init__(self, structure: Structure, space: Space, maximum: Floats, noise: Floats) -> None:
        point = space.complete(np.where(space.idle(maximum), space.start, maximum))
        super().__init__(space, point, space.free & ~space.is_coefficient)
        self._score = structure.sampled_solver.score(structure.estimated(space.fixed))
        most = self._ceilings(structure)
        # A few very precise rows would otherwise make the noise look small.
        noise = np.full(len(noise), np.median(noise[noise > 0.0]) if noise.any() else 0.0)
        self.means = {
            space.names[index]: min(ROOM * self._as_seen(index, noise), float(most[index]))
            for index in self.index
            if np.isinf(space.upper[index])
        }

    def _traces(self, point: Floats, noise: Floats) -> Floats:
        """Return how much of each variance's effect shows in the residuals, per unit.

        For ``m`` areas of equal noise that is ``m / (variance + noise)``. It is the slope of the
        restricted likelihood of data that lie on the regression, times -2.
        """
        centred = np.where(self.space.is_coefficient, 0.0, point)
        return -2.0 * self._score(centred, np.zeros(len(noise)), noise)[1]

    def _as_seen(self, index: int, noise: Floats) -> float:
        """Return a variance's estimate plus the noise through which its effect is seen."""
        estimate, scale = float(self.base[index]), self.space.parameters[index].scale
        if not self.space.is_variance[index]:
            return estimate + scale
        step, moved = _STEP * (estimate + scale), np.arange(len(self.base)) == index
        near, far = (self._traces(self.base + k * step * moved, noise)[index] for k in (1.0, 2.0))
        if not near > far > 0.0:  # the family's own parameter, which acts on single rows
            return estimate + float(noise[0])
        # The inverse of the trace is a straight line, which reaches 0 at minus the noise.
        through = step * far / (near - far) - (estimate + step)
        return estimate + max(float(through), _NEARLY_NOTHING * scale)

    def _ceilings(self, structure: Structure) -> Floats:
        """Return the largest prior mean of each parameter."""
        space, rows = self.space, int(structure.panel.sampled.sum())
        if structure.panel.family.is_normal:
            return np.full(len(space.names), np.inf)
        most = np.where(space.is_variance, MOST_DISPERSION, np.inf)
        start = np.array([parameter.start for parameter in space.parameters])
        start[space.is_variance] *= _NEARLY_NOTHING
        per_row = self._traces(start, np.ones(rows)) / rows
        for effect in structure.layout.effects:
            # Variances that each serve some of the rows, as clusters do, share their effect's.
            own = np.flatnonzero(space.is_variance[effect.place]) + effect.place.start
            most[own] = MOST_ON_THE_LINK / np.maximum(len(own) * per_row[own], 1e-300)
        return most

    def _warp(self, parameter: Parameter, coordinate: float) -> tuple[float, float]:
        coordinate = min(max(coordinate, -FURTHEST_SCORE), FURTHEST_SCORE)
        log_density = -0.5 * (LOG_2PI + coordinate**2)
        if (mean := self.means.get(parameter.name)) is not None:
            log_beyond = float(log_ndtr(-coordinate))
            return -mean * log_beyond, mean * math.exp(log_density - log_beyond)
        lower, upper = LIMITS[parameter.kind]
        return lower + (upper - lower) * ndtr(coordinate), (upper - lower) * math.exp(log_density)

    def _unwarp(self, parameter: Parameter, value: float) -> float:
        if (mean := self.means.get(parameter.name)) is not None:
            return float(-ndtri(math.exp(-value / mean)))
        lower, upper = LIMITS[parameter.kind]
        return float(ndtri((value - lower) / (upper - lower)))
