"""``prior * likelihood**K`` for a PyMC model whose latents are integrated out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.driver import Announce
from dcsae.cloning.independence import accepted_rows
from dcsae.cloning.integrated.likelihood import IntegratedLikelihood
from dcsae.cloning.replicate.run import Run
from dcsae.cloning.replicate.sampler import CHAINS
from dcsae.cloning.target import Rung, Verdict
from dcsae.cloning.verdict import Ranges, judge_draws
from dcsae.graph.density import ClonedDensity
from dcsae.graph.integral import Integral, UnsuitableError
from dcsae.graph.marginal import Marginal
from dcsae.graph.reporting import Reporting
from dcsae.graph.roles import kind_of
from dcsae.graph.summit import axis_lengths, find_mode
from dcsae.likelihood.proposals import Heights, Mode, Pool, Students

_MANY = 1000  # clones, at which the mode is within a few thousandths of an error of the maximum
_WORK = 1e7  # values that a rung may compute beyond what it needs: a fifth of a second
_NO_PEAK = "its likelihood has no smooth peak"


class IntegratedTarget:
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

    ladder = tuple(10**power for power in range(7))

    def __init__(
        self,
        density: ClonedDensity,
        reporting: Reporting,
        insist: bool,
        prior: Heights | None = None,
        start: Floats | None = None,
    ) -> None:
        self.density, self.reporting, self._insist, self._prior = density, reporting, insist, prior
        self.runs: list[Run] = []
        self._mixture: Students | None = None
        self._is_automatic = self.is_accurate = True
        self._repeats = 0
        integral = Integral.of(density)
        with suppress(UnsuitableError):
            integral = integral.near(density.shared_start if start is None else start)
        generic = density.shared_start + 0.01 * np.cos(np.arange(density.n_shared))
        self.marginal = Marginal(integral.classified(generic), reporting, np.zeros(3))
        self._first, *self.twins = self._search(start)
        self._settle(_MANY, Mode(self._first.point, self._first.root / _MANY**0.5))

    @cached_property
    def surface(self) -> IntegratedLikelihood:
        return IntegratedLikelihood(self.marginal, self.runs[-1])

    def prepare(self, counts: Sequence[int] | None, announce: Announce) -> None:
        """Take note of a ladder that was given by hand."""
        self._is_automatic = counts is None

    def sample(self, clones: int, seed: int, previous: Rung | None) -> Rung:
        generator, target = np.random.default_rng(seed), self._density(clones)
        if (mode := self._first if clones == 1 else self._mode(clones, *self._summit)) is None:
            raise UnsuitableError(_NO_PEAK)
        sample = self._proposals(target, mode, clones, generator)
        if self._learns_from(sample, clones) and clones >= 100:
            self._repeats += 1
            if self._repeats > 6:
                raise UnsuitableError("its likelihood has too many places of nearly equal height")
            return self.sample(clones, seed, previous)
        weights, order = sample.weights, generator.permutation(len(sample.points))
        starts = generator.choice(len(order), CHAINS, p=weights[order])
        uniform = generator.uniform(size=(CHAINS, len(order) // CHAINS))
        rows = order[accepted_rows(weights[order], starts, uniform)][
            :, :: max(len(order) // 2048, 1)
        ]
        self.runs.append(Run.of(clones, sample.points[rows], sample.heights[rows]))
        self.__dict__.pop("surface", None)
        values = self.reporting(sample.points)
        counted, weights = values[weights > 0.0], weights[weights > 0.0]
        covariance = np.atleast_2d(np.cov(counted, rowvar=False, aweights=weights, ddof=0))
        return Rung(clones, values[rows], 0, weights @ counted, covariance)

    def judge(self, rungs: Sequence[Rung]) -> Verdict:
        """Clones are free here, so an automatic ladder asks nothing of the likelihood early on."""
        reporting, clones = self.reporting, rungs[-1].clones
        ranges = Ranges(reporting.names, reporting.lower, reporting.upper)
        early = self._is_automatic and clones < 100
        verdict = judge_draws(ranges, rungs, None if early else self.surface)
        if verdict.status == "not_estimable":
            return replace(verdict, final=not early and (verdict.final or clones >= _MANY))
        final = verdict.final and clones >= _MANY
        if (final or not self._is_automatic) and verdict.status != "not_converged":
            # The draws must have come from the accurate likelihood, wherever they have ended up.
            draws = self.runs[-1].shared[:, -1]
            self._require(clones < 100 or min(clones, _MANY) * self.marginal.strays(draws) < 0.3)
        return replace(verdict, final=final)

    def _require(self, is_accurate: bool) -> None:
        self.is_accurate = self.is_accurate and is_accurate
        if not (self._insist or self.is_accurate):
            raise UnsuitableError("its integral over the random effects is not accurate enough")

    def _density(self, clones: int) -> Heights:
        def heights(points: Floats) -> Floats:
            values = self.density.log_prior(points)
            if (possible := np.isfinite(values)).any():
                own = values[possible] if self._prior is None else self._prior(points[possible])
                values[possible] = own + clones * self.marginal(points[possible])
            return np.where(np.isfinite(values), values, -np.inf)

        return heights

    def _mode(self, clones: int, known: Mode, its_clones: int) -> Mode | None:
        heights, root = self._density(clones), known.root * np.sqrt(its_clones / clones)
        return find_mode(heights, Mode(known.point, root))

    def _follow(self, point: Floats) -> None:
        integral = self.marginal.accurate.near(point).tuned(point).cheap
        self.marginal = Marginal(integral, self.reporting, np.zeros(3))

    def _search(self, start: Floats | None) -> list[Mode]:
        """Set the highest summit. Return its mode with one clone, then any summits just as high."""
        heights, found = self._density(1), list[Mode]()
        for point in (starts := self._starts() if start is None else [start]):
            axes = found[0].root if found else axis_lengths(heights, point, np.eye(len(point)))
            mode = find_mode(heights, Mode(point, axes), found)
            if mode is not None:
                found.append(mode)
                if len(found) == 1:
                    self._follow(mode.point)
                    starts += self._relabelled(mode.point) * (start is None)
        pairs = [(low, top) for low in found if (top := self._mode(_MANY, low, 1))]
        if not pairs:
            raise UnsuitableError(_NO_PEAK)
        levels = self.marginal(np.array([top.point for _, top in pairs]))
        (first, best), *rest = (pairs[i] for i in np.flatnonzero(levels > levels.max() - 0.01))
        self._summit = best, _MANY
        return [first, *(top for _, top in rest if best.distance(top.point) > _MANY**0.5)]

    def _starts(self) -> list[Floats]:
        """The initial point, then mirrored pairs at the priors' distance, which swap any labels."""
        density, centre = self.density, self.density.shared_start
        widths = axis_lengths(density.log_prior, centre, np.eye(len(centre))).diagonal()
        widths = np.where(widths < 1e10, widths, 1.0)  # a flat prior has no width
        pairs = int(np.clip(0.002 * _WORK / (self.marginal.cost * len(centre) ** 0.5), 1, 3))
        noise = np.sort(np.random.default_rng(0).normal(size=(pairs, len(centre))))
        noise[:, ::2] *= -1.0
        shifts = np.vstack([1e-4 * noise[0], np.stack([noise, -noise], 1).reshape(2 * pairs, -1)])
        shifts, latent = shifts * widths, self.marginal.accurate.frames.centre
        floor = density.log_joint(centre[None], latent) - 2.0 * density.size
        for _ in range(30):  # a vague prior gives absurd values
            sane = density.log_joint(centre + shifts, latent) > floor
            shifts[~(sane & np.isfinite(density.log_prior(centre + shifts)))] *= 0.5
        return list(centre + shifts)

    def _relabelled(self, point: Floats) -> list[Floats]:
        """If the model may be a mixture, a start with each vector of parameters in reverse."""
        density, roles, other = self.density, self.density.roles, point.copy()
        for place, _ in density.layout(roles.shared).values():
            other[place] = point[place][::-1]
        mixes = any("Mixture" in kind_of(rv) for rv in density.model.basic_RVs)
        return [other] * bool(mixes or roles.discrete or density.model.potentials)

    def _settle(self, clones: int, foot: Mode | None = None) -> None:
        """Refine the integral and move the summit in turn, until neither needs it.

        On a level ridge the cheap rule's noise may have led to where no rule serves. The climb
        then starts again from its ``foot``, with the better rule.
        """
        mode = self._summit[0]
        integral = self.marginal.accurate.near(mode.point).classified(mode.point)
        if integral.level:
            integral.verify(mode.point)
        for _ in range(12):
            try:
                integral = integral.near(mode.point).tuned(mode.point)
            except UnsuitableError:
                if foot is None:
                    raise
                mode, integral = foot, integral.near(foot.point).tuned(foot.point)
            foot = None
            self.marginal = Marginal.around(integral, self.reporting, mode, clones)
            if (moved := self._mode(clones, mode, clones)) is None:
                raise UnsuitableError(_NO_PEAK)
            settled = mode.distance(moved.point) < 0.05 * clones**0.5
            mode, shortfall = moved, self.marginal.shortfall
            # A costly rule is refined only once the summit has stopped moving.
            is_due = settled or integral.cost < 1e6
            if shortfall > 1.0 and is_due and integral.can_gain(shortfall if settled else 1.0):
                integral = replace(integral, level=integral.level + 1)
            elif settled:
                break
        self._summit, self.is_accurate = (mode, clones), True
        self._require(settled and shortfall <= 1.0)

    def _learns_from(self, sample: Pool, clones: int) -> bool:
        """Draws may find a higher summit, or a place where the cheap rule is too high."""
        priors = (self._prior or self.density.log_prior)(sample.points)
        with np.errstate(invalid="ignore"):
            best = np.fmax(sample.heights - priors, -np.inf).argmax()
        points = np.array([self._summit[0].point, sample.points[best]])
        if not (seeming := np.diff(self.marginal(points)).item()) > max(0.5 / clones, 0.01):
            return False
        if not (real := np.diff(self.marginal.accurate(points)).item()) > 0.05:
            excess = min(seeming - real, seeming + 2.0)
            lowered = self.marginal.lowered(points[1], excess) if excess > 0.01 else None
            self.marginal = lowered or self.marginal
            return lowered is not None
        self._follow(points[1])
        many = max(clones, _MANY)
        if (mode := self._mode(many, Mode(points[1], self._first.root), 1)) is None:
            raise UnsuitableError(_NO_PEAK)
        self._summit, self.twins = (mode, many), []
        self._settle(many)
        return True

    def _proposals(
        self, target: Heights, mode: Mode, clones: int, rng: np.random.Generator
    ) -> Pool:
        """Adapt until the proposals are efficient, then draw enough of them."""
        size, spare = len(mode.point), min(_WORK / self.marginal.cost, 4096.0)
        high = clones >= 100 or not self._is_automatic
        needed = 60.0 if not high else 200.0 if self._is_automatic and clones == 100 else 400.0

        pool = Pool(target, mode, rng)
        pool.add(Students.at(mode, size + 4.0 * clones), max(1.2 * needed, spare / 4))
        if pool.effective_size > (0.9 if high else 0.25) * len(pool.points):
            return pool
        wanted = max(2.0 * needed, spare / 2) if high else max(needed, spare / 8)
        pool.add(self._mixture or Students.at(mode, 4.0), wanted / 2)
        for number in range(12):
            self._mixture = pool.fitted()
            if pool.effective_size > wanted:
                break
            pool.add(self._mixture, wanted * (0.5 if number < 3 else 1.0 if number < 8 else 2.0))
        if high and pool.effective_size < needed and not self._insist:
            raise UnsuitableError("its likelihood is too far from Normal for independent proposals")
        return pool
