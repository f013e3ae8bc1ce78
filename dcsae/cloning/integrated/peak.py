"""The maximum of a PyMC model's likelihood, with the integral over its latents tuned there."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.pymc_priors import prior_powers
from dcsae.graph.density import ClonedDensity
from dcsae.graph.integral import Integral, UnsuitableError
from dcsae.graph.marginal import Marginal
from dcsae.graph.reporting import Reporting
from dcsae.graph.roles import kind_of
from dcsae.likelihood.differences import axis_lengths
from dcsae.likelihood.proposals import Heights, Mode, Pool
from dcsae.likelihood.steps import Steps

MANY = 1000  # clones, at which the mode is within a few thousandths of an error of the maximum
_NO_PEAK = "its likelihood has no smooth peak"

_STARTS_WORK, _MOST_PAIRS = 2e4, 3  # values for one slope at all the pairs of starts
_OFF_CENTRE, _OFF_ZERO = 1e-4, 0.01  # in the priors' widths; the initial point may be a saddle
_FLAT_PRIOR, _ABSURD = 1e10, 2.0  # a width; a fall in log-density for each value of the model
_PROFILED_TO = 3.0  # standard errors, at which the latents must still be Normal to count as such
_MOST_WIDENINGS = 4  # of narrow priors, one of which may hide another
_MOST_ROUNDS, _SETTLED = 12, 0.05  # of refining; the summit's last move, in standard errors
_CENTRED = 0.001  # the same where a coarse grid is corrected, as its error bends within 0.01
_COSTLY = 1e6  # values for one point; such a rule is refined only once the summit has settled

# Differences of the log-likelihood.
_AS_HIGH = 0.01
_SEEMS_HIGHER = 0.5  # in all the clones together
_IS_HIGHER = 0.05  # by the accurate integral, which may be off by that much
_BURIED = 2.0  # how far below the summit a false peak needs lowering, at most


class TunedPeak:
    """Finds the maximum, and refines the integral until it is accurate there.

    The arguments are those of `IntegratedTarget`.

    Attributes
    ----------
    marginal : Marginal
    foot, summit : Mode
        The modes with one clone and with many. All roots here are in standard errors.
    twins : ndarray
        A row for each other summit that is just as high.
    is_accurate : bool
    steps : Steps
    powers : ndarray
        To which each of the model's priors is raised: below 1 for one that was too narrow.
    """

    def __init__(
        self,
        density: ClonedDensity,
        reporting: Reporting,
        insist: bool,
        prior: Heights | None,
        start: Floats | None,
    ) -> None:
        self.density, self._insist, self._prior = density, insist, prior
        integral = Integral.of(density)
        with suppress(UnsuitableError):
            integral = integral.near(density.shared_start if start is None else start)
        generic = density.shared_start + _OFF_ZERO * np.cos(np.arange(density.n_shared))
        self.marginal = Marginal(integral.classified(generic), reporting)
        self.powers, jumping = np.ones(len(density.roles.priors)), np.flatnonzero(density.steps)
        self.steps = Steps(jumping, density.shared_start[jumping], self._widths()[jumping])
        for _ in range(_MOST_WIDENINGS):
            (self.foot, self.summit), *rest = self._highest(self._feet(start))
            if prior or (powers := prior_powers(density, self.marginal, self.summit)).min() == 1.0:
                break
            self.powers = self.powers * powers
        self.twins = np.array([top.point for _, top in rest if self.summit.distance(top.point) > 1])
        self._settle(MANY, self.foot)

    def heights(self, clones: int) -> Heights:
        """The logarithm of ``prior * likelihood**clones``."""

        def heights(points: Floats) -> Floats:
            values = self._log_prior(points)
            if (possible := np.isfinite(values)).any():
                values[possible] += clones * self.marginal(points[possible])
            return np.where(np.isfinite(values), values, -np.inf)

        return heights

    def _log_prior(self, points: Floats) -> Floats:
        own = self.density.log_priors(points) @ self.powers
        return own if self._prior is None else np.where(own > -np.inf, self._prior(points), own)

    def _climb(self, clones: int, start: Mode, known: list[Mode]) -> Mode | None:
        return self.steps.find_mode(self.heights(clones), self.marginal, start, known)

    def mode(self, clones: int, start: Mode) -> Mode:
        """The mode at `clones` that lies above `start`."""
        if (found := self._climb(clones, start.widened(clones**-0.5), [])) is None:
            raise UnsuitableError(_NO_PEAK)
        return found.widened(clones**0.5)

    def require(self, is_accurate: bool) -> None:
        """Take note of a test of the integral. One failure is final."""
        self.is_accurate: bool = self.is_accurate and is_accurate
        if not (self._insist or self.is_accurate):
            raise UnsuitableError("its integral over the random effects is not accurate enough")

    def learns_from(self, sample: Pool, clones: int) -> bool:
        """Draws may find a higher summit, or a place where the cheap rule is too high."""
        priors = self._log_prior(sample.points)
        with np.errstate(invalid="ignore"):
            best = sample.points[np.fmax(sample.heights - priors, -np.inf).argmax()]
        pair = np.array([self.summit.point, best])
        seeming = np.diff(self.marginal(pair)).item()
        if not seeming > max(_SEEMS_HIGHER / clones, _AS_HIGH):
            return False
        if (real := np.diff(self.marginal.accurate(pair)).item()) > _IS_HIGHER:
            self._move_to(Mode(best, self.foot.root), max(clones, MANY))
            return True
        excess = min(seeming - real, seeming + _BURIED)
        lowered = self.marginal.lowered(best, excess) if excess > _AS_HIGH else None
        self.marginal = lowered or self.marginal
        return lowered is not None

    def _move_to(self, start: Mode, clones: int) -> None:
        self._follow(start.point)
        self.summit, self.twins = self.mode(clones, start), np.empty(0)
        self._settle(clones, start)

    def _follow(self, point: Floats) -> None:
        integral = self.marginal.accurate.near(point).tuned(point).cheap
        self.marginal = Marginal(integral, self.marginal.reporting)

    def _feet(self, start: Floats | None) -> list[Mode]:
        """The distinct modes with one clone. The first tunes the integral for the rest."""
        heights, found = self.heights(1), list[Mode]()
        for point in (starts := self._starts() if start is None else [start]):
            axes = found[0].root if found else np.diag(axis_lengths(heights, point))
            if (mode := self._climb(1, Mode(point, axes), found)) is None:
                continue
            if not found:
                self._follow(mode.point)
                if start is None and self._may_be_a_mixture():
                    starts.append(self._relabelled(mode.point))
            found.append(mode)
        return found

    def _highest(self, feet: list[Mode]) -> list[tuple[Mode, Mode]]:
        """Each foot whose summit is as high as any, with that summit."""
        pairs = []
        for foot in feet:
            with suppress(UnsuitableError):
                pairs.append((foot, self.mode(MANY, foot)))
        if not pairs:
            raise UnsuitableError(_NO_PEAK)
        levels = self.marginal(np.array([top.point for _, top in pairs]))
        return [pairs[i] for i in np.flatnonzero(levels > levels.max() - _AS_HIGH)]

    def _widths(self) -> Floats:
        """About the priors' standard deviations."""
        widths = axis_lengths(self._log_prior, self.density.shared_start)
        return np.where(widths < _FLAT_PRIOR, widths, 1.0)

    def _starts(self) -> list[Floats]:
        """The initial point, then mirrored pairs at the priors' distance, which swap any labels."""
        density, centre, widths = self.density, self.density.shared_start, self._widths()
        pairs = int(
            np.clip(_STARTS_WORK / (self.marginal.cost * len(centre) ** 0.5), 1, _MOST_PAIRS)
        )
        noise = np.sort(np.random.default_rng(0).normal(size=(pairs, len(centre))))
        noise[:, ::2] *= -1.0
        mirrored = np.stack([noise, -noise], 1).reshape(2 * pairs, -1)
        shifts = np.vstack([_OFF_CENTRE * noise[0], mirrored]) * widths
        latent = self.marginal.accurate.frames.centre
        shifts = density.sane_shifts(centre, shifts, latent, _ABSURD * density.size)
        return [*(centre + shifts), *self.steps.starts(centre)]

    def _may_be_a_mixture(self) -> bool:
        model = self.density.model
        mixes = any("Mixture" in kind_of(rv) for rv in model.basic_RVs)
        return bool(mixes or self.density.roles.discrete or model.potentials)

    def _relabelled(self, point: Floats) -> Floats:
        """The point with each vector of parameters in reverse."""
        layout = self.density.layout(self.density.roles.shared)
        return np.concatenate([point[place][::-1] for place, _ in layout.values()])

    def _settle(self, clones: int, start: Mode) -> None:
        """Refine the integral and move the summit in turn, until neither needs it.

        The summit so far is the cheap rule's. A few random nodes are noisy enough to lead far along
        a ridge, to where no rule serves, so of their climb from `start` only a short one is kept.
        """
        far = start.point + _PROFILED_TO * np.vstack([start.root.T, -start.root.T])
        integral = self.marginal.accurate.near(self.summit.point)
        integral = integral.classified(self.summit.point, list(far))
        if integral.level:
            integral.verify(self.summit.point)
        went_far = integral.rule.is_random and start.distance(self.summit.point) > 1.0
        mode = start if went_far else self.summit
        for _ in range(_MOST_ROUNDS):
            integral = integral.near(mode.point).tuned(mode.point)
            self.marginal = Marginal.around(integral, self.marginal.reporting, mode, clones)
            before, mode, shortfall = mode, self.mode(clones, mode), self.marginal.shortfall
            settled = (move := before.distance(mode.point)) < _SETTLED
            is_coarse = bool(self.marginal.expansion) and not integral.rule.is_random
            is_due = shortfall > 1.0 and (settled or integral.cost < _COSTLY)
            if is_due and integral.can_gain(shortfall if settled else 1.0):
                integral = replace(integral, level=integral.level + 1)
            elif move < (_CENTRED if is_coarse else _SETTLED):
                break
        self.summit, self.is_accurate = mode, True
        self.require(settled and shortfall <= 1.0)
