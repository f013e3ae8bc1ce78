"""Two ways to solve with ``R``, the block diagonal covariance of local effects plus noise.

The Kalman filter is linear in the length of the series. Correlated sampling errors, and effects
that are no Markov chains, need each area's block factorised.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dtrtri

from dcsae.arrays import Floats
from dcsae.solvers.blocks import BlockDiagonal
from dcsae.solvers.state_kalman import filter_columns, smooth_columns
from dcsae.solvers.system import System

_SMALL_BLOCK = 10  # below this, a loop over blocks would cost more than their arithmetic


class Smoothed(NamedTuple):
    """A target's conditional mean, with each column in turn as the data, and its variance."""

    mean: Floats
    variance: Floats


class Within(Protocol):
    """Some columns solved with ``R``, so that ``white.T @ white`` is ``columns.T R^-1 columns``."""

    white: Floats

    def __init__(self, system: System, point: Floats, noise: Floats, columns: Floats) -> None: ...

    @property
    def log_determinant(self) -> float: ...

    def add_score(self, mixer: Floats, gradient: Floats) -> None:
        """Add the gradient of ``-(log det R + sum((white @ mixer)**2)) / 2`` by R's parameters."""

    def smooth(self, target: Floats) -> Smoothed:
        """For the effects weighted by ``target``, which is shaped like the loading."""


class KalmanWithin:
    """``white`` is the columns times the inverse Cholesky factor of ``R``."""

    def __init__(self, system: System, point: Floats, noise: Floats, columns: Floats) -> None:
        self._system, loading = system, system.design.loading
        effects = zip(system.local, system.chains, strict=True)
        self._moves = [(e.place, step, law(point[e.place])) for e, (step, law) in effects]
        transition, innovation = np.empty((2, *loading.shape))
        for k, (_, step, table) in enumerate(self._moves):
            transition[:, k], innovation[:, k] = table[0].take(step, axis=1)
        noise, columns = np.maximum(noise, system.least_noise), np.ascontiguousarray(columns)
        self.log_determinant, self.white, self.inverse_sd, *filtered = filter_columns(
            transition, innovation, loading, noise, columns
        )
        self._forward = (transition, loading, self.inverse_sd, *filtered)

    def add_score(self, mixer: Floats, gradient: Floats) -> None:
        by_row = smooth_columns(*self._forward, self.white @ mixer)[2:]
        for k, (place, step, table) in enumerate(self._moves):
            by_step = [np.bincount(step, scores[:, k]) for scores in by_row]
            gradient[place] += table[1:, 0] @ by_step[0] + table[1:, 1] @ by_step[1]

    def smooth(self, target: Floats) -> Smoothed:
        mean, covariance = smooth_columns(*self._forward, self.white)[:2]
        return Smoothed(
            np.einsum("tk,tkc->tc", target, mean),
            np.einsum("ti,tij,tj->t", target, covariance, target),
        )


class DenseWithin:
    """Raises `LinAlgError` if a block is not positive definite."""

    def __init__(self, system: System, point: Floats, noise: Floats, columns: Floats) -> None:
        self._system, self.errors = system, system.errors(noise)
        effects = zip(system.local, system.pairs, strict=True)
        self._tables = [(e.place, index, law(point[e.place])) for e, (index, law) in effects]
        loading, seen = system.design.loading * system.sampled[:, None], system.sampled
        # Rows without data become unit variances, independent of the rest.
        raised = np.where(seen, np.maximum(system.least_noise - noise, 0.0), 1.0)
        total = self.errors + BlockDiagonal.from_diagonal(system.rows, raised)
        factor = (total + self.covariance_between(loading, loading)).map(np.linalg.cholesky)
        self.log_determinant = 2.0 * np.log(factor.diagonal()).sum()
        self.whitener = factor.map(_invert_lower).scale_rows(seen.astype(float))
        self.white, self.inverse_sd = self.whitener.times(columns), self.whitener.diagonal()

    def covariance_between(
        self, left: Floats, right: Floats, along: Floats | None = None
    ) -> BlockDiagonal:
        """Of two weighted sums of the local effects; or its slope ``along`` a direction."""
        total = self.errors.map(np.zeros_like)
        for k, (place, index, table) in enumerate(self._tables):
            values = table[0] if along is None else along[place] @ table[1:]
            total += index.map(values.take).scale_rows(left[:, k]).scale_columns(right[:, k])
        return total

    def covariance(self, along: Floats | None = None) -> BlockDiagonal:
        """Of the rows' local parts; or its slope ``along`` a direction."""
        loading = self._system.design.loading
        return self.covariance_between(loading, loading, along)

    def weights(self) -> tuple[BlockDiagonal, BlockDiagonal]:
        """Return ``R^-1``, and ``I - R^-1 covariance`` in a form that is exact for tiny noise."""
        inverse = self.whitener.T @ self.whitener
        unseen = BlockDiagonal.from_diagonal(inverse.rows, np.where(self._system.sampled, 0.0, 1.0))
        return inverse, inverse @ (self.errors - self.covariance() @ unseen) + unseen

    def add_score(self, mixer: Floats, gradient: Floats) -> None:
        back = self.whitener.T
        excess = back.outer(back.times(self.white @ mixer)) - back @ self.whitener
        for loading, (place, index, table) in zip(
            self._system.design.loading.T, self._tables, strict=True
        ):
            pulled = excess.scale_rows(loading).scale_columns(loading)
            gradient[place] += 0.5 * table[1:] @ np.bincount(index.flat(), pulled.flat())

    def smooth(self, target: Floats) -> Smoothed:
        shared = self.whitener @ self.covariance_between(self._system.design.loading, target)
        prior = self.covariance_between(target, target).diagonal()
        return Smoothed(shared.T.times(self.white), prior - shared.inner(shared))


def _invert_lower(stack: Floats) -> Floats:
    if stack.shape[1] < _SMALL_BLOCK:
        return np.asarray(np.linalg.inv(stack), dtype=float)
    return np.array([dtrtri(block, lower=True)[0] for block in stack])


def woodbury_root(gram: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Factorise the mixed-model equations.

    ``gram`` is ``C' R^-1 C`` for the shared columns and then any fixed ones, and ``spread`` holds
    the standard deviations of the shared effects. Returns the inverse of the Cholesky factor for
    the standardised effects, and an upper triangular ``root``. ``root @ root.T`` is the error
    covariance of all coefficients; its leading block gives that of the shared effects with the
    fixed ones known.
    """
    scale = np.ones(len(gram))
    scale[: spread.size] = spread
    equations = gram * scale * scale[:, None]
    equations.ravel()[: spread.size * (len(gram) + 1) : len(gram) + 1] += 1.0
    inverse = dtrtri(np.linalg.cholesky(equations), lower=True)[0] if scale.size else equations
    return inverse, inverse.T * scale[:, None]
