"""Change between periods, of areas and of groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError, warn
from dcsae.prediction.law import JointLaw
from dcsae.publishing.groups import Grouping, Groups, Weights, group_areas, single_areas
from dcsae.publishing.presentation import Presentation
from dcsae.publishing.standardised import standardised_groups
from dcsae.publishing.standards import Standard

MEASURES = ("difference", "ratio")


def change(
    law: JointLaw,
    shown: Presentation,
    start: Any,
    end: Any,
    measure: str,
    standard: Standard | None,
    draws: int | None,
) -> pd.DataFrame:
    """Return the table of `AreaFit.change`."""
    panel = law.panel
    groups = (
        single_areas(panel)
        if standard is None
        else standardised_groups(panel, standard, None, None)[1]
    )
    pairs = pair_up(groups, start, end, measure)
    law.warn_if_unsound()
    return _table(law, shown, pairs, draws)


def aggregate_change(
    law: JointLaw,
    shown: Presentation,
    by: Grouping,
    start: Any,
    end: Any,
    weights: Weights,
    statistic: str,
    measure: str,
    draws: int | None,
) -> pd.DataFrame:
    """Return the table of `AreaFit.aggregate_change`."""
    groups = group_areas(law.panel, by, weights, statistic)
    shown.check_unit(statistic)
    pairs = pair_up(groups, start, end, measure)
    law.warn_if_unsound()
    groups.warn()
    table = _table(law, shown, pairs, draws)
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


def _table(law: JointLaw, shown: Presentation, pairs: Pairs, draws: int | None) -> pd.DataFrame:
    count = law.draw_count(draws)
    shown.check_unit(pairs.measure)
    groups, rows, is_ratio = pairs.groups, law.summary().estimate, pairs.measure == "ratio"
    names = groups.keys.drop(columns="time")
    if pairs.left_out.size:
        left_out = quoted(names.iloc[pairs.left_out, 0])
        warn(f"Left out, for want of a row at both times: {left_out}.")
    if is_ratio and (negative := groups.combine(rows)[pairs.before] < 0.0).any():
        raise InputError(
            "A ratio needs a positive start, but the estimate is negative in "
            f'{groups.name(np.unique(pairs.before[negative]))}. Use measure="difference".'
        )
    estimate = pairs(rows)
    with np.errstate(invalid="ignore"):
        summary = law.summarise(pairs, estimate, count, float(is_ratio))
    if (unbounded := ~np.isfinite(summary.mspe)).any():
        warn(
            f"The true value may be 0 or less in {groups.name(np.unique(pairs.before[unbounded]))}"
            ', so ratios to it have no finite MSPE. Prefer measure="difference".'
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
    return shown.finish(table, law, measure=pairs.measure)
