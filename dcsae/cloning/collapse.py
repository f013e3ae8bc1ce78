"""The ``collapse`` engine: K clones are K times a compiled marginal log-likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.driver import MOST_CLONES, climb
from dcsae.cloning.independence import run_independence
from dcsae.cloning.nuts import Chains, run_nuts
from dcsae.cloning.result import Result
from dcsae.cloning.target import DRAWS_PER_AXIS, Rung, Verdict, controlled_moments
from dcsae.cloning.verdict import HOLD_EDGES_FROM, TOP_OF_A_RIDGE, judge_against, judge_limit
from dcsae.errors import InputError
from dcsae.likelihood.ascent import ascend, make_positive
from dcsae.likelihood.base import Likelihood
from dcsae.likelihood.charts import OpenChart
from dcsae.likelihood.corrected import CorrectedLikelihood
from dcsae.likelihood.optimum import Optimum, find_optimum
from dcsae.likelihood.priors import LogPrior
from dcsae.likelihood.proposals import HEAVY_TAILS
from dcsae.likelihood.rivals import rival_doubts
from dcsae.likelihood.space import Batch, one_at_a_time
from dcsae.threads import one_blas_thread, threads_pay

# Each chain's draws, on a high rung and on one that only shows the trend; see `Effort`.
_FULL_LADDER, _SHORT_LADDER, _SKIPPED_RUNG = (300, 100), (250, 50), 10
_LONG_RUNG, _SHORT_RUNG = 1000, 400  # of a ladder that is given by hand
_TUNING, _TUNING_IF_SKEWED, _TREE_DEPTH, _TREE_DEPTH_ON_A_RIDGE = 40, 80, 6, 9
_ITERATED, _ITERATED_FOR_A_TREND = 0.01, 0.1  # the error left in a rung's log-density

# A cheaper stand-in is tried from so many clones times rows, at so many pairs of far draws.
_NARROW_FROM, _FAR_PAIRS, _FAR_BEYOND = 5000, 5, 1.5
_TOLERABLE_GAP = 0.7  # in log-density across them, which moves their mean less than chance does

_BEND_STEP, _GAIN_LEFT = 0.02, 1e-3  # at a rung's mode: standard deviations, and log-density
_LEAST_BEND, _LEAST_LOG_BEND = 1e-4, 0.1  # a logarithm has short tails, however flat its mode
_BEST_DRAWS, _HIGHER, _ROUGHLY = 3, 1e-2, 1e-6  # tried for a higher mode, and by how much


@dataclass(frozen=True)
class Plan:
    """How one rung is sampled: the draws of each of two chains, and the settings of NUTS."""

    draws: int
    tune: int
    tree_depth: int
    cores: int

    @classmethod
    def for_rung(cls, optimum: Optimum, clones: int, thorough: bool) -> "Plan":
        """The low rungs of an automatic ladder only show the trend, so they get fewer draws."""
        effort, high = optimum.likelihood.effort, clones >= HOLD_EDGES_FROM
        ridge = effort.covers_ridges and (optimum.flat & ~optimum.space.is_coefficient).any()
        full, short = _FULL_LADDER if effort.has_full_ladder else _SHORT_LADDER
        if thorough:
            draws = _LONG_RUNG if effort.has_long_rungs else _SHORT_RUNG
        elif optimum.flat.any() and clones == TOP_OF_A_RIDGE:
            draws = 2 * full  # functions of these parameters rest on this rung's plain averages
        else:
            draws = full if high or ridge else short
        return cls(
            draws=max(draws, DRAWS_PER_AXIS * int(optimum.space.free.sum())),
            tune=_TUNING_IF_SKEWED if effort.has_full_ladder and not high else _TUNING,
            tree_depth=_TREE_DEPTH_ON_A_RIDGE if ridge else _TREE_DEPTH,
            cores=2 if threads_pay(optimum.likelihood.cost) else 1,
        )


def collapsed_density(
    log_likelihood: Batch, chart: OpenChart, priors: Mapping[str, Any], clones: int
) -> Batch:
    """Return the density of the reported values at ``clones``, carried to a chart's coordinates.

    ``log_likelihood`` should leave out a constant that keeps K times it small. ``priors`` are the
    frozen SciPy distributions that replace the defaults.
    """
    space = chart.space
    own = {name: priors[name] for i in chart.index if (name := space.names[i]) in priors}
    log_prior = LogPrior(space.parameters, own)
    pairs = [(variance, rho) for variance, rho in space.innovations if space.free[variance]]

    def of_points(points: Floats) -> tuple[Floats, Floats]:
        values, scores = log_likelihood(points)
        heights, slopes = log_prior(space.report(points))
        for variance, rho in pairs:  # the prior is on the innovation variance
            room = 1.0 - points[:, rho] ** 2
            slopes[:, rho] -= 2.0 * points[:, rho] * points[:, variance] * slopes[:, variance]
            slopes[:, variance] *= room
            if variance in chart.index:
                room = np.where(room > 0.0, room, 1.0)
                heights += np.log(room)
                slopes[:, rho] -= 2.0 * points[:, rho] / room
        return clones * values + heights, clones * scores + slopes

    return chart.carry(of_points)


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
        self._priors, self._thorough = priors, thorough
        self._centre_on(optimum)

    def _centre_on(self, optimum: Optimum) -> None:
        self.optimum, guide, frozen = optimum, optimum.likelihood.guide(optimum.point), None
        if guide is optimum.likelihood and not optimum.flat.any():
            frozen = guide.frozen(optimum.point)
        self._likelihood = CorrectedLikelihood(optimum, guide)
        self._cheaper = frozen and CorrectedLikelihood(optimum, frozen)

    @property
    def ladder(self) -> Sequence[int]:
        top = TOP_OF_A_RIDGE if self.optimum.flat.any() else MOST_CLONES
        skipped = None if self.optimum.likelihood.effort.has_full_ladder else _SKIPPED_RUNG
        return [count for power in range(9) if (count := 10**power) <= top and count != skipped]

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        return judge_against(self.optimum, rungs)

    def sample(self, clones: int, seed: int, previous: Rung | None) -> Rung:
        optimum, space = self.optimum, self.optimum.space
        hold = clones >= HOLD_EDGES_FROM
        chart = OpenChart(space, optimum.point, space.free & ~(optimum.held & hold))
        size, plan = len(chart.index), Plan.for_rung(optimum, clones, self._thorough)
        if not size:
            constant = np.tile(space.report(optimum.point), (2, plan.draws, 1))
            return Rung.from_draws(clones, constant, 0)
        density, centre, root = self._cheapest(chart, clones)

        def whitened(positions: Floats) -> tuple[Floats, Floats]:
            values, gradients = density(centre + positions @ root.T)
            return values, gradients @ root

        chains = self._run(whitened, size, clones, plan, seed)
        assert chains.gradient is not None
        positions = chains.kept.reshape(-1, size)
        points = chart.points(centre + positions @ root.T)[0]
        values = space.report(points)
        gradients = chains.gradient.reshape(positions.shape)
        mean, covariance = controlled_moments(values, positions, gradients)
        if ((mean < space.lower) | (mean > space.upper)).any():
            mean = values.mean(axis=0)
        if optimum.flat.any():  # far from Normal, the control variates only add noise
            covariance = np.atleast_2d(np.cov(values.T))
        self._follow_higher_mode(points[np.argsort(chains.log_density.ravel())[-_BEST_DRAWS:]])
        draws = values.reshape(2, plan.draws, -1)
        return Rung(clones, draws, chains.divergences, mean, covariance)

    def _is_trend(self, clones: int) -> bool:
        """Tell whether a rung only shows the way, and will give no estimate."""
        return clones < HOLD_EDGES_FROM and not self._thorough and not self.optimum.flat.any()

    def _run(self, density: Batch, size: int, clones: int, plan: Plan, seed: int) -> Chains:
        """Propose from the shape of the mode, with heavier tails at few clones; else use NUTS."""
        running: dict[str, Any] = {"seed": seed, "draws": plan.draws}
        if not self.optimum.flat.any():
            degrees, is_trend = size + HEAVY_TAILS * clones, self._is_trend(clones)
            if chains := run_independence(density, size, degrees, is_trend=is_trend, **running):
                return chains
        running |= {"tune": plan.tune, "maxdepth": plan.tree_depth, "cores": plan.cores}
        single = one_at_a_time(density)
        return run_nuts(single, lambda rng: rng.normal(size=size), store_gradient=True, **running)

    def _cheapest(self, chart: OpenChart, clones: int) -> tuple[Batch, Floats, Floats]:
        """Return the cheapest density that is right across this rung's draws, and its whitening."""
        density = self._density(self._likelihood, chart, clones)
        is_narrow = clones * self.optimum.likelihood.n_observations >= _NARROW_FROM
        is_narrow &= clones >= HOLD_EDGES_FROM or not self.optimum.held.any()
        if self._cheaper and is_narrow:
            cheaper, size = self._density(self._cheaper, chart, clones), len(chart.index)
            centre, root = self._whitening(chart, cheaper, clones)
            directions = np.random.default_rng(0).normal(size=(_FAR_PAIRS, size))
            directions *= (size**0.5 + _FAR_BEYOND) / np.linalg.norm(directions, axis=1)[:, None]
            far = centre + np.vstack([directions, -directions]) @ root.T
            with np.errstate(invalid="ignore"):
                if np.ptp(density(far)[0] - cheaper(far)[0]) < _TOLERABLE_GAP:
                    return cheaper, centre, root
        return density, *self._whitening(chart, density, clones)

    def _density(self, likelihood: CorrectedLikelihood, chart: OpenChart, clones: int) -> Batch:
        error = _ITERATED_FOR_A_TREND if self._is_trend(clones) else _ITERATED
        iterated = partial(likelihood, tolerance=error / clones)
        return collapsed_density(iterated, chart, self._priors, clones)

    def _whitening(self, chart: OpenChart, density: Batch, clones: int) -> tuple[Floats, Floats]:
        """Return the mode at this number of clones and a square root of the covariance there."""
        size, log_density = len(chart.index), one_at_a_time(density)
        start = chart.coordinates(self.optimum.point)
        if not np.isfinite(log_density(start)[0]):
            raise InputError(
                "A prior gives no weight to the maximum likelihood estimate, so no number of "
                "clones would reach it. Widen the priors of: " + ", ".join(self._priors) + "."
            )

        def curvature_at(centre: Floats) -> Floats:
            step = _BEND_STEP / np.sqrt(clones * np.abs(self.optimum.information).max(initial=1.0))
            slopes = density(centre + step * np.eye(size + 1, size, -1))[1]
            return make_positive((slopes[0] - slopes[1:]) / step, _LEAST_BEND)

        bounds = np.full(size, -np.inf), np.full(size, np.inf)
        summit = ascend(log_density, start, curvature_at(start), bounds, chart.n_linear, _GAIN_LEFT)
        curvature = curvature_at(summit.coordinates)
        curvature += np.diag(_LEAST_LOG_BEND * (np.arange(size) >= chart.n_linear))
        values, vectors = np.linalg.eigh(curvature)
        return summit.coordinates, (vectors / np.sqrt(values)) @ vectors.T

    def _follow_higher_mode(self, points: Floats) -> None:
        """Draws roam more widely than the optimiser's starts, and may find what those missed."""
        optimum = self.optimum
        for point in points[self._likelihood(points, _ROUGHLY)[0] > _HIGHER]:
            if optimum.likelihood(point)[0] > optimum.value + _HIGHER:
                higher = find_optimum(optimum.likelihood, optimum.space.fixed, point)
                return self._centre_on(replace(higher, lesser=(optimum, *optimum.lesser)))


@one_blas_thread()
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
    if verdict.status in ("converged", "boundary"):
        verdict = replace(verdict, doubts=rival_doubts(optimum))
    return Result.of(
        verdict,
        rungs,
        optimum.space,
        point=optimum.point,
        log_likelihood=float(optimum.value),
        n_observations=likelihood.n_observations,
        engine="collapse",
        method=method,
        fixed=dict(fixed),
        seed=seed,
        log_likelihood_error=optimum.likelihood.error,
        engine_reason=likelihood.effort.note,
    )
