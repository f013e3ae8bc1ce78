"""A panel with rows for later periods, and the covariates and sizes that those rows need."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, Ints, is_count
from dcsae.columns.labels import match_labels
from dcsae.columns.names import matching_columns, quoted
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.options import LIMITS, SIZE_POWERS
from dcsae.table import keys
from dcsae.table.later_times import later_times
from dcsae.table.panel import Panel

MOST_ROWS, MOST_PERIODS = 5_000_000, 1000  # so that a slip of the finger does not fill the memory
_LONGEST_CYCLE = 366  # a year of days


@dataclass(frozen=True, eq=False)
class Later:
    """The longer panel, its new rows, and what was assumed: safely, and perhaps not."""

    panel: Panel
    rows: Ints
    notes: list[str]
    cautions: list[str]


def extend(
    panel: Panel, periods: int, table: Any, arguments: Mapping[str, Any], used: Collection[Any]
) -> Later:
    """Give every series further periods, as copies of its last row but for known changes.

    ``arguments`` are the model's. ``used`` names the columns that matter besides the covariates.
    """
    labels, notes = _next_times(panel, periods)
    count, time, end = len(panel.y), str(panel.time_column), panel.period.max()
    last = count - 1 - np.unique(panel.series[::-1], return_index=True)[1]
    source = np.append(np.arange(count), np.repeat(last, periods))
    ahead = np.append(np.zeros(count, dtype=np.int64), np.tile(np.arange(periods) + 1, len(last)))
    period = np.where(ahead > 0, end + ahead, panel.period[source])
    order = np.lexsort((panel.stratum[source], period, panel.area[source]))
    ahead, period, new = ahead[order], period[order], order >= count
    longer = panel.take(source[order]).without_responses(new)

    columns = {time: _filled(longer.table[time], new, labels.take(ahead[new] - 1))}
    if table is not None:
        columns |= _given(longer.table.assign(**columns), new, table, panel, arguments)
    named = [matching_columns(panel.table.columns, name) for name in used if isinstance(name, str)]
    carried, continued = [], []
    for name in dict.fromkeys([*panel.covariates(), *(str(c) for found in named for c in found)]):
        if name in columns or panel.table[name].groupby(panel.series).nunique().max() <= 1:
            continue
        if (values := _continued(panel.table[name], panel.period, periods)) is None:
            carried.append(name)
        else:
            continued.append(name)
            columns[name] = _filled(longer.table[name], new, values.take(ahead[new] - 1))
    later_value = panel.clock.values[-1] + ahead * np.ptp(panel.time_value) / np.ptp(panel.period)
    longer = replace(
        longer,
        table=longer.table.assign(**columns),
        period=period,
        time_value=np.where(new, later_value, longer.time_value),
    )
    try:
        longer = _with_sizes(longer, new, arguments, columns).with_design()
    except InputError as error:
        raise InputError(f"Cannot forecast. {error}") from None
    if longer.terms != panel.terms or not np.allclose(longer.design[~new], panel.design):
        raise InputError("Cannot forecast: the later rows would change what the formula means.")

    if continued:
        notes.append(f"Continued by their pattern over time: {quoted(continued)}.")
    cautions = []
    if carried:
        cautions.append(
            f"The forecasts keep each area's last value of {quoted(carried)}, and their intervals "
            "do not allow for a change in it. Give the later values with table=, or as rows "
            "without a response in the input."
        )
    if len(gone := panel.area_labels[np.unique(panel.area[last][panel.period[last] < end])]):
        cautions.append(
            f"These areas lack a row in the last period, and are forecast all the same: "
            f"{quoted(gone)}. If they no longer exist, totals count their people twice."
        )
    return Later(longer, np.flatnonzero(new), notes, cautions)


def check_forecastable(panel: Panel) -> None:
    """Refuse a model that says nothing of a later period."""
    if panel.time_column is None or len(panel.clock.sampled) < 2:
        raise InputError("A forecast needs a model with a time column, and data at several times.")
    if panel.has_level_for_each_period():
        raise InputError(
            f"The formula gives each period a level of its own, as C({panel.time_column}) does, so "
            'it has none for a later one. Use period_effects="random_walk" (--period-effects '
            "random-walk) in its place."
        )


def _next_times(panel: Panel, periods: int) -> tuple[pd.Series, list[str]]:
    check_forecastable(panel)
    most = min(MOST_ROWS // len(np.unique(panel.series)), MOST_PERIODS)
    if not (is_count(periods) and 1 <= periods <= most):
        raise InputError(f"The periods to forecast must number 1 to {most:,}; got {periods!r}.")
    clock, gaps = panel.clock, np.diff(panel.clock.values)
    if not panel.regular and np.ptp(gaps) > 1e-6 * gaps.min():
        raise InputError(
            f"The times in {panel.time_column!r} are uneven, so there is no next period. Add rows "
            "without a response at the times that you want, and predict those."
        )
    labels = later_times(clock.labels, np.unique(panel.period), clock.values, periods)
    if labels is not None:
        return labels, []
    plain = [f"{show(clock.labels.iloc[-1])} + {k + 1}" for k in range(periods)]
    note = f"The times' style cannot be continued, so later periods are named like {plain[0]!r}."
    return pd.Series(plain), [note]


def _filled(column: pd.Series, new: Bools, values: pd.Series) -> pd.Series:
    """The column with other values in the new rows, in a type that holds both."""
    if isinstance(column.dtype, pd.CategoricalDtype) and values.isin(column.cat.categories).all():
        values = values.astype(column.dtype)
    return pd.concat([column[~new], values.set_axis(column.index[new])]).sort_index()


def _given(
    longer: pd.DataFrame, new: Bools, table: Any, panel: Panel, arguments: Mapping[str, Any]
) -> dict[str, pd.Series]:
    """The columns of the user's table of later rows, matched by area, by time or by both."""
    table, wanted = keys.as_table(table, panel.area_column, panel.time_column), longer[new]
    area = arguments["area"]
    if not isinstance(area, str) and all(matching_columns(table.columns, part) for part in area):
        table = keys.with_area_key(table, area)[0]
    names = {str(c): name for name in table.columns for c in matching_columns(longer.columns, name)}
    ours, theirs = [], []
    for key in (key for key in panel.rows().keys if key in names):
        codes, labels = pd.factorize(wanted[key].astype(object).map(show))
        others, typed = pd.factorize(table[names.pop(key)].astype(object).map(show))
        ours.append(codes)
        theirs.append(match_labels(list(labels), list(typed))[others])
    for name in (panel.response, *map(arguments.get, LIMITS)):  # not yet known
        for column in matching_columns(longer.columns, name) if name else ():
            names.pop(str(column), None)
    if not (ours and names):
        raise InputError(
            f"table needs the columns {quoted(panel.rows().keys)}, or one of them, and the later "
            "values of covariates or sizes under the names that they have in the model's table."
        )
    useful = np.flatnonzero(np.min(theirs, axis=0) >= 0)
    index = pd.MultiIndex.from_arrays([codes[useful] for codes in theirs])
    rows = Rows(table, tuple(k for k in panel.rows().keys if k in table))
    rows.refuse(np.isin(range(len(table)), useful[index.duplicated()]), "table repeats itself")
    at = index.get_indexer(pd.MultiIndex.from_arrays(ours))
    if (at < 0).any():
        lacking = wanted[list(panel.rows().keys)][at < 0].astype(object).map(show)
        raise InputError(f"table has no row for {quoted(map(', '.join, lacking.to_numpy()), 5)}.")
    return {c: _filled(longer[c], new, table[name].take(useful[at])) for c, name in names.items()}


