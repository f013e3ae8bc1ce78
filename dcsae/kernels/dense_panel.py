"""The Normal panel model by dense algebra, one small matrix per area.

It serves sampling errors that are correlated over time, and the second-order MSE. ``theta`` is as
in `dcsae.kernels.kalman`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Bools, Floats, Ints
from dcsae.kernels.time_effects import TimeEffect

_CELLS_PER_BATCH = 500_000


@dataclass(frozen=True, eq=False)
class _Batch:
    """Areas with the same number of rows. Arrays start with the axes (area, row)."""

    rows: Ints
    group: Ints
    periods: Ints
    sampled: Bools
    noise: Floats


@dataclass(frozen=True, eq=False)
class _Solved:
    batch: _Batch
    slopes: Floats  # of the effects' covariance, by area variance, time variance and rho
    effects: Floats
    inverse: Floats  # of the data's covariance; 0 on rows without data
    log_determinant: float

    def leftover(self) -> Floats:
        """Return I minus the BLUP's weights, in the form that is exact for tiny noise."""
        from_effects = np.eye(self.effects.shape[-1]) - self.effects @ self.inverse
        from_noise = self.batch.noise @ self.inverse
        return np.where(self.batch.sampled[..., None], from_noise, from_effects)

    def slots(self, size: int) -> Ints:
        """Return the entries of ``theta`` that each area's three slopes belong to."""
        slots = np.tile([0, size - 2, size - 1], (len(self.batch.group), 1))
        slots[:, 0] = self.batch.group
        return slots


@dataclass(frozen=True, eq=False)
class MseTerms:
    """The EBLUP and the terms of its second-order MSE, per row."""

    estimate: Floats
    g1: Floats
    g2: Floats
    g3: Floats
    ml_bias: Floats


