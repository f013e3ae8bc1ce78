"""The profile of a marginal likelihood, and the intervals that it gives."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from dcsae.arrays import Floats
from dcsae.cloning.charts import BoxChart
from dcsae.cloning.search import dispersed_starts, search
from dcsae.cloning.space import Space
from dcsae.likelihood import Likelihood

_RESTARTS_BELOW = 300.0  # microseconds per call; large data seldom have a second mode


class ProfileLikelihood:
    """The likelihood maximised over all parameters but one.

    Parameters
    ----------
    likelihood : Likelihood
        Tuned to ``point``.
    fixed : mapping of str to float
    point : ndarray
        The maximum.
    """

    def __init__(self, likelihood: Likelihood, fixed: Mapping[str, float], point: Floats) -> None:
        self._likelihood = likelihood
        self._space = space = Space(likelihood, fixed)
        self._point = point
        self._peak = likelihood.height(point)
        self._restart = likelihood.cost < _RESTARTS_BELOW or bool(space.idle(point).any())
        self._known: dict[tuple[str, float], float] = {}

    def log_likelihood(self, name: str, value: float) -> float:
        """Return the highest log-likelihood with ``name`` at the reported ``value``."""
        if (name, value) not in self._known:
            space = Space(self._likelihood, {**self._space.fixed, name: value})
            warm = np.where(space.free, self._point, space.start)
            for _, rho in space.innovations:
                if space.free[rho] and abs(warm[rho]) == 1.0:
                    warm[rho] *= 0.95
            chart = BoxChart(space, warm)
            starts = [warm, *dispersed_starts(space)] if self._restart else [warm]
            summit = search(chart, self._likelihood, starts)
            best, possible = chart.locate(summit.coordinates)[0], np.isfinite(summit.value)
            height = self._likelihood.near(best).height(best) if possible else -np.inf
            self._known[name, value] = height if np.isfinite(height) else -np.inf
        return self._known[name, value]

    def allows_zero(self, name: str, level: float) -> bool:
        """Tell whether a likelihood ratio test at ``1 - level`` accepts 0 for a variance."""
        if self._space.parameters[self._space.names.index(name)].kind != "variance":
            return False
        loss = self._peak - self.log_likelihood(name, 0.0)
        return bool(2.0 * loss < ndtri(0.5 + 0.5 * level) ** 2)

    def interval(self, name: str, level: float, se: float = np.nan) -> tuple[float, float]:
        """Return the values that a likelihood ratio test at ``1 - level`` does not reject.

        A standard error ``se``, if there is one, only speeds the search.
        """
        space = self._space
        index = space.names.index(name)
        lower, upper = float(space.lower[index]), float(space.upper[index])
        if space.idle(self._point)[index]:
            return lower, upper
        estimate = float(space.report(self._point)[index])
        cutoff = float(ndtri(0.5 + 0.5 * level))
        stride = cutoff * se if se > 0.0 else 0.05 * space.parameters[index].scale
        # Binary data may not bound a variance from above at all.
        ceiling = space.parameters[index].ceiling
        farthest = lower, min(ceiling, max(0.1 * ceiling, 10.0 * estimate))
        if space.is_coefficient[index]:
            reach = 100.0 * max(space.parameters[index].scale, stride)
            farthest = estimate - reach, estimate + reach

        def excess(value: float) -> float:
            if value == estimate:
                return -cutoff
            loss = self._peak - self.log_likelihood(name, value)
            return min(float(np.sqrt(2.0 * max(loss, 0.0))), 100.0) - cutoff

        def limit(edge: float) -> float:
            inner, step = estimate, np.copysign(stride, edge - estimate)
            if edge == 0.0 and space.parameters[index].kind == "positive":
                edge = 1e-9 * estimate
            last = float(np.clip(edge, *farthest))
            for _ in range(30):
                outer = last if abs(step) >= abs(last - estimate) else estimate + step
                if excess(outer) > 0.0:
                    width = 1e-6 * abs(outer - estimate)
                    root = brentq(
                        lambda shift: excess(estimate + shift),
                        inner - estimate,
                        outer - estimate,
                        xtol=width,
                        rtol=1e-3,
                    )
                    return estimate + float(root)
                if outer == last:
                    break
                inner, step = outer, 3.0 * step
            return edge

        return limit(lower), limit(upper)
