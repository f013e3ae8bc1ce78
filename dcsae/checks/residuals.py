"""The shape of the residuals, with a plain reading of each measure."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dcsae.arrays import Bools, Floats, Ints
from dcsae.columns.findings import Doubt
from dcsae.columns.rows import show
from dcsae.table.panel import Panel

# A doubt needs a departure that is both rare by chance and large enough to matter: small tables
# would otherwise raise false alarms, and large ones would fail for trifles.
_RARE, _RARE_SCORE = 0.001, 3.3
_SKEWED, _HEAVY, _FAR = 0.5, 1.0, 3.0  # a skewness, an excess kurtosis and a single residual
# The names of the findings.
MEAN, SPREAD, SKEW, TAILS = "Mean", "Standard deviation", "Skewness", "Excess kurtosis"
SERIAL, TIME, STRATA = (
    "Correlation over time",
    "Share explained by time",
    "Share explained by strata",
)
MORAN = "Likeness of neighbours (Moran's I)"
_TRIFLE = 0.1  # a departure from the ideal that does no harm, however many rows show it
_LEAST_SHARE = 0.05  # of the residuals' variance, below which a pattern does no harm


@dataclass(frozen=True)
class Finding:
    """One measure of the residuals, and a doubt if it speaks against the model."""

    name: str
    value: float
    ideal: str
    doubt: Doubt | None


def measures(residuals: Floats, area: Ints) -> dict[str, float]:
    """Sum up the residuals that are not NaN. What they are too few for is NaN."""
    from scipy.stats import shapiro

    values = pd.Series(residuals).dropna()
    earlier = values.groupby(area[values.index]).shift()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Of constant or too few values, and of p-values past 5,000 values.
        warnings.simplefilter("ignore")
        return {
            "residual_mean": values.mean(),
            "residual_sd": values.std(),
            "residual_skewness": values.skew(),
            "residual_kurtosis": values.kurt(),
            "residual_autocorrelation": values.corr(earlier, min_periods=3),
            "share_beyond_1.96": (values.abs() > 1.96).mean(),
            "normality_p_value": shapiro(values).pvalue if values.nunique() > 2 else np.nan,
        }


def _shape(found: Mapping[str, float], margin: float = 1.0) -> tuple[bool, bool]:
    """Tell whether the residuals are skewed, and whether their tails are heavy."""
    is_odd = found["normality_p_value"] < margin * _RARE
    skewness, kurtosis = found["residual_skewness"], found["residual_kurtosis"]
    nearly = margin**-0.1  # a little less of either will do, for a margin
    return is_odd and abs(skewness) > nearly * _SKEWED, is_odd and kurtosis > nearly * _HEAVY


def in_the_tails(residuals: Floats, margin: float = 1.0) -> Bools:
    """Flag the largest residuals, if their shape speaks against the model."""
    size, found = np.abs(np.nan_to_num(residuals)), measures(residuals, np.arange(len(residuals)))
    return (size >= min(_FAR, size.max())) & any(_shape(found, margin))


def findings(panel: Panel, residuals: Floats) -> list[Finding]:
    """Read the measures. The doubts say what is wrong, and `Remedies` what to do about it."""
    found, known = measures(residuals, panel.area), ~np.isnan(residuals)
    mean, sd, skewness, kurtosis, correlation = list(found.values())[:5]
    count = max(int(known.sum()), 1)
    pairs = max(count - len(np.unique(panel.area[known])), 1)
    (is_skewed, is_heavy), large = _shape(found), in_the_tails(residuals)

    def departs(distance: float, size: float) -> bool:
        return bool(abs(distance) > max(_TRIFLE, _RARE_SCORE / np.sqrt(size)))

    def doubt(holds: bool, text: str, rows: Bools | bool = True) -> Doubt | None:
        return Doubt(text, np.broadcast_to(rows, len(residuals))) if holds else None

    off_centre = "The residuals are not centred on 0, which shifts every row."
    spread = (
        "The data vary more than the model allows, so every row's interval may be too narrow."
        if sd > 1.0
        else "The data vary less than the model expects, so every row may be smoothed too much."
    )
    most = f", most of all in {panel.name(large, first=np.abs(residuals))}" if large.any() else ""
    heavy = (
        f"Some residuals are far larger than the model expects{most}, so their intervals may be "
        "too narrow."
    )
    readings = [
        Finding(MEAN, mean, "0", doubt(departs(mean, count), off_centre)),
        Finding(SPREAD, sd, "1", doubt(departs(sd - 1.0, 2 * count), spread)),
        Finding(SKEW, skewness, "0", doubt(is_skewed, f"The residuals are skewed{most}.", large)),
        Finding(TAILS, kurtosis, "0", doubt(is_heavy, heavy, large)),
    ]
    readings += [_by_stratum(panel, residuals)] if panel.strata else []
    if panel.time_column is None:
        return readings
    serial = "An area's successive residuals are related, so every row's interval may be wrong."
    related = doubt(departs(correlation, pairs), serial)
    return [*readings, Finding(SERIAL, correlation, "0", related), _by_time(panel, residuals)]


def _by_level(
    panel: Panel, residuals: Floats, level: Ints, columns: list[str], name: str, text: str
) -> Finding:
    """The adjusted R² of a one-way analysis of variance. ``text`` has a place for the worst."""
    values = pd.Series(residuals).dropna()
    grouped = values.groupby(level[values.index])
    count, levels = len(values), grouped.ngroups
    within = float(((values - grouped.transform("mean")) ** 2).sum())
    if not (1 < levels < count and within > 0.0):
        return Finding(name, np.nan, "0", None)
    total, noise = float(((values - values.mean()) ** 2).sum()), within / (count - levels)
    share, ratio = 1.0 - noise * (count - 1) / total, (total - within) / (levels - 1) / noise
    if not (fdtrc(levels - 1, count - levels, ratio) < _RARE and share > _LEAST_SHARE):
        return Finding(name, share, "0", None)
    scores = (grouped.sum().abs() / np.sqrt(grouped.size())).sort_values(ascending=False)
    worst = scores.index[scores >= min(2.0, scores.iloc[0])]
    typed = panel.table[columns].groupby(level).first().loc[worst[:4]].astype(object)
    named = "; ".join(" ".join(map(show, labels)) for labels in typed.to_numpy())
    return Finding(name, share, "0", Doubt(text.replace("{}", named, 1), np.isin(level, worst)))


def _by_stratum(panel: Panel, residuals: Floats) -> Finding:
    text = (
        "The strata differ in a way that the formula does not capture, most of all {}, so "
        "standardising cannot remove their differences."
    )
    return _by_level(panel, residuals, panel.stratum, [*panel.strata], STRATA, text)


def _by_time(panel: Panel, residuals: Floats) -> Finding:
    text = (
        "The areas move together over time in a way that the model does not capture, most of all "
        "in {}."
    )
    return _by_level(panel, residuals, panel.period, [str(panel.time_column)], TIME, text)
