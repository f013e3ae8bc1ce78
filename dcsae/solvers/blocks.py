"""Matrices over all rows of a panel, stored at a cost linear in the number of areas."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints


def rows_by_size(area: Ints) -> tuple[Ints, ...]:
    """Row numbers of the areas, stacked as (areas, size) for each distinct size."""
    _, starts, sizes = np.unique(area, return_index=True, return_counts=True)
    return tuple(starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes))


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """A block diagonal matrix, with the blocks of equal size stacked as in `rows_by_size`."""

    rows: tuple[Ints, ...]
    stacks: tuple[Any, ...]

    @classmethod
    def from_diagonal(cls, rows: tuple[Ints, ...], values: Floats) -> "BlockDiagonal":
        return cls(rows, tuple(values[at][:, :, None] * np.eye(at.shape[1]) for at in rows))

    def map(self, function: Callable[..., Floats], *others: "BlockDiagonal") -> "BlockDiagonal":
        stacks = zip(self.stacks, *(other.stacks for other in others), strict=True)
        return BlockDiagonal(self.rows, tuple(function(*stack) for stack in stacks))

    def __add__(self, other: "BlockDiagonal") -> "BlockDiagonal":
        return self.map(np.add, other)

    def __sub__(self, other: "BlockDiagonal") -> "BlockDiagonal":
        return self.map(np.subtract, other)

    def __matmul__(self, other: "BlockDiagonal") -> "BlockDiagonal":
        return self.map(np.matmul, other)

    @property
    def T(self) -> "BlockDiagonal":
        return self.map(np.matrix_transpose)

    def scale_rows(self, values: Floats) -> "BlockDiagonal":
        pairs = zip(self.rows, self.stacks, strict=True)
        return BlockDiagonal(
            self.rows, tuple(stack * values[at][:, :, None] for at, stack in pairs)
        )

    def scale_columns(self, values: Floats) -> "BlockDiagonal":
        return self.T.scale_rows(values).T

    def times(self, columns: Floats) -> Floats:
        if len(self.rows) == 1:
            shape = (*self.rows[0].shape, columns.shape[1])
            return (self.stacks[0] @ columns.reshape(shape)).reshape(columns.shape)
        product = np.empty(columns.shape)
        for at, stack in zip(self.rows, self.stacks, strict=True):
            product[at] = stack @ columns[at]
        return product

    def outer(self, columns: Floats) -> "BlockDiagonal":
        """The blocks of ``columns @ columns.T``."""
        return BlockDiagonal(self.rows, tuple(columns[at] @ columns[at].mT for at in self.rows))

    def colour(self, standard: Floats) -> Floats:
        """Turn standard Normal rows into draws that have this covariance."""
        return self.map(_symmetric_root).times(standard.T).T

    def flat(self) -> Any:
        return np.concatenate([stack.ravel() for stack in self.stacks])

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        pairs = [np.broadcast_arrays(at[:, :, None], at[:, None, :]) for at in self.rows]
        row, column = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in range(2))
        return csr_array((self.flat(), (row, column)))

    def diagonal(self) -> Floats:
        return self._by_row([np.einsum("att->at", stack) for stack in self.stacks])

    def inner(self, other: "BlockDiagonal") -> Floats:
        """The diagonal of ``self.T @ other``."""
        pairs = zip(self.stacks, other.stacks, strict=True)
        return self._by_row([np.einsum("ast,ast->at", *pair) for pair in pairs])

    def _by_row(self, parts: list[Floats]) -> Floats:
        values = np.empty(sum(at.size for at in self.rows))
        for at, part in zip(self.rows, parts, strict=True):
            values[at] = part
        return values


def _symmetric_root(stack: Floats) -> Floats:
    # It exists for singular matrices, and does not depend on LAPACK's signs.
    values, vectors = np.linalg.eigh(stack)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]) @ vectors.mT


@dataclass(frozen=True, eq=False)
class BlocksPlusLowRank:
    """The matrix ``blocks + left @ right.T``."""

    blocks: BlockDiagonal
    left: Floats
    right: Floats

    def times(self, columns: Floats) -> Floats:
        return self.blocks.times(columns) + self.left @ (self.right.T @ columns)

    def __matmul__(self, other: "BlocksPlusLowRank") -> "BlocksPlusLowRank":
        return BlocksPlusLowRank(
            self.blocks @ other.blocks,
            np.hstack([self.times(other.left), self.left]),
            np.hstack([other.right, other.blocks.T.times(self.right)]),
        )

    @property
    def T(self) -> "BlocksPlusLowRank":
        return BlocksPlusLowRank(self.blocks.T, self.right, self.left)

    def inner(self, other: "BlocksPlusLowRank") -> Floats:
        """The diagonal of ``self.T @ other``."""
        return (
            self.blocks.inner(other.blocks)
            + np.vecdot(self.T.times(other.left), other.right)
            + np.vecdot(other.blocks.T.times(self.left), self.right)
        )
