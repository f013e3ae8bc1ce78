"""``prior * likelihood**K`` for a PyMC model whose latents are integrated out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.driver import Announce
from dcsae.cloning.independence import accepted_rows
from dcsae.cloning.integrated.likelihood import IntegratedLikelihood
from dcsae.cloning.integrated.peak import MANY, TunedPeak
from dcsae.cloning.pymc_target import ClonedTarget
from dcsae.cloning.run import CHAINS, Run
from dcsae.cloning.target import Rung, Verdict
from dcsae.cloning.verdict import judge_draws
from dcsae.graph.density import ClonedDensity
from dcsae.graph.integral import UnsuitableError
from dcsae.graph.reporting import Reporting
from dcsae.likelihood.differences import remeasured
from dcsae.likelihood.proposals import HEAVY_TAILS, Heights, Mode, Pool, Students

_HIGH = 100  # clones; the automatic ladder's rungs below it only show the trend
_MOST_REPEATS = 6  # of high rungs whose draws changed the likelihood under them
_MOST_STRAYING = 0.3  # of the top rung's log-density from the accurate one
_KEPT_DRAWS = 2048  # about; the moments use every proposal

# Effective proposals: for a trend, for the first high rung, and for estimates.
_FOR_A_TREND, _FOR_A_CHECK, _FOR_ESTIMATES = 60.0, 200.0, 400.0
_SPARE_WORK, _MOST_SPARE = 1e7, 4096.0  # values beyond that, a fifth of a second; in proposals
_MARGIN, _EFFICIENT, _EFFICIENT_FOR_A_TREND = 1.2, 0.9, 0.25  # for the first ones to do alone
_BATCHES = (0.5,) * 3 + (1.0,) * 5 + (2.0,) * 4  # as shares of those wanted, while a mixture adapts


class IntegratedTarget(ClonedTarget):
    """Finds the maximum and tunes the integral there; the rungs are sampled around it.

    Parameters
    ----------
    density : ClonedDensity
    reporting : Reporting
    insist : bool
        Carry on even if the integral is not accurate enough.
    prior, start : optional
        In place of the model's own prior, and of starts drawn around its initial point.

    Raises
    ------
    UnsuitableError
        Here or while sampling.
    """

    engine = "collapse"
    ladder = tuple(10**power for power in range(7))

    def __init__(
        self,
        density: ClonedDensity,
        reporting: Reporting,
        insist: bool,
        prior: Heights | None = None,
        start: Floats | None = None,
    ) -> None:
        super().__init__(density, reporting)
        self.peak = TunedPeak(density, reporting, insist, prior, start)
        self._mixture: Students | None = None
        self._insist, self._is_automatic, self._repeats = insist, True, 0

    def prepare(self, counts: Sequence[int] | None, announce: Announce) -> None:
        self._is_automatic = counts is None

    def sample(self, clones: int, seed: int, previous: Rung | None) -> Rung:
        generator, peak = np.random.default_rng(seed), self.peak
        mode = peak.foot if clones == 1 else peak.mode(clones, peak.summit).widened(clones**-0.5)
        if clones >= MANY:  # K times the integral's rounding blurs the curvature of a short step
            mode = remeasured(peak.heights(clones), mode)
        sample = self._proposals(mode, clones, generator)
        if peak.learns_from(sample, clones) and clones >= _HIGH:
            self._repeats += 1
            if self._repeats > _MOST_REPEATS:
                raise UnsuitableError("its likelihood has too many places of nearly equal height")
            return self.sample(clones, seed, previous)
        weights, order = sample.weights, generator.permutation(len(sample.points))
        starts = generator.choice(len(order), CHAINS, p=weights[order])
        uniform = generator.uniform(size=(CHAINS, len(order) // CHAINS))
        thinning = max(len(order) // _KEPT_DRAWS, 1)
        rows = order[accepted_rows(weights[order], starts, uniform)][:, ::thinning]
        self.runs.append(Run.of(clones, sample.points[rows], sample.heights[rows]))
        self.surface = IntegratedLikelihood(peak.marginal, self.runs[-1])
        values = self.reporting(sample.points)
        counted, weights = values[weights > 0.0], weights[weights > 0.0]
        covariance = np.atleast_2d(np.cov(counted, rowvar=False, aweights=weights, ddof=0))
        return Rung(clones, values[rows], 0, weights @ counted, covariance)

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        """Clones are free here, so an automatic ladder asks nothing of the likelihood early on."""
        clones = rungs[-1].clones
        early = self._is_automatic and clones < _HIGH
        verdict = judge_draws(self.reporting, rungs, None if early else self.surface)
        if verdict.status == "not_estimable":
            return replace(verdict, final=not early and (verdict.final or clones >= MANY))
        final = verdict.final and clones >= MANY
        may_be_last = (final or not self._is_automatic) and clones >= _HIGH
        if may_be_last and verdict.status != "not_converged":
            # The draws must have come from the accurate likelihood, wherever they have ended up.
            strays = self.peak.marginal.strays(self.runs[-1].shared[:, -1])
            self.peak.require(min(clones, MANY) * strays < _MOST_STRAYING)
        return replace(verdict, final=final)

    def _proposals(self, mode: Mode, clones: int, generator: np.random.Generator) -> Pool:
        """Adapt until the proposals are efficient, then draw enough of them."""
        spare = min(_SPARE_WORK / self.peak.marginal.cost, _MOST_SPARE)
        if is_trend := self._is_automatic and clones < _HIGH:
            needed, efficient = _FOR_A_TREND, _EFFICIENT_FOR_A_TREND
            wanted = max(needed, spare / 8)
        else:
            needed = _FOR_A_CHECK if self._is_automatic and clones == _HIGH else _FOR_ESTIMATES
            efficient, wanted = _EFFICIENT, max(2.0 * needed, spare / 2)

        pool, degrees = Pool(self.peak.heights(clones), mode, generator), HEAVY_TAILS * clones
        pool.add(Students.at(mode, len(mode.point) + degrees), max(_MARGIN * needed, spare / 4))
        if pool.effective_size > efficient * len(pool.points):
            return pool
        pool.add(self._mixture or Students.at(mode, HEAVY_TAILS), wanted / 2)
        for share in _BATCHES:
            self._mixture = pool.fitted()
            if pool.effective_size > wanted:
                break
            pool.add(self._mixture, share * wanted)
        if pool.effective_size < needed and not (is_trend or self._insist):
            raise UnsuitableError("its likelihood is too far from Normal for independent proposals")
        return pool
