"""Totals and means over groups of areas."""

import numpy as np
import pandas as pd

from dcsae.assembly.structure import Structure
from dcsae.errors import InputError
from dcsae.prediction.streaming import summarise_draws
from dcsae.publishing.area_inference import AreaInference
from dcsae.publishing.groups import Grouping, Weights, group_areas
from dcsae.publishing.presentation import (
    Presentation,
    Reliability,
    coefficient_of_variation,
)


def aggregate(
    fit: AreaInference,
    by: Grouping = None,
    *,
    weights: Weights = None,
    statistic: str = "mean",
    method: str = "hamilton",
    level: float = 0.95,
    per: float = 1,
    threshold: float | None = None,
    reliability: Reliability = False,
    finite_population: bool | None = None,
    observed: bool = False,
    draws: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Predict the weighted mean or the total of groups of areas, in each period.

    The estimates are exactly those of `predict`, added up. The MSPE and the limits come from joint
    draws, so they allow for the errors that areas share.

    Parameters
    ----------
    by : str or mapping, optional
        A column of group labels, or the group of each area label. By default, all areas together.
    weights : str or float, optional
        A column of population sizes, or 1 for equal weights. By default the model's
        ``population`` or, for Poisson data, its exposure.
    statistic : {"mean", "total"}
        A total is the sum of weight times value.
    method : {"hamilton", "posterior", "plugin"}
    level, per, threshold, reliability, finite_population, observed, seed
        As in `predict`. ``per`` is for means.
    draws : int, optional
        The number of joint draws: by default 4,000, and more for a level above 0.975.

    Returns
    -------
    DataFrame
        ``group`` (with ``by``), ``time`` (if any), ``areas, direct, estimate, mspe, lower, upper,
        cv``, sorted by group and time. ``direct`` is NaN if one of the areas is not sampled.
        ``attrs["notes"]`` says so if the model has no effect in time that all areas share.

    Warns
    -----
    UserWarning
        If a group's areas are not the same in every period.
    """
    predictive = fit.predictive(method, level, seed, finite_population, observed)
    settings = {**predictive.settings, "statistic": statistic}
    shown, count = (
        Presentation(settings, per, reliability, predictive.doubts),
        predictive.draw_count(draws),
    )
    groups = group_areas(predictive.panel, by, weights, statistic)
    check_unit(per, statistic)
    shown.check_exposure(predictive.panel)
    low, high = predictive.panel.value_range
    high = high if statistic == "mean" else np.inf
    cut = np.inf if threshold is None else shown.threshold(threshold, low, high)
    fit.predictor.warn_if_unsound()
    groups.warn()

    estimate = np.minimum(groups.combine(predictive.summary().estimate), high)
    summary = summarise_draws(
        lambda: map(groups.combine, predictive.blocks(count)),
        estimate,
        count,
        predictive.tail,
        # A sum of whole counts that is at the threshold must not pass it by rounding.
        cut + 1e-12 * abs(cut),
    )
    table = groups.keys.assign(
        areas=np.bincount(np.unique([groups.cell, predictive.panel.area], axis=1)[0]),
        direct=per * groups.combine(predictive.panel.direct),
        **shown.columns(estimate, summary.mspe, np.minimum(summary.limits, high)),
        cv=coefficient_of_variation(estimate, summary.mspe),
    )
    if threshold is not None:
        table["exceedance"] = np.where(np.isnan(summary.mspe), np.nan, summary.above)
    table = shown.finish(table, lambda: groups.highest(fit.best_grades(predictive)), threshold)
    if notes := unshared_periods(fit.predictor.structure):
        table.attrs["notes"] = notes
    return table


def unshared_periods(structure: Structure) -> list[str]:
    """Say what forecasts and totals leave out, if no part of a panel's model is common in time."""
    if not structure.lacks_shared_time:
        return []
    return [
        "The model leaves out the good and bad years that all areas share, so the intervals of "
        'forecasts and totals may be far too narrow. Add them with period_effects="random_walk" '
        "(--period-effects random-walk)."
    ]


def check_unit(per: float, statistic: str) -> None:
    """Refuse to scale what is not a rate."""
    if per != 1 and statistic in ("total", "ratio"):
        raise InputError(f"per turns proportions into rates; a {statistic} has no use for it.")
