"""The predictions: every area at one time, and each area over time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dcsae.arrays import Bools, Floats, Ints
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.models.fit import Fit
from dcsae.plots.canvas import BLUE, FAINT, GUIDE, INK, MUTED, ORANGE, Plot, Style, figure_of
from dcsae.plots.choices import USUAL_CHARTS, check_count, disclosures, positions
from dcsae.plots.estimates import Estimates, check_columns, has_areas, interval_name
from dcsae.plots.text import plain
from dcsae.plots.ticks import label_times

_MOST_IN_ONE_CHART, _MOST_NAMED = 35, 105
_DIRECT: Style = {"color": MUTED, "linestyle": "none", "marker": "x", "markeredgewidth": 0.9}


def intervals(
    fit: Fit,
    predictions: pd.DataFrame | None = None,
    *,
    time: Any = None,
    areas: Any = None,
    sort: bool = True,
) -> Figure:
    """Plot every area's estimate and prediction interval at one time.

    Up to 105 areas are named, and stand beside their direct estimates. More are shown by rank.

    Parameters
    ----------
    fit : Fit
        For a fit from `dcsae.clone`, the predicted variables take the place of areas.
    predictions : DataFrame, optional
        From ``fit.predict(...)``, to choose the method, level or units.
    time : optional
        One of the table's times. By default, the last with a sample.
    areas : label or list of labels, optional
        By default, all.
    sort : bool
        Order the areas by their estimates; otherwise by label, or as in ``areas``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if has_areas(fit):
        charts, notes = interval_charts(Estimates.of(fit, predictions), time, areas, sort)
    elif time is not None:
        raise InputError("This fit has no times. Leave out time=.")
    else:
        table = fit.predict() if predictions is None else predictions
        charts, notes = variable_charts(table, areas, sort), []
    return figure_of(charts, 3, [*notes, *disclosures(fit)])


def series(fit: Fit, predictions: pd.DataFrame | None = None, *, areas: Any = None) -> Figure:
    """Plot areas over time: the estimates in their band, and the direct estimates.

    Parameters
    ----------
    fit : Fit
        Of a `RaoYu` or `Functional` model, or from ``for_areas`` with a time.
    predictions : DataFrame, optional
        From ``fit.predict(...)``, to choose the method, level or units.
    areas : label or list of labels, optional
        Up to 60. By default all or, of more than 12, those evenly spaced from lowest to highest.

    Returns
    -------
    matplotlib.figure.Figure
    """
    estimates, notes = Estimates.of(fit, predictions), []
    if estimates.panel.time_column is None:
        raise InputError("This model has no times. Plot its areas with intervals().")
    if areas is None:
        chosen = spread_of_areas(estimates, USUAL_CHARTS)
        if len(chosen) < (count := len(estimates.areas)):
            notes = [f"{len(chosen)} of {count:,} areas, from the lowest to the highest."]
    else:
        chosen = positions(areas, estimates.areas, "area")
        check_count(len(chosen), "areas")
    columns = 2 if len(chosen) == 4 else 3
    return figure_of(series_charts(estimates, chosen), columns, [*notes, *disclosures(fit)])


