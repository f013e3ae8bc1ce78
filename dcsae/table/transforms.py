"""Moving direct estimates to a scale on which a Normal model suits them, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.columns.findings import Doubt
from dcsae.columns.rows import Rows
from dcsae.errors import InputError
from dcsae.families import Family
from dcsae.families.links import TRANSFORMS, Transform
from dcsae.table.panel import Panel, Untransformed

_NOISY_CV = 0.2  # the bias of a transformed estimate is about half its squared CV
_DOUBTED_CV = {"logit": 0.2, "log": 0.3}  # beyond these, intervals cover too seldom
_FOR_ZEROS = {
    "log": "For counts with zeros, use the poisson family.",
    "logit": 'Proportions of 0 and 1 need transform="arcsine" with effective_size= '
    "(--effective-size), or the binomial family.",
    "arcsine": "At 0 and 1 a variance says nothing on this scale: give effective_size= "
    "(--effective-size) instead.",
}


def check_options(family: Family, options: Mapping[str, Any]) -> None:
    """Refuse a transformation beside a family that has a link, and effective sizes without one."""
    if options["transform"] is not None and not family.is_normal:
        raise InputError(
            f"transform is for direct estimates with known variances; the {family.name} family has "
            "its own link. Leave one of them out."
        )
    if options["effective_size"] is not None and options["transform"] not in ("logit", "arcsine"):
        raise InputError(
            'effective_size is for proportions, with transform="arcsine" or "logit" (--transform).'
        )


def check_range(rows: Rows, y: Floats, response: str, options: Mapping[str, Any]) -> None:
    """Refuse direct estimates that have no finite value or variance on any new scale."""
    if (transform := TRANSFORMS.get(options["transform"])) is None:
        return
    problem = f"For the {transform.name} transformation, {response!r} is"
    rows.refuse(y < 0.0, f"{problem} negative", values=y)
    rows.refuse(
        y > transform.upper,
        f"{problem} above 1",
        "It takes proportions: divide percentages, and their standard errors, by 100.",
        y,
    )
    if options["effective_size"] is None or transform.name != "arcsine":
        at_edge = (y < 1e-100) | (y == transform.upper)
        rows.refuse(at_edge, f"{problem} at the edge of its range", _FOR_ZEROS[transform.name], y)


def on_scale(panel: Panel, options: Mapping[str, Any]) -> Panel:
    """Move the response, its variance and any covariances to the new scale (delta method)."""
    transform, by_size = TRANSFORMS[options["transform"]], options["effective_size"] is not None
    variance, effective_size = (None, panel.size) if by_size else (panel.size, None)
    given = Untransformed(panel.y, variance, effective_size, panel.covariance)
    matrices = None
    if not by_size:
        slope = transform.slope(panel.y)
        size = panel.size * slope**2
        if panel.covariance is not None:
            pairs = zip(panel.covariance, panel.by_area(slope), strict=True)
            matrices = tuple(matrix * np.outer(slopes, slopes) for matrix, slopes in pairs)
    elif transform.name == "arcsine":
        size = 0.25 / panel.size
    else:
        size = transform.slope(panel.y) / panel.size
    panel = replace(panel, y=transform.forward(panel.y), size=size, covariance=matrices)
    return _with_cautions(replace(panel, transform=transform, given=given), transform, given)


def _with_cautions(panel: Panel, transform: Transform, given: Untransformed) -> Panel:
    """Add what the reader of a transformed fit must know."""
    note = (
        f"The model is fitted on the {transform.name} scale. Parameters, log-likelihood, AIC and "
        "BIC are on that scale, so compare them only with fits that share it. Predictions are "
        "transformed back."
    )
    y = given.y
    with np.errstate(divide="ignore"):
        if given.effective_size is None:
            cv = float(np.nanmedian(np.sqrt(np.asarray(given.variance)) / y))
        else:
            typical = np.nanmean(y)
            cv = float(np.sqrt((1.0 - typical) / typical / np.nanmedian(given.effective_size)))
    if cv <= _NOISY_CV:
        return replace(panel, notes=(*panel.notes, note))
    noisy = (
        f"The direct estimates have a typical CV of {cv:.0%}. Transforming such noisy values can "
        "bias all predictions by several percent: compare their mean with the direct one, and "
        "consider benchmarking or, for proportions, the binomial family with fractional counts."
    )
    panel = replace(panel, notes=(*panel.notes, note, noisy))
    if cv <= _DOUBTED_CV.get(transform.name, np.inf):
        return panel
    doubt = (
        f"With a typical CV of {cv:.0%} the {transform.name} transform biases every row, and its "
        "intervals cover too seldom. Model the counts instead, or leave the transform out. For "
        'proportions, transform="arcsine" with effective_size= (--effective-size) also holds.'
    )
    return replace(panel, doubts=(*panel.doubts, Doubt(doubt, np.ones(len(y), dtype=bool))))
