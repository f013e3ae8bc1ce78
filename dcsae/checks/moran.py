"""Whether neighbouring areas depart from the model in the same direction."""

from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.checks.residuals import MORAN, Finding
from dcsae.columns.findings import Doubt
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.prediction.predictor import Predictor

_RARE, _FEWEST_AREAS = 0.01, 8
_LEAST = 0.05  # a map of thousands of areas would otherwise fail for a trifle


def finding(predictor: Predictor, residuals: Floats, pairs: Ints) -> tuple[Finding, float]:
    """Return Moran's I of the areas that have a score and a neighbour with one, and its p-value."""
    panel, scores = predictor.structure.panel, area_scores(predictor, residuals)
    areas, ends = np.unique(pairs[~np.isnan(scores[pairs]).any(axis=1)], return_inverse=True)
    if len(areas) < _FEWEST_AREAS or not np.ptp(scores[areas]):
        return Finding(MORAN, np.nan, "0", None), np.nan
    weights, centred = _weights(ends.reshape(-1, 2)), scores[areas] - scores[areas].mean()
    shares = centred * (weights @ centred) / (centred @ centred)
    value = float(shares.sum())
    if not ((p_value := _chance_above(value, weights)) < _RARE and value > _LEAST):
        return Finding(MORAN, value, "0", None), p_value
    top = [k for k in np.argsort(-shares)[:6] if shares[k] > 0.0]
    named = [
        f"{word} around {quoted(map(show, panel.area_labels[areas[chosen]].tolist()))}"
        for word, sign in (("high", 1.0), ("low", -1.0))
        if (chosen := [k for k in top if sign * centred[k] > 0.0])
    ]
    text = (
        f"Neighbouring areas are more alike than the model allows (Moran's I {value:.2f}, p "
        f"{'< 0.001' if p_value < 0.001 else f'= {p_value:.3f}'}): {' and '.join(named)}. The "
        "intervals of regions may be too narrow, and estimates less precise than need be."
    )
    return Finding(MORAN, value, "0", Doubt(text, np.isin(panel.area, areas[top]))), p_value


def area_scores(predictor: Predictor, residuals: Floats) -> Floats:
    """Return each area's lasting departure as a standard Normal score, or NaN without residuals.

    A residual counts by how far a shift of the whole area would move it. In a Normal model this
    gives the predicted area effect over its own standard deviation.
    """
    structure, point = predictor.structure, predictor.point
    panel, noise = structure.panel, predictor.likelihood.sites(point).noise
    shift = structure.sampled_solver.whiten(point, noise, np.ones((len(noise), 1)))[0][:, 0]
    area, residuals = panel.area[panel.sampled], residuals[panel.sampled]
    shift = np.where(np.isnan(residuals), 0.0, shift)
    total = np.bincount(area, shift * np.nan_to_num(residuals), panel.n_areas)
    with np.errstate(invalid="ignore"):
        return total / np.sqrt(np.bincount(area, shift**2, panel.n_areas))


def _weights(pairs: Ints) -> Any:
    """The symmetric part of the matrix that averages each area's neighbours."""
    from scipy.sparse import csr_array

    count = np.bincount(pairs.ravel())
    half = csr_array(((0.5 / count[pairs]).sum(axis=1), tuple(pairs.T)), shape=(len(count),) * 2)
    return half + half.T


def _chance_above(value: float, weights: Any) -> float:
    """From the exact first three moments of I for independent Normal scores; its law is skewed."""
    from scipy.stats import pearson3

    free, sums = weights.shape[0] - 1.0, weights.sum(axis=1)
    a, b, c = sums.mean(), np.mean(sums**2), np.mean(sums * (weights @ sums))
    # The traces of the powers of the weights, once the scores' mean is projected out.
    first, second = -a, (weights * weights).sum() - 2.0 * b + a**2
    third = ((weights @ weights) * weights).sum() - 3.0 * c + 3.0 * a * b - a**3
    third += 2.0 * first**3 / free**2 - 3.0 * first * second / free
    variance = 2.0 * (second - first**2 / free) / (free * (free + 2.0))
    if variance < 1e-14:  # every area borders on every other
        return 1.0
    skewness = 8.0 * third / (free * (free + 2.0) * (free + 4.0)) / variance**1.5
    return float(pearson3.sf(value, skewness, first / free, np.sqrt(variance)))
