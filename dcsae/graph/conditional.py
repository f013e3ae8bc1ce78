"""The latents given the parameters and the uncloned data, and Monte Carlo likelihood ratios."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.graph.frames import Frames

FEWEST_EFFECTIVE = 0.1  # share of the draws, below which importance weights have degenerated
_EVEN, _HOPELESS = 0.4, 400.0  # an effective share that will do; a variance that no steps will cure
_ANNEALING = (1, 8, 64)  # steps between two densities, tried in turn
_PASS_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 400_000, 200, 4000  # a few hundredths of a second

# Hamiltonian moves, in standard deviations of the latents.
_TRAJECTORY, _MOST_LEAPS, _LONGEST_LEAP = 1.6, 40, 0.8  # a quarter turn forgets the start
_JITTER = (0.5, 1.3)  # of a leap, so that no orbit closes
_ACCEPTANCE, _ADAPTATION = 0.85, 0.7  # the share aimed at, and how fast the leap follows it
_SETTLING, _SETTLING_UNSTANDARDISED = 12, 100  # moves
_LOG_ROOT_TWO_PI = 0.5 * np.log(2.0 * np.pi)


class StandardLatents:
    """Standard Normal latents with no data, whose integral is 1. Arguments have a column a draw."""

    size, is_standardised = 0, True

    def __call__(self, standard: Floats) -> tuple[Floats, Floats]:
        """Each column's log-density, and its gradient."""
        return -(0.5 * standard[self.size :] ** 2 + _LOG_ROOT_TWO_PI).sum(axis=0), -standard


STANDARD_NORMAL = StandardLatents()


class Joint(StandardLatents):
    """The density of data and standardised latents, whose integral is the likelihood.

    Rows beyond the model's own latents stay standard Normal, so that models with different latents
    share one space.

    Parameters
    ----------
    frames : Frames
    points : ndarray
        The parameters. Several rows share the columns equally, in hardly more time than one.
    placed : ndarray, optional
        ``frames.along(points)``, if it is known.
    """

    def __init__(self, frames: Frames, points: Floats, placed: Floats | None = None) -> None:
        self._frames, self.points, self.size = frames, np.atleast_2d(points), len(frames.centre)
        placed = frames.along(self.points) if placed is None else placed
        lost = np.isnan(placed).any(axis=1, keepdims=True)
        self.is_standardised = not self.size or (frames.follows_mode and not lost.any())
        self._placed = np.where(lost, frames.unfitted(), placed)
        self.log_jacobians = frames.log_jacobian(self._placed)

    def __call__(self, standard: Floats) -> tuple[Floats, Floats]:
        values, gradient = super().__call__(standard)
        frames, density = self._frames, self._frames.density
        columns = np.arange(standard.shape[1]).reshape(len(self.points), -1)
        if not self.size:
            heights = density.log_joint(self.points, np.empty(0))
            return values + heights.repeat(columns.shape[1]), gradient
        for first in range(0, columns.shape[1], density.batch_size):
            batch = columns[:, first : first + density.batch_size]
            shares = [standard[: self.size].take(own, axis=1) for own in batch]
            latents, offsets = zip(*map(frames.latents, shares, self._placed), strict=True)
            slopes, terms = density.slopes(self.points, np.array(latents).T.copy())
            values[batch] += (terms.sum(axis=0) + self.log_jacobians).T
            pulled = map(frames.pull_back, slopes.T, shares, offsets, self._placed)
            gradient[: self.size, batch.ravel()] = np.hstack([own for own, _ in pulled])
        return np.fmax(values, -np.inf), gradient

    def latents(self, standard: Floats) -> list[Floats]:
        """For each point, the model's own unconstrained latents, with a row for each draw."""
        shares = map(np.ascontiguousarray, np.hsplit(standard[: self.size], len(self.points)))
        return [own for own, _ in map(self._frames.latents, shares, self._placed)]


