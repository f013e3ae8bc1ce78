"""Directly standardised rates and indirect ratios."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.prediction.streaming import summarise_draws
from dcsae.publishing.area_inference import AreaInference
from dcsae.publishing.groups import Grouping, Groups, Weights, group_areas
from dcsae.publishing.predictive import Predictive
from dcsae.publishing.presentation import Presentation, Reliability, coefficient_of_variation
from dcsae.publishing.standards import Bands, Standard, match_standard
from dcsae.table.panel import Panel


def standardise(
    fit: AreaInference,
    standard: Standard = "internal",
    by: Grouping = None,
    *,
    weights: Weights = None,
    method: str = "hamilton",
    level: float = 0.95,
    per: float = 1,
    threshold: float | None = None,
    reliability: Reliability = False,
    finite_population: bool | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Predict each area's rate as if it had a standard population's mix of strata.

    Parameters
    ----------
    standard : str, mapping, Series or DataFrame
        ``"who"``, ``"european2013"`` or ``"us2000"`` for age; ``"internal"`` for the whole table's
        mix of all its strata; or your own size for each age band or stratum. Strata that the
        standard does not name are pooled.
    by : str or mapping, optional
        Standardise these groups of areas, in place of single areas.
    weights : str or float, optional
        The rows' populations. By default the model's ``population``, exposure or trials.
    method, level, per, threshold, reliability, finite_population, draws, seed
        As in `aggregate`.

    Returns
    -------
    DataFrame
        ``area`` (or ``group``) and ``time`` (if any); the classical ``direct`` rate with its gamma
        interval ``direct_lower, direct_upper``; the model's ``estimate, mspe, lower, upper, cv``;
        and the indirect ``observed, expected, direct_ratio, ratio, ratio_lower, ratio_upper``.
        Expected counts take each stratum's rate from the whole table. ``attrs["notes"]`` says how
        the standard was matched.
    """
    predictive = Predictive(fit.predictor, method, level, seed, finite_population)
    panel, count = predictive.panel, predictive.draw_count(draws)
    totals, rates, bands = standardised_groups(panel, standard, by, weights)
    shown = Presentation(
        predictive.settings | {"standard": bands.name}, per, reliability, predictive.doubts
    )
    shown.check_exposure(panel)
    cut = np.inf if threshold is None else shown.threshold(threshold, *panel.value_range)
    fit.predictor.warn_if_unsound()

    rows, people = predictive.summary().estimate, totals.matrix.sum(axis=0)
    direct = np.where(people > 0.0, panel.direct, 0.0)
    events = people * np.where(np.isnan(direct), rows, direct)
    overall = np.bincount(panel.stratum, events) / np.bincount(panel.stratum, people).clip(1e-300)
    expected = totals.combine(overall[panel.stratum])

    def both(values: Floats) -> Floats:
        return np.concatenate([rates.combine(values), totals.combine(values)], axis=-1)

    found = summarise_draws(
        lambda: map(both, predictive.blocks(count)), both(rows), count, predictive.tail, cut
    )
    (estimate, total), (limits, total_limits) = np.split(both(rows), 2), np.split(found.limits, 2)
    classical = per * _classical(panel, rates, direct, people, predictive.tail)
    mspe, observed = found.mspe[: len(total)], totals.combine(direct)
    with np.errstate(divide="ignore", invalid="ignore"):
        table = rates.keys.assign(
            **dict(zip(("direct", "direct_lower", "direct_upper"), classical, strict=True)),
            **shown.columns(estimate, mspe, limits),
            cv=coefficient_of_variation(estimate, mspe),
            observed=observed.round(9),
            expected=expected,
            direct_ratio=observed / expected,
            ratio=total / expected,
            ratio_lower=total_limits[:, 0] / expected,
            ratio_upper=total_limits[:, 1] / expected,
        )
    if threshold is not None:
        table["exceedance"] = found.above[: len(total)]
    table = shown.finish(table, lambda: rates.highest(fit.best_grades(predictive)), threshold)
    table.attrs["notes"] = [f"Standardised to {bands.name}.", *bands.notes]
    of_stratum = bands.of_row[np.unique(panel.stratum, return_index=True)[1]]
    table.attrs["bands"] = {"of_stratum": of_stratum.tolist(), "share": bands.share.tolist()}
    table.attrs["weights"] = weights
    return table


def standardisers(panel: Panel, stated: Mapping[Any, Any]) -> list[Callable[[Floats], Floats]]:
    """From the ``attrs`` of `standardise`: what turns rows into areas' rates, and into all's."""
    of_row = np.array(stated["bands"]["of_stratum"])[panel.stratum]
    bands = Bands(stated["standard"], of_row, np.array(stated["bands"]["share"]))
    groupings = None, dict.fromkeys(panel.area_labels, "all")
    return [standardised_groups(panel, bands, by, stated["weights"])[1].combine for by in groupings]


def standardised_groups(
    panel: Panel, standard: Standard | Bands, by: Grouping, weights: Weights
) -> tuple[Groups, Groups, Bands]:
    """Return the groups that give expected counts, those that give rates, and the bands."""
    if weights is None and panel.population is None and "trials" in panel.family.options:
        panel = replace(panel, population=panel.size)  # here they only weigh one stratum by another
    totals = group_areas(panel, panel.area_column if by is None else by, weights, "total")
    if by is None:
        totals = replace(totals, keys=totals.keys.rename(columns={"group": "area"}))
    people = totals.matrix.sum(axis=0)
    bands = standard if isinstance(standard, Bands) else match_standard(panel, standard, people)
    part = totals.cell * len(bands.share) + bands.of_row
    present = np.bincount(part, minlength=len(totals.keys) * len(bands.share))
    if (short := np.unique(np.flatnonzero(present == 0) // len(bands.share))).size:
        raise InputError(
            f"A stratum has no row in {totals.name(short)}. Add its row: with its mark if the "
            "count is suppressed, or with a population of 0 if nobody lives there."
        )
    # A band in which nobody lives still has a rate under the model.
    people = people + (np.bincount(part, people)[part] == 0.0)
    weight = bands.share[bands.of_row] * people / np.bincount(part, people)[part]
    matrix: Any = type(totals.matrix)((weight, (totals.cell, np.arange(len(part)))))
    matrix.eliminate_zeros()
    return totals, replace(totals, matrix=matrix), bands


def _classical(panel: Panel, rates: Groups, direct: Floats, people: Floats, tail: float) -> Floats:
    """The direct rate and Fay and Feuer's gamma limits. A band without people adds nothing."""
    rate, weight = rates.combine(direct), rates.matrix.sum(axis=0) * (people > 0.0)
    if panel.family.is_normal:
        given: Any = panel.size if panel.given is None else panel.given.variance
        variance = np.bincount(
            rates.cell, weight**2 * np.where(weight > 0.0, given, 0.0).astype(float)
        )
        return rate + np.outer([0.0, 1.0, -1.0], ndtri(tail) * np.sqrt(variance))
    step = weight / np.where(panel.size > 0.0, panel.size, np.inf)  # what one more case would add
    spread = np.bincount(rates.cell, step * weight * direct).astype(float)
    most = pd.Series(step).groupby(rates.cell).max().to_numpy()

    def gamma(mean: Floats, spread: Floats, chance: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(mean == 0.0, 0.0, gammaincinv(mean**2 / spread, chance) * spread / mean)

    return np.array(
        [rate, gamma(rate, spread, tail), gamma(rate + most, spread + most**2, 1.0 - tail)]
    )
