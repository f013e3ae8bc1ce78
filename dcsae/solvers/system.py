"""A model's random effects as arrays.

``theta = fixed @ beta + shared @ b + sum_k loading[:, k] * u_k``. All areas share ``b``; the local
effects ``u_k`` and the sampling errors are independent between areas. The covariance of the data
is therefore block diagonal plus low rank, unless some ``u_k`` are *linked* between areas.

A *point* holds ``beta`` and then every other parameter. A row's *noise* is its sampling variance:
infinite for a row without data, and 0 for an exact one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.solvers.blocks import BlockDiagonal, rows_by_size
from dcsae.solvers.fields import Equations, Field
from dcsae.solvers.local import Law, Local, as_field

_LEAST_VARIANCE = 100.0  # times the least noise, since a precision squares rounding errors


@dataclass(frozen=True, eq=False)
class EffectDesign:
    """Linear functions of the effects, one per row.

    The owners give, for each shared column, the place of its variance in a point. ``beyond`` holds
    shared columns that are zero on all sampled rows.
    """

    fixed: Floats
    shared: Floats
    shared_owner: Ints
    beyond: Floats
    beyond_owner: Ints
    loading: Floats

    def take(self, rows: Bools) -> "EffectDesign":
        names = ("fixed", "shared", "beyond", "loading")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def mean(self, point: Floats) -> Floats:
        return self.fixed @ point[: self.fixed.shape[1]]


@dataclass(frozen=True, eq=False)
class System:
    """Rows sorted by area and time, with all that is known about them except the response."""

    area: Ints
    sampled: Bools
    design: EffectDesign
    local: tuple[Local, ...]
    covariance: tuple[Floats, ...] | None  # of correlated errors, per area, over its sampled rows
    find_least_noise: Callable[[], float]
    linked: tuple[Field, ...] = ()  # their columns of the loading follow the local effects'

    @cached_property
    def least_noise(self) -> float:
        """Raising smaller variances to this keeps the blocks invertible as local ones reach 0."""
        return self.find_least_noise()

    @property
    def least_variance(self) -> float:
        """What stands in for a variance of 0 in a precision matrix."""
        return _LEAST_VARIANCE * self.least_noise

    @cached_property
    def unlinked(self) -> "System":
        loading = np.ascontiguousarray(self.design.loading[:, : len(self.local)])
        return replace(self, design=replace(self.design, loading=loading), linked=())

    @cached_property
    def equations(self) -> Equations:
        """Every local and linked effect as one sparse problem."""
        fields, whitener = [as_field(effect, self.area) for effect in self.local], None
        if self.covariance is not None:
            added = np.where(self.sampled, 0.0, 1.0) + self.least_variance
            errors = self._correlated_errors + BlockDiagonal.from_diagonal(self.rows, added)
            roots = errors.map(lambda stack: np.tril(np.linalg.inv(np.linalg.cholesky(stack))))
            whitener = roots.scale_rows(self.sampled.astype(float)).sparse()
        return Equations([*fields, *self.linked], self.design.loading, whitener)

    def take(self, rows: Bools) -> "System":
        """Return the system of the sampled rows, or of some whole areas."""
        if rows.all():
            return self
        local = tuple(replace(effect, level=effect.level[rows]) for effect in self.local)
        taken = replace(self, local=local, linked=tuple(field.take(rows) for field in self.linked))
        design, sampled = self.design.take(rows), self.sampled[rows]
        return replace(taken, area=self.area[rows], sampled=sampled, design=design)

    @cached_property
    def starts(self) -> Ints:
        """Area ``i`` has the rows ``starts[i]:starts[i + 1]``."""
        return np.append(np.flatnonzero(np.diff(self.area, prepend=-1)), len(self.area))

    @cached_property
    def rows(self) -> tuple[Ints, ...]:
        return rows_by_size(self.area)

    @cached_property
    def chains(self) -> list[tuple[Ints, Law]]:
        return [effect.chain(self.starts) for effect in self.local]

    @cached_property
    def pairs(self) -> list[tuple[BlockDiagonal, Law]]:
        return [effect.pairs(self.rows) for effect in self.local]

    def errors(self, noise: Floats) -> BlockDiagonal:
        """Return the sampling covariance, zero on rows without data."""
        if self.covariance is not None:
            return self._correlated_errors
        return BlockDiagonal.from_diagonal(self.rows, np.where(self.sampled, noise, 0.0))

    @cached_property
    def _correlated_errors(self) -> BlockDiagonal:
        assert self.covariance is not None
        blocks = BlockDiagonal.from_diagonal(self.rows, np.zeros(len(self.area)))
        for rows, stack in zip(blocks.rows, blocks.stacks, strict=True):
            for at, block in zip(rows, stack, strict=True):
                seen = self.sampled[at]
                block[np.ix_(seen, seen)] = self.covariance[self.area[at[0]]]
        return blocks

    def draw_effects(self, point: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw linear predictors, of shape (count, rows), that know nothing of the data."""
        design, first, sizes = self.design, self.starts[:-1], np.diff(self.starts)
        theta = np.tile(design.mean(point), (count, 1))
        for columns, owner in (
            (design.shared, design.shared_owner),
            (design.beyond, design.beyond_owner),
        ):
            theta += rng.normal(0.0, np.sqrt(point[owner]), (count, owner.size)) @ columns.T
        if self.linked:
            root = self.equations.at(point, self.least_variance)[1]
            standard = rng.standard_normal((self.equations.prior.count, count))
            return theta + self.equations.colour(root, standard).T
        for k, effect in enumerate(self.local):
            values = rng.standard_normal(theta.shape)
            if any(other.moves is None for other in self.local):
                index, law = self.pairs[k]
                values = index.map(law(point[effect.place])[0].take).colour(values)
            else:
                step, law = self.chains[k]
                transition, innovation = law(point[effect.place])[0][:, step]
                values *= np.sqrt(np.maximum(innovation, 0.0))
                for place in range(1, sizes.max()):
                    at = first[sizes > place] + place
                    values[:, at] += transition[at] * values[:, at - 1]
            theta += values * design.loading[:, k]
        return theta

    def draw_errors(self, noise: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw Normal sampling errors, of shape (count, rows); 0 on rows without data."""
        standard = rng.standard_normal((count, len(noise)))
        if self.covariance is not None:
            return self._correlated_errors.colour(standard)
        return standard * np.sqrt(np.where(self.sampled, noise, 0.0))
