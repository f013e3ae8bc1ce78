"""How the draws behave as the number of clones grows."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcsae.arrays import Floats
from dcsae.cloning.diagnostics import chi_square_pairs
from dcsae.errors import InputError
from dcsae.models.fit import Fit
from dcsae.plots.canvas import BLUE, COLOURS, GUIDE, Plot, Style, dots, figure_of, say
from dcsae.plots.choices import (
    check_count,
    check_fit,
    chosen_parameters,
    free_parameters,
    positions,
    telling_parameters,
)
from dcsae.plots.text import legend_label
from dcsae.plots.ticks import label_clones, label_logarithmic

Fits = Fit | Mapping[str, Fit]


def convergence(fit: Fits) -> Figure:
    """Plot the evidence that the clones have converged.

    The charts are the largest eigenvalue of the draws' covariance and each parameter's variance,
    both as shares of their first value and beside the line 1/K, and the chi-square QQ plot of the
    top rung.

    Parameters
    ----------
    fit : Fit or mapping of str to Fit
        Several fits stand side by side, under their names.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = _with_draws(fit)
    if isinstance(fit, Fit):
        return figure_of(convergence_charts(fit))
    columns = [
        [
            replace(chart, title=f"{name}: {chart.title.lower()}")
            for chart in convergence_charts(one)
        ]
        for name, one in fits.items()
    ]
    return figure_of([chart for row in zip(*columns, strict=True) for chart in row], len(columns))


