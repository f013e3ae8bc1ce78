"""The model checks, with a plain reading of each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dcsae.plots.checks import comparison_charts, residual_charts
from dcsae.plots.estimates import Estimates
from dcsae.publishing.area_inference import AreaInference
from dcsae.report.blocks import Block, Section, pictures
from dcsae.report.tables import NOTHING, percentage, rounded, short_table, text_column

# A doubt needs a departure that is both rare by chance and large enough to matter: small tables
# would otherwise raise false alarms, and large ones would fail for trifles.
_RARE, _RARE_SCORE = 0.001, 3.3


@dataclass(frozen=True)
class Finding:
    """One measure of the residuals. `doubt` is empty unless it speaks against the model."""

    name: str
    value: float
    ideal: str
    doubt: str


def findings(fit: AreaInference, measures: pd.Series) -> list[Finding]:
    """Read the measures of ``fit.model_checks()``."""
    panel = fit.panel
    residuals = pd.Series(fit.predictor.residuals(fit.seed)[1]).dropna()
    count = max(len(residuals), 1)
    pairs = max(count - len(np.unique(panel.area[residuals.index])), 1)
    mean, sd, skewness, kurtosis, correlation = (
        measures[f"residual_{name}"]
        for name in ("mean", "sd", "skewness", "kurtosis", "autocorrelation")
    )

    def departs(distance: float, size: float) -> bool:
        return bool(abs(distance) > max(0.1, _RARE_SCORE / np.sqrt(size)))

    not_normal = bool(measures["normality_p_value"] < _RARE)
    off_centre = "The residuals are not centred on 0: the regression may lack a term."
    spread = (
        "The data vary more than the model allows, so the intervals may be too narrow."
        if sd > 1.0
        else "The data vary less than the model expects: their sampling error may be overstated."
    )
    skewed = "The residuals are skewed: a transformation or another covariate may help."
    heavy = (
        "Some residuals are far larger than the model expects; their intervals may be too narrow."
    )
    found = [
        Finding("Mean", mean, "0", off_centre * departs(mean, count)),
        Finding("Standard deviation", sd, "1", spread * departs(sd - 1.0, 2 * count)),
        Finding("Skewness", skewness, "0", skewed * (not_normal and bool(abs(skewness) > 0.5))),
        Finding("Excess kurtosis", kurtosis, "0", heavy * (not_normal and bool(kurtosis > 1.0))),
    ]
    if panel.time_column is not None:
        serial = "An area's successive residuals are related: the model misses some of its course."
        shared = "The areas move together over time in a way that the model does not capture."
        share, p_value = _share_of_time(residuals, panel.period[residuals.index])
        found += [
            Finding(
                "Correlation over time", correlation, "0", serial * departs(correlation, pairs)
            ),
            Finding(
                "Share explained by time", share, "0", shared * (p_value < _RARE and share > 0.05)
            ),
        ]
    return found


def _share_of_time(residuals: pd.Series, period: np.ndarray) -> tuple[float, float]:
    """The adjusted R² and the p-value of a one-way analysis of variance by time."""
    count, times = len(residuals), len(np.unique(period))
    within = float(((residuals - residuals.groupby(period).transform("mean")) ** 2).sum())
    if not (1 < times < count and within > 0.0):
        return np.nan, np.nan
    total, noise = float(((residuals - residuals.mean()) ** 2).sum()), within / (count - times)
    ratio = (total - within) / (times - 1) / noise
    return 1.0 - noise * (count - 1) / total, float(fdtrc(times - 1, count - times, ratio))


def check_section(estimates: Estimates, measures: pd.Series, found: list[Finding]) -> Section:
    text = (
        "If the model describes the data, the standardised residuals are standard Normal: they "
        "follow the line of the QQ plot, show no pattern, and about 5% lie beyond ±1.96. "
        f"Here {percentage(measures['share_beyond_1.96'])} do."
    )
    values = [
        NOTHING if np.isnan(one.value) else f"{round(one.value, 2) + 0.0:.2f}" for one in found
    ]
    readings = [
        "doubtful" if one.doubt else "too few data" if np.isnan(one.value) else "no concern"
        for one in found
    ]
    table = short_table(
        text_column("Residuals", [one.name for one in found], "name"),
        text_column("Found", values, "number"),
        text_column("Ideal", [one.ideal for one in found], "number"),
        text_column("Reading", readings, "flag"),
    )
    comparison = [
        "The model's estimates should scatter about the line of equality, drawn in from the "
        "extremes, and have the smaller standard errors."
    ]
    if np.isfinite(gain := measures["median_gain"]):
        comparison.append(
            f"The model is the more precise for {percentage(measures['share_gaining'])} of the "
            "direct estimates."
        )
        comparison.append(
            f"A typical one would need {rounded(gain, 2)} times its sample to match the model."
            if gain >= 1.1
            else "The typical gain is slight: the model adds little to the direct estimates."
        )
    blocks = [
        Block(text=[text], pictures=pictures(residual_charts(estimates.fit, per=estimates.per))),
        Block(table=table, notes=[one.doubt for one in found if one.doubt]),
        Block(
            "Against the direct estimates",
            [" ".join(comparison)],
            pictures(comparison_charts(estimates)),
        ),
    ]
    return Section("checks", "Model checks", blocks)
