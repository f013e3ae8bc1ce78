"""What the clustered and the functional model add: the choice of clusters, and the curves."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.models.fit import Fit
from dcsae.plots.canvas import BLUE, COLOURS, INK, MUTED, ORANGE, Plot, figure_of, say
from dcsae.plots.choices import check_count, check_fit, disclosures, positions
from dcsae.plots.estimates import Times, model_fit, quantity_name
from dcsae.plots.text import legend_label, plain
from dcsae.plots.ticks import label_times
from dcsae.publishing.curves import chosen_curves


def cluster_choice(fit: Any) -> Figure:
    """Plot how the number of clusters was chosen and, for a fit, each cluster's variance.

    Parameters
    ----------
    fit : Fit or FayHerriot
        With clusters. Those from a column involve no choice, so only their variances are drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    model, notes = getattr(fit, "model", fit), []
    charts = choice_charts(getattr(model, "cluster_choice", None))
    if model is not fit and "cluster" in fit.description.labels:
        charts.append(variance_chart(model.clusters, fit.summary(), 0.95))
        notes = disclosures(fit)
    if not charts:
        raise InputError(
            'This plot needs a FayHerriot model with clusters="auto" or a count, or the fit of one '
            "with clusters from a column."
        )
    return figure_of(charts, 3, notes)


def curves(
    fit: Fit,
    terms: str | Iterable[str] | None = None,
    *,
    areas: Any = None,
    level: float = 0.95,
) -> Figure:
    """Plot the coefficient curves of a functional model, with pointwise bands.

    Parameters
    ----------
    fit : Fit
        Of a `Functional` model.
    terms : str or list of str, optional
        By default, all.
    areas : label or list of labels, optional
        Up to 7 areas whose own curves are drawn beside the population's.
    level : float

    Returns
    -------
    matplotlib.figure.Figure
    """
    return figure_of(curve_charts(fit, terms, areas, level), 2, disclosures(fit))


def choice_charts(choice: pd.DataFrame | None) -> list[Plot]:
    if choice is None:
        return []
    return [
        Plot(title, partial(_draw_choice, choice, column, label))
        for title, column, label in (
            ("Spread within clusters", "within_ss", "Share of the total sum of squares"),
            ("Separation of clusters", "silhouette", "Mean silhouette"),
        )
    ]


def variance_chart(clusters: pd.DataFrame, summary: pd.DataFrame, level: float) -> Plot:
    sizes = clusters["parameter"].value_counts()
    table = summary[summary.index.isin(sizes.index)]
    labels = [
        f"{plain(name.removeprefix('sigma2_u')[1:-1] or 'all', 18)} ({sizes[name]:,})"
        for name in table.index
    ]
    # On the scale of the data, where one wide interval does not flatten the others.
    estimate, lower, upper = np.sqrt(table[["estimate", "lower", "upper"]].to_numpy(dtype=float).T)

    def draw(axes: Axes) -> None:
        place, ends = np.arange(len(table)), np.concatenate([estimate, lower, upper])
        edge = 1.08 * ends[np.isfinite(ends)].max(initial=0.0) or 1.0
        axes.hlines(place, lower, np.minimum(upper, edge), color=BLUE)
        axes.plot(estimate, place, "o", color=BLUE, markersize=5)
        axes.set_yticks(place, labels, color=INK)
        axes.set(xlim=(-0.02 * edge, edge), ylim=(len(table) - 0.5, -0.5), ylabel="Cluster (areas)")
        axes.set_xlabel(f"Standard deviation, {100 * level:.6g}% interval")

    return Plot("Area effects by cluster", draw, height=max(3.2, 1.0 + 0.17 * len(table)))


def curve_charts(
    fit: Fit, terms: str | Iterable[str] | None, areas: Any, level: float
) -> list[Plot]:
    chosen, fit = chosen_curves(check_fit(fit).description.curves, terms), model_fit(fit)
    panel = fit.panel
    check_count(len(chosen), "curves")
    times, names = Times.of(panel), list(map(show, panel.area_labels.tolist()))
    wanted = [] if areas is None else positions(areas, names, "area")
    if len(wanted) >= len(COLOURS):
        raise InputError(f"Up to {len(COLOURS) - 1} areas can be told apart; got {len(wanted)}.")
    grid = np.linspace(times.values[0], times.values[-1], 121)
    population = fit.curves(chosen, times=grid, level=level)
    own = fit.area_curves(chosen, level=level) if wanted else population

    def draw(term: str, axes: Axes) -> None:
        lines = [(f"Population, {100 * level:.6g}% band", grid, _of(population, term))]
        for area in wanted:
            rows = panel.area == area
            lines.append((names[area], panel.time_value[rows], _of(own, term)[rows]))
        keys = []
        for colour, (_, at, band) in zip(COLOURS, lines, strict=False):
            fill = axes.fill_between(at, band["lower"], band["upper"], color=colour, alpha=0.18)
            fill.set_linewidth(0)
            keys.append((fill, *axes.plot(at, band["estimate"], color=colour)))
        if term != "Intercept":
            axes.axhline(0.0, color=MUTED, linewidth=0.8)
        label_times(axes, times.values, times.labels, str(panel.time_column))
        scale = fit.description.scale
        response = f"{scale} of {quantity_name(fit, 1)}" if scale else panel.response
        axes.set_ylabel(plain(response, 36) if term == "Intercept" else "Coefficient")
        axes.legend(keys, [legend_label(label) for label, _, _ in lines])

    width = 9.0 if len(chosen) == 1 else 5.5
    return [Plot(term, partial(draw, term), width, 3.4) for term in chosen]


def _draw_choice(choice: pd.DataFrame, column: str, label: str, axes: Axes) -> None:
    if choice[column].isna().all():
        return say(axes, "Only one cluster was possible.")
    axes.plot(choice.index, choice[column], color=BLUE, marker="o")
    count = int(choice["chosen"].idxmax())
    axes.axvline(count, color=ORANGE, linestyle="--", linewidth=1.2, label=f"In use: {count}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Number of clusters", ylabel=label)
    axes.legend()


def _of(table: pd.DataFrame, term: str) -> pd.DataFrame:
    return table[table["term"] == term]
