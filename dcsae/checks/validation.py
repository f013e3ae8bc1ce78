"""Splitting the data into two independent parts, to refit to one and score on the other."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from dcsae.arrays import Floats, check_level, is_count, is_number
from dcsae.errors import InputError, warn
from dcsae.families import CountFamily
from dcsae.families.base import Sample
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.predictor import Predictor, Refitter
from dcsae.prediction.summaries import summarise
from dcsae.table.panel import Panel

# A coverage is too low if it falls short by this much, and by so many of its standard errors.
_SHORTFALL, _STANDARD_ERRORS = 0.03, 3.0
_SLIGHT_GAIN = 0.9  # a ratio of errors above which the model is said to add little


def validate(
    predictor: Predictor, refit: Refitter, share: float, repeats: int, seed: int, level: float
) -> pd.DataFrame:
    """Return the table of `ModelFit.validate`."""
    panel = predictor.structure.panel
    check_level(level)
    if not (is_number(share) and 0.0 < share < 1.0):
        raise InputError(f"share must lie between 0 and 1, such as 0.5; got {share!r}.")
    if not (is_count(repeats) and repeats >= 1):
        raise InputError(f"repeats must be a whole number from 1 up; got {repeats!r}.")
    check_splittable(panel)
    predictor.warn_if_unsound()
    generators = (np.random.default_rng([seed, 7, k]) for k in range(repeats))
    scores = (_score(predictor, refit, float(share), level, rng) for rng in generators)
    table = pd.DataFrame({"repeat": k + 1, **score} for k, score in enumerate(scores))
    notes, cautions = _reading(table, share, level, panel)
    for caution in cautions:
        warn(caution)
    table.attrs = {"share": share, "level": level, "seed": seed, "notes": [*notes, *cautions]}
    return table


def check_splittable(panel: Panel) -> None:
    """Refuse data that have no two independent parts."""
    seen = panel.sampled
    if not panel.size[seen & ~panel.is_apart].any():
        raise InputError("Cannot validate by splitting the data: every response is exact.")
    try:
        low = panel.bounds[0][seen]
        panel.family.split(Sample(low, panel.size[seen], 0.0), 0.5, np.random.default_rng(0))
    except ValueError as error:
        raise InputError(f"Cannot validate by splitting the data: {error}") from None


def _score(
    predictor: Predictor, refit: Refitter, share: float, level: float, rng: np.random.Generator
) -> dict[str, Any]:
    structure, result = predictor.structure, predictor.result
    panel, seen = structure.panel, structure.panel.sampled
    whole = Sample(_completed(predictor, rng), panel.size[seen], structure.own(predictor.point))
    noise = None
    if panel.covariance is not None:
        noise = structure.layout.system.draw_errors(panel.size, 1, rng)[0, seen]
    first, second = panel.family.split(whole, share, rng, noise)
    fixed = {name: at for name, at in result.fixed.items() if not name.startswith("apart[")}
    if (name := structure.layout.names[-1]) in fixed and panel.family.parameters:
        fixed[name] = first.own
    try:
        again = refit(_panel_of(panel, first, share), fixed)
    except InputError as error:
        raise InputError(f"With a share of {share:g} of the data: {error}") from None

    rows = np.flatnonzero((second.size > 0.0) & ~panel.is_apart[seen])
    if not again.result.is_sound:
        return {"rows": 0, "coverage": np.nan, "mse_ratio": np.nan, "status": again.result.status}
    law = again.mixture("hamilton", result.seed).take(np.flatnonzero(seen)[rows])
    first, second = (Sample(part.y[rows], part.size[rows], part.own) for part in (first, second))
    # The family's parameter is the refit's, so that the second part has no say in its own interval.
    own = again.structure.own(again.point) * share / (1.0 - share)
    return {
        "rows": len(rows),
        "coverage": _inside(panel, law, second._replace(own=own), level).mean(),
        "mse_ratio": _error_ratio(panel, law, first, second),
        "status": again.result.status,
    }


def _completed(predictor: Predictor, rng: np.random.Generator) -> Floats:
    """Return the sampled responses, with each suppressed count drawn from within its range."""
    panel = predictor.structure.panel
    y, rows = panel.y.copy(), np.flatnonzero(panel.suppressed)
    if rows.size and isinstance(family := panel.family, CountFamily):
        law = predictor.mixture("plugin", predictor.result.seed).take(rows)
        scores = rng.normal(size=(len(rows), 1))
        theta = np.vstack(law.by_chunks(lambda some, part: part.from_scores(scores[some])))
        low, high, size = (values[rows, None] for values in (*panel.bounds, panel.size))
        counts = low + np.arange((high - low).max() + 2)
        possible = (counts > 0.0) & (counts <= np.minimum(high + 1.0, family.most(size)))
        own = predictor.structure.own(predictor.point)
        reached = family.tail(np.where(possible, counts, 1.0), size, own, theta)
        chances = -np.diff(np.where(possible, reached, counts == 0.0), axis=1)
        chances = np.log(chances.clip(1e-300)) - np.where(counts[:, :-1] > high, np.inf, 0.0)
        below = softmax(chances, axis=1).cumsum(axis=1) < rng.uniform(size=(len(rows), 1))
        y[rows] = np.minimum(low[:, 0] + below.sum(axis=1), high[:, 0])
    return y[panel.sampled]


def _panel_of(panel: Panel, part: Sample, share: float) -> Panel:
    """Return the table with one part as its data, but for rows apart or without a trial."""
    y, size = panel.y.copy(), panel.size.copy()
    y[panel.sampled], size[panel.sampled] = part.y, part.size
    matrices = panel.covariance and tuple(matrix / share for matrix in panel.covariance)
    thinned = replace(panel, y=y, size=size, covariance=matrices, censoring=None, given=None)
    is_empty = (size == 0.0) & (not panel.family.is_normal)
    return replace(thinned, doubts=(), population=None).without_responses(is_empty | panel.is_apart)


def _inside(panel: Panel, law: Mixture, part: Sample, level: float) -> Floats:
    """Return how far each response is inside its interval.

    A count that straddles a limit is inside by the share of its probability that is. Whole counts
    would otherwise make every interval look too wide.
    """
    if isinstance(family := panel.family, CountFamily):
        above, reached = (
            chance_above(family, part.own, y, part.size, law) for y in (part.y, part.y - 1.0)
        )
        ends = np.clip([above, reached + 1e-12], 0.5 - 0.5 * level, 0.5 + 0.5 * level)
        return ((ends[1] - ends[0]) / np.maximum(reached + 1e-12 - above, 1e-12)).clip(0.0, 1.0)
    noisy = replace(law, sds=np.sqrt(law.sds**2 + part.size[:, None]))
    scores = np.vstack(noisy.by_chunks(lambda rows, some: some.to_scores(part.y[rows, None])))[:, 0]
    return 1.0 * (np.abs(scores) <= ndtri(0.5 + 0.5 * level))


def _error_ratio(panel: Panel, law: Mixture, first: Sample, second: Sample) -> float:
    """The model's squared distance from the second part is its own error plus that part's."""
    family = panel.family
    estimate = summarise(law, None if family.link is None else family.link.inverse, []).estimate
    errors = (estimate - family.direct(second.y, second.size)) ** 2 - _noise(panel, second)
    known = np.isfinite(errors + (direct := _noise(panel, first)))
    return max(errors[known].sum(), 0.0) / direct[known].sum() if direct[known].any() else np.nan


def _noise(panel: Panel, part: Sample) -> Floats:
    """Estimate each direct estimate's variance from itself, without bias; NaN from one trial."""
    family, zero = panel.family, np.zeros(len(part.y))
    with np.errstate(divide="ignore", invalid="ignore"):
        direct = family.direct(part.y, part.size)
        plain, less = (
            family.direct_variance(direct, zero - k, part.size, part.own) for k in (0, 1)
        )
        # A noisy value in a variance that is quadratic adds this multiple of the variance itself.
        return plain / np.where((factor := 1.0 + (plain - less)) > 1e-9, factor, np.nan)