class DensePanel:
    """A panel's structure, with sampling variances ``noise`` or a ``covariance`` per area."""

    def __init__(
        self,
        starts: Ints,
        group: Ints,
        period: Ints,
        time_effect: TimeEffect,
        noise: Floats,
        covariance: Sequence[Floats] | None,
    ) -> None:
        self._time_effect = time_effect
        self._n_rows = len(period)
        self._batches = []
        lengths = np.diff(starts)
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            count = min(len(alike), 1 + len(alike) * length**2 // _CELLS_PER_BATCH)
            for areas in np.array_split(alike, count):
                rows = starts[areas, None] + np.arange(length)
                sampled = np.isfinite(noise[rows])
                blocks = np.where(sampled, noise[rows], 0.0)[..., None] * np.eye(length)
                if covariance is not None:
                    for block, seen, area in zip(blocks, sampled, areas, strict=True):
                        block[np.ix_(seen, seen)] = covariance[area]
                self._batches.append(_Batch(rows, group[areas], period[rows], sampled, blocks))

    def _solved(self, theta: Floats) -> Iterator[_Solved]:
        for batch in self._batches:
            time, by_rho = self._time_effect.matrices(batch.periods, theta[-1])
            effects = theta[batch.group, None, None] + theta[-2] * time
            both = batch.sampled[:, :, None] & batch.sampled[:, None, :]
            total = np.where(both, effects + batch.noise, np.eye(time.shape[-1]))
            pivots = np.einsum("aii->ai", np.linalg.cholesky(total))
            slopes = np.stack([np.ones(time.shape), time, theta[-2] * by_rho], axis=1)
            inverse = np.linalg.inv(total) * both
            yield _Solved(batch, slopes, effects, inverse, 2.0 * float(np.log(pivots).sum()))

    def score(self, theta: Floats, residual: Floats, basis: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, ``V^-1 residual`` and the gradient by ``theta``.

        The likelihood is restricted by the orthonormal columns of ``basis``, if it has any.
        """
        solved = list(self._solved(theta))
        weighted = self._apply_inverse(solved, np.column_stack([residual, basis]))
        root = np.linalg.cholesky(basis.T @ weighted[:, 1:])
        weighted[:, 1:] = weighted[:, 1:] @ np.linalg.inv(root).T
        count = sum(s.batch.sampled.sum() for s in solved) - len(root)
        value = residual @ weighted[:, 0] + sum(s.log_determinant for s in solved)
        value += count * np.log(2.0 * np.pi) + 2.0 * np.log(np.diag(root)).sum()
        gradient = np.zeros(len(theta))
        for s in solved:
            local = weighted[s.batch.rows]
            traces = np.einsum("aij,akij->ak", local @ local.mT - s.inverse, s.slopes)
            np.add.at(gradient, s.slots(len(theta)), 0.5 * traces)
        return -0.5 * float(value), weighted[:, 0], gradient

    def _apply_inverse(self, solved: Sequence[_Solved], columns: Floats) -> Floats:
        out = np.empty(columns.shape)
        for s in solved:
            out[s.batch.rows] = s.inverse @ columns[s.batch.rows]
        return out

    def whiten(self, theta: Floats, columns: Floats) -> Floats:
        """Return each row's scaled error of prediction from the area's earlier rows with data."""
        out = np.empty(columns.shape)
        for s in self._solved(theta):
            sampled = s.batch.sampled
            both = sampled[:, :, None] & sampled[:, None, :]
            total = np.where(both, s.effects + s.batch.noise, np.eye(sampled.shape[1]))
            out[s.batch.rows] = np.linalg.solve(np.linalg.cholesky(total), columns[s.batch.rows])
        return out

    def conditional(self, theta: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of each row's random part, given the data."""
        mean, variance = np.empty((2, self._n_rows))
        for s in self._solved(theta):
            rows = s.batch.rows
            mean[rows] = (s.effects @ (s.inverse @ residual[rows, None]))[..., 0]
            variance[rows] = np.einsum("aij,aji->ai", s.leftover(), s.effects)
        return mean, np.maximum(variance, 0.0)

    def draw_deviations(self, theta: Floats, standard: Floats) -> Floats:
        """Turn standard Normal rows into draws about the conditional mean."""
        out = np.empty(standard.shape)
        for s in self._solved(theta):
            _colour(s.leftover() @ s.effects, s.batch.rows, standard, out)
        return out

    def draw_noise(self, standard: Floats) -> Floats:
        """Turn standard Normal rows into sampling errors."""
        out = np.empty(standard.shape)
        for batch in self._batches:
            _colour(batch.noise, batch.rows, standard, out)
        return out

    def mse_terms(self, theta: Floats, y: Floats, design: Floats, estimated: Bools) -> MseTerms:
        """Return the EBLUP's terms, when the ``estimated`` entries of ``theta`` were fitted."""
        size = len(theta)
        design = np.linalg.qr(design)[0]
        weighted = np.empty(design.shape)
        information, traces = np.zeros((size, size)), np.zeros(size)
        for s in self._solved(theta):
            weighted[s.batch.rows] = s.inverse @ design[s.batch.rows]
            scaled, slots = s.inverse[:, None] @ s.slopes, s.slots(size)
            products = 0.5 * np.einsum("akij,alji->akl", scaled, scaled)
            np.add.at(information, (slots[:, :, None], slots[:, None, :]), products)
        whiten = np.linalg.inv(np.linalg.cholesky(design.T @ weighted)).T
        design, weighted = design @ whiten, weighted @ whiten
        fitted = design @ (y @ weighted)
        units = np.sqrt(np.where(estimated & (np.diag(information) > 0), np.diag(information), 0))
        units = np.divide(1.0, units, out=np.zeros(size), where=units > 0.0)
        outer = np.outer(units, units)
        covariance = np.linalg.pinv(information * outer, rcond=1e-10, hermitian=True) * outer
        g2, g3 = np.empty((2, self._n_rows))
        by_theta, row_slots = np.empty((self._n_rows, 3)), np.empty((self._n_rows, 3), dtype=int)
        for s in self._solved(theta):
            rows, leftover, slots = s.batch.rows, s.leftover(), s.slots(size)
            g2[rows] = ((leftover @ design[rows]) ** 2).sum(axis=-1)
            moved = leftover[:, None] @ s.slopes
            local = covariance[slots[:, :, None], slots[:, None, :]]
            mixed = np.einsum("akl,alij->akij", local, moved)
            g3[rows] = np.einsum("akij,akij->ai", moved @ s.inverse[:, None], mixed)
            by_theta[rows] = np.einsum("akij,aij->aik", moved, leftover)
            row_slots[rows] = slots[:, None, :]
            lost = np.einsum("aij,akij->ak", weighted[rows] @ weighted[rows].mT, s.slopes)
            np.add.at(traces, slots, lost)
        bias = (by_theta * (-0.5 * covariance @ traces)[row_slots]).sum(axis=1)
        shift, g1 = self.conditional(theta, y - fitted)
        return MseTerms(fitted + shift, g1, g2, g3, bias)


def _colour(covariances: Floats, rows: Ints, standard: Floats, out: Floats) -> None:
    # The symmetric root exists for singular matrices, and does not depend on LAPACK's signs.
    values, vectors = np.linalg.eigh(0.5 * (covariances + covariances.mT))
    roots = (vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]) @ vectors.mT
    out[:, rows] = np.einsum("aij,kaj->kai", roots, standard[:, rows])
