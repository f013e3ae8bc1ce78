"""The precision matrices that a map of neighbours defines."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.solvers.cholesky import Factor
from dcsae.solvers.fields import Equations, Field, Root

_NEARLY_FLAT = 1e-4  # the root of a precision that leaves a part's mean to its constraint
_LEAST_ISLAND_PRECISION = 0.01  # without it, an island with a count of 0 has no finite mean rate
# As lambda nears 1, the variance of a map's mean level grows without bound, and the likelihood may
# rise along a ridge to the corner where the effect is that level alone. Ending the ridge this far
# before the corner loses next to nothing of its height, and leaves a peak that can be measured.
_LEAST_LEROUX_GAP = 1e-4


def short_of_1(value: Any, least_gap: float) -> Any:
    """Bend the last four ``least_gap`` before 1 smoothly, so that 1 itself falls short by one."""
    beyond = value - (1.0 - 4.0 * least_gap)
    return value - beyond**2 / (16.0 * least_gap) if beyond.real > 0.0 else value


def leroux_entries(weight: Any) -> Any:
    """The kinds of entry of `Map.leroux`."""
    weight = short_of_1(weight, _LEAST_LEROUX_GAP)
    island = ((1.0 - weight) ** 8 + _LEAST_ISLAND_PRECISION**8) ** 0.125
    return np.sqrt([weight + 1e-14, 1.0 - weight, island])


class Map:
    """Areas numbered below ``size``, and the ``pairs`` that are neighbours."""

    def __init__(self, pairs: Ints, size: int) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        self.pairs, self.size = pairs, size
        graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(size, size)).tocsr()
        self.part = connected_components(graph, directed=False)[1].astype(np.int64)
        self.joined = np.bincount(self.part)[self.part] > 1

    @property
    def leroux(self) -> Root:
        """The differences between neighbours, and then the values themselves."""
        own = Root.of(np.arange(self.size)[:, None], 1.0, np.where(self.joined, 1, 2)[:, None])
        return Root.stack([Root.of(self.pairs, np.array([1.0, -1.0]), 0), own])

    @cached_property
    def surface(self) -> tuple[Root, Ints, Floats, Sequence[Floats]]:
        """BYM2's scaled surface: its root, and a `Field`'s reach, sign and constraints by area."""
        root, reach, sign, constraints = self._unscaled_surface()
        field = Field(slice(0), reach, root, lambda *_: np.ones((1, 1)), sign, constraints)
        equations = Equations([field], np.ones((self.size, 1)))
        law = Factor((equations.prior, equations.at(np.empty(0), 0.0)[1]))
        rows, values = equations.targets, equations.data_values
        log_variance = np.log(np.bincount(rows.row, values * law.against(rows, values)))
        scale = np.exp(np.bincount(self.part, log_variance) / np.bincount(self.part))
        part = np.append(self.part, np.unique(self.part[self.joined]))
        scaled = root._replace(weight=root.weight * np.sqrt(scale[part[root.column]]))
        return scaled, reach, sign, constraints

    def _unscaled_surface(self) -> tuple[Root, Ints, Floats, Sequence[Floats]]:
        """One value of each part is held near 0, which makes the precision proper. The part's mean
        is a further unknown, which a constraint defines and every area subtracts."""
        parts = np.unique(self.part[self.joined])
        means, held = self.size + np.arange(len(parts)), np.unique(self.part, return_index=True)[1]
        differences = Root.of(self.pairs, np.array([1.0, -1.0]), 0)
        root = [
            differences,
            Root.of(held[:, None], 1.0, 0),
            Root.of(means[:, None], _NEARLY_FLAT, 0),
        ]
        mean = means[np.searchsorted(parts, self.part).clip(max=len(parts) - 1)]
        sign = np.column_stack([np.ones(self.size), -1.0 * self.joined])
        members = [(self.part == part) / np.sum(self.part == part) for part in parts]
        constraints = [
            np.append(m, -1.0 * (means == k)) for m, k in zip(members, means, strict=True)
        ]
        return Root.stack(root), np.column_stack([np.arange(self.size), mean]), sign, constraints

    def dense_precision(self) -> Floats:
        """For PyMC: each area's number of neighbours, and -1 for each pair."""
        matrix = np.zeros((self.size, self.size))
        matrix[tuple(self.pairs.T)] = matrix[tuple(self.pairs.T[::-1])] = -1.0
        return matrix - np.diag(matrix.sum(axis=1))

    def surface_covariance(self) -> Floats:
        """For PyMC."""
        means = np.equal.outer(self.part, self.part) / np.bincount(self.part)[self.part]
        inverse = np.linalg.inv(self.dense_precision() + means) - means * self.joined
        return inverse / np.exp(means @ np.log(inverse.diagonal()))
