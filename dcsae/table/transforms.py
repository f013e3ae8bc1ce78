"""Moving direct estimates to a scale on which a Normal model suits them, and back."""

from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.columns.rows import Rows
from dcsae.errors import InputError
from dcsae.families.links import TRANSFORMS, Transform

_NOISY_CV = 0.2  # the bias of a transformed estimate is about half its squared CV
_DOUBTED_CV = {"logit": 0.2, "log": 0.3}


@dataclass(frozen=True, eq=False)
class Untransformed:
    """What the user gave, in the panel's order."""

    y: Floats
    variance: Floats | None  # None if effective sample sizes were given instead
    effective_size: Floats | None
    covariance: tuple[Floats, ...] | None

    def take(self, rows: Ints) -> "Untransformed":
        sizes = (None if x is None else x[rows] for x in (self.variance, self.effective_size))
        return Untransformed(self.y[rows], next(sizes), next(sizes), self.covariance)


_FOR_ZEROS = {
    "log": "For counts with zeros, use the poisson family.",
    "logit": 'Proportions of 0 and 1 need transform="arcsine" with effective_size= '
    "(--effective-size), or the binomial family.",
    "arcsine": "At 0 and 1 a variance says nothing on this scale: give effective_size= "
    "(--effective-size) instead.",
}


def find_transform(name: str | None, linked: str | None, by_size: bool) -> Transform | None:
    """Look a transformation up, refusing one beside the family ``linked``, which has a link."""
    if name is not None and (not isinstance(name, str) or name not in TRANSFORMS):
        raise InputError(f"transform must be one of {', '.join(TRANSFORMS)}, not {name!r}.")
    if name is not None and linked:
        raise InputError(
            f"transform is for direct estimates with known variances; the {linked} family has "
            "its own link. Leave one of them out."
        )
    if by_size and name not in ("logit", "arcsine"):
        raise InputError(
            'effective_size is for proportions, with transform="arcsine" or "logit" (--transform).'
        )
    return None if name is None else TRANSFORMS[name]


def check_range(transform: Transform, rows: Rows, y: Floats, response: str, by_size: bool) -> None:
    """Refuse direct estimates that have no finite value or variance on the new scale."""
    problem = f"For the {transform.name} transformation, {response!r} is"
    rows.refuse(y < 0.0, f"{problem} negative", values=y)
    rows.refuse(
        y > transform.upper,
        f"{problem} above 1",
        "It takes proportions: divide percentages, and their standard errors, by 100.",
        y,
    )
    if not (by_size and transform.name == "arcsine"):
        at_edge = (y < 1e-100) | (y == transform.upper)
        rows.refuse(at_edge, f"{problem} at the edge of its range", _FOR_ZEROS[transform.name], y)


def transformed(
    transform: Transform, given: Untransformed, area_ends: Ints
) -> tuple[Floats, Floats, tuple[Floats, ...] | None]:
    """The response, its variance and any covariance matrices on the new scale (delta method).

    ``area_ends`` counts the sampled rows up to the end of each area.
    """
    y = transform.forward(given.y)
    if given.effective_size is not None:
        if transform.name == "arcsine":
            return y, 0.25 / given.effective_size, None
        return y, transform.slope(given.y) / given.effective_size, None
    slope, matrices = transform.slope(given.y), None
    if given.covariance is not None:
        slopes = np.split(slope[~np.isnan(y)], area_ends[:-1])
        matrices = tuple(m * np.outer(s, s) for m, s in zip(given.covariance, slopes, strict=True))
    return y, np.asarray(given.variance) * slope**2, matrices


def scale_notes(transform: Transform, given: Untransformed) -> tuple[tuple[str, ...], str]:
    """What the reader of a transformed fit must know, and a doubt or no text."""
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
        return (note,), ""
    noisy = (
        f"The direct estimates have a typical CV of {cv:.0%}. Transforming such noisy values can "
        "bias all predictions by several percent: compare their mean with the direct one, and "
        "consider benchmarking or, for proportions, the binomial family with fractional counts."
    )
    doubt = (
        f"With a typical CV of {cv:.0%} the {transform.name} transform biases every row, and its "
        "intervals cover too seldom. Model the counts instead, or leave the transform out. For "
        'proportions, transform="arcsine" with effective_size= (--effective-size) also holds.'
    )
    return (note, noisy), doubt * (cv > _DOUBTED_CV.get(transform.name, np.inf))
