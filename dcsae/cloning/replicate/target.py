"""The replicate engine as a target for the driver, within a budget of work."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.control_variates import controlled_moments
from dcsae.cloning.driver import Announce
from dcsae.cloning.replicate.labels import refuse_swapped_labels
from dcsae.cloning.replicate.run import Run, covariance_root
from dcsae.cloning.replicate.sampler import CHAINS, Prior, Sampler
from dcsae.cloning.replicate.simulated import SimulatedLikelihood
from dcsae.cloning.target import Rung, Verdict
from dcsae.cloning.trends import rung_below, trends_between
from dcsae.cloning.verdict import Ranges, judge_draws
from dcsae.errors import InputError
from dcsae.graph.density import ClonedDensity
from dcsae.graph.reporting import Reporting

# Work is counted, never timed, so that a seed gives the same fit on any machine. One unit is one
# latent variable or observation in one gradient. The automatic ladder stops before a rung that
# would take it over budget.
BUDGET = 4e9
_CALL_OVERHEAD = 2500
_TUNING = 120
_MOST_VALUES = 20_000_000  # clones times their size; NUTS holds some hundred such vectors


class ReplicateTarget:
    """``prior * likelihood**K``, by K copies of the latents and data.

    Parameters
    ----------
    density : ClonedDensity
    reporting : Reporting
    prior : callable, optional
        Replaces the model's own prior.
    start : ndarray, optional
        Unconstrained parameters, instead of the model's initial point.
    """

    def __init__(
        self,
        density: ClonedDensity,
        reporting: Reporting,
        prior: Prior | None = None,
        start: Floats | None = None,
    ) -> None:
        self.density, self.reporting = density, reporting
        self.sampler = Sampler(density, prior)
        self.runs: list[Run] = []
        self.work = 0.0
        self._start = density.shared_start if start is None else start
        self.budget = BUDGET
        self._seed = 0
        self._simulated: SimulatedLikelihood | None = None

    @property
    def ladder(self) -> Sequence[int]:
        return [4**power for power in range(7 if self.density.n_latent else 10)]

    @property
    def surface(self) -> SimulatedLikelihood:
        """The likelihood around the top rung's draws."""
        if self._simulated is None:
            frames, run = self.sampler.frames, self.runs[-1]
            self._simulated = SimulatedLikelihood(frames, self.reporting, run, self._seed)
        return self._simulated

    def prepare(self, counts: Sequence[int] | None, announce: Announce) -> None:
        """Compile the density. A ladder that is given by hand has no budget, but must fit."""
        clones, self.budget = max(counts or [1]), BUDGET if counts is None else np.inf
        if self.density.n_latent and clones * self.density.size > _MOST_VALUES:
            raise InputError(
                f"{clones:,} clones of {self.density.size:,} latents and observations do not fit "
                f"in memory; the most is {_MOST_VALUES // self.density.size:,}."
            )
        announce("Compiling the model")
        self.density(self._start, self.density.latent_start[None])

    def sample(self, clones: int, seed: int, previous: Rung | None) -> Rung:
        generator = np.random.default_rng(seed)
        below = self.runs[-1] if self.runs else self.sampler.warm_up(self._start, seed)
        # Scales learnt at one K serve up to about 30 times as many.
        while clones > 30 * below.clones:
            below = self.sampler.sample(10 * below.clones, below, generator, 100)
        cheap = 1e8 / (CHAINS * self._work_per_draw(below, clones))
        draws = int(np.clip(cheap, 300, 800 if clones >= 8 else 300))
        run = self.sampler.sample(clones, below, generator, draws, self.reporting.averaged)
        self.work += CHAINS * (draws + _TUNING) * self._work_per_draw(run, clones)
        self.runs.append(run)
        self._seed, self._simulated = seed, None
        values = np.concatenate([self.reporting(run.shared), run.averages], axis=-1)
        refuse_swapped_labels(self.reporting.names, values, run.log_density)
        return _rung(run, values)

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        reporting, top = self.reporting, rungs[-1]
        ranges = Ranges(reporting.names, reporting.lower, reporting.upper)
        verdict = judge_draws(ranges, rungs, _LazyProbe(self))
        ahead = CHAINS * (300 + _TUNING) * self._work_per_draw(self.runs[-1], 4 * top.clones)
        if not self.density.n_latent and verdict.status == "converged":
            return replace(verdict, final=verdict.final and top.clones >= 1024)  # clones are free
        if verdict.status == "not_estimable" and top.clones >= 256:
            return replace(verdict, final=True)
        if verdict.final or top.clones < 16 or self.work + ahead <= self.budget:
            return verdict
        return replace(verdict, final=True, warnings=(*verdict.warnings, _reached(rungs, verdict)))

    def _work_per_draw(self, run: Run, clones: int) -> float:
        """NUTS takes steps in proportion to the fourth root of the dimension."""
        if not self.density.n_latent:
            return run.gradients_per_draw * (_CALL_OVERHEAD + self.density.size)
        steps = min(run.gradients_per_draw * (clones / run.clones) ** 0.25, 511.0)
        return steps * (_CALL_OVERHEAD + clones * self.density.size)


class _LazyProbe:
    """Most rungs raise no question, so the simulated likelihood is built only when one does."""

    def __init__(self, target: ReplicateTarget) -> None:
        self._target = target
        self._count = len(target.reporting.names) - len(target.reporting.averaged)

    def is_level(self, index: int) -> bool | None:
        return self._target.surface.is_level(index) if index < self._count else None

    def rises_to(self, index: int, edge: float) -> bool | None:
        return self._target.surface.rises_to(index, edge)

    def is_idle(self, index: int, at_edge: int, edge: float) -> bool | None:
        return index < self._count and self._target.surface.is_idle(index, at_edge, edge)


def _rung(run: Run, values: Floats) -> Rung:
    """Use the gradients as control variates if the latents add little noise to them."""
    plain = Rung.from_draws(run.clones, values, run.divergences)
    root = covariance_root(run.points)
    positions = np.linalg.solve(root, (run.points - run.points.mean(axis=0)).T).T
    scores = run.scores.reshape(positions.shape) @ root
    noise = np.atleast_2d(np.cov(scores + positions, rowvar=False))
    if run.divergences or not np.linalg.eigvalsh(noise)[-1] < 0.7:
        return plain
    mean, covariance = controlled_moments(values.reshape(len(positions), -1), positions, scores)
    return replace(plain, mean=mean, covariance=covariance)


def _reached(rungs: Sequence[Rung], verdict: Verdict) -> str:
    trends = trends_between(rung_below(rungs), rungs[-1])
    judged = np.isfinite(np.diag(verdict.covariance))
    message = f"The automatic ladder's budget ends at K = {rungs[-1].clones:,}."
    if not judged.any():
        return message
    return (
        f"{message} The estimates are about {trends.estimate_bias[judged].max():.2g} standard "
        f"errors from their limit at worst, and the standard errors "
        f"{trends.se_bias[judged].max():.0%}; see fit.precision."
    )
