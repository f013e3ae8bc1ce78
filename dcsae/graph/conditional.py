"""The latents given the parameters and the uncloned data, and Monte Carlo likelihood ratios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.graph.frames import Frames

FEWEST_EFFECTIVE = 0.1  # share of the draws, below which importance weights have degenerated
_LOG_ROOT_TWO_PI = 0.5 * np.log(2.0 * np.pi)


class DegenerateWeightsError(InputError):
    """A few draws carry a whole Monte Carlo average, so that even its error cannot be trusted."""


class Joint:
    """The density of data and standardised latents at given parameters.

    Its integral is the likelihood. Arguments have one column per draw. Rows beyond the model's
    own latents are standard Normal, so models with different latents share one space.
    """

    def __init__(
        self, frames: Frames | None, shared: Floats | None = None, frame: Floats | None = None
    ) -> None:
        self.frames, self.shared = frames, shared
        self.size = 0 if frames is None else len(frames.centre)
        if frames is not None and shared is not None and (frame is None or np.isnan(frame).any()):
            frame = frames.at(shared)
        self.is_standardised = (
            frames is None or not self.size or (frame is not None and frames.follows_mode)
        )
        self.frame = frames.unfitted() if frames is not None and frame is None else frame

    def __call__(self, standard: Floats) -> tuple[Floats, Floats]:
        """Each column's log-density, and its gradient."""
        padding = standard[self.size :]
        values = -(0.5 * padding**2 + _LOG_ROOT_TWO_PI).sum(axis=0)
        gradient = -standard
        frames, frame = self.frames, self.frame
        if frames is None or frame is None or self.shared is None:
            return values, gradient
        if not self.size:
            return values + frames.density.log_joint(self.shared[None], np.empty(0)), gradient
        for first in range(0, standard.shape[1], frames.density.batch_size):
            columns = slice(first, first + frames.density.batch_size)
            own = np.ascontiguousarray(standard[: self.size, columns])
            latents, offsets = frames.latents(own, frame)
            slopes, terms = frames.density.slopes(self.shared[None], latents.T.copy()[..., None])
            values[columns] += terms.sum(axis=(0, 2)) + frames.log_jacobian(frame)
            pulled = frames.pull_back(slopes[..., 0].T, own, offsets, frame)[0]
            gradient[: self.size, columns] = pulled
        return np.where(np.isnan(values), -np.inf, values), gradient

    def latents(self, standard: Floats) -> Floats:
        """The model's own unconstrained latents, one row per draw."""
        assert self.frames is not None and self.frame is not None
        return self.frames.latents(np.ascontiguousarray(standard[: self.size]), self.frame)[0]


STANDARD_NORMAL = Joint(None)


class Joints(Joint):
    """One model at several parameters, each with an equal share of the columns.

    One call of the density for them all takes hardly longer than a call for one.
    """

    def __init__(self, members: Sequence[Joint]) -> None:
        self.frames, self.size = members[0].frames, members[0].size
        self.is_standardised = members[0].is_standardised
        self._points = np.array([member.shared for member in members])
        self._each = np.array([member.frame for member in members])

    def __call__(self, standard: Floats) -> tuple[Floats, Floats]:
        frames = self.frames
        assert frames is not None
        pairs = [
            *zip(
                map(np.ascontiguousarray, np.hsplit(standard, len(self._each))),
                self._each,
                strict=True,
            )
        ]
        placed = [frames.latents(*pair) for pair in pairs]
        latents = np.array([own for own, _ in placed]).T.copy()
        slopes, terms = frames.density.slopes(self._points, latents)
        gradients = [
            frames.pull_back(slope, own, offsets, frame)[0]
            for slope, (own, frame), (_, offsets) in zip(slopes.T, pairs, placed, strict=True)
        ]
        values = terms.sum(axis=0) + frames.log_jacobian(self._each)
        return np.fmax(values.T.ravel(), -np.inf), np.hstack(gradients)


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

    def settle(self, joint: Joint) -> None:
        """Forget the starting points, tuning the step on the way."""
        if joint.size:
            self.move(joint, joint, 0.0, 12 if joint.is_standardised else 100)

    def move(self, start: Joint, end: Joint, share: float, transitions: int) -> None:
        """Take steps that leave ``start**(1 - share) * end**share`` invariant."""

        def target(standard: Floats) -> tuple[Floats, Floats]:
            first = start(standard)
            if not share:
                return first
            second = end(standard)
            value, gradient = (
                (1 - share) * a + share * b for a, b in zip(first, second, strict=True)
            )
            return value, gradient

        rng, count = self._generator, self.standard.shape[1]
        with np.errstate(all="ignore"):
            value, gradient = target(self.standard)
            for _ in range(transitions):
                momentum = rng.normal(size=self.standard.shape)
                energy = 0.5 * (momentum**2).sum(axis=0) - value
                step = self._step * rng.uniform(0.5, 1.3, count)
                trial, slope = self.standard, gradient
                for _ in range(min(int(np.ceil(1.6 / self._step)), 40)):
                    momentum += 0.5 * step * slope
                    trial = trial + step * momentum
                    height, slope = target(trial)
                    momentum += 0.5 * step * slope
                gain = energy - 0.5 * (momentum**2).sum(axis=0) + height
                accept = np.log(rng.uniform(size=count)) < gain
                self.standard = np.where(accept, trial, self.standard)
                value, gradient = np.where(accept, height, value), np.where(accept, slope, gradient)
                self._step = min(self._step * np.exp(0.7 * (accept.mean() - 0.85)), 0.8)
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
            raise DegenerateWeightsError(
                f"The importance weights for {what} have degenerated: the draws are worth only "
                f"{self.effective:.1%} of their number, and {FEWEST_EFFECTIVE:.0%} is needed. The "
                "latents' distributions are too far apart for a Monte Carlo likelihood ratio."
            )
        return self


def log_ratio(start: Joint, end: Joint, generator: np.random.Generator, count: int) -> Ratio:
    """Estimate ``log(L_end / L_start)`` from `count` draws of the latents under `start`.

    The average of ``end / start`` over those draws is the estimator of Ponciano and others (2009).
    If its weights are uneven, the same ratio is taken in smaller steps (annealing).
    """
    walkers = Walkers(max(start.size, end.size), count, generator)
    walkers.settle(start)
    first = walkers.standard
    for steps in (1, 8, 64):
        walkers.standard, log_weights = first, np.zeros(count)
        for step in range(steps):
            if step:
                walkers.move(start, end, step / steps, 1)
            with np.errstate(invalid="ignore"):
                log_weights += (end(walkers.standard)[0] - start(walkers.standard)[0]) / steps
        log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
        ratio = Ratio.from_log_weights(log_weights)
        finite = log_weights[np.isfinite(log_weights)]
        hopeless = not len(finite) or finite.var() * steps > 400.0
        if ratio.effective > 0.4 or hopeless:
            break
    return ratio


def draws_for(frames: Frames) -> int:
    """As many draws as make one pass over them take a few hundredths of a second."""
    return int(np.clip(400_000 // max(frames.density.size, 1), 200, 4000))
