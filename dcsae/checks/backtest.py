"""Forecasts of the table's own past, set against what was then observed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from dcsae.arrays import check_level, is_count
from dcsae.assembly.structure import Structure
from dcsae.columns.labels import match_labels
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError, warn
from dcsae.prediction.observed import Observed
from dcsae.prediction.predictive import unshared_periods
from dcsae.prediction.predictor import Predictor, Refitter
from dcsae.prediction.streaming import summarise_draws
from dcsae.table.later import check_forecastable
from dcsae.table.panel import Panel

# Areas miss too often if their coverage is this far short, and chance would do that this rarely.
_SHORTFALL, _RARE_FOR_AREAS = 0.05, 1e-3
_RARE_FOR_TOTALS = 0.04  # under 5%, so that one miss in one origin raises no alarm


def backtest(
    predictor: Predictor, refit: Refitter, origins: int | Iterable[Any], horizon: int, level: float
) -> pd.DataFrame:
    """Return the table of `ModelFit.backtest`."""
    check_level(level)
    panel = predictor.structure.panel
    steps, lines = plan(panel, origins, horizon), []
    times = panel.labels()["time"].groupby(panel.period).first()
    for origin, target in steps:
        try:
            scores = _score(predictor, refit, origin, target, level)
        except InputError as error:
            raise InputError(f"With the data up to {show(times[origin])}: {error}") from None
        lines.append({"origin": times[origin], "time": times[target], **scores})
    table = pd.DataFrame(lines)
    notes, cautions = _reading(table, level, predictor.structure)
    for caution in cautions:
        warn(caution)
    table.attrs = {"level": level, "horizon": horizon, "notes": [*notes, *cautions]}
    return table


def plan(panel: Panel, origins: Any, horizon: int) -> list[tuple[int, int]]:
    """Check a request, and return the period of each origin with the period to forecast."""
    check_forecastable(panel)
    if panel.covariance is not None:
        raise InputError(
            "A backtest needs independent sampling errors: a period that shares its sample with "
            "the past would flatter the forecasts. Keep periods that do not overlap."
        )
    if not (is_count(horizon) and horizon >= 1):
        raise InputError(f"horizon must be a whole number from 1 up; got {horizon!r}.")
    times = panel.labels()["time"][panel.sampled].groupby(panel.period[panel.sampled]).first()
    usable, chosen = list(map(show, times.iloc[:-horizon])), np.array([-1])
    if is_count(origins) and 1 <= origins <= len(usable):
        chosen = np.arange(len(usable) - origins, len(usable))
    elif isinstance(origins, Iterable) and not isinstance(origins, str):
        chosen = np.unique(match_labels(usable, list(map(show, origins))))
    if not len(chosen) or chosen[0] < 1:
        raise InputError(
            f"A backtest takes a count of periods from 1 to {max(len(usable) - 1, 0)}, or a list "
            f"of times among {quoted(usable[:0:-1], 6) or 'none'}; got {origins!r}."
        )
    return [(times.index[k], times.index[k + horizon]) for k in chosen]


def _score(
    predictor: Predictor, refit: Refitter, origin: int, target: int, level: float
) -> dict[str, Any]:
    panel = predictor.structure.panel
    # An area that starts later keeps its first row, so that the areas keep their numbers.
    is_first = np.diff(panel.area, prepend=-1) > 0
    known = panel.take(np.flatnonzero((panel.period <= target) | is_first))
    past = known.without_responses(known.period > origin).with_design()
    again = refit(past, predictor.result.fixed)

    rows = np.flatnonzero(known.sampled & (known.period == target))
    law, real = Observed(again, "hamilton", level, None, None, rows), known.take(rows)
    areas, count, is_normal = law.summary(), law.draw_count(None), real.family.is_normal
    unit = np.ones(len(rows)) if is_normal else real.size
    (low, high), limits = (real.direct,) * 2 if is_normal else real.bounds, unit * areas.limits.T
    printed, weight = ~real.suppressed, 1.0 / len(rows) if is_normal else 1.0
    totals, estimate = [], weight * (unit @ areas.estimate)
    for block in law.blocks(count):
        values = unit * block
        # Suppressed counts are in neither total. To pick the rows by their outcome would bias it.
        ranges = real.censoring.ranges if real.censoring else ()
        hidden = np.any([r.holds(values.round(6)) for r in ranges], axis=0) * values
        totals.append(weight * (values - hidden).sum(axis=1, keepdims=True))
        estimate -= hidden.sum() / count
    ends = summarise_draws(lambda: totals, np.array([estimate]), count, law.tail).limits[0]
    observed, slack = weight * low[printed].sum(), 0.0 if is_normal else 1e-6
    errors = np.abs(low - unit * areas.estimate)[printed]
    return {
        "areas": len(np.unique(real.area)),
        "observed": observed,
        "estimate": estimate,
        "lower": ends[0] if is_normal else ends[0].round(6),
        "upper": ends[1] if is_normal else ends[1].round(6),
        "inside": bool(ends[0] - slack <= observed <= ends[1] + slack),
        "areas_inside": np.mean((limits[0] - slack <= high) & (low <= limits[1] + slack)),
        "mean_absolute_error": errors.mean() if errors.size else np.nan,
        "status": again.result.status,
    }


def _reading(
    table: pd.DataFrame, level: float, structure: Structure
) -> tuple[list[str], list[str]]:
    """The table in words: what holds anyway, and what should worry the reader."""
    count, inside, rows = len(table), int(table["inside"].sum()), int(table["areas"].sum())
    share = float(np.average(table["areas_inside"], weights=table["areas"]))
    what = "means over the areas" if structure.panel.family.is_normal else "total counts"
    score = (
        f"In the backtest, {inside} of {count} {what} and {share:.1%} of the areas' values were "
        f"inside their {100 * level:g}% intervals."
    )
    notes = ["Suppressed counts are in neither the totals nor their forecasts."]
    notes, cautions = notes * (structure.panel.censoring is not None), []
    areas_miss = (
        share < level - _SHORTFALL
        and bdtrc(round((1 - share) * rows) - 1, rows, 1 - level) < _RARE_FOR_AREAS
    )
    if areas_miss or bdtrc(count - inside - 1, count, 1.0 - level) < _RARE_FOR_TOTALS:
        remedy = " ".join(unshared_periods(structure))
        cautions.append(
            f"{score} That is too many misses for chance: do not rely on this model's forecast "
            f"intervals. {remedy or 'Look for a missing trend, season or break in the series.'}"
        )
    else:
        notes.insert(0, score)
    if len(unsound := table["origin"][~table["status"].isin(["converged", "boundary"])]):
        cautions.append(f"The backtest's refits are unsound at {quoted(map(show, unsound))}.")
    return notes, cautions
