"""The sections that every fit has: its parameters, and the evidence of convergence."""

import math

import numpy as np
import pandas as pd

from dcsae.errors import InputError
from dcsae.forks import map_in_forks
from dcsae.likelihood.curves import Profile
from dcsae.models.display import error_kind, how_fitted
from dcsae.models.fit import Fit
from dcsae.plots.choices import free_parameters, telling_parameters
from dcsae.plots.clones import convergence_charts, path_charts
from dcsae.plots.likelihood import profile_chart
from dcsae.prediction.predictor import Predictor
from dcsae.report.blocks import Block, Column, Section
from dcsae.report.pictures import pictures
from dcsae.report.tables import NOTHING, aligned, number_column, rounded, short_table, text_column

_MOST_PATHS, _MOST_PROFILES = 9, 6
_SLOW_LIKELIHOOD = 5000.0  # microseconds per call; a profile takes some hundreds of calls
_WORTH_A_PROCESS = 100.0
_DIAGNOSTICS = {
    "lambda_max": "Largest eigenvalue",
    "lambda_ratio": "Share of the first",
    "ms_error": "QQ mean squared error",
    "r_squared": "QQ 1 \N{MINUS SIGN} R²",
    "r_hat": "R-hat",
}


def parameter_section(
    fit: Fit, summary: pd.DataFrame, level: float, profiles: list[Profile]
) -> Section:
    headings = {"estimate": "Estimate", "lower": "Lower", "upper": "Upper", "se": "Std. error"}
    columns = [
        text_column("Parameter", summary.index, "name"),
        *(number_column(heading, summary[name]) for name, heading in headings.items()),
        text_column("Status", summary["status"].str.replace("_", " "), "flag"),
    ]
    text = f"{how_fitted(fit.result)}, with {100 * level:.6g}% confidence intervals."
    if meanings := fit.description.meanings:
        columns.append(text_column("Meaning", [meanings[name] for name in summary.index]))
    if scale := fit.description.scale:
        text += f" The parameters are on the {scale} scale."
    notes = [
        f"The profile likelihood leaves {profile.parameter} less certain than this table does: "
        f"from {rounded(profile.lower)} to {rounded(profile.upper)}."
        for profile in profiles
        if _reaches_beyond(profile, *summary.loc[profile.parameter, ["lower", "upper"]])
    ]
    notes += _slow_series(fit.predictor) if fit.predictor and fit.result.is_sound else []
    if summary[list(headings)].isna().any(axis=None):
        notes.append(f"A dash ({NOTHING}) stands for a figure that does not exist in this fit.")
    criteria = {"Log-likelihood": fit.log_likelihood, "AIC": fit.aic, "BIC": fit.bic}
    if known := [
        f"{name} {value:,.2f}" for name, value in criteria.items() if math.isfinite(value)
    ]:
        error = fit.result.log_likelihood_error
        doubt = (
            f" The log-likelihood's {error_kind(fit.result)} is {error:.2g}."
            if error >= 0.005
            else ""
        )
        notes.append(f"{', '.join(known)}.{doubt}")
    block = Block(text=[text], table=short_table(*columns), notes=notes)
    return Section("parameters", "Parameters", [block])


def _slow_series(predictor: Predictor) -> list[str]:
    """Say so if a variance is 0 because a slow series has taken its place."""
    space, point = predictor.space, predictor.maximum
    variances = np.flatnonzero(space.is_variance)
    if not (vanished := [space.names[i] for i in variances if space.free[i] and point[i] == 0.0]):
        return []
    return [
        f"With {' and '.join(vanished)} at 0 there are still lasting differences. At "
        f"{space.names[rho]} = {point[rho]:.3g} the series change so slowly that they carry "
        f"them, with a variance of {rounded(point[variance], 3)}."
        for variance, rho in space.innovations
        if point[rho] >= 0.8 and point[variance] > 0.0
    ]


def _reaches_beyond(profile: Profile, lower: float, upper: float) -> bool:
    return max(lower - profile.lower, profile.upper - upper) > 0.25 * (upper - lower)


def convergence_section(fit: Fit, profiles: list[Profile]) -> Section:
    if fit.clones == "limit":
        text = (
            "No clones were sampled. The likelihood was maximised directly, which gives the answer "
            "that infinitely many clones would."
        )
        blocks = [Block(text=[text])]
    else:
        blocks = _clone_blocks(fit)
    if profiles:
        text = (
            "How much worse the fit becomes as one parameter moves and the others adjust. The "
            "shaded values are those that the data do not rule out. Away from an edge the table of "
            "parameters gives Wald intervals, which can differ from these."
        )
        charts = [profile_chart(profile) for profile in profiles]
        blocks.append(Block("Profile likelihoods", [text], pictures(charts), folded=True))
    return Section("convergence", "Convergence", blocks)


def _clone_blocks(fit: Fit) -> list[Block]:
    text = (
        "Data cloning fits the model to K copies of the data. If the data determine the "
        "parameters, the variance of the draws falls in step with the dashed line as K grows, and "
        "the draws become Normal, which puts the points of the last chart on its line. A variance "
        "that levels off marks a parameter that is not estimable."
    )
    notes = []
    if "boundary" in fit.result.parameter_status:
        notes.append(
            "A parameter on an edge follows no such rule, and is left out of the last chart. Its "
            "line ends where the fit starts to hold it at the edge."
        )
    blocks = [Block(text=[text], pictures=pictures(convergence_charts(fit)), notes=notes)]
    if names := telling_parameters(fit, _MOST_PATHS):
        text = "Each mean should settle as K grows. The band holds 95% of the draws at each K."
        if len(names) < (count := len(free_parameters(fit))):
            text += f" {len(names)} of the {count:,} parameters are shown."
        paths = pictures(path_charts({"": fit}, names))
        blocks.append(Block("Estimates against the number of clones", [text], paths, folded=True))
    table = fit.diagnostics
    columns = [
        Column("Clones", "number", aligned(table.index, 0)),
        *(number_column(heading, table[name], 3) for name, heading in _DIAGNOSTICS.items()),
        Column("Effective draws", "number", aligned(table["ess"], 0)),
        Column("Divergences", "number", aligned(table["divergences"], 0)),
    ]
    text = "The estimates come from the last row. The rows above it only show the trend."
    return [*blocks, Block("Diagnostics", [text], table=short_table(*columns), folded=True)]


def quick_profiles(fit: Fit, level: float) -> list[Profile]:
    """Profiles of the parameters that have an edge, where they are at hand or quick to trace."""
    result, cost = fit.result, fit.predictor.likelihood.cost if fit.predictor else 0.0
    if fit.predictor:
        if cost > _SLOW_LIKELIHOOD or fit.status == "not_converged":
            return []
        wanted = np.isfinite(result.lower_limit) & np.isfinite(result.estimate)
        names = telling_parameters(fit, _MOST_PROFILES)
        names = [name for name in names if wanted[result.names.index(name)]]
    else:
        # A bare fit reads the curves that were kept, and starts no simulation.
        fit, names = Fit(result, fit.description), list(result.profiles)[:_MOST_PROFILES]

    def trace(name: str) -> Profile | None:
        try:
            return fit.profile(name, level)
        except InputError:  # the curve stops short of the interval's ends
            return None

    return list(filter(None, (map_in_forks if cost > _WORTH_A_PROCESS else map)(trace, names)))
