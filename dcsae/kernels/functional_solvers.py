"""Two ways to solve with ``R``, the block diagonal covariance of processes plus sampling errors.

The Kalman solver is linear in the length of the series. Correlated sampling errors have no
state-space form, so the dense solver factorises each area's block.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from dcsae.arrays import Floats
from dcsae.kernels.functional_blocks import Blocks
from dcsae.kernels.functional_kalman import filter_columns, smooth_columns
from dcsae.kernels.functional_processes import Moves
from dcsae.kernels.functional_system import System


class Smoothed(NamedTuple):
    """A target's conditional mean, with each column in turn as the data, and its variance."""

    mean: Floats
    variance: Floats


class KalmanSolver:
    """``white`` is the columns times the inverse Cholesky factor of ``R``."""

    def __init__(self, system: System, moves: list[Moves], columns: Floats) -> None:
        step, loading = system.steps.of_row, system.design.loading
        transition, innovation = np.empty((2, system.steps.first.size, len(moves)))
        for k, move in enumerate(moves):
            transition[:, k], innovation[:, k] = move.transition, move.innovation
        self.log_determinant, self.white, *filtered = filter_columns(
            step, transition, innovation, loading, system.raised_noise, columns
        )
        self._forward = (step, transition, loading, *filtered)

    def score(self, white: Floats) -> tuple[Floats, Floats]:
        """Gradients of ``-(log det R + sum(white**2)) / 2`` in the transitions and innovations."""
        return smooth_columns(*self._forward, white)[2:]

    def smooth(self, target: Floats) -> Smoothed:
        """For the processes weighted by ``target``, which is shaped like the loading."""
        mean, covariance = smooth_columns(*self._forward, self.white)[:2]
        return Smoothed(
            np.einsum("tk,tkc->tc", target, mean),
            np.einsum("ti,tij,tj->t", target, covariance, target),
        )


class DenseProcess:
    """A process as ``u = spread @ innovations``, with one block per area."""

    def __init__(self, system: System, moves: Moves) -> None:
        self._step, self._moves = system.steps.of_row, moves
        rows = system.sampling_blocks.rows
        self.spread = Blocks(rows, tuple(_spread(moves.transition[self._step[at]]) for at in rows))
        self.covariance = self.spread.scale_columns(moves.innovation[self._step]) @ self.spread.T

    @cached_property
    def lagged(self) -> Blocks:
        """The covariance with each column holding that of the row before."""
        return self.covariance.map(lambda stack: np.roll(stack, 1, axis=2))

    def derivative(self, direction: Floats) -> Blocks:
        """Of the covariance, along a direction in the parameters of this process."""
        transition = (direction @ self._moves.transition_slopes)[self._step]
        innovation = (direction @ self._moves.innovation_slopes)[self._step]
        moved = self.lagged.scale_columns(transition) + self.spread.scale_columns(innovation / 2)
        half = moved @ self.spread.T
        return half + half.T


def _spread(transition: Floats) -> Floats:
    """Lower triangles of the products of the transitions between two rows."""
    size = transition.shape[1]
    below = np.tri(size, k=-1, dtype=bool)
    return np.where(below, transition[:, :, None], 1.0).cumprod(axis=1) * ~below.T


def _invert_lower(stack: Floats) -> Floats:
    return np.array([dtrtri(block, lower=True)[0] for block in stack])


class DenseSolver:
    """The interface of `KalmanSolver`. Raises `LinAlgError` if a block is not positive definite."""

    def __init__(self, system: System, moves: list[Moves], columns: Floats) -> None:
        self._system = system
        self.processes = [DenseProcess(system, move) for move in moves]
        loading, seen = system.design.loading, system.sampled
        sampling = system.sampling_blocks
        # Rows not sampled become unit variances, independent of the rest.
        diagonal = np.where(seen, system.raised_noise - system.noise, 1.0)
        if system.covariance is not None:
            diagonal = np.where(seen, system.least_noise, 1.0)
        total = sampling + Blocks.from_diagonal(sampling.rows, diagonal)
        total += self.covariance_between(loading * seen[:, None], loading * seen[:, None])
        factor = total.map(np.linalg.cholesky)
        self.log_determinant = 2.0 * np.log(factor.diagonal()).sum()
        self.whitener = factor.map(_invert_lower).scale_rows(seen.astype(float))
        self.white = self.whitener.times(columns)

    def covariance_between(self, left: Floats, right: Floats) -> Blocks:
        """Of two weighted sums of the processes."""
        total = self._system.sampling_blocks.map(np.zeros_like)
        for k, process in enumerate(self.processes):
            total += process.covariance.scale_rows(left[:, k]).scale_columns(right[:, k])
        return total

    def score(self, white: Floats) -> tuple[Floats, Floats]:
        steps, loading = self._system.steps, self._system.design.loading
        back = self.whitener.T
        excess = back.outer(back.times(white)) - back @ self.whitener
        transition, innovation = np.empty((2, steps.first.size, len(self.processes)))
        for k, process in enumerate(self.processes):
            pulled = excess.scale_rows(loading[:, k]) @ process.spread.scale_rows(loading[:, k])
            transition[:, k] = np.bincount(steps.of_row, pulled.inner(process.lagged))
            innovation[:, k] = np.bincount(steps.of_row, pulled.inner(process.spread)) / 2
        return transition, innovation

    def smooth(self, target: Floats) -> Smoothed:
        shared = self.whitener @ self.covariance_between(self._system.design.loading, target)
        prior = self.covariance_between(target, target).diagonal()
        return Smoothed(shared.T.times(self.white), prior - shared.inner(shared))


def solve_blocks(system: System, moves: list[Moves], columns: Floats) -> KalmanSolver | DenseSolver:
    solver = KalmanSolver if system.covariance is None else DenseSolver
    return solver(system, moves, columns)


def woodbury_root(gram: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Factorise the mixed-model equations.

    ``gram`` is ``C' R^-1 C`` for the spline columns and then any fixed ones, and ``spread`` holds
    the standard deviations of the spline coefficients. Returns the inverse of the Cholesky factor
    for the standardised coefficients, and an upper triangular ``root``. ``root @ root.T`` is the
    error covariance of all coefficients; its leading block gives that of the spline coefficients
    with the fixed ones known.
    """
    scale = np.ones(len(gram))
    scale[: spread.size] = spread
    equations = gram * scale * scale[:, None]
    equations.ravel()[: spread.size * (len(gram) + 1) : len(gram) + 1] += 1.0
    inverse = dtrtri(np.linalg.cholesky(equations), lower=True)[0] if scale.size else equations
    return inverse, inverse.T * scale[:, None]
