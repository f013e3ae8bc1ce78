"""Totals and means over groups of areas."""

import numpy as np
import pandas as pd

from dcsae.prediction.law import JointLaw
from dcsae.publishing.groups import Grouping, Weights, group_areas
from dcsae.publishing.presentation import Presentation, coefficient_of_variation


def aggregate(
    law: JointLaw,
    shown: Presentation,
    by: Grouping,
    weights: Weights,
    statistic: str,
    threshold: float | None,
    draws: int | None,
) -> pd.DataFrame:
    """Return the table of `AreaFit.aggregate`."""
    count, per = law.draw_count(draws), shown.per
    groups = group_areas(law.panel, by, weights, statistic)
    shown.check_unit(statistic)
    low, high = law.panel.value_range
    high = high if statistic == "mean" else np.inf
    cut = np.inf if threshold is None else shown.threshold(threshold, low, high)
    law.warn_if_unsound()
    groups.warn()

    estimate = np.minimum(groups.combine(law.summary().estimate), high)
    # A sum of whole counts that is at the threshold must not pass it by rounding.
    summary = law.summarise(groups.combine, estimate, count, cut + 1e-12 * abs(cut))
    table = groups.keys.assign(
        areas=np.bincount(np.unique([groups.cell, law.panel.area], axis=1)[0]),
        direct=per * groups.combine(law.panel.direct),
        **shown.columns(estimate, summary.mspe, np.minimum(summary.limits, high)),
        cv=coefficient_of_variation(estimate, summary.mspe),
    )
    if threshold is not None:
        table["exceedance"] = np.where(np.isnan(summary.mspe), np.nan, summary.above)
    table = shown.finish(table, law, threshold, groups.highest, statistic=statistic)
    if notes := law.omissions:
        table.attrs["notes"] = notes
    return table