@dataclass(frozen=True, eq=False)
class _Intervals:
    """What one figure of intervals shows, in the order drawn."""

    names: list[str]
    estimate: Floats
    lower: Floats
    upper: Floats
    direct: Floats
    sampled: Bools
    quantity: str
    interval: str
    overall: float | None = None

    def charts(self, title: str, order: str) -> list[Plot]:
        count = len(self.names)
        if count > _MOST_NAMED:
            return [Plot(title, partial(self._draw_ranked, order), 9.0, 3.6)]
        parts = np.array_split(np.arange(count), 1 if count <= _MOST_IN_ONE_CHART else 3)
        tallest = len(parts[0])
        return [
            Plot(
                title if len(parts) == 1 else f"{title} ({number} of {len(parts)})",
                partial(self._draw_named, part, tallest),
                width=6.0 if len(parts) == 1 else 4.2,
                height=1.5 + 0.17 * tallest,
            )
            for number, part in enumerate(parts, start=1)
        ]

    def _draw_named(self, part: Ints, tallest: int, axes: Axes) -> None:
        place = np.arange(len(part))
        for sampled, colour, label in self._groups(part):
            rows, at = part[sampled], place[sampled]
            axes.hlines(at, self.lower[rows], self.upper[rows], color=colour)
            axes.plot(self.estimate[rows], at, "o", color=colour, label=label, zorder=3)
        if self.overall is not None:
            axes.vlines(self.overall, -0.7, len(part) - 0.4, label="Overall", **GUIDE)
        low, high = self.limits()
        direct = self.direct[part]
        if np.isfinite(direct).any():
            axes.plot(direct, place, label="Direct", **_DIRECT)
        # One wild direct estimate would squeeze every interval, so an arrow points to it.
        for beyond, edge, arrow in ((direct < low, low, "<"), (direct > high, high, ">")):
            ends = np.full(beyond.sum(), edge), place[beyond]
            axes.plot(*ends, arrow, color=MUTED, markersize=3.5, clip_on=False, in_layout=False)
        axes.set_yticks(place, [plain(self.names[row], 22) for row in part], color=INK)
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(MaxNLocator(5 if 0.01 < high - low < 1e4 else 3))
        axes.set(xlim=(low, high), ylim=(tallest - 0.4, -2.2), xlabel=plain(self.quantity, 44))
        tight = {"borderaxespad": 0, "columnspacing": 0.8, "handlelength": 1, "handletextpad": 0.2}
        axes.legend(loc="upper right", ncols=4, fontsize=8, **tight).set_in_layout(False)

    def _draw_ranked(self, order: str, axes: Axes) -> None:
        count = len(self.names)
        rank, width = np.arange(1, count + 1), float(np.clip(450 / count, 0.25, 1.2))
        for chosen, colour, label in self._groups(np.arange(count)):
            style: Style = {"color": colour, "rasterized": count > 300}
            limits = self.lower[chosen], self.upper[chosen]
            axes.vlines(rank[chosen], *limits, alpha=0.4, linewidth=width, **style)
            axes.plot(rank[chosen], self.estimate[chosen], ".", ms=2.5, label=label, **style)
        if self.overall is not None:
            axes.axhline(self.overall, label="Overall", **GUIDE)
        axes.set(xlabel=f"{count:,} {order}", ylabel=plain(self.quantity, 40))
        axes.set_xlim(-0.01 * count, 1.01 * count)
        axes.legend(loc="upper right", markerscale=3)

    def _groups(self, rows: Ints) -> list[tuple[Bools, str, str]]:
        sampled = self.sampled[rows]
        groups = [(sampled, BLUE, f"Estimate, {self.interval}"), (~sampled, ORANGE, "No sample")]
        return [group for group in groups if group[0].any()]

    def limits(self) -> tuple[float, float]:
        ends = np.concatenate([self.lower, self.upper, self.estimate])
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
        span = np.ptp(ends) or abs(ends[0]) or 1.0
        direct = self.direct[np.isfinite(self.direct)]
        seen = np.append(ends, direct.clip(ends.min() - 0.3 * span, ends.max() + 0.3 * span))
        return seen.min() - 0.03 * span, seen.max() + 0.03 * span


def interval_charts(
    estimates: Estimates,
    time: Any = None,
    areas: Any = None,
    sort: bool = True,
    overall: float | None = None,
) -> tuple[list[Plot], list[str]]:
    """The charts, and a note on any areas that have no row at that time."""
    (rows, label), panel = estimates.rows_at(time), estimates.panel
    row_of = np.full(panel.n_areas, -1)
    row_of[panel.area[rows]] = rows
    wanted = row_of if areas is None else row_of[positions(areas, estimates.areas, "area")]
    if not len(rows := wanted[wanted >= 0]):
        raise InputError(f"None of these areas has a row at time {label}.")
    if sort:
        rows = rows[np.argsort(-estimates["estimate"][rows], kind="stable")]
    shown = _Intervals(
        [estimates.areas[area] for area in panel.area[rows]],
        estimates["estimate"][rows],
        estimates["lower"][rows],
        estimates["upper"][rows],
        estimates["direct"][rows],
        panel.sampled[rows],
        estimates.axis_label,
        estimates.interval,
        overall,
    )
    order = "areas, from the highest estimate to the lowest" if sort else "areas"
    absent = len(wanted) - len(rows)
    notes = [f"Areas left out for having no row at {label}: {absent:,}."] if absent > 0 else []
    low, high = shown.limits()
    if len(rows) <= _MOST_NAMED and ((shown.direct < low) | (shown.direct > high)).any():
        notes.append("An arrow points to a direct estimate beyond the axis.")
    return shown.charts(f"Estimates in {label}" if label else "Estimates", order), notes


