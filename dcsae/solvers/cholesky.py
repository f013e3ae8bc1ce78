"""Sparse least squares with a fixed pattern: the Cholesky factor, and its inverse on that pattern.

Every sum over two entries of a row or a column has its place in the factor looked up once. The
kernels are then plain loops, whose time is the number of such pairs.
"""

from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.kernels import kernel

_CROWDED = 300  # unknowns with more partners go last unseen, as they slow the ordering down
_at = np.uint64  # an unsigned index spares Numba its test for negative ones
_inlined = kernel(inline="always")


@kernel
def _fill(starts: Ints, earlier: Ints, ends: Ints, entries: Ints) -> Ints:
    """Return the elimination tree. Each column's rows go to ``entries``, if it has room."""
    parent, seen = np.full(len(ends), -1), np.full(len(ends), -1)
    for row in range(len(ends)):
        for column in earlier[starts[row] : starts[row + 1]]:
            while column >= 0 and seen[column] != row:
                seen[column] = row
                if len(entries):
                    entries[ends[column]] = row
                ends[column] += 1
                if parent[column] < 0 and column < row:
                    parent[column] = row
                column = parent[column]
    return parent


@kernel
def _postorder(parent: Ints) -> Ints:
    """Return places at which each subtree is contiguous, so that it stays in the cache."""
    size, place = np.ones(len(parent) + 1, np.int64), np.full(len(parent) + 1, len(parent))
    for node in range(len(parent)):
        size[parent[node]] += size[node]
    free = place.copy()
    for node in range(len(parent) - 1, -1, -1):
        place[node] = free[node] = free[parent[node]] - 1
        free[parent[node]] -= size[node]
    return place[:-1]


@kernel
def _locate(starts: Ints, index: Ints, skip: int, columns: Ints, rows: Ints, places: Any) -> None:
    """Find where the factor keeps each pair of entries of each list, but for its first ``skip``."""
    pair = 0
    for each in range(len(starts) - 1):
        for p in range(starts[each] + skip, starts[each + 1]):
            at, end = columns[index[p]], columns[index[p] + 1]
            for q in range(p, starts[each + 1]):
                if rows[at] != index[q]:
                    at += np.searchsorted(rows[at:end], index[q])
                places[pair], pair, at = at, pair + 1, at + 1


@_inlined
def _add_squares(
    first: int, end: int, values: Floats, weight: float, pair: int, places: Any, to: Floats
) -> int:
    for p in range(first, end):
        value = weight * values[_at(p)]
        for q in range(p, end):
            to[places[_at(pair + q - p)]] += value * values[_at(q)]
        pair += end - p
    return pair


@_inlined
def _against(
    first: int, end: int, values: Floats, pair: int, places: Any, matrix: Floats, to: Floats
) -> int:
    """Add the product of a sparse row and a symmetric matrix, at the row's own entries."""
    for p in range(first, end):
        value = values[_at(p)]
        total = value * matrix[places[_at(pair)]]
        for q in range(p + 1, end):
            entry = matrix[places[_at(pair + q - p)]]
            total += entry * values[_at(q)]
            to[_at(q)] += entry * value
        to[_at(p)] += total
        pair += end - p
    return pair


@kernel
def _add_rows(starts: Ints, values: Floats, places: Any, matrix: Floats) -> None:
    pair = 0
    for row in range(len(starts) - 1):
        pair = _add_squares(starts[row], starts[row + 1], values, 1.0, pair, places, matrix)


@kernel
def _rows_against(starts: Ints, values: Floats, places: Any, matrix: Floats) -> Floats:
    pair, product = 0, np.zeros(len(values))
    for row in range(len(starts) - 1):
        pair = _against(starts[row], starts[row + 1], values, pair, places, matrix, product)
    return product


@kernel
def _factorise(starts: Ints, places: Any, factor: Floats) -> float:
    """Overwrite a matrix with its pivots and unit triangle. Return its log-determinant, or NaN."""
    pair, total = 0, 0.0
    for column in range(len(starts) - 1):
        first, end, pivot = starts[column] + 1, starts[column + 1], factor[starts[column]]
        inverse = 1.0 / pivot
        for p in range(first, end):
            factor[_at(p)] *= inverse
        pair = _add_squares(first, end, factor, -pivot, pair, places, factor)
        total += np.log(pivot)
    return total


@kernel
def _invert(starts: Ints, places: Any, factor: Floats) -> Floats:
    """Takahashi's recursion."""
    pair, inverse = len(places), np.zeros(len(factor))
    for column in range(len(starts) - 2, -1, -1):
        first, end = starts[column] + 1, starts[column + 1]
        pair -= (end - first) * (end - first + 1) // 2
        _against(first, end, factor, pair, places, inverse, inverse)
        variance = 1.0 / factor[first - 1]
        for p in range(first, end):
            variance += inverse[_at(p)] * factor[_at(p)]
            inverse[_at(p)] *= -1.0
        inverse[first - 1] = variance
    return inverse


@kernel
def _solve(starts: Ints, rows: Ints, factor: Floats, columns: Floats) -> Floats:
    solved = columns.T.copy()
    for x in solved:
        for column in range(len(x)):
            value = x[column]
            for p in range(starts[column] + 1, starts[column + 1] if value else 0):
                x[_at(rows[_at(p)])] -= factor[_at(p)] * value
        for column in range(len(x) - 1, -1, -1):
            value = x[column] / factor[starts[column]]
            for p in range(starts[column] + 1, starts[column + 1]):
                value -= factor[_at(p)] * x[_at(rows[_at(p)])]
            x[column] = value
    return solved.T.copy()


