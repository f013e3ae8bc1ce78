"""Coefficients as curves over time, with pointwise bands."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, check_level
from dcsae.columns.names import matching_terms, quoted
from dcsae.errors import InputError
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.predictor import Predictor
from dcsae.prediction.summaries import summarise
from dcsae.solvers.conditional import Conditional

Terms = str | Iterable[str] | None
Moments = Callable[[Conditional], tuple[Floats, Floats]]


def curves(
    predictor: Predictor, chosen: list[str], times: Iterable[Any] | None, level: float, seed: int
) -> pd.DataFrame:
    """Return the table of `ModelFit.curves`."""
    panel, layout = predictor.structure.panel, predictor.structure.layout
    predictor.warn_if_unsound()
    positions, labels = panel.clock.grid, panel.clock.labels
    if times is not None:
        labels = pd.Series(list(times) if pd.api.types.is_list_like(times) else [times])
        if labels.empty:
            raise InputError("times is empty. Leave it out to get the table's times.")
        positions = panel.clock.positions(labels, "times")
    targets = [layout.coefficient(term, positions) for term in chosen]

    def moments(given: Conditional) -> tuple[Floats, Floats]:
        means, variances = zip(*map(given.population, targets), strict=True)
        return np.concatenate(means), np.concatenate(variances)

    keys = [pd.DataFrame({"term": term, "time": labels}) for term in chosen]
    return pd.concat(keys, ignore_index=True).assign(**_bands(predictor, moments, level, seed))


def area_curves(predictor: Predictor, chosen: list[str], level: float, seed: int) -> pd.DataFrame:
    """Return the table of `ModelFit.area_curves`."""
    panel, layout, tables = predictor.structure.panel, predictor.structure.layout, []
    predictor.warn_if_unsound()
    for term in chosen:
        target = layout.own_coefficient(term, panel.clock.position)
        bands = _bands(predictor, partial(Conditional.areas, target=target), level, seed)
        tables.append(panel.labels().assign(**bands))
        tables[-1].insert(0, "term", term)
    return pd.concat(tables, ignore_index=True)


def chosen_curves(known: Sequence[str], terms: Terms) -> list[str]:
    """Return the coefficients that ``terms`` names; by default, all that are curves."""
    if not known:
        raise InputError(
            "Coefficient curves need the fit of a Functional model, or a Spline effect."
        )
    chosen = list(known) if terms is None else matching_terms(terms, known, "term")
    if not chosen:
        raise InputError(f"Name at least one of the coefficients: {quoted(known)}.")
    return chosen


def _bands(predictor: Predictor, moments: Moments, level: float, seed: int) -> dict[str, Floats]:
    check_level(level)
    averaging = predictor.averaging("hamilton", seed)
    laws = map(averaging.laws.apart, averaging.components)
    means, variances = np.stack([moments(law) for law in laws], axis=-1)
    mixture = Mixture(averaging.weights, means, np.sqrt(variances))
    band = summarise(mixture, None, (0.5 - 0.5 * level, 0.5 + 0.5 * level))
    lower, upper = band.limits.T
    return {"estimate": band.estimate, "se": np.sqrt(band.mspe), "lower": lower, "upper": upper}
