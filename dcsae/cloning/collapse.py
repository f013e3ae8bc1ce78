"""The ``collapse`` engine: K clones are K times a compiled marginal log-likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.ascent import ascend, make_positive
from dcsae.cloning.charts import OpenChart
from dcsae.cloning.collapse_verdict import HOLD_EDGES_FROM, judge_against, judge_limit
from dcsae.cloning.collapsed_density import CollapsedDensity
from dcsae.cloning.control_variates import controlled_moments
from dcsae.cloning.corrected import CorrectedLikelihood
from dcsae.cloning.driver import climb
from dcsae.cloning.likelihood import Likelihood
from dcsae.cloning.nuts import run_nuts
from dcsae.cloning.optimum import Optimum, find_optimum
from dcsae.cloning.result import Result
from dcsae.cloning.space import Objective
from dcsae.cloning.target import Rung, Verdict
from dcsae.errors import InputError

_THREADS_PAY_FROM = 100.0  # microseconds per call; below it chains only fight for the interpreter
# Data this large give nearly Normal draws from the first rung, which need less tuning and checking.
_LARGE_FROM = 5000.0


class CollapseTarget:
    """``prior * likelihood**K`` for a marginal likelihood.

    Parameters
    ----------
    optimum : Optimum
        Supplies starting points, and the check that the draws have arrived.
    priors : mapping of str to frozen SciPy distribution
    thorough : bool
        Draw as much on the low rungs as on the high ones.
    """

    def __init__(self, optimum: Optimum, priors: Mapping[str, Any], thorough: bool) -> None:
        self.optimum = optimum
        self._likelihood = CorrectedLikelihood(optimum)
        self._priors = priors
        # Short chains understate a long, curved ridge of variances. Cheap ones get to cover it.
        ridge = (optimum.flat & ~optimum.space.is_coefficient).any()
        self._on_ridge = bool(ridge) and optimum.likelihood.cost <= _THREADS_PAY_FROM
        self._thorough = thorough
        self._large = optimum.likelihood.cost > _LARGE_FROM

    @property
    def ladder(self) -> Sequence[int]:
        # Along a ridge more clones only make the sampler crawl.
        counts = [10**power for power in range(3 if self.optimum.flat.any() else 9)]
        return [count for count in counts if not (self._large and count == 10)]

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        return judge_against(self.optimum, rungs)

    def sample(self, clones: int, seed: int, previous: Rung | None) -> Rung:
        optimum, space = self.optimum, self.optimum.space
        hold = clones >= HOLD_EDGES_FROM
        chart = OpenChart(space, optimum.point, space.free & ~(optimum.held & hold))
        size = len(chart.index)
        draws = self._draws_per_chain(clones, size)
        if not size:
            return Rung.from_draws(clones, np.tile(space.report(optimum.point), (2, draws, 1)), 0)
        density = self._density(chart, clones)
        centre, root = self._whitening(chart, density.over(np.zeros(size), np.eye(size)), clones)
        chains = run_nuts(
            density.over(centre, root),
            lambda generator: generator.normal(size=size),
            seed=seed,
            draws=draws,
            tune=40 if hold or self._large else 80,
            cores=2 if optimum.likelihood.cost > _THREADS_PAY_FROM else 1,
            store_gradient=True,
            maxdepth=9 if self._on_ridge else 6,
        )
        assert chains.gradient is not None
        positions = chains.kept.reshape(-1, size)
        points = np.array([chart.locate(row)[0] for row in centre + positions @ root.T])
        values = space.report(points)
        gradients = chains.gradient.reshape(positions.shape)
        mean, covariance = controlled_moments(values, positions, gradients)
        if ((mean < space.lower) | (mean > space.upper)).any():
            mean = values.mean(axis=0)
        self._follow_higher_mode(points[np.argsort(chains.log_density.ravel())[-3:]])
        return Rung(clones, values.reshape(2, draws, -1), chains.divergences, mean, covariance)

    def _draws_per_chain(self, clones: int, size: int) -> int:
        """The low rungs of an automatic ladder only show the trend, so they get fewer."""
        if self._thorough:
            return max(1000 if self.optimum.likelihood.cost < 1000.0 else 400, 5 * size)
        high, low = (250, 50) if self._large else (300, 300 if self._on_ridge else 100)
        if self.optimum.flat.any() and clones == self.ladder[-1]:
            # Functions of these parameters get their errors from plain averages of this rung.
            return max(2 * high, 5 * size)
        return max(high if clones >= HOLD_EDGES_FROM else low, 5 * size)

    def _density(self, chart: OpenChart, clones: int) -> CollapsedDensity:
        peak, tolerance = self.optimum.value, 1e-2 / clones

        def log_likelihood(point: Floats) -> tuple[float, Floats]:
            value, score = self._likelihood(point, tolerance)
            return value - peak, score

        return CollapsedDensity(log_likelihood, chart, self._priors, clones)

    def _whitening(
        self, chart: OpenChart, log_density: Objective, clones: int
    ) -> tuple[Floats, Floats]:
        """Return the mode at this number of clones and a square root of the covariance there."""
        size = len(chart.index)
        start = chart.coordinates(self.optimum.point)
        if not np.isfinite(log_density(start)[0]):
            raise InputError(
                "A prior gives no weight to the maximum likelihood estimate, so no number of "
                "clones would reach it. Widen the priors of: " + ", ".join(self._priors) + "."
            )

        def curvature_at(centre: Floats) -> Floats:
            step = 0.02 / np.sqrt(clones * np.abs(self.optimum.information).max(initial=1.0))
            here = log_density(centre)[1]
            rows = [here - log_density(centre + shift)[1] for shift in step * np.eye(size)]
            return make_positive(np.array(rows) / step, 1e-4)

        bounds = np.full(size, -np.inf), np.full(size, np.inf)
        summit = ascend(log_density, start, curvature_at(start), bounds, chart.n_linear, 1e-3)
        curvature = curvature_at(summit.coordinates)
        # A logarithm's tails are never wider than this, however flat its mode.
        curvature += np.diag(0.1 * (np.arange(size) >= chart.n_linear))
        values, vectors = np.linalg.eigh(curvature)
        return summit.coordinates, (vectors / np.sqrt(values)) @ vectors.T

    def _follow_higher_mode(self, points: Floats) -> None:
        """Draws roam more widely than the optimiser's starts, and may find what those missed."""
        optimum = self.optimum
        for point in points:
            bar = optimum.value + 1e-2
            if self._likelihood(point, 1e-6)[0] > bar and optimum.likelihood(point)[0] > bar:
                self.optimum = find_optimum(optimum.likelihood, optimum.space.fixed, point)
                self._likelihood = CorrectedLikelihood(self.optimum)
                return


