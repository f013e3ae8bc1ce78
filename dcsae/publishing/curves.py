"""Coefficients as curves over time, with pointwise bands."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.cloning.driver import resolve_seed
from dcsae.cloning.inference import check_level
from dcsae.columns.names import matching_terms, quoted
from dcsae.errors import InputError
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.summaries import summarise
from dcsae.publishing.area_inference import AreaInference
from dcsae.solvers.conditional import Conditional

Terms = str | Iterable[str] | None
Moments = Callable[[Conditional], tuple[Floats, Floats]]


def curves(
    fit: AreaInference,
    terms: Terms = None,
    *,
    times: Iterable[Any] | None = None,
    level: float = 0.95,
    seed: int | None = None,
) -> pd.DataFrame:
    """Estimate the population's coefficient curves, with pointwise bands.

    The bands allow for the uncertainty of every parameter, as the default prediction does.

    Parameters
    ----------
    terms : str or list of str, optional
        By default, all.
    times : list, optional
        Times as in the table, or any numbers (years, for calendar times). By default, the
        table's times.
    level : float
    seed : int, optional
        By default, the fit's.

    Returns
    -------
    DataFrame
        ``term, time, estimate, se, lower, upper``.
    """
    chosen, layout = chosen_curves(fit, terms), fit.predictor.structure.layout
    fit.predictor.warn_if_unsound()
    positions, labels = fit.panel.clock.grid, fit.panel.clock.labels
    if times is not None:
        labels = pd.Series(list(times) if pd.api.types.is_list_like(times) else [times])
        if labels.empty:
            raise InputError("times is empty. Leave it out to get the table's times.")
        positions = fit.panel.clock.positions(labels, "times")
    targets = [layout.coefficient(term, positions) for term in chosen]

    def moments(given: Conditional) -> tuple[Floats, Floats]:
        means, variances = zip(*map(given.population, targets), strict=True)
        return np.concatenate(means), np.concatenate(variances)

    keys = [pd.DataFrame({"term": term, "time": labels}) for term in chosen]
    return pd.concat(keys, ignore_index=True).assign(**_bands(fit, moments, level, seed))


def area_curves(
    fit: AreaInference, terms: Terms = None, *, level: float = 0.95, seed: int | None = None
) -> pd.DataFrame:
    """Predict each area's own coefficients at its rows, with pointwise bands.

    For other times, add rows without a response to the table. The arguments are those of
    `curves`.

    Returns
    -------
    DataFrame
        ``term, area, time, estimate, se, lower, upper``, sorted in that order.
    """
    chosen, layout, tables = chosen_curves(fit, terms), fit.predictor.structure.layout, []
    fit.predictor.warn_if_unsound()
    for term in chosen:
        target = layout.own_coefficient(term, fit.panel.clock.position)
        bands = _bands(fit, partial(Conditional.areas, target=target), level, seed)
        tables.append(fit.panel.labels().assign(**bands))
        tables[-1].insert(0, "term", term)
    return pd.concat(tables, ignore_index=True)


def chosen_curves(fit: object, terms: Terms) -> list[str]:
    """Return the coefficients that ``terms`` names; by default, all that are curves."""
    if not (isinstance(fit, AreaInference) and (known := fit.description.curves)):
        raise InputError(
            "Coefficient curves need the fit of a Functional model, or a Spline effect."
        )
    chosen = list(known) if terms is None else matching_terms(terms, known, "term")
    if not chosen:
        raise InputError(f"Name at least one of the coefficients: {quoted(known)}.")
    return chosen


def _bands(
    fit: AreaInference, moments: Moments, level: float, seed: int | None
) -> dict[str, Floats]:
    check_level(level)
    seed = fit.seed if seed is None else resolve_seed(seed)
    averaging = fit.predictor.averaging("hamilton", seed)
    laws = map(averaging.laws.apart, averaging.components)
    means, variances = np.stack([moments(law) for law in laws], axis=-1)
    mixture = Mixture(averaging.weights, means, np.sqrt(variances))
    band = summarise(mixture, None, (0.5 - 0.5 * level, 0.5 + 0.5 * level))
    lower, upper = band.limits.T
    return {"estimate": band.estimate, "se": np.sqrt(band.mspe), "lower": lower, "upper": upper}
