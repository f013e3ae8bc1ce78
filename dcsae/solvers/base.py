"""What every solver offers, and the likelihood of Normal data that rests on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.likelihood.base import Likelihood, Parameter
from dcsae.solvers.system import System

# From a point, Normal data and their noise to the log-likelihood and its gradient.
Score = Callable[[Floats, Floats, Floats], tuple[float, Floats]]


class Posterior(Protocol):
    """The joint Normal law of the rows' linear predictors, given the data and a point."""

    def log_likelihood(self) -> float:
        """Up to a constant, with a flat prior on any coefficients that are integrated out."""

    def centre(self) -> Floats:
        """The point, with those coefficients at their conditional means."""

    def moments(self) -> tuple[Floats, Floats]: ...

    def draws(self, count: int, rng: np.random.Generator) -> Floats: ...


class Solver(ABC):
    """The Gaussian model of a system. Calls change no state, so threads may share a solver."""

    def __init__(self, system: System) -> None:
        self.system = system

    @classmethod
    @abstractmethod
    def accepts(cls, system: System) -> bool:
        """Tell whether this solver can serve a system."""

    @abstractmethod
    def cost(self, integrated: int) -> float:
        """Return the rough microseconds of a score, with so many coefficients integrated out."""

    @abstractmethod
    def score(self, integrated: Bools) -> Score:
        """Return the log-likelihood of a system whose rows all have data.

        It holds where variances are 0 and correlations are +-1. The REML adjustment is added for
        the coefficients flagged in ``integrated``, which stay parameters.
        """

    @abstractmethod
    def whiten(self, point: Floats, noise: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Predict each row of ``columns`` from its area's earlier rows, by the local effects.

        Returns the errors over their standard deviations, and the inverses of those.
        """

    def gram(self, point: Floats, noise: Floats, columns: Floats) -> Floats:
        """Return the columns' products, weighted by the precision without the shared effects."""
        white = self.whiten(point, noise, columns)[0]
        return white.T @ white

    def linked_part(self, point: Floats, y: Floats, noise: Floats, seed: int) -> Floats | float:
        """Draw the linked effects given the data. Less these, the areas are independent again."""
        return 0.0

    def leverage(self, point: Floats, noise: Floats, columns: Floats, shared: int) -> Floats:
        """Return the share of each error of `whiten` that fitting these columns takes up.

        The weights of the first ``shared`` columns are standard Normal, and the others are free.
        """
        white = self.whiten(point, noise, columns)[0]
        return leverage_of(white, white, shared)

    @abstractmethod
    def given(
        self, point: Floats, y: Floats, noise: Floats, integrated: Bools | None = None
    ) -> Posterior:
        """Condition on Normal data. The ``integrated`` coefficients follow their own law."""

    def simulate(self, point: Floats, rng: np.random.Generator) -> Floats:
        """Draw every row's linear predictor."""
        return self.system.draw_effects(point, 1, rng)[0]


def leverage_of(rows: Floats, everything: Floats, shared: int) -> Floats:
    """``everything`` is the columns in any form whose products are their information."""
    triangle = np.linalg.qr(np.vstack([everything, np.eye(shared, rows.shape[1])])).R
    return (np.linalg.solve(triangle.T, rows.T) ** 2).sum(axis=0)


class Sites(NamedTuple):
    """Normal data that stand for the sampled rows, and what the log-likelihood adds to theirs.

    ``by_own`` is the slope of that addition in the family's parameter.
    """

    y: Floats
    noise: Floats
    log_scale: float = 0.0
    by_own: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """The parameters of a likelihood, and a rough Normal version of its data.

    ``at_ends`` flags the rows whose response may be the least, and the greatest, that it can be.
    """

    parameters: tuple[Parameter, ...]
    coefficient_root: Floats
    simplest: Callable[[Floats], Floats]
    rough: Sites
    at_ends: tuple[Bools, Bools]


class GaussianLikelihood(Likelihood):
    """The likelihood of Normal data, which are their own sites."""

    def __init__(self, solver: Solver, problem: Problem, integrated: Bools) -> None:
        self._solver, self._problem, self._score = solver, problem, solver.score(integrated)
        self.parameters, self.coefficient_root = problem.parameters, problem.coefficient_root
        self.n_observations, self.cost = len(problem.rough.y), solver.cost(int(integrated.sum()))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self._score(point, self._problem.rough.y, self._problem.rough.noise)

    def simplest(self, point: Floats) -> Floats:
        return self._problem.simplest(point)

    def sites(
        self, point: Floats, integrated: Bools | None = None, start: Sites | None = None
    ) -> Sites:
        """Return the Normal data under which the effects have their law at ``point``.

        The ``integrated`` coefficients count among the effects. A search may begin at ``start``.
        """
        return self._problem.rough
