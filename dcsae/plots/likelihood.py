"""Profile likelihood curves."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import chdtri

from dcsae.arrays import check_level
from dcsae.errors import InputError
from dcsae.likelihood.curves import Profile
from dcsae.models.fit import Fit
from dcsae.plots.canvas import BLUE, GUIDE, Plot, figure_of, say
from dcsae.plots.choices import check_fit, chosen_parameters, disclosures


def profiles(
    fit: Fit, parameters: str | Iterable[str] | None = None, *, level: float = 0.95
) -> Figure:
    """Plot profile likelihoods, as the deviance from the maximum, with their intervals.

    Parameters
    ----------
    fit : Fit
    parameters : str or list of str, optional
        By default all that are not fixed, up to 12. One whose profile cannot be traced gets the
        reason in place of a curve.
    level : float

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If none of the profiles can be traced.
    """
    check_level(level)
    names, notes = chosen_parameters(check_fit(fit), parameters)
    charts, refusals = [], []
    for name in names:
        try:
            charts.append(profile_chart(fit.profile(name, level)))
        except InputError as refusal:
            refusals.append(refusal)
            charts.append(Plot(name, partial(say, message=str(refusal)), height=2.8))
    if len(refusals) == len(names):
        raise refusals[0]
    return figure_of(charts, 2 if len(charts) == 4 else 3, [*notes, *disclosures(fit)])


def profile_chart(profile: Profile) -> Plot:
    return Plot(profile.parameter, partial(_draw_profile, profile), height=2.8)


def _draw_profile(profile: Profile, axes: Axes) -> None:
    from scipy.interpolate import PchipInterpolator

    curve = profile.curve[np.isfinite(profile.curve["deviance"])].drop_duplicates("value")
    if np.isnan(profile.estimate) and len(curve) > 2:
        # With no maximum the trace runs off in ever longer strides, which would hide its bend.
        gaps = np.diff(curve["value"])
        distance = (curve["value"] - curve["value"].iloc[gaps.argmin()]).abs()
        if distance.max() > 1e6 * gaps.min() and (near := distance < 200.0 * gaps.min()).sum() > 2:
            curve = curve[near]
    values, deviance = curve["value"].to_numpy(), curve["deviance"].to_numpy()
    cutoff = float(chdtri(1, 1.0 - profile.level))
    if len(values) > 1:
        # The deviance is nearly a parabola about an inner maximum, and a line from an edge.
        power = 2.0 if 0 < deviance.argmin() < len(values) - 1 else 1.0
        straight = deviance ** (1.0 / power) * np.sign(values - values[deviance.argmin()])
        fine = np.union1d(values, np.linspace(values[0], values[-1], 200))
        axes.plot(fine, np.abs(PchipInterpolator(values, straight)(fine)) ** power, color=BLUE)
    if (errors := curve["mc_error"].to_numpy()).any():
        # Two standard errors of twice the fall.
        axes.errorbar(values, deviance, 4.0 * errors, fmt="none", color=BLUE, linewidth=0.8)
    if np.isfinite(profile.estimate):
        axes.plot([profile.estimate], [0.0], "o", color=BLUE, markersize=6, clip_on=False)
    axes.axhline(cutoff, **GUIDE)
    label = f"{100 * profile.level:.6g}% interval: {profile.lower:.4g} to {profile.upper:.4g}"
    ends = np.clip([profile.lower, profile.upper], values[0], values[-1])
    band = axes.axvspan(*ends, color=BLUE, alpha=0.1, linewidth=0)
    axes.legend([band], [label.replace("inf", "∞")], loc="upper center", framealpha=0.9)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set(ylim=(-0.05 * cutoff, 2.2 * cutoff), ylabel="Deviance", xlabel="Value")