def estimates_by_clones(fit: Fits, parameters: str | Iterable[str] | None = None) -> Figure:
    """Plot each parameter's mean against K, in a band that holds 95% of its draws.

    The band narrows as K grows. It is not a confidence interval.

    Parameters
    ----------
    fit : Fit or mapping of str to Fit
        Several fits, such as one model under different priors, share each chart.
    parameters : str or list of str, optional
        By default all that are not fixed, up to 12 of each fit.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = _with_draws(fit)
    if parameters is None:
        choices = [chosen_parameters(one, None) for one in fits.values()]
        names = list(dict.fromkeys(name for chosen, _ in choices for name in chosen))
        notes = list(dict.fromkeys(note for _, remarks in choices for note in remarks))
    else:
        free = list(dict.fromkeys(name for one in fits.values() for name in free_parameters(one)))
        names, notes = [free[i] for i in positions(parameters, free, "free parameter")], []
    check_count(len(names), "parameters")
    return figure_of(path_charts(fits, names), 2 if len(names) == 4 else 3, notes)


def convergence_charts(fit: Fit) -> list[Plot]:
    return [
        Plot("Largest eigenvalue", partial(_draw_eigenvalue, fit)),
        Plot("Variances", partial(_draw_variances, fit)),
        Plot("Normality", partial(_draw_quantiles, fit)),
    ]


def path_charts(fits: Mapping[str, Fit], names: list[str]) -> list[Plot]:
    return [Plot(name, partial(_draw_paths, fits, name), height=2.6) for name in names]


def _with_draws(fit: Fits) -> dict[str, Fit]:
    fits = dict(fit) if isinstance(fit, Mapping) else {"": fit}
    if not 1 <= len(fits) <= len(COLOURS):
        raise InputError(f"Give from 1 to {len(COLOURS)} fits; got {len(fits)}.")
    if not all(check_fit(one).result.rungs for one in fits.values()):
        raise InputError('A fit with clones="limit" has no draws. Fit again with clones="auto".')
    return fits


def _draw_eigenvalue(fit: Fit, axes: Axes) -> None:
    largest = np.array([np.linalg.eigvalsh(rung.covariance)[-1] for rung in fit.result.rungs])
    _draw_decline(fit, axes, [(largest, {"color": BLUE, "marker": "o", "label": "Draws"})])


def _draw_variances(fit: Fit, axes: Axes) -> None:
    result, named = fit.result, telling_parameters(fit, len(COLOURS) - 1)
    variances = np.array([np.diag(rung.covariance) for rung in result.rungs])
    lines: list[tuple[Floats, Style]] = []
    for name, status, column in zip(
        result.names, result.parameter_status, variances.T, strict=True
    ):
        if name in named:
            note = "" if status == "converged" else f" ({status.replace('_', ' ')})"
            style: Style = {"color": COLOURS[named.index(name)], "marker": "o", "markersize": 3}
            lines.append((column, style | {"label": legend_label(name, 24) + note}))
        else:
            lines.append((column, {"color": "#b8c1cc", "linewidth": 0.8, "zorder": 1}))
    _draw_decline(fit, axes, lines)


def _draw_decline(fit: Fit, axes: Axes, lines: list[tuple[Floats, Style]]) -> None:
    """A parameter that is fixed, or held at its edge, has no variance and so no point."""
    clones = np.array([rung.clones for rung in fit.result.rungs])
    if len(clones) == 1:
        return say(axes, "One number of clones shows no trend.")
    if not (lines := [(values, style) for values, style in lines if values[0] > 0.0]):
        return say(axes, "No parameter varies.")
    for values, style in lines:
        axes.plot(clones, np.where(values > 0.0, values / values[0], np.nan), **style)
    label = "1/K" if clones[0] == 1 else f"{clones[0]:,}/K"
    axes.plot(clones, clones[0] / clones, label=label, **GUIDE)
    axes.set_yscale("log")
    label_clones(axes, clones.tolist())
    label_logarithmic(axes.yaxis)
    axes.set_ylabel(f"Share of the value at K = {clones[0]:,}")
    axes.legend(loc="lower left", fontsize=8.5 if len(lines) < 4 else 7.5)


def _draw_quantiles(fit: Fit, axes: Axes) -> None:
    top = fit.result.rungs[-1]
    # Draws that press on an edge are never Normal, and the verdict does not ask them to be.
    inside = np.array(fit.result.parameter_status) != "boundary"
    if not (np.ptp(top.draws[..., inside], axis=(0, 1)) > 0.0).any():
        return say(axes, "Every parameter is fixed or on an edge.")
    expected, observed, degrees = chi_square_pairs(replace(top, draws=top.draws[..., inside]))
    axes.plot(expected, observed, **dots(len(observed), alpha=0.7))
    axes.plot([0.0, expected[-1]], [0.0, expected[-1]], **GUIDE)
    axes.set_xlabel(f"Chi-square quantile, {degrees} d.f.")
    axes.set_ylabel(f"Squared distance at K = {top.clones:,}")


def _draw_paths(fits: Mapping[str, Fit], name: str, axes: Axes) -> None:
    counts: list[int] = []
    for colour, (label, fit) in zip(COLOURS, fits.items(), strict=False):
        if name not in free_parameters(fit):
            continue
        result, index = fit.result, fit.result.names.index(name)
        estimate = result.estimate[index]
        counts += [rung.clones for rung in result.rungs]
        # A parameter without meaning is held at an arbitrary value, which is no estimate.
        rungs = [r for r in result.rungs if np.isfinite(estimate) or np.ptp(r.draws[..., index])]
        if not rungs:
            continue
        clones, means = [r.clones for r in rungs], [r.mean[index] for r in rungs]
        low, high = np.transpose([np.quantile(r.draws[..., index], [0.025, 0.975]) for r in rungs])
        axes.fill_between(clones, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.vlines(clones, low, high, color=colour, alpha=0.4, linewidth=0.8)
        axes.plot(clones, means, color=colour, marker="o", label=legend_label(label))
        if len(fits) == 1:
            status = result.parameter_status[index].replace("_", " ")
            known = np.isfinite(estimate)
            text = f"Estimate {estimate:.4g}" if known else "No estimate"
            text += "" if status == "converged" else f" ({status})"
            (guide,) = axes.plot(clones[:1], [np.nan], linestyle="none")
            guide = axes.axhline(estimate, **GUIDE) if known else guide
            axes.legend([guide], [text], loc="upper right")
    if not axes.lines:
        return say(axes, "This parameter has no meaning in this fit.")
    label_clones(axes, counts)
    if len(fits) > 1:
        axes.legend()