def collapse_result(
    likelihood: Likelihood,
    clones: str | Sequence[int],
    method: str,
    fixed: Mapping[str, float],
    priors: Mapping[str, Any],
    seed: int,
    progress: bool | None,
) -> Result:
    """Fit a marginal likelihood; ``clones`` is as `parse_clones` returns it."""
    optimum = find_optimum(likelihood, fixed)
    rungs: tuple[Rung, ...] = ()
    if clones == "limit":
        verdict = judge_limit(optimum)
    else:
        counts = None if isinstance(clones, str) else clones
        target = CollapseTarget(optimum, priors, thorough=counts is not None)
        rungs, verdict = climb(target, counts, seed, progress)
        optimum = target.optimum
    return Result(
        names=optimum.space.names,
        estimate=verdict.estimate,
        covariance=verdict.covariance,
        status=verdict.status,
        parameter_status=verdict.parameter_status,
        lower_limit=optimum.space.lower,
        upper_limit=optimum.space.upper,
        rungs=rungs,
        is_limit=not rungs,
        point=optimum.point,
        log_likelihood=float(optimum.value),
        n_observations=likelihood.n_observations,
        engine="collapse",
        method=method,
        fixed=dict(fixed),
        seed=seed,
        warnings=verdict.warnings,
    )