def _continued(column: pd.Series, period: Ints, count: int) -> pd.Series | None:
    """The next values of a column that all areas share, if each cycle adds the same to the last.

    That covers a trend, the quarter of the year, and the year beside the quarter.
    """
    if column.groupby(period).nunique().max() > 1:
        return None
    is_number, known = column.dtype.kind in "iuf", column.groupby(period).first()
    codes, levels = pd.factorize(known)
    values = np.full(period.max() + 1, np.nan)
    values[known.index] = known.to_numpy(float) if is_number else codes
    for cycle in range(1, min(len(values) // 2, _LONGEST_CYCLE) + 1):
        rises = values[cycle:] - values[:-cycle]
        rises, slack = rises[~np.isnan(rises)], 1e-6 * (np.nanmax(values) - np.nanmin(values))
        if len(rises) > cycle and np.ptp(rises) <= slack and (is_number or not rises.any()):
            turns, place = np.divmod(np.arange(count), cycle)
            later = values[len(values) - cycle + place] + (turns + 1) * rises.mean()
            if not np.isnan(later).any():
                kept = later if is_number else levels.take(later.astype(int))
                return pd.Series(kept).astype(column.dtype)
    return None


def _with_sizes(
    panel: Panel, new: Bools, arguments: Mapping[str, Any], changed: Collection[str]
) -> Panel:
    """A later row has its area's last known size, unless the column behind that has changed."""

    def column_of(role: str) -> Floats | None:
        name = arguments.get(role)
        found = matching_columns(changed, name) if isinstance(name, str) else []
        if not (found and matching_columns(panel.table.columns, name) == found):
            return None
        values = (rows := panel.rows()).numbers(str(found[0]))
        rows.refuse(new & ~(values > 0.0), f"{name!r} is missing or not positive", values=values)
        return values

    def last_known(values: Floats) -> Floats:
        known = pd.Series(np.where(np.isfinite(values) & (values > 0.0) & ~new, values, np.nan))
        return known.groupby(panel.series).ffill().to_numpy()

    size, people = last_known(panel.size), column_of("population")
    for role, power in SIZE_POWERS.items():
        if (values := column_of(role)) is not None:
            with np.errstate(all="ignore"):
                factor = last_known(panel.size / values**power)
                # Only a transformation makes the factor differ between areas.
                size = (factor if panel.transform else np.nanmedian(factor)) * values**power
    population = panel.population if people is None else people
    return replace(panel, size=np.where(new, size, panel.size), population=population)
