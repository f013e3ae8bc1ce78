"""Model checks: the residuals, and the model's estimates against the direct ones."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import betaincinv, ndtri

from dcsae.arrays import Floats
from dcsae.models.fit import Fit
from dcsae.plots.canvas import BLUE, GUIDE, MUTED, ORANGE, Plot, Style, dots, figure_of, say
from dcsae.plots.choices import disclosures
from dcsae.plots.estimates import Estimates, Times, model_fit, quantity_name
from dcsae.plots.text import plain
from dcsae.plots.ticks import label_logarithmic, label_times


def residuals(fit: Fit, *, seed: int | None = None) -> Figure:
    """Plot the standardised residuals: a Normal QQ plot, and against the fitted values and time.

    Parameters
    ----------
    fit : Fit
        Of a built-in model.
    seed : int, optional
        For the randomised residuals of counts. By default, the fit's.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return figure_of(residual_charts(fit, seed), 3, disclosures(fit))


def direct_comparison(fit: Fit, predictions: pd.DataFrame | None = None) -> Figure:
    """Plot the model's estimates against the direct ones, and the gain in precision.

    Parameters
    ----------
    fit : Fit
        Of a built-in model.
    predictions : DataFrame, optional
        From ``fit.predict(...)``, to choose the method or units.

    Returns
    -------
    matplotlib.figure.Figure
        The two estimates, their standard errors, and the distribution of their CVs.
    """
    return figure_of(comparison_charts(Estimates.of(fit, predictions)), 3, disclosures(fit))


def residual_charts(fit: Fit, seed: int | None = None, per: float = 1) -> list[Plot]:
    fit = model_fit(fit)
    panel = fit.panel
    table = fit.residuals(seed=seed).iloc[panel.source_row]
    values, fitted = table[["standardised", "fitted"]].to_numpy(dtype=float).T
    known = np.isfinite(values)
    values, fitted = values[known], per * fitted[known]
    if not len(values):
        return [Plot("Residuals", partial(say, message="This fit leaves no residuals."))]

    def against_fitted(axes: Axes) -> None:
        _draw_residuals(axes, fitted, values)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.set_xlabel(plain(f"Fitted {quantity_name(fit, per)}", 50))

    def over_time(axes: Axes) -> None:
        times = Times.of(panel)
        _draw_residuals(axes, panel.time_value[known], values)
        means = pd.Series(values).groupby(times.of_row[known]).mean()
        axes.plot(times.values[means.index], means, color=ORANGE, label="Mean")
        label_times(axes, times.values, times.labels, str(panel.time_column))
        axes.legend(loc="upper right")

    charts = [Plot("Residuals: Normal QQ plot", partial(_draw_quantiles, values))]
    if np.ptp(fitted) > 1e-9 * np.abs(fitted).max():
        charts.append(Plot("Residuals by fitted value", against_fitted))
    return charts + (
        [Plot("Residuals over time", over_time)] if panel.time_column is not None else []
    )


def comparison_charts(estimates: Estimates) -> list[Plot]:
    table = model_fit(estimates.fit).compare_direct(estimates.rows)
    table = table[table["direct"].notna()]
    return [
        Plot("Model against direct", partial(_draw_estimates, table, estimates.axis_label)),
        Plot("Gain in precision", partial(_draw_errors, table)),
        Plot("Coefficients of variation", partial(_draw_variation, table)),
    ]


def _draw_quantiles(values: Floats, axes: Axes) -> None:
    count = len(values)
    # Thinning the crowded middle changes nothing that can be seen.
    ranks = np.arange(1, count + 1)
    ranks = ranks[(np.minimum(ranks, count - ranks) < 300) | (ranks % (1 + count // 2000) == 0)]
    expected = ndtri((ranks - 0.5) / count)
    low, high = (ndtri(betaincinv(ranks, count + 1 - ranks, p)) for p in (0.025, 0.975))
    style: Style = {"color": MUTED, "alpha": 0.2, "linewidth": 0, "rasterized": count > 300}
    axes.fill_between(expected, low, high, label="95% pointwise band", **style)
    axes.plot(expected[[0, -1]], expected[[0, -1]], **GUIDE)
    axes.plot(expected, np.sort(values)[ranks - 1], **dots(len(ranks), alpha=0.8))
    axes.set(xlabel="Normal quantile", ylabel="Standardised residual")
    axes.legend(loc="upper left")


def _draw_residuals(axes: Axes, at: Floats, values: Floats) -> None:
    axes.plot(at, values, **dots(len(values)))
    axes.axhline(0.0, color=MUTED, linewidth=0.8)
    for limit in (-1.96, 1.96):
        axes.axhline(limit, **GUIDE)
    axes.set_ylabel("Standardised residual")


def _draw_estimates(table: pd.DataFrame, quantity: str, axes: Axes) -> None:
    axes.plot(table["direct"], table["estimate"], **dots(len(table)))
    _draw_diagonal(axes, table[["direct", "estimate"]].to_numpy())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    axes.set(xlabel=plain(f"Direct estimate of {quantity}", 50), ylabel="Model estimate")


def _draw_errors(table: pd.DataFrame, axes: Axes) -> None:
    errors = table[["direct_se", "se"]].to_numpy(dtype=float)
    errors = errors[(np.isfinite(errors) & (errors > 0.0)).all(axis=1)]
    if not len(errors):
        return say(axes, "No direct estimate has a positive standard error.")
    axes.plot(*errors.T, **dots(len(errors)))
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel="Direct standard error", ylabel="Model standard error")
    _draw_diagonal(axes, errors, "No gain")
    label_logarithmic(axes.xaxis)
    label_logarithmic(axes.yaxis)


def _draw_diagonal(axes: Axes, values: Floats, label: str = "Equal") -> None:
    ends = [np.nanmin(values), np.nanmax(values)]
    axes.plot(ends, ends, label=label, **GUIDE)
    axes.legend(loc="upper left")


def _draw_variation(table: pd.DataFrame, axes: Axes) -> None:
    shares, reach = np.linspace(0.0, 1.0, min(len(table), 400) + 1)[1:], 0.0
    for column, colour, label in (("direct_cv", ORANGE, "Direct"), ("cv", BLUE, "Model")):
        # An estimate of 0 has no CV, and counts as above every limit.
        values = table[column].fillna(np.inf).to_numpy(dtype=float)
        quantiles = np.quantile(values, shares, method="inverted_cdf")
        at, below = np.append(0.0, quantiles), np.append(0.0, shares)
        if (finite := np.isfinite(at)).sum() > 1:
            reach = max(reach, float(np.quantile(at[finite], 0.97, method="higher")))
        axes.step(np.minimum(at, 1e6), below, where="post", color=colour, label=label)
    axes.set(xlim=(0.0, 1.05 * reach or 1.0), ylim=(0.0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set(xlabel="CV", ylabel="Estimates with a CV up to this")
    axes.legend(loc="lower right")
