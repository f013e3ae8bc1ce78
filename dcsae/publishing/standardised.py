"""Directly standardised rates and indirect ratios."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.prediction.law import JointLaw
from dcsae.publishing.groups import Grouping, Groups, Weights, group_areas
from dcsae.publishing.presentation import Presentation, coefficient_of_variation
from dcsae.publishing.standards import Bands, Standard, match_standard
from dcsae.table.panel import Panel


def standardise(
    law: JointLaw,
    shown: Presentation,
    standard: Standard,
    by: Grouping,
    weights: Weights,
    threshold: float | None,
    draws: int | None,
) -> pd.DataFrame:
    """Return the table of `AreaFit.standardise`."""
    panel, count = law.panel, law.draw_count(draws)
    totals, rates, bands = standardised_groups(panel, standard, by, weights)
    cut = np.inf if threshold is None else shown.threshold(threshold, *panel.value_range)
    law.warn_if_unsound()

    rows, people = law.summary().estimate, totals.matrix.sum(axis=0)
    direct = np.where(people > 0.0, panel.direct, 0.0)
    events = people * np.where(np.isnan(direct), rows, direct)
    overall = np.bincount(panel.stratum, events) / np.bincount(panel.stratum, people).clip(1e-300)
    expected = totals.combine(overall[panel.stratum])

    def both(values: Floats) -> Floats:
        return np.concatenate([rates.combine(values), totals.combine(values)], axis=-1)

    found = law.summarise(both, both(rows), count, cut)
    (estimate, total), (limits, total_limits) = np.split(both(rows), 2), np.split(found.limits, 2)
    classical = shown.per * _classical(panel, rates, direct, people, law.tail)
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
    table = shown.finish(table, law, threshold, rates.highest, standard=bands.name)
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
    if not panel.strata:
        raise InputError(
            "Standardising needs a model with strata= (--strata), such as age bands. In a PyMC "
            "model, make the standardised rate a Deterministic."
        )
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
