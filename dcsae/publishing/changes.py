"""Change between periods, of areas and of groups."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.prediction.streaming import summarise_draws
from dcsae.publishing.aggregates import check_unit
from dcsae.publishing.area_inference import AreaInference
from dcsae.publishing.groups import Grouping, Groups, Weights, group_areas, single_areas
from dcsae.publishing.predictive import Predictive
from dcsae.publishing.presentation import Presentation
from dcsae.publishing.standardised import standardised_groups
from dcsae.publishing.standards import Standard

MEASURES = ("difference", "ratio")


def change(
    fit: AreaInference,
    start: Any = None,
    end: Any = None,
    *,
    measure: str = "difference",
    standard: Standard | None = None,
    method: str = "hamilton",
    level: float = 0.95,
    per: float = 1,
    finite_population: bool | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Predict each area's change between periods, with intervals from joint draws.

    Parameters
    ----------
    start, end : optional
        Times as in the table. Without ``start``, each period is compared with the one before.
        Without ``end``, every later period is compared.
    measure : {"difference", "ratio"}
        End minus start, or end over start, of the estimates that `predict` gives.
    standard : optional
        With strata: compare each area's rates from `standardise`, and not each stratum's own.
    method, level, per, finite_population, draws, seed
        As in `aggregate`. ``per`` is for differences.

    Returns
    -------
    DataFrame
        ``area, start, end, estimate, mspe, lower, upper, p_increase``, sorted by area and time.

    Warns
    -----
    UserWarning
        If an area has no row at a time asked for, or if a ratio's denominator may be 0.
    """
    predictive = Predictive(fit.predictor, method, level, seed, finite_population)
    panel = predictive.panel
    groups = (
        single_areas(panel)
        if standard is None
        else standardised_groups(panel, standard, None, None)[1]
    )
    pairs = pair_up(groups, start, end, measure)
    fit.predictor.warn_if_unsound()
    return _table(predictive, pairs, per, draws)


def aggregate_change(
    fit: AreaInference,
    by: Grouping = None,
    start: Any = None,
    end: Any = None,
    *,
    weights: Weights = None,
    statistic: str = "mean",
    measure: str = "difference",
    method: str = "hamilton",
    level: float = 0.95,
    per: float = 1,
    finite_population: bool | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Predict the change between periods in the means or totals of groups of areas.

    The arguments are those of `aggregate` and `change`. Each period has its own weights.

    Returns
    -------
    DataFrame
        ``group`` (with ``by``), ``start, end, estimate, mspe, lower, upper, p_increase``.
    """
    predictive = Predictive(fit.predictor, method, level, seed, finite_population)
    groups = group_areas(predictive.panel, by, weights, statistic)
    check_unit(per, statistic)
    pairs = pair_up(groups, start, end, measure)
    fit.predictor.warn_if_unsound()
    groups.warn()
    table = _table(predictive, pairs, per, draws)
    table.attrs["statistic"] = statistic
    return table


@dataclass(frozen=True, eq=False)
class Pairs:
    """The cells to compare, and a cell of each group that has no pair."""

    groups: Groups
    measure: str
    before: Ints
    after: Ints
    left_out: Ints

    def __call__(self, values: Floats) -> Floats:
        cells = self.groups.combine(values)
        before, after = cells[..., self.before], cells[..., self.after]
        if self.measure == "difference":
            return after - before
        # From nothing, any rise is an infinite ratio, and staying there is no change.
        from_nothing = np.where(after == 0.0, 1.0, np.copysign(np.inf, after))
        return np.divide(after, before, out=from_nothing, where=before > 0.0)


def pair_up(groups: Groups, start: Any, end: Any, measure: str) -> Pairs:
    """Check a request for changes, and find its pairs of cells."""
    if "time" not in groups.keys:
        raise InputError("A change needs a model with time.")
    if measure not in MEASURES:
        raise InputError(f'measure must be "difference" or "ratio"; got {measure!r}.')
    cells = np.arange(len(groups.group))
    if start is None:
        before = np.where(np.diff(groups.group, prepend=-1) == 0, cells - 1, -1)
    else:
        first = _period(groups, start, "start")
        of_group = np.full(groups.group.max() + 1, -1)
        of_group[groups.group[groups.period == first]] = cells[groups.period == first]
        before = np.where(groups.period > first, of_group[groups.group], -1)
    if end is not None:
        before[groups.period != _period(groups, end, "end")] = -1
    after = np.flatnonzero(before >= 0)
    if not after.size:
        raise InputError("There is no change to report: it needs an end that is after its start.")
    codes, leading = np.unique(groups.group, return_index=True)
    left_out = leading[~np.isin(codes, groups.group[after])]
    return Pairs(groups, measure, before[after], after, left_out)


def _period(groups: Groups, time: Any, role: str) -> int:
    periods, first = np.unique(groups.period, return_index=True)
    labels = [show(label) for label in groups.keys["time"].take(first).tolist()]
    if show(time) not in labels:
        raise InputError(f"{role} is {time!r}, but the table's times are {quoted(labels)}.")
    return int(periods[labels.index(show(time))])


def _table(predictive: Predictive, pairs: Pairs, per: float, draws: int | None) -> pd.DataFrame:
    settings = {**predictive.settings, "measure": pairs.measure}
    shown, count = (
        Presentation(settings, per, doubts=predictive.doubts),
        predictive.draw_count(draws),
    )
    check_unit(per, pairs.measure)
    shown.check_exposure(predictive.panel)
    groups, rows, is_ratio = pairs.groups, predictive.summary().estimate, pairs.measure == "ratio"
    names = groups.keys.drop(columns="time")
    if pairs.left_out.size:
        left_out = quoted(names.iloc[pairs.left_out, 0])
        warnings.warn(f"Left out, for want of a row at both times: {left_out}.", stacklevel=3)
    if is_ratio and (negative := groups.combine(rows)[pairs.before] < 0.0).any():
        raise InputError(
            "A ratio needs a positive start, but the estimate is negative in "
            f'{groups.name(np.unique(pairs.before[negative]))}. Use measure="difference".'
        )
    estimate = pairs(rows)
    with np.errstate(invalid="ignore"):
        summary = summarise_draws(
            lambda: map(pairs, predictive.blocks(count)),
            estimate,
            count,
            predictive.tail,
            float(is_ratio),
        )
    if (unbounded := ~np.isfinite(summary.mspe)).any():
        warnings.warn(
            f"The true value may be 0 or less in {groups.name(np.unique(pairs.before[unbounded]))}"
            ', so ratios to it have no finite MSPE. Prefer measure="difference".',
            stacklevel=3,
        )
    times = groups.keys["time"]
    table = (
        names.take(pairs.after)
        .reset_index(drop=True)
        .assign(
            start=times.take(pairs.before).array,
            end=times.take(pairs.after).array,
            **shown.columns(estimate, summary.mspe, summary.limits),
            p_increase=summary.above,
        )
    )
    return shown.finish(table)
