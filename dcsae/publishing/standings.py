"""How each area stands among the others: against the overall value, by rank, and over time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.prediction.law import JointLaw
from dcsae.publishing.standardised import standardisers
from dcsae.table.panel import Panel

_MOST_CELLS = 4_000_000  # draws times rows, as far as the least number of draws allows
_DRAWS_IN_A_TAIL = 25.0  # which is that least number


@dataclass(frozen=True, eq=False)
class Standings:
    """Arrays over cells, which are the areas at each time. An interval is (estimate, lower, upper).

    Attributes
    ----------
    overall : ndarray
        An interval for each time.
    side : ndarray
        1 or -1 where the interval of a cell's difference from the overall value lies above or
        below 0, and otherwise 0.
    rank : ndarray
        An interval for each cell. The highest area of a time has the rank 1.
    span : tuple of int
        The first and the last time with a sample.
    trend : ndarray
        As ``side``, for the change over that span in each area that has both ends.
    overall_change : ndarray
        An interval.
    is_weighted : bool
        Whether the overall value weighs areas by their sizes.
    """

    overall: Floats
    side: Ints
    rank: Ints
    span: tuple[int, int]
    trend: Ints
    overall_change: Floats
    is_weighted: bool


def standings(law: JointLaw, table: pd.DataFrame) -> Standings:
    """Judge a table from ``predict`` or ``standardise`` by joint draws, in that table's units."""
    stated, cells = table.attrs, law.panel.without_strata()
    time = np.unique(cells.period, return_inverse=True)[1]
    at_time = [np.flatnonzero(time == k) for k in range(time.max() + 1)]
    span = int(time[cells.sampled].min()), int(time[cells.sampled].max())
    first, last = (at_time[k] for k in span)
    ends = np.intersect1d(cells.area[first], cells.area[last], return_indices=True)[1:]
    before, after = first[ends[0]], last[ends[1]]

    per, shown = stated.get("per", 1), table["estimate"].to_numpy(float)[cells.source_row]
    if law.panel.strata:
        (of_areas, of_all), is_weighted = standardisers(law.panel, stated), True
    else:
        sizes = _sizes(cells)
        of_areas, of_all, is_weighted = np.asarray, _mean_by(at_time, sizes), bool(np.ptp(sizes))
    is_ours = stated.get("method") == law.settings["method"] and not stated.get("benchmarked")
    rows = shown / per if is_ours and not law.panel.strata else law.summary().estimate
    # Draws are moved onto estimates that were benchmarked, or come from a method without draws.
    shift = 0.0 if law.panel.strata else shown / per - rows

    def statistics(draws: Floats) -> Floats:
        values, overall = per * of_areas(draws + shift), per * of_all(draws + shift)
        ranks = np.empty_like(values)
        for at in at_time:
            ranks[:, at] = _ranks(values[:, at])
        changes = values[:, after] - values[:, before], np.diff(overall[:, span], axis=1)
        return np.hstack([overall, values - overall[:, time], ranks, *changes])

    count, centre = law.draw_count(None), statistics(rows[None])[0]
    enough = max(_MOST_CELLS // len(rows), round(_DRAWS_IN_A_TAIL / law.tail))
    found = law.summarise(statistics, centre, count, thinning=max(count // enough, 1))
    cuts = np.cumsum([len(at_time), len(time), len(time), len(after)])
    overall, gap, rank, change, whole = np.split(np.column_stack([centre, found.limits]), cuts)
    rank[:, 1], rank[:, 2] = rank[:, :2].min(axis=1), rank[:, ::2].max(axis=1)
    noise = 1e-9 * np.abs(shown).max()
    side, trend = ((x[:, 1] > noise) * 1 - (x[:, 2] < -noise) for x in (gap, change))
    return Standings(overall, side, rank.astype(int), span, trend, whole[0], is_weighted)


def _ranks(values: Floats) -> Floats:
    """Rank each line from its highest value down. Equal values share their best rank."""
    order = np.argsort(-values, axis=1)
    is_new = np.diff(np.take_along_axis(values, order, axis=1), axis=1, prepend=np.nan) != 0.0
    places = np.maximum.accumulate(is_new * np.arange(1, values.shape[1] + 1), axis=1)
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, places, axis=1)
    return ranks


def _sizes(panel: Panel) -> Floats:
    """Populations, or else exposures or trials. An area's usual size fills its gaps."""
    if panel.population is None and panel.family.is_normal:
        return np.ones(len(panel.y))
    sizes = pd.Series(panel.size if panel.population is None else panel.population)
    sizes = sizes.where(np.isfinite(sizes) & (sizes > 0.0))
    return sizes.fillna(sizes.groupby(panel.area).transform("mean")).fillna(0.0).to_numpy()


def _mean_by(groups: list[Ints], sizes: Floats) -> Callable[[Floats], Floats]:
    weights = [sizes[at] if sizes[at].any() else np.ones(len(at)) for at in groups]
    pairs = list(zip(groups, weights, strict=True))
    return lambda values: np.column_stack([values[:, at] @ w / w.sum() for at, w in pairs])
