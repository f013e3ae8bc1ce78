"""The solver for effects that link areas: one sparse least-squares problem in all the effects."""

from functools import cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.solvers.base import leverage_of
from dcsae.solvers.cholesky import Factor
from dcsae.solvers.elimination import AreaBlocks, Elimination, StateFilter
from dcsae.solvers.system import System
from dcsae.solvers.within import Smoothed

MOST_WORK = 120_000_000  # about half a GB, and half a second for each pass
_LEAST_NOISE = 10.0  # in least variances; with less, an exact row would swamp the factor's digits


class SparseWithin:
    """A `Within` whose ``R`` also holds the linked effects.

    ``white`` has the errors that the effects leave, and below them the effects' own shocks.
    """

    def __init__(self, system: System, point: Floats, noise: Floats, columns: Floats) -> None:
        self._system, self._equations = system, (equations := system.equations)
        self._tables, self._root = equations.at(point, system.least_variance)
        self._data = equations.data_values
        if equations.whitener is None:
            self._scale = np.maximum(noise, _LEAST_NOISE * system.least_variance) ** -0.5
            self._data = self._data * self._scale[equations.data.row]
            given = np.multiply(columns, self._scale[:, None], order="C")
        else:
            self._scale, given = equations.whitener.diagonal(), equations.whitener @ columns
        self._factor = Factor((equations.prior, self._root), (equations.data, self._data))
        self._mean = self._factor.solve(equations.data.pull(self._data, given))
        left = given - equations.data.times(self._data, self._mean)
        self.white = np.vstack([left, equations.prior.times(self._root, self._mean)])

    @cached_property
    def _prior(self) -> Factor:
        return Factor((self._equations.alone, self._root))

    @property
    def log_determinant(self) -> float:
        noise = -2.0 * np.log(self._scale[self._system.sampled]).sum()
        return float(noise + self._factor.log_determinant - self._prior.log_determinant)

    def add_score(self, mixer: Floats, gradient: Floats) -> None:
        equations, prior = self._equations, self._equations.prior
        mean, shocks = self._mean @ mixer, self.white[equations.data.count :] @ mixer
        by_entry = self._prior.against(equations.alone, self._root)
        by_entry -= self._factor.against(prior, self._root)
        by_entry -= np.einsum("pk,pk->p", shocks[prior.row], mean[prior.column])
        equations.add_slopes(self._tables, by_entry, gradient)

    def smooth(self, target: Floats) -> Smoothed:
        rows, values = self._equations.targets, self._equations.target_values(target)
        variance = np.bincount(rows.row, values * self._factor.against(rows, values))
        return Smoothed(rows.times(values, self._mean), variance.astype(float))

    def draw(self, target: Floats, rng: np.random.Generator) -> Floats:
        """Draw a weighted sum of the effects, with the last column as the data."""
        equations = self._equations
        parts = (equations.prior, self._root), (equations.data, self._data)
        pull = sum(rows.pull(v, rng.standard_normal((rows.count, 1))) for rows, v in parts)
        unknowns = self._mean[:, -1:] + self._factor.solve(np.asarray(pull))
        return equations.targets.times(equations.target_values(target), unknowns)[:, 0]


class SparseFields(Elimination):
    """Any effects. Its time follows the fill of the factor, which is least for few periods."""

    within = SparseWithin

    def __init__(self, system: System) -> None:
        super().__init__(system)
        if system.sampled.all() and (work := system.equations.work) > MOST_WORK:
            raise InputError(
                f"This model is too large for the sparse solver: its {len(system.area):,} rows "
                f"need {work / 1e6:,.0f} million steps for each pass, and the limit is "
                f"{MOST_WORK / 1e6:,.0f} million. A spatial area effect with period effects is far "
                'cheaper than a space-time effect: use spatial="bym2" and period_effects='
                '"random_walk" in place of space_time. Or fit one region at a time.'
            )

    @classmethod
    def accepts(cls, system: System) -> bool:
        return bool(system.linked)

    def cost(self, integrated: int) -> float:
        return 2.0 * super().cost(integrated) + 0.003 * self.system.equations.work

    def whiten(self, point: Floats, noise: Floats, columns: Floats) -> tuple[Floats, Floats]:
        alone = self.system.unlinked
        kind = StateFilter if StateFilter.accepts(alone) else AreaBlocks
        return kind(alone).whiten(point, noise, columns)

    def linked_part(self, point: Floats, y: Floats, noise: Floats, seed: int) -> Floats:
        left = y - self.given(point, y, noise).population(self.system.design)[0]
        solved = SparseWithin(self.system, point, noise, left[:, None])
        return solved.draw(self._linked_loading, np.random.default_rng([seed, 4]))

    def leverage(self, point: Floats, noise: Floats, columns: Floats, shared: int) -> Floats:
        """The linked effects follow a column in part, which leaves it less of a row's own error."""
        solved = SparseWithin(self.system, point, noise, columns)
        left = self.whiten(point, noise, columns - solved.smooth(self._linked_loading).mean)[0]
        return leverage_of(left, solved.white, shared)

    @property
    def _linked_loading(self) -> Floats:
        loading = self.system.design.loading
        return loading * (np.arange(loading.shape[1]) >= len(self.system.local))
