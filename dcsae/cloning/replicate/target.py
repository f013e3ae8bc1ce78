"""The replicate engine as a target for the driver, within a budget of work."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.driver import Announce
from dcsae.cloning.pymc_target import ClonedTarget
from dcsae.cloning.replicate.sampler import LEARNING_DRAWS, TREE_DEPTH, TUNING, Sampler
from dcsae.cloning.replicate.simulated import SimulatedLikelihood
from dcsae.cloning.run import CHAINS, Prior, Run, covariance_root
from dcsae.cloning.target import Rung, Verdict, controlled_moments
from dcsae.cloning.trends import rung_below, trends_between
from dcsae.cloning.verdict import FEWEST_FINAL, judge_draws
from dcsae.errors import InputError
from dcsae.graph.density import ClonedDensity
from dcsae.graph.reporting import Reporting

# Work is counted, never timed, so that a seed gives the same fit on any machine. One unit is one
# latent variable or observation in one gradient. The automatic ladder stops before a rung that
# would take it over budget.
BUDGET = 4e9
_CALL_OVERHEAD = 2500
_MOST_VALUES = 20_000_000  # clones times their size; NUTS holds some hundred such vectors

# Numbers of clones. Without latents they are free, so the ladder goes higher.
_RUNGS, _RUNGS_WITHOUT_LATENTS, _FEWEST_WITHOUT_LATENTS, _TOP_OF_A_RIDGE = 7, 10, 1024, 256
_SCALES_SERVE, _BRIDGE = 30, 10  # times the clones at which they were learnt; a step towards more
_FEWEST_DRAWS, _MOST_DRAWS, _MORE_DRAWS_FROM, _SPARE_WORK = 300, 800, 8, 1e8  # of each chain
_MOST_NOISE = 0.7  # the latents' variance in the whitened gradients, for those to be of use
_APART, _AS_LIKELY = 4.0, 5.0  # two chains: in their spreads, and in log-density


class ReplicateTarget(ClonedTarget):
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

    engine = "replicate"

    def __init__(
        self,
        density: ClonedDensity,
        reporting: Reporting,
        prior: Prior | None = None,
        start: Floats | None = None,
    ) -> None:
        super().__init__(density, reporting)
        self.sampler, self.work, self.budget = Sampler(density, prior), 0.0, BUDGET
        self._start = density.shared_start if start is None else start

    @property
    def ladder(self) -> Sequence[int]:
        return [4**n for n in range(_RUNGS if self.density.n_latent else _RUNGS_WITHOUT_LATENTS)]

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
        while clones > _SCALES_SERVE * below.clones:
            below = self.sampler.sample(_BRIDGE * below.clones, below, generator, LEARNING_DRAWS)
        spare = _SPARE_WORK / (CHAINS * self._work_per_draw(below, clones))
        draws = int(np.clip(spare if clones >= _MORE_DRAWS_FROM else 0, _FEWEST_DRAWS, _MOST_DRAWS))
        run = self.sampler.sample(clones, below, generator, draws, self.reporting.averaged)
        self.work += CHAINS * (draws + TUNING) * self._work_per_draw(run, clones)
        self.runs.append(run)
        self.surface = SimulatedLikelihood(self.sampler.frames, self.reporting, run, seed)
        values = np.concatenate([self.reporting(run.shared), run.averages], axis=-1)
        refuse_swapped_labels(self.reporting.names, values, run.log_density)
        return _rung(run, values)

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        verdict, clones = judge_draws(self.reporting, rungs, self.surface), rungs[-1].clones
        ahead = CHAINS * (_FEWEST_DRAWS + TUNING) * self._work_per_draw(self.runs[-1], 4 * clones)
        if not self.density.n_latent and verdict.status == "converged":
            return replace(verdict, final=verdict.final and clones >= _FEWEST_WITHOUT_LATENTS)
        if verdict.status == "not_estimable" and clones >= _TOP_OF_A_RIDGE:
            return replace(verdict, final=True)
        if verdict.final or clones < FEWEST_FINAL or self.work + ahead <= self.budget:
            return verdict
        return replace(verdict, final=True, warnings=(*verdict.warnings, _reached(rungs, verdict)))

    def _work_per_draw(self, run: Run, clones: int) -> float:
        """NUTS takes steps in proportion to the fourth root of the dimension."""
        if not self.density.n_latent:
            return run.gradients_per_draw * (_CALL_OVERHEAD + self.density.size)
        steps = min(run.gradients_per_draw * (clones / run.clones) ** 0.25, 2.0**TREE_DEPTH - 1)
        return steps * (_CALL_OVERHEAD + clones * self.density.size)


def refuse_swapped_labels(names: Sequence[str], draws: Floats, log_density: Floats) -> None:
    """Raise if two equally likely chains hold the same values under different names."""
    centres, spread = np.median(draws, axis=1), np.median(draws.std(axis=1), axis=0)
    for a, b in combinations(range(len(draws)), 2):
        moved = np.flatnonzero(np.abs(centres[a] - centres[b]) > _APART * spread)
        first, second = (moved[np.argsort(centres[chain, moved])] for chain in (a, b))
        swapped = np.abs(centres[a, first] - centres[b, second]) < spread[first] + spread[second]
        gap = abs(log_density[a].mean() - log_density[b].mean())
        if swapped.sum() > 1 and gap < _AS_LIKELY + log_density[a].std():
            raise InputError(
                f"The labels of {', '.join(names[i] for i in sorted(first[swapped]))} are "
                "interchangeable, and the chains have taken different ones. Order one such vector, "
                "with transform=pm.distributions.transforms.ordered and a rising initval=."
            )


def _rung(run: Run, values: Floats) -> Rung:
    """Use the gradients as control variates if the latents add little noise to them."""
    plain = Rung.from_draws(run.clones, values, run.divergences)
    root = covariance_root(run.points)
    positions = np.linalg.solve(root, (run.points - run.points.mean(axis=0)).T).T
    scores = run.scores.reshape(positions.shape) @ root
    noise = np.atleast_2d(np.cov(scores + positions, rowvar=False))
    if run.divergences or not np.linalg.eigvalsh(noise)[-1] < _MOST_NOISE:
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
