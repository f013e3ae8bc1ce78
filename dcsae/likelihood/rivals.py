"""The doubt that a second mode raises, when the data can hardly choose between it and the first."""

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.likelihood.ascent import Summit
from dcsae.likelihood.optimum import CLOSE, Optimum
from dcsae.likelihood.search import rough
from dcsae.likelihood.space import Space
from dcsae.likelihood.walks import valley_floor

# Below the lesser mode, in log-likelihood. With less of a valley the two are ends of one ridge.
_LEAST_VALLEY = 0.5
_NEARLY_ONE = 0.999999  # a correlation cannot be fixed on its edge


def rival_doubts(optimum: Optimum) -> tuple[str, ...]:
    """Describe the highest of the close modes that a valley parts from the maximum."""
    if not optimum.lesser:
        return ()
    top = _summit(optimum)
    for rival in optimum.lesser:
        gap, foot = optimum.value - rival.value, _summit(rival)
        if gap < CLOSE and (
            foot.value - valley_floor(optimum.chart, optimum.likelihood, top, foot) > _LEAST_VALLEY
        ):
            return (
                f"The likelihood has a second peak, only {gap:.2f} lower in log-likelihood, at "
                f"{settings(rival.space, rival.point)}. The data can hardly choose between the "
                "two, and the results rest on the higher one. Refit with these values in fixed= "
                "(--fixed), and compare the predictions.",
            )
    return ()


def _summit(optimum: Optimum) -> Summit:
    at = optimum.chart.coordinates(optimum.point)
    value, gradient = rough(optimum.chart, optimum.likelihood)(at)
    return Summit(at, value, gradient, optimum.stiff_curvature)


def settings(space: Space, point: Floats, chosen: Bools | None = None) -> str:
    """List the values that hold a refit at a point: by default all but the coefficients'."""
    chosen = ~space.is_coefficient if chosen is None else chosen
    bounded = np.isfinite(space.upper)
    point = np.where(bounded, point.clip(-_NEARLY_ONE, _NEARLY_ONE).round(6), point)
    values, named = space.report(point), space.free & chosen & ~space.idle(point)
    return ", ".join(
        f"{space.names[i]}={values[i]:.{6 if bounded[i] else 4}g}" for i in np.flatnonzero(named)
    )