@kernel
def _multiply(to: Ints, source: Ints, values: Floats, columns: Floats, size: int) -> Floats:
    product = np.zeros((size, columns.shape[1]))
    for p in range(len(values)):
        if columns.shape[1] == 1:  # a loop of one would cost five times the product
            product[_at(to[p]), 0] += values[p] * columns[_at(source[p]), 0]
            continue
        for k in range(columns.shape[1]):
            product[to[p], k] += values[p] * columns[source[p], k]
    return product


def _pairs_within(lengths: Ints) -> int:
    return int(lengths @ (lengths + 1) // 2)


def partners(row: Ints, column: Ints, size: int) -> Any:
    """Return the pattern of the normal equations of a matrix with these entries."""
    from scipy.sparse import csr_array, eye_array

    matrix = csr_array((np.ones(len(row)), (row, column)), shape=(row.max(initial=0) + 1, size))
    return (matrix.T @ matrix + eye_array(size)).tocsc()


def sparing_order(graph: Any) -> Ints:
    """Return each unknown's place in an order of elimination that fills few entries in."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spilu

    calm = np.diff(graph.indptr) <= _CROWDED
    place = np.arange(len(calm)) + len(calm)
    if calm.any():
        # SciPy orders only on the way to a factor, so ask for one that drops every entry.
        part = graph[calm][:, calm]
        part = (part + diags_array(100.0 * part.sum(axis=0))).tocsc()
        part.indices, part.indptr = part.indices.astype(np.intc), part.indptr.astype(np.intc)
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        place[calm] = spilu(part, 0.5, 1, diag_pivot_thresh=0.0, **options).perm_c
    order = np.argsort(place)
    tree = Pattern(graph[order][:, order], np.empty((len(order), 0))).tree
    return _postorder(tree)[np.argsort(order)]


class Pattern:
    """The entries of a factor, by column. ``work`` is the number of pairs that it needs."""

    def __init__(self, graph: Any, constraints: Floats) -> None:
        from scipy.sparse import tril

        lower = tril(graph, format="csr")
        self._lower = lower.indptr.astype(int), lower.indices.astype(int)
        self.size = len(constraints)
        lengths = np.zeros(self.size, dtype=np.int64)
        self.tree = _fill(*self._lower, lengths, lengths[:0])
        self.starts, self.work = np.append(0, lengths.cumsum()), _pairs_within(lengths - 1)
        self.constraints = constraints

    @cached_property
    def rows(self) -> Ints:
        rows = np.empty(self.starts[-1], dtype=np.int64)
        _fill(*self._lower, self.starts[:-1].copy(), rows)
        return rows

    @cached_property
    def places(self) -> Any:
        return self.locate(self.starts, self.rows, 1)

    def locate(self, starts: Ints, index: Ints, skip: int) -> Any:
        places = np.empty(_pairs_within(np.diff(starts) - skip), dtype=np.uint32)
        _locate(starts, index, skip, self.starts, self.rows, places)
        return places


class SparseRows:
    """A matrix's entries, sorted by row and column; their values come with each call."""

    def __init__(self, row: Ints, column: Ints, count: int, pattern: Pattern) -> None:
        self.row, self.column, self.count, self.pattern = row, column, count, pattern
        self.starts = np.searchsorted(row, np.arange(count + 1))
        self.work = _pairs_within(np.diff(self.starts))

    @cached_property
    def places(self) -> Any:
        return self.pattern.locate(self.starts, self.column, 0)

    def times(self, values: Floats, columns: Floats) -> Floats:
        return _multiply(self.row, self.column, values, columns, self.count)

    def pull(self, values: Floats, columns: Floats) -> Floats:
        """Multiply by the transpose."""
        return _multiply(self.column, self.row, values, columns, self.pattern.size)


class Factor:
    """The Normal law whose precision is the sum of the squares of some rows, under the pattern's
    constraints that linear functions be 0. Raises `LinAlgError` if it is singular."""

    def __init__(self, *parts: tuple[SparseRows, Floats]) -> None:
        self._pattern = pattern = parts[0][0].pattern
        self._factor, self._lost = np.zeros(pattern.starts[-1]), pattern.constraints
        for rows, values in parts:
            _add_rows(rows.starts, values, rows.places, self._factor)
        self.log_determinant = _factorise(pattern.starts, pattern.places, self._factor)
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError
        if pattern.constraints.size:
            pulled = _solve(pattern.starts, pattern.rows, self._factor, self._lost)
            root = np.linalg.cholesky(pattern.constraints.T @ pulled)
            self._lost = pulled @ np.linalg.inv(root).T
            self.log_determinant += 2.0 * np.log(root.diagonal()).sum()

    def solve(self, columns: Floats) -> Floats:
        """Multiply by the covariance."""
        solved = _solve(self._pattern.starts, self._pattern.rows, self._factor, columns)
        return solved - self._lost @ (self._lost.T @ columns) if self._lost.size else solved

    @cached_property
    def _inverse(self) -> Floats:
        return _invert(self._pattern.starts, self._pattern.places, self._factor)

    def against(self, rows: SparseRows, values: Floats) -> Floats:
        """Return the product of rows and the covariance, at the rows' own entries."""
        product = _rows_against(rows.starts, values, rows.places, self._inverse)
        for lost in self._lost.T:
            product -= rows.times(values, lost[:, None].copy())[rows.row, 0] * lost[rows.column]
        return product
