"""An effect with a series in each area: as a chain, as blocks, and as a sparse precision."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.errors import InputError
from dcsae.likelihood.base import LIMITS, Kind
from dcsae.solvers.blocks import BlockDiagonal, rows_by_size
from dcsae.solvers.fields import Field, Root, RootLaw

# A precision needs every step to add some variance: this share of the largest.
LEAST_SHARE = 1e-7
_JITTER = 1e-12  # of the largest variance; it lets a singular covariance show its steps
MOST_DENSE_LEVELS = 500  # the work grows with their cube; these take over half a GB
_SLOPE_STEP = 1e-6  # its square and the rounding error over it are both below 1e-9
# From an effect's parameters to a table: the first entry holds values, and the others their slopes.
Law = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Local:
    """An effect that is independent between areas.

    Attributes
    ----------
    place : slice
        Of its parameters in a point.
    level : ndarray
        All that its law depends on in each row, such as the time. It never falls within an area.
    covariance : callable
        From pairs of levels to the law of their covariances.
    moves : callable or None
        For a Markov chain, ``u = transition * u_before + noise``. From the levels before and after
        each step (-1 before an area's first row), to the law of the transitions and of the noise's
        variances.
    is_constant : bool
        Whether it has one value in each area, whose variance is the parameter numbered ``level``.
    """

    place: slice
    level: Ints
    covariance: Callable[[Ints, Ints], Law]
    moves: Callable[[Ints, Ints], Law] | None = None
    is_constant: bool = False

    def chain(self, starts: Ints) -> tuple[Ints, Law]:
        """Return each row's step, and the law of the distinct steps."""
        assert self.moves is not None
        before, count = np.roll(self.level, 1), int(self.level.max()) + 1
        before[starts[:-1]] = -1
        steps, of_row = np.unique((before + 1) * count + self.level, return_inverse=True)
        return of_row, self.moves(steps // count - 1, steps % count)

    def pairs(self, rows: tuple[Ints, ...]) -> tuple[BlockDiagonal, Law]:
        """Return the pair of levels behind each entry of the blocks, and the law of those pairs."""
        count = int(self.level.max()) + 1
        levels = [(self.level[at][:, :, None], self.level[at][:, None, :]) for at in rows]
        codes = [np.minimum(*both) * count + np.maximum(*both) for both in levels]
        pairs = np.unique(np.concatenate([code.ravel() for code in codes]))
        index = BlockDiagonal(rows, tuple(np.searchsorted(pairs, code) for code in codes))
        return index, self.covariance(pairs // count, pairs % count)


def one_sided(function: Callable[[Any], Floats], at: Any, step: Any) -> Floats:
    """Return the slope times ``step``, to second order, without a look behind ``at``."""
    here, near, far = (function(at + k * step) for k in range(3))
    return 2.0 * (near - here) - 0.5 * (far - here)


def edge_slope(function: Callable[[float], Floats], value: float, kind: Kind) -> Floats:
    """Differentiate by a parameter, by steps towards the middle of its range: edges are safe."""
    inwards = -1.0 if value > LIMITS[kind][1] - 0.5 else 1.0
    step = _SLOPE_STEP * (value if kind == "positive" else inwards)
    return one_sided(function, value, step) / step


def as_field(local: Local, group: Ints) -> Field:
    """One unknown for each level in each group."""
    codes = group * (local.level.max() + 1) + local.level
    _, first, unknown = np.unique(codes, return_index=True, return_inverse=True)
    form = _dense if local.moves is None else _chain
    root, law = form(replace(local, level=local.level[first]), group[first])
    return Field(local.place, unknown[:, None], root, law)


def one_for_all(local: Local, levels: str) -> Field:
    """One unknown for each level, which all areas share. ``levels`` says what those are."""
    if local.moves is None and (count := local.level.max() + 1) > MOST_DENSE_LEVELS:
        raise InputError(
            f"An effect that is given by its covariance can link at most {MOST_DENSE_LEVELS} "
            f"{levels}, and the table has {count:,}. Use a Markov series for times, and BYM2 or "
            "Leroux for areas."
        )
    return as_field(local, np.zeros_like(local.level))


def _chain(local: Local, group: Ints) -> tuple[Root, RootLaw]:
    begins = np.diff(group, prepend=-1) > 0
    step, moves = local.chain(np.append(np.flatnonzero(begins), len(group)))
    every, later = np.arange(len(group)), np.flatnonzero(~begins)
    root = Root(
        np.concatenate([every, later]),
        np.concatenate([every, later - 1]),
        np.ones(len(every) + len(later)),
        np.concatenate([step, step[later] + step.max() + 1]),
    )

    def law(values: Floats, least: float) -> Floats:
        carry, fresh = np.moveaxis(moves(values), 1, 0)
        fresh = fresh + LEAST_SHARE * fresh[:, [fresh[0].argmax()]]
        inverse = (max(least, 1e-300) + np.maximum(fresh[0], 0.0)) ** -0.5
        diagonal = np.vstack([inverse, -0.5 * inverse**3 * fresh[1:]])
        below = -carry[0] * diagonal
        below[1:] -= carry[1:] * inverse
        return np.hstack([diagonal, below])

    return root, law


def _dense(local: Local, group: Ints) -> tuple[Root, RootLaw]:
    """The inverse of each group's Cholesky factor."""
    index, covariance = local.pairs(rows := rows_by_size(group))
    lower = [np.tril_indices(at.shape[1]) for at in rows]
    row, column = (
        np.concatenate([at[:, pair[k]].ravel() for at, pair in zip(rows, lower, strict=True)])
        for k in range(2)
    )

    def law(values: Floats, least: float) -> Floats:
        table, parts = covariance(values), []
        largest = table[:, table[0].argmax()]
        for pairs, (i, j) in zip(index.stacks, lower, strict=True):
            unit = np.eye(pairs.shape[1])
            # A smooth series may have variances millions of times those of its largest step.
            steps = np.linalg.cholesky(table[0, pairs] / (largest[0] or 1.0) + _JITTER * unit)
            ridge = LEAST_SHARE * np.einsum("att->at", steps).max() ** 2 * largest
            stack = table[:, pairs] + ridge[:, None, None, None] * unit
            inverse = np.linalg.inv(np.linalg.cholesky(stack[0] + least * unit))
            slopes = (inverse @ stack[1:] @ inverse.mT * (0.5 * unit - np.tri(len(unit)))) @ inverse
            parts.append(np.vstack([inverse[None], slopes])[:, :, i, j].reshape(len(table), -1))
        return np.hstack(parts)

    return Root(row, column, np.ones(len(row)), np.arange(len(row))), law
