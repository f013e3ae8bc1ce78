"""Questions put to the Normal data that stand for a fit's sampled rows."""

from functools import cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.base import Likelihood, Parameter
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.search import search
from dcsae.likelihood.space import Space
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.predictor import Predictor

_CLEAR_OF_ROUNDING = 1e7  # times the solver's least noise, so that subtracting a row keeps digits
_ONE_START_FROM = 500  # rows; so many leave one mode


class Probe(Likelihood):
    """The likelihood of the fit's sites, which subclasses alter. Arrays cover the sampled rows."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self._point = predictor, predictor.maximum
        structure, problem = predictor.structure, predictor.structure.problem
        self.y, self.noise = predictor.likelihood.sites(self._point)[:2]
        self._score = structure.sampled_solver.score(np.zeros(structure.layout.n_fixed, dtype=bool))
        self.parameters, self.coefficient_root = problem.parameters, problem.coefficient_root
        self.n_observations = len(self.y)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self._score(point, self.y, self.noise)

    @cached_property
    def innovations(self) -> tuple[Floats, Floats]:
        """Each row's error given its area's earlier rows, and the precision of that."""
        solver = self.predictor.structure.sampled_solver
        left = self.y - solver.system.design.mean(self._point)
        left -= solver.linked_part(self._point, self.y, self.noise, self.predictor.result.seed)
        white, inverse_sd = solver.whiten(self._point, self.noise, left[:, None])
        return white[:, 0], inverse_sd**2

    @cached_property
    def precision(self) -> Floats:
        """Of each row's response, given all the other rows."""
        if self.predictor.structure.panel.covariance is not None:
            return self.innovations[1]
        return 1.0 / (self.left_out.sds[:, 0] ** 2 + self.noise)

    @cached_property
    def left_out(self) -> Mixture:
        """The law of each row's linear predictor given all the other rows."""
        # Taking a row out again subtracts precisions, which needs a noise that is not nearly 0.
        solver = self.predictor.structure.sampled_solver
        noise = np.maximum(self.noise, _CLEAR_OF_ROUNDING * solver.system.least_noise)
        mean, variance = solver.given(self._point, self.y, noise).moments()
        kept = np.maximum(1.0 - variance / noise, 1e-12)
        mean, sd = self.y + (mean - self.y) / kept, np.sqrt(np.maximum(variance / kept, 1e-20))
        return Mixture(np.ones(1), mean[:, None], sd[:, None])

    def highest(self, *further: float) -> float:
        """Climb from the fit, with starts for any ``further`` parameters."""
        fixed = dict(self.predictor.result.fixed)
        if self.predictor.structure.panel.family.parameters:  # it acts through the sites alone
            fixed[self.parameters[len(self._point) - 1].name] = self._point[-1]
        space, start = Space(self, fixed), np.append(self._point, further)
        if not space.free.any():
            return self(start)[0]
        starts = [start, space.start] if self.n_observations < _ONE_START_FROM else [start]
        return search(BoxChart(space, start), self, starts).value


class Shifted(Probe):
    """One row has a mean of its own."""

    def __init__(self, base: Probe, row: int) -> None:
        vars(self).update(vars(base))
        self._step = np.zeros(len(self.y))
        self._step[row] = base.precision[row] ** -0.5

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        low, middle, high = (
            self._score(point, self.y + k * self._step, self.noise)[0] for k in (-1.0, 0.0, 1.0)
        )
        if not (np.isfinite(middle) and (bend := 2.0 * middle - low - high) > 0.0):
            return -np.inf, np.zeros(len(point))
        return self._score(point, self.y + 0.5 * (high - low) / bend * self._step, self.noise)


class Noisier(Probe):
    """Every row has a further error of its own, whose variance is the last parameter."""

    def __init__(self, base: Probe) -> None:
        vars(self).update(vars(base))
        self.unit = float(np.median(self.noise))
        extra = Parameter("further noise", "variance", 0.1 * self.unit, self.unit)
        self.parameters = (*self.parameters, extra)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        noise = self.noise + point[-1]
        value, gradient = self._score(point[:-1], self.y, noise)
        step = 1e-5 * float(np.quantile(noise, 0.1))
        slope = (self._score(point[:-1], self.y, noise + step)[0] - value) / step
        return value, np.append(gradient, slope)