def variable_charts(table: pd.DataFrame, names: Any = None, sort: bool = False) -> list[Plot]:
    """The intervals of the variables that were predicted from a user's own model."""
    check_columns(table, ("estimate", "lower", "upper"))
    if table.empty:
        raise InputError("predictions has no rows.")
    if names is not None:
        table = table.iloc[positions(names, list(map(show, table.index)), "variable")]
    if sort:
        table = table.sort_values("estimate", ascending=False, kind="stable")
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(dtype=float).T
    nothing, every = np.full(len(table), np.nan), np.ones(len(table), dtype=bool)
    labels, interval = list(map(show, table.index)), interval_name(table)
    shown = _Intervals(labels, estimate, lower, upper, nothing, every, "Value", interval)
    return shown.charts("Predictions", "variables")


def spread_of_areas(estimates: Estimates, count: int) -> list[int]:
    """All areas if they are few; else some evenly spaced in the ranking of their mean estimates."""
    area = estimates.panel.area
    if len(estimates.areas) <= count:
        return list(range(len(estimates.areas)))
    ranked = np.argsort(np.bincount(area, estimates["estimate"]) / np.bincount(area), kind="stable")
    return ranked[np.linspace(0, len(ranked) - 1, count).round().astype(int)].tolist()


def series_charts(estimates: Estimates, areas: list[int]) -> list[Plot]:
    return [
        Plot(estimates.areas[area], partial(_draw_series, estimates, area, not i), height=2.7)
        for i, area in enumerate(areas)
    ]


def overall_chart(estimates: Estimates, overall: Floats) -> Plot:
    """``overall`` has an estimate and its limits for each time."""

    def draw(axes: Axes) -> None:
        times, panel = estimates.times, estimates.panel
        by_time = pd.Series(estimates["estimate"]).groupby(times.of_row)
        spread = by_time.quantile(0.1), by_time.quantile(0.9)
        axes.fill_between(times.values, *spread, color=FAINT, label="The middle 80% of areas")
        band = axes.fill_between(times.values, *overall.T[1:], color=BLUE, alpha=0.25, linewidth=0)
        band.set_label(estimates.interval)
        axes.plot(times.values, overall[:, 0], color=BLUE, label="Overall")
        label_times(axes, times.values, times.labels, str(panel.time_column))
        axes.set_ylabel(plain(estimates.axis_label, 36))
        axes.legend(reverse=True)

    return Plot("All areas together", draw, 9.0, 3.4)


def _draw_series(estimates: Estimates, area: int, with_legend: bool, axes: Axes) -> None:
    panel, times = estimates.panel, estimates.times
    rows = np.flatnonzero(panel.area == area)
    at, unsampled = panel.time_value[rows], ~panel.sampled[rows]
    estimate, lower, upper = (estimates[name][rows] for name in ("estimate", "lower", "upper"))
    band = axes.fill_between(at, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
    if len(rows) == 1:
        axes.vlines(at, lower, upper, color=BLUE, alpha=0.18, linewidth=8)
    (line,) = axes.plot(at, estimate, color=BLUE, marker="o" if len(rows) < 16 else "", ms=2.5)
    (direct,) = axes.plot(at, estimates["direct"][rows], ms=3.5, **_DIRECT)
    (hollow,) = axes.plot(at[unsampled], estimate[unsampled], "o", color=ORANGE, mfc="white")
    label_times(axes, times.values, times.labels, str(panel.time_column))
    axes.set_ylabel(plain(estimates.axis_label, 32), fontsize=8.5)
    if with_legend:
        keys: dict[str, Any] = {f"Estimate, {estimates.interval}": (band, line)}
        keys |= {"Direct": direct} if estimates.has_direct else {}
        keys |= {} if panel.sampled.all() else {"No sample": hollow}
        axes.legend(keys.values(), keys.keys())