def _reading(
    table: pd.DataFrame, share: float, level: float, panel: Panel
) -> tuple[list[str], list[str]]:
    """The table in words: what holds anyway, and what should worry the reader."""
    sound = table[table["status"].isin(["converged", "boundary"])]
    if sound.empty:
        return [], ["No refit to a part of the data was sound. Validate with a larger share."]
    coverage, ratio = sound["coverage"].mean(), sound["mse_ratio"].mean()
    covered = (
        f"Refitted to {share:.0%} of the data, the model's {100 * level:g}% intervals covered "
        f"{coverage:.1%} of what was held out."
    )
    notes, cautions = [], []
    # The repeats share their data, so together they count for little more than one.
    error = np.sqrt(level * (1.0 - level) / sound["rows"].mean())
    if level - coverage > max(_SHORTFALL, _STANDARD_ERRORS * error):
        cautions.append(f"{covered} That is too little for chance: settle the fit's doubts first.")
    else:
        notes.append(covered)
    if np.isfinite(ratio):
        scale = f", on the {panel.transform.name} scale" if panel.transform else ""
        verdict = " The model adds little to them." if ratio > _SLIGHT_GAIN else ""
        notes.append(
            f"Its mean squared error was {ratio:.2f} of the direct estimates'{scale}.{verdict}"
        )
    if panel.suppressed.any():
        notes.append(
            f"The {panel.suppressed.sum():,} suppressed counts were first drawn from the fit, "
            "within their ranges, which flatters the model."
        )
    if len(sound) < len(table):
        cautions.append(f"{len(table) - len(sound)} unsound refits are left out of these figures.")
    return notes, cautions
