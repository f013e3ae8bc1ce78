"""The parametric bootstrap test that a coefficient is constant over time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.charts import BoxChart
from dcsae.cloning.search import dispersed_starts, search
from dcsae.cloning.space import Space
from dcsae.kernels.functional_constancy import constancy_statistics
from dcsae.models.base import AreaModel
from dcsae.models.functional.model import Functional


@dataclass(frozen=True)
class ConstancyTest:
    """The outcome of a test that coefficients are constant over time.

    Attributes
    ----------
    terms : tuple of str
        The coefficients tested together: one, or the levels of a factor.
    statistic : float
    p_value : float
        ``(1 + bootstrap statistics at least as large) / (1 + replicates)``.
    replicates : int
    """

    terms: tuple[str, ...]
    statistic: float
    p_value: float
    replicates: int


class ConstancyBootstrap:
    """Calling it simulates under the hypothesis, refits, and returns both forms of the statistic.

    Attributes
    ----------
    observed : ndarray
        The default statistic and the printed one, for the model's own data at ``point``.
    """

    def __init__(
        self,
        model: Functional,
        point: Floats,
        method: str,
        fixed: Mapping[str, float],
        terms: list[str],
    ) -> None:
        self._model, self._method, self._fixed = model, method, dict(fixed)
        structure = model._structure
        changes = structure.changes_over_time(terms)
        changing = np.isin(structure.names, changes)
        owners = structure.system.design.spline_owner
        self._tested = np.concatenate([changing[owners], changing[: structure.n_fixed]])
        self.observed = self._statistics(model, point)
        self._null = maximum(model, method, {**fixed, **dict.fromkeys(changes, 0.0)}, thorough=True)

    def __call__(self, generator: np.random.Generator) -> dict[str, Floats]:
        again = self._model._with_response(self._model._simulate(self._null, generator)[1])
        return {"statistics": self._statistics(again, maximum(again, self._method, self._fixed))}

    def p_values(self, statistics: Floats) -> Floats:
        return (1.0 + np.sum(statistics >= self.observed, axis=0)) / (1.0 + len(statistics))

    def _statistics(self, model: Functional, point: Floats) -> Floats:
        system = model._structure.system
        return np.array(constancy_statistics(system, model._panel.y, point, self._tested))


def maximum(
    model: AreaModel, method: str, fixed: Mapping[str, float], thorough: bool = False
) -> Floats:
    """The likelihood's highest point, without the curvature that a fit would measure there."""
    likelihood = model._likelihood(method, fixed)
    space = Space(likelihood, fixed)
    chart = BoxChart(space, space.start)
    starts = list(dispersed_starts(space)) if thorough else [space.start]
    return chart.locate(search(chart, likelihood, starts).coordinates)[0]
