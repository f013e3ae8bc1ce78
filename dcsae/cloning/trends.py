"""How each parameter's draws change from rung to rung. Every measure is free of units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.cloning.target import Rung

_UNRELATED, _SLIGHT = 0.25, 0.25  # a correlation of the draws; a share of one's spread on an axis


@dataclass(frozen=True, eq=False)
class Trends:
    """Measures by parameter, from the top rung and one well below it.

    Attributes
    ----------
    rate : ndarray
        The variance falls as ``K**-rate``: 1 if the parameter is estimable, 0 if not.
    estimate_bias : ndarray
        How far the mean still is from its limit, in standard errors.
    se_bias : ndarray
        The same for the standard error, as a share of it.
    """

    rate: Floats
    estimate_bias: Floats
    se_bias: Floats


def rung_below(rungs: Sequence[Rung], factor: float = 3.0) -> Rung:
    """The highest rung with at most ``1 / factor`` of the top one's clones, or else the first."""
    lower = [rung for rung in rungs if factor * rung.clones <= rungs[-1].clones]
    return lower[-1] if lower else rungs[0]


def trends_between(low: Rung, top: Rung) -> Trends:
    """Extrapolate to infinite K, taking a precision as the prior's plus K times the data's.

    With one rung there is nothing to extrapolate, and all is NaN.
    """
    ratio = top.clones / low.clones if top.clones > low.clones else np.nan
    before, after = np.diag(low.covariance), np.diag(top.covariance)
    with np.errstate(all="ignore"):
        excess = ratio * after / before
        shift = np.abs(top.mean - low.mean) / np.sqrt(top.clones * after)
        return Trends(
            rate=2.0 * np.log(_spread(low) / _spread(top)) / np.log(ratio),
            estimate_bias=shift / np.clip(before / after - 1.0, 1e-2, ratio - 1.0),
            se_bias=(np.maximum(excess, 1.0 / excess) - 1.0) / (2.0 * (ratio - 1.0)),
        )


def _spread(rung: Rung) -> Floats:
    """A range of quantiles, because a prior's heavy tails make a variance erratic."""
    return np.subtract(*np.quantile(rung.draws, [0.9, 0.1], axis=(0, 1)))


def flat_directions(rung: Rung, flat: Sequence[int]) -> Floats:
    """Unit vectors, in the parameters' own units, along which the draws of `flat` spread.

    Normal scores straighten a curved ridge, so that it counts as one direction.
    """
    from scipy.special import ndtri

    if not len(flat):
        return np.empty((0, 0))
    draws = rung.draws.reshape(-1, rung.draws.shape[-1])[:, flat]
    scores = ndtri((draws.argsort(axis=0).argsort(axis=0) + 0.5) / len(draws))
    correlation = np.atleast_2d(np.corrcoef(scores, rowvar=False))
    # Parameters that move on their own get a direction of their own.
    correlation[np.abs(correlation) < _UNRELATED] = 0.0
    spread = np.subtract(*np.quantile(draws, [0.6, 0.4], axis=0))
    directions = []
    for group in _groups(correlation != 0.0):
        values, vectors = np.linalg.eigh(correlation[np.ix_(group, group)])
        for vector in vectors.T[values > _SLIGHT][::-1]:
            direction = np.zeros(len(flat))
            direction[group] = vector * spread[group] * np.sign(vector[0] or 1.0)
            directions.append(direction / np.linalg.norm(direction))
    return np.array(directions)


def _groups(linked: Bools) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]
