"""Sampling variances that are themselves estimates, from a few units each.

Each true variance is taken as inverse gamma about a variance function, and each estimate as a
scaled chi-square about its true value. A row's *expected* variance given its estimate is then the
variance of its sampling error, so a predictor that uses it has the MSPE that it reports.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import betaln, softmax

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.table.panel import Panel
from dcsae.table.response import sizes

_HALF_WEIGHT = 10.0  # degrees of freedom; with more, a row's own true variance dominates its noise
_STEPS = 60  # each goes half of the way, which leaves no error that matters
_SHAPES = 1.0 / np.linspace(0.1, 0.95, 35) ** 2  # evenly spread in the true variances' scatter
_SHAPES = np.append(1.0 / np.array([0.025, 0.05, 0.075]) ** 2, _SHAPES)


def smooth_variances(panel: Panel, sample_size: str | float) -> Panel:
    """``panel.size`` holds the estimates, and 0 where there is none."""
    rows, seen = panel.rows(), panel.sampled
    units, name = sizes(rows, sample_size, "sample_size")
    rows.refuse(
        seen & ~(units >= 1.0), f"The sample size ({name}) is missing or under 1", values=units
    )
    freedom = np.where(seen & (units > 1.0) & (panel.size >= 0.0), units - 1.0, 0.0)
    estimate = np.where(freedom > 0.0, panel.size * units, 0.0)  # of one unit's variance
    if np.count_nonzero(estimate) < 3:
        raise InputError(
            "sample_size needs a positive variance in three rows of two units or more."
        )
    basis = np.linalg.qr(panel.design / np.linalg.norm(panel.design, axis=0)).Q
    level = basis @ np.linalg.lstsq(basis[seen], panel.y[seen])[0]
    offered = {"the sample size": np.log(np.fmax(units, 1.0)), "the regression": level}
    offered = {k: x for k, x in offered.items() if np.ptp(x[freedom > 0]) > 1e-6 * np.abs(x).max()}
    fits = {}
    for chosen in (c for k in range(len(offered) + 1) for c in combinations(offered, k)):
        function = _variance_function(estimate, freedom, [offered[k] for k in chosen])
        heights = _heights(estimate / function, freedom)
        # A term must earn its place, by Schwarz's criterion.
        merit = heights.max() - np.log(function[estimate > 0.0]).sum()
        merit -= 0.5 * len(chosen) * np.log(np.count_nonzero(estimate))
        fits[merit] = chosen, function, heights
    chosen, function, heights = fits[max(fits)]
    # A variance of 0 comes from ties, and says little of the row's own.
    half = 0.5 * freedom * (estimate > 0.0)
    trust = (half[:, None] / (half[:, None] + _SHAPES - 1.0)) @ softmax(heights)
    smoothed = (function + trust * (estimate - function)) / np.where(units > 0.0, units, np.nan)
    note = (
        f"The sampling variances were smoothed towards a unit variance that "
        f"{'depends on ' + ' and '.join(chosen) if chosen else 'is the same for all rows'}. A "
        f"typical row keeps {np.median(trust[seen]):.0%} of its own estimate."
    )
    return replace(panel, size=smoothed, notes=(*panel.notes, note))


def _variance_function(estimate: Floats, freedom: Floats, covariates: list[Floats]) -> Floats:
    """A log-linear fit by quasi-likelihood, which is unbiased, and takes estimates of 0 too."""
    used, weight = freedom > 0.0, freedom / (freedom + _HALF_WEIGHT)
    inside = [x.clip(x[used].min(), x[used].max()) for x in covariates]
    design = np.column_stack([np.ones(len(used)), *((x - x.mean()) / x.std() for x in inside)])
    logarithm = np.full(len(used), np.log(weight @ estimate / weight.sum()))
    solver = np.linalg.pinv(design.T * weight @ design) @ (design.T * weight)
    for _ in range(_STEPS):
        logarithm += 0.5 * design @ (solver @ (estimate / np.exp(logarithm) - 1.0)).clip(-1.0, 1.0)
    return np.exp(logarithm)


def _heights(ratio: Floats, freedom: Floats) -> Floats:
    """The log-likelihood of the positive ratios to the function, for each of the shapes."""
    half, ratio = 0.5 * freedom[ratio > 0.0, None], ratio[ratio > 0.0, None]
    odds = half * ratio / (_SHAPES - 1.0)
    terms = half * np.log(odds) - (half + _SHAPES) * np.log1p(odds) - betaln(half, _SHAPES)
    return (terms - np.log(ratio)).sum(axis=0)
