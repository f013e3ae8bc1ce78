"""The law of the rows' linear predictors given the data: at one point, and mixed over several."""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.assembly.structure import Structure
from dcsae.families import CountFamily
from dcsae.prediction.mixture import Mixture, Tilt
from dcsae.solvers.base import GaussianLikelihood, Posterior, Sites
from dcsae.solvers.conditional import Conditional


@dataclass(frozen=True, eq=False)
class RowLaws:
    """The coefficients flagged in ``integrated`` follow their own law given a point's variances."""

    structure: Structure
    likelihood: GaussianLikelihood
    integrated: Bools | None = None

    def apart(self, point: Floats, sites: Sites | None = None) -> Conditional:
        """Return the Normal law in a form that tells the effects apart."""
        data = self.structure.on_every_row(sites or self.likelihood.sites(point))
        return self.structure.eliminating.given(point, *data, self.integrated)

    def at(self, point: Floats, sites: Sites | None = None) -> Posterior:
        """Return the Normal law by the fastest means."""
        if self.integrated is not None and self.integrated.any():
            return self.apart(point, sites)
        data = self.structure.on_every_row(sites or self.likelihood.sites(point))
        return self.structure.solver.given(point, *data)

    def mixture(self, points: Floats, weights: Floats, skewed: bool = True) -> Mixture:
        """Mix over ``points``; if ``skewed``, with each row's own count in place of its site."""
        structure, panel, tilt = self.structure, self.structure.panel, None
        if skewed and isinstance(panel.family, CountFamily):
            central = points[weights.argmax()]
            site, noise = structure.on_every_row(self.likelihood.sites(central))
            columns = np.array([*panel.bounds, panel.size, site, noise])
            tilt = Tilt(panel.family, structure.own(central), columns)
        means, sds = np.empty((2, len(panel.y), len(points)))
        for k, point in enumerate(points):
            mean, variance = self.at(point, sites := self.likelihood.sites(point)).moments()
            # A row's own site drops out under the tilt, so all components can share one. A family
            # with a parameter has another likelihood at each point, so there each keeps its own.
            if tilt is not None and not panel.family.parameters:
                own_site, own_noise = structure.on_every_row(sites)
                variance = variance / (1.0 + variance * (1.0 / noise - 1.0 / own_noise))
                mean = mean + variance * ((site - mean) / noise - (own_site - mean) / own_noise)
            means[:, k], sds[:, k] = mean, np.sqrt(variance)
        return Mixture(weights, means, sds, tilt)