class Walkers:
    """Independent Hamiltonian chains that move together, one per column."""

    def __init__(self, size: int, count: int, generator: np.random.Generator) -> None:
        self.standard = generator.normal(size=(size, count))
        self._generator = generator
        self._step = min(0.5, max(size, 1) ** -0.25)
        self._accepted = self._proposed = 0.0

    @property
    def acceptance(self) -> float:
        return self._accepted / self._proposed if self._proposed else 1.0

    def settle(self, joint: StandardLatents) -> None:
        """Forget the starting points, tuning the step on the way."""
        if joint.size:
            self.move(joint, _SETTLING if joint.is_standardised else _SETTLING_UNSTANDARDISED)

    def move(self, target: Callable[[Floats], tuple[Floats, Floats]], transitions: int) -> None:
        """Take steps that leave the log-density `target` invariant."""
        rng, count = self._generator, self.standard.shape[1]
        with np.errstate(all="ignore"):
            value, gradient = target(self.standard)
            for _ in range(transitions):
                momentum = rng.normal(size=self.standard.shape)
                energy = 0.5 * (momentum**2).sum(axis=0) - value
                step = self._step * rng.uniform(*_JITTER, count)
                trial, slope = self.standard, gradient
                for _ in range(min(int(np.ceil(_TRAJECTORY / self._step)), _MOST_LEAPS)):
                    momentum += 0.5 * step * slope
                    trial = trial + step * momentum
                    height, slope = target(trial)
                    momentum += 0.5 * step * slope
                gain = energy - 0.5 * (momentum**2).sum(axis=0) + height
                accept = np.log(rng.uniform(size=count)) < gain
                self.standard = np.where(accept, trial, self.standard)
                value, gradient = np.where(accept, height, value), np.where(accept, slope, gradient)
                growth = np.exp(_ADAPTATION * (accept.mean() - _ACCEPTANCE))
                self._step = min(self._step * growth, _LONGEST_LEAP)
                self._accepted += accept.mean()
                self._proposed += 1.0


@dataclass(frozen=True)
class Ratio:
    """A Monte Carlo estimate of a log ratio, its standard error, and the effective share."""

    value: float
    error: float
    effective: float

    @classmethod
    def from_log_weights(cls, log_weights: Floats) -> "Ratio":
        count = len(log_weights)
        if not np.isfinite(log_weights.max()):
            return cls(-np.inf, np.inf, 0.0)
        value = float(logsumexp(log_weights) - np.log(count))
        weights = np.exp(log_weights - value)
        return cls(value, float(weights.std(ddof=1) / np.sqrt(count)), 1.0 / (weights**2).mean())

    def checked(self, what: str) -> "Ratio":
        if self.effective < FEWEST_EFFECTIVE:
            raise InputError(
                f"The importance weights for {what} have degenerated: the draws are worth only "
                f"{self.effective:.1%} of their number, and {FEWEST_EFFECTIVE:.0%} is needed. The "
                "latents' distributions are too far apart for a Monte Carlo likelihood ratio."
            )
        return self


def log_ratio(
    start: StandardLatents, end: Joint, generator: np.random.Generator, count: int
) -> Ratio:
    """Estimate ``log(L_end / L_start)`` from `count` draws of the latents under `start`.

    The average of ``end / start`` over those draws is the estimator of Ponciano and others (2009).
    If its weights are uneven, the same ratio is taken in smaller steps (annealing).
    """
    walkers = Walkers(max(start.size, end.size), count, generator)
    walkers.settle(start)
    first = walkers.standard
    for steps in _ANNEALING:
        walkers.standard, log_weights = first, np.zeros(count)
        for step in range(steps):
            if step:
                walkers.move(partial(_between, start, end, step / steps), 1)
            with np.errstate(invalid="ignore"):
                log_weights += (end(walkers.standard)[0] - start(walkers.standard)[0]) / steps
        log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
        ratio = Ratio.from_log_weights(log_weights)
        finite = log_weights[np.isfinite(log_weights)]
        hopeless = not len(finite) or finite.var() * steps > _HOPELESS
        if ratio.effective > _EVEN or hopeless:
            break
    return ratio


def _between(
    start: StandardLatents, end: Joint, share: float, standard: Floats
) -> tuple[Floats, Floats]:
    """The logarithm of ``start**(1 - share) * end**share``, and its gradient."""
    (first, first_slope), (last, last_slope) = start(standard), end(standard)
    return (1 - share) * first + share * last, (1 - share) * first_slope + share * last_slope


def draws_for(frames: Frames) -> int:
    """How many draws of the latents to take."""
    return int(np.clip(_PASS_VALUES // max(frames.density.size, 1), _FEWEST_DRAWS, _MOST_DRAWS))
