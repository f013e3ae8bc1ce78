"""The fast solver: independent areas, with at most a constant and one Markov chain in each."""

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from dcsae.arrays import Bools, Floats, Ints
from dcsae.solvers import kalman
from dcsae.solvers.base import Score, Solver
from dcsae.solvers.quadrature import LOG_2PI
from dcsae.solvers.system import System

_NO_MOVES = np.zeros((1, 2, 1))


class _Smoothed:
    """The `Posterior` of the filter. Each integrated coefficient costs one more pass."""

    def __init__(
        self, areas: kalman.Areas, mean: Floats, columns: Floats, noise: Floats, integrated: Ints
    ) -> None:
        """``columns`` has a line for each integrated coefficient, and last the data less mean."""
        self._starts, self._point, self._integrated = areas[0], areas[4], integrated
        self._law, smoothed, white, self._log_determinant = kalman.smooth(areas, columns, noise)
        # The triangle of the whitened columns holds their regression, and what it leaves.
        size, inverse = len(integrated), np.empty((0, 0))
        self._triangle = dgeqrf(white.T)[0][: size + 1]
        if size:
            inverse = np.triu(dtrtri(self._triangle[:size, :size])[0])
        self._shift = inverse @ self._triangle[:size, size]
        left = columns[:size] - smoothed[:size]
        self._law[:, kalman.SHIFT] += mean + self._shift @ left
        self._spread = inverse.T @ left

    def log_likelihood(self) -> float:
        pivots = np.abs(self._triangle.diagonal())
        return float(-0.5 * (self._log_determinant + pivots[-1] ** 2) - np.log(pivots[:-1]).sum())

    def centre(self) -> Floats:
        point = self._point.copy()
        point[self._integrated] += self._shift
        return point

    def moments(self) -> tuple[Floats, Floats]:
        law, shared = self._law, (self._spread**2).sum(axis=0)
        own = law[:, kalman.AREA_SD] ** 2 + law[:, kalman.TIME_SD] ** 2
        return law[:, kalman.SHIFT], own + shared

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        by_area = rng.standard_normal((count, len(self._starts) - 1))
        by_row = rng.standard_normal((count, len(self._law)))
        draws = kalman.draw_effects(self._starts, self._law, by_area, by_row)
        if len(self._spread):
            draws += rng.standard_normal((count, len(self._spread))) @ self._spread
        return draws


class AreaFilter(Solver):
    """One compiled pass over the rows, safe for any sampling variance."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        starts = system.starts
        self._slot, self._step = np.full(len(starts) - 1, -1), np.zeros(starts[-1], dtype=np.int64)
        self._place, self._law = slice(0, 0), None
        for effect, loading in zip(system.local, system.design.loading[starts[:-1]].T, strict=True):
            if effect.is_constant:
                self._slot = np.where(loading, effect.place.start + effect.level[starts[:-1]], -1)
            else:
                self._place, (self._step, self._law) = effect.place, effect.chain(starts)
        self.has_chain = self._law is not None

    @classmethod
    def accepts(cls, system: System) -> bool:
        design, kinds = system.design, [effect.is_constant for effect in system.local]
        linked = design.shared_owner.size or design.beyond_owner.size or system.linked
        if linked or system.covariance is not None:
            return False
        # Each effect adds to the level, but an area may do without the constant one.
        first = np.repeat(design.loading[system.starts[:-1]], np.diff(system.starts), axis=0)
        plain = (design.loading == np.where(kinds, first != 0.0, 1.0)).all()
        return bool(plain) and len({*kinds}) == len(kinds) and all(e.moves for e in system.local)

    def areas(self, point: Floats) -> kalman.Areas:
        """Return the effects at ``point`` as the kernels take them."""
        moves = _NO_MOVES if self._law is None else self._law(point[self._place])
        return self.system.starts, self._slot, self._step, self._place.start, point, moves

    def cost(self, integrated: int) -> float:
        return (12.0 + 0.05 * len(self._step)) * (1 + 2 * integrated)

    def whiten(self, point: Floats, noise: Floats, columns: Floats) -> tuple[Floats, Floats]:
        areas = self.areas(point)
        passes = [kalman.innovations(areas, column.copy(), noise) for column in columns.T]
        inverse_sd = np.sqrt(passes[0][1])
        return np.column_stack([errors * inverse_sd for errors, _ in passes]), inverse_sd

    def given(
        self, point: Floats, y: Floats, noise: Floats, integrated: Bools | None = None
    ) -> _Smoothed:
        design = self.system.design
        chosen = np.empty(0, np.int64) if integrated is None else integrated.nonzero()[0]
        columns, mean = np.empty((len(chosen) + 1, len(y))), design.mean(point)
        columns[:-1], columns[-1] = design.fixed.T[chosen], y - mean
        return _Smoothed(self.areas(point), mean, columns, noise, chosen)

    def simulate(self, point: Floats, rng: np.random.Generator) -> Floats:
        nothing = np.zeros(len(self._step))
        return self.given(point, nothing, nothing + np.inf).draws(1, rng)[0]

    def score(self, integrated: Bools) -> Score:
        fixed, count = self.system.design.fixed, len(integrated)
        basis = np.ascontiguousarray(np.linalg.qr(fixed[:, integrated])[0].T)

        def score(point: Floats, y: Floats, noise: Floats) -> tuple[float, Floats]:
            areas, residual = self.areas(point), y - fixed @ point[:count]
            value, weighted, gradient = kalman.gaussian_score(areas, residual, noise, 1.0)
            gradient[:count] = weighted @ fixed
            if len(basis) and np.isfinite(value):
                solved = [kalman.gaussian_score(areas, column, noise, 0.0)[1] for column in basis]
                try:
                    root = np.linalg.cholesky(np.array(solved) @ basis.T)
                except np.linalg.LinAlgError:
                    return -np.inf, np.zeros(len(point))
                value += 0.5 * len(root) * LOG_2PI - float(np.log(root.diagonal()).sum())
                for column in np.linalg.inv(root) @ basis:
                    gradient += kalman.gaussian_score(areas, column, noise, 0.0)[2]
            return value, gradient

        return score
