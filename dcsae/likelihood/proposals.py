"""Proposals from a mixture of Student laws that grows until it covers the density.

One law at the mode suits a regular model. A skewed edge or a curved ridge takes many.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, gammaln, ndtri, softmax

from dcsae.arrays import Floats

Heights = Callable[[Floats], Floats]  # rows of points to a value each
HEAVY_TAILS = 4.0  # degrees of freedom that keep importance weights bounded
_POINTS_PER_AXIS = 8  # at least, or their moments cannot be made exact
_MOST_COMPONENTS, _POINTS_PER_MOMENT = 16, 5  # of a mixture; the effective points that each needs
_RESAMPLED, _EM_ROUNDS = 100, 20  # points for each component and axis
_NEARLY_NORMAL, _RIDGE = 100.0, 1e-3  # the degrees during EM; what keeps a component from vanishing
_LACKING, _LEAST_SHARE = 8, 0.005  # the heaviest points, each of which gets a component


@dataclass(frozen=True, eq=False)
class Mode:
    """A point, and a square root of the covariance of the Normal that fits there."""

    point: Floats
    root: Floats

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.root, point - self.point)))

    def widened(self, factor: float) -> "Mode":
        return Mode(self.point, factor * self.root)


def sobol_points(size: int, count: int, generator: np.random.Generator) -> Floats:
    """Evenly spread (point, coordinate) values in the unit cube; `count` is a power of 2."""
    from scipy.stats import qmc

    return qmc.Sobol(size, rng=generator).random(count) + 2.0**-31


@dataclass(frozen=True, eq=False)
class Students:
    """Arrays run over the components."""

    shares: Floats
    centres: Floats
    roots: Floats
    degrees: float

    @classmethod
    def at(cls, mode: Mode, degrees: float) -> "Students":
        return cls(np.ones(1), mode.point[None], mode.root[None], degrees)

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        """Evenly spread and with exact moments, which takes most of the noise out of averages."""
        uniform = sobol_points(self.centres.shape[1] + 2, count, generator)
        normal = ndtri(uniform[:, 2:])
        normal -= normal.mean(axis=0)
        normal = np.linalg.solve(np.linalg.cholesky(normal.T @ normal / count), normal.T).T
        normal *= np.sqrt(self.degrees / chdtri(self.degrees, uniform[:, 1:2]))
        chosen = np.searchsorted(self.shares.cumsum()[:-1], uniform[:, 0])
        return self.centres[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], normal)

    def log_densities(self, points: Floats) -> Floats:
        """Each (component, point)'s part of the density."""
        size, half = points.shape[1], 0.5 * self.degrees
        standard = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).transpose(0, 2, 1)
        constant = gammaln(half + 0.5 * size) - gammaln(half) - 0.5 * size * np.log(half)
        heights = constant + np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        spread = np.log1p(np.einsum("kni,kni->kn", standard, standard) / self.degrees)
        return heights[:, None] - (half + 0.5 * size) * spread


class Pool:
    """Every proposal so far, weighted as a draw from all the mixtures together."""

    def __init__(self, target: Heights, mode: Mode, generator: np.random.Generator) -> None:
        self._target, self._mode, self._generator = target, mode, generator
        self._sources: list[tuple[Students, int]] = []
        self.points = np.empty((0, len(mode.point)))
        self.heights = self.weights = self._proposed = np.empty(0)

    @property
    def effective_size(self) -> float:
        return float(1.0 / (self.weights @ self.weights))

    def add(self, mixture: Students, wanted: float) -> None:
        """Draw at least `wanted` more points."""
        count = 2 ** int(np.ceil(np.log2(max(wanted, _POINTS_PER_AXIS * len(self._mode.point)))))
        fresh = mixture.draw(count, self._generator)
        self._sources.append((mixture, count))

        def intensity(points: Floats, sources: list[tuple[Students, int]]) -> Floats:
            parts = [each.log_densities(points) + np.log(number) for each, number in sources]
            return np.logaddexp.reduce(np.vstack(parts))

        earlier = np.logaddexp(self._proposed, intensity(self.points, self._sources[-1:]))
        self._proposed = np.append(earlier, intensity(fresh, self._sources))
        self.points = np.vstack([self.points, fresh])
        self.heights = np.append(self.heights, self._target(fresh))
        self.weights = softmax(np.fmax(self.heights - self._proposed, -1e300))

    def fitted(self) -> Students:
        """A mixture fitted by EM, with copies of its components where it is most lacking."""
        mode, size = self._mode, len(self._mode.point)
        # Capping the largest weights keeps a few points from deciding everything.
        order = np.argsort(-self.weights)
        weights = np.minimum(self.weights, self.weights[order[int(len(order) ** 0.5)]]) + 1e-300
        weights /= weights.sum()
        effective = 1.0 / (weights @ weights)
        k = int(np.clip(effective / (_POINTS_PER_MOMENT * (size + 2)), 1, _MOST_COMPONENTS))
        points = self._generator.choice(self.points, _RESAMPLED * (k + size), p=weights)
        points = np.linalg.solve(mode.root, (points - mode.point).T).T
        nearest = ((points - points[:k, None]) ** 2).sum(axis=2).argmin(axis=0)
        shares = (nearest == np.arange(k)[:, None]) / len(points)
        for _ in range(_EM_ROUNDS):
            shares = shares[shares.sum(axis=1) >= min((size + 2) / effective, 0.5 / k)]
            totals = shares.sum(axis=1)
            centres = shares @ points / totals[:, None]
            offsets = points - centres[:, None]
            scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
            roots = np.linalg.cholesky(scatter / totals[:, None, None] + _RIDGE * np.eye(size))
            parts = Students(totals, centres, roots, _NEARLY_NORMAL).log_densities(points)
            shares = softmax(parts, axis=0) / len(points)
        centres, roots = mode.point + centres @ mode.root.T, mode.root @ roots
        lacking = self.points[order[:_LACKING]]
        likeliest = Students(totals, centres, roots, HEAVY_TAILS).log_densities(lacking).argmax(0)
        totals = np.append(totals, 2.0 * self.weights[order[:_LACKING]] + _LEAST_SHARE)
        centres, roots = np.vstack([centres, lacking]), np.vstack([roots, roots[likeliest]])
        return Students(totals / totals.sum(), centres, roots, HEAVY_TAILS + size)
