"""Partitions of weighted points: k-means, two measures of quality and the choice of a count."""

import numpy as np

from dcsae.arrays import Floats, Ints

WORTHWHILE_GAIN = 0.02  # share of the total sum of squares that a further cluster must explain
SILHOUETTE_POINTS = 1000  # the silhouette of them all would take quadratic time
_TIE = 1e-9  # distances this close are equal, so that a change of units settles no tie
_RESTARTS = 4  # of k-means, besides the start from Ward's partition
_LLOYD_STEPS = 300  # a backstop: `_SETTLED` is meant to end the steps
_SETTLED = 1e-3  # share of points still moving; without it the steps grow with their number


def centroids(points: Floats, weights: Floats, labels: Ints) -> Floats:
    """Each cluster's weighted mean."""
    sums = np.column_stack([np.bincount(labels, weights * column) for column in points.T])
    return sums / np.bincount(labels, weights)[:, None]


def within_ss(points: Floats, weights: Floats, labels: Ints) -> float:
    """The within-cluster sum of squares."""
    deviation = points - centroids(points, weights, labels)[labels]
    return float(weights @ (deviation**2).sum(axis=1))


def in_rising_order(points: Floats, weights: Floats, labels: Ints) -> Ints:
    """Renumber clusters by their centroids' first coordinate, then the second and so on."""
    scale = np.ptp(points, axis=0)
    position = centroids(points, weights, labels) / np.where(scale > 0, scale, 1)
    order = np.lexsort(position.round(9).T[::-1])
    return np.argsort(order)[labels]


def kmeans(points: Floats, weights: Floats, start: Ints) -> Ints:
    """The best of Lloyd's algorithm from the partition `start` and from k-means++ seedings.

    The points must be distinct. The seedings are fixed, so the same points give the same answer.
    """
    count = int(start.max()) + 1
    rng = np.random.default_rng(count)
    best = _lloyd(points, weights, start)
    for _ in range(_RESTARTS if 1 < count < len(points) else 0):
        other = _lloyd(points, weights, _spread_seeds(points, weights, count, rng))
        if within_ss(points, weights, other) < within_ss(points, weights, best) * (1 - _TIE):
            best = other
    return best


def _spread_seeds(points: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    seeds: list[int] = []
    chance, nearest = weights, np.full(len(points), np.inf)
    while len(seeds) < count and chance.sum() > 0:
        seeds.append(rng.choice(len(points), p=chance / chance.sum()))
        nearest = np.minimum(nearest, ((points - points[seeds[-1]]) ** 2).sum(axis=1))
        chance = weights * nearest
    labels = closest(points, points[seeds])
    labels[seeds] = np.arange(len(seeds))
    return labels


def _lloyd(points: Floats, weights: Floats, labels: Ints) -> Ints:
    count = labels.max() + 1
    for _ in range(_LLOYD_STEPS):
        moved = closest(points, centroids(points, weights, labels))
        if not np.bincount(moved, minlength=count).all():
            break
        labels, share_moved = moved, np.mean(moved != labels)
        if share_moved < _SETTLED:
            break
    return labels


def closest(points: Floats, centres: Floats) -> Ints:
    """Each point's nearest centre. The first wins a tie, even one that rounding has disturbed."""
    from scipy.spatial.distance import cdist

    labels, least = np.zeros(len(points), dtype=np.int64), np.full(len(points), np.inf)
    for label, centre in enumerate(centres):
        squared = cdist(centre[None], points, "sqeuclidean")[0]
        labels[squared < least * (1 - _TIE)] = label
        np.minimum(least, squared, out=least)
    return labels


def nearest_label(new: Floats, points: Floats, labels: Ints) -> Ints:
    """The label of the point nearest to each new one; the lowest label if there is a tie."""
    from scipy.spatial import KDTree

    distance = np.array(
        [KDTree(points[labels == label]).query(new)[0] for label in range(labels.max() + 1)]
    )
    return np.argmax(distance <= distance.min(axis=0) * (1 + _TIE), axis=0)


def absorb_small(points: Floats, weights: Floats, labels: Ints, least: float) -> Ints:
    """Join each cluster lighter than `least` to the one whose centroid is nearest."""
    while labels.max() > 0 and (size := np.bincount(labels, weights)).min() < least:
        small, centres = size.argmin(), centroids(points, weights, labels)
        labels = np.where(
            labels == small,
            closest(centres[[small]], np.delete(centres, small, axis=0))[0],
            labels - (labels > small),
        )
    return labels


def silhouettes(points: Floats, weights: Floats, partitions: list[Ints]) -> Floats:
    """Rousseeuw's mean silhouette of each partition; NaN for a single cluster.

    With more than `SILHOUETTE_POINTS` points the mean runs over a systematic sample of them, each
    still compared with every point.
    """
    from scipy.sparse import csr_array, vstack
    from scipy.spatial.distance import cdist

    n = len(points)
    judged, importance = np.arange(n), weights
    if n > SILHOUETTE_POINTS:
        marks = (np.arange(SILHOUETTE_POINTS) + 0.5) * weights.sum() / SILHOUETTE_POINTS
        judged, importance = np.searchsorted(np.cumsum(weights), marks), np.ones(len(marks))
    members = vstack([csr_array((weights, (labels, np.arange(n)))) for labels in partitions])
    members = members.tocsc()
    totals = np.zeros((members.shape[0], len(judged)))
    for start in range(0, n, 512):
        block = slice(start, start + 512)
        totals += members[:, block] @ cdist(points[block], points[judged])

    means, first_row = np.full(len(partitions), np.nan), 0
    for i, labels in enumerate(partitions):
        size, own = np.bincount(labels, weights), (labels[judged], np.arange(len(judged)))
        total = totals[first_row : first_row + len(size)]
        first_row += len(size)
        if len(size) > 1:
            companions = size[own[0]] - 1
            inside = total[own] / np.maximum(companions, 1)
            average = total / size[:, None]
            average[own] = np.inf
            outside = average.min(axis=0)
            width = np.where(companions > 0, (outside - inside) / np.maximum(inside, outside), 0)
            means[i] = np.average(width, weights=importance)
    return means


def last_worthwhile(sums_of_squares: Floats) -> int:
    """Position after which no further cluster explains `WORTHWHILE_GAIN` of the first entry."""
    gain = -np.diff(sums_of_squares)
    worthwhile = np.flatnonzero(gain >= WORTHWHILE_GAIN * sums_of_squares[0] * (1 - _TIE))
    return int(worthwhile[-1]) + 1 if len(worthwhile) else 0
