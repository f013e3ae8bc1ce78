"""The likelihood of a cloned model by Monte Carlo."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from dcsae.arrays import Floats
from dcsae.cloning.replicate.run import Run
from dcsae.cloning.replicate.surface import Surface
from dcsae.graph.conditional import (
    FEWEST_EFFECTIVE,
    STANDARD_NORMAL,
    Joint,
    Ratio,
    Walkers,
    draws_for,
    log_ratio,
)
from dcsae.graph.frames import Frames
from dcsae.graph.reporting import Reporting


class SimulatedLikelihood(Surface):
    """Likelihood ratios against one typical draw, from one fixed sample of the latents.

    The fixed sample makes the ratio a smooth function of the parameters, fit for an optimiser.
    """

    def __init__(self, frames: Frames, reporting: Reporting, run: Run, seed: int) -> None:
        super().__init__(frames, reporting, run)
        self.seed = seed
        anchor, generator = Joint(frames, self.run.typical), np.random.default_rng(seed)
        walkers = Walkers(anchor.size, draws_for(frames) // 4, generator)
        few = walkers.standard[:, :16]
        if np.ptp(anchor(few)[0] - STANDARD_NORMAL(few)[0]) < 1e-5:  # the latents are Normal
            walkers.standard = few
        else:
            walkers.settle(anchor)
        self._sample, self._base = walkers.standard, anchor(walkers.standard)[0]
        self._placed = replace(frames, follows_mode=frames.follows_mode and anchor.is_standardised)

    def heights(self, points: Floats) -> Floats:
        return logsumexp(self._log_weights(points), axis=1)

    def difference(self, shared: Floats, other: Floats) -> Ratio:
        logs = self._log_weights(np.array([shared, other]))
        first, second = (Ratio.from_log_weights(log) for log in logs)
        if not np.isfinite(first.value + second.value):
            return Ratio(np.nan, np.inf, 0.0)
        gap = np.exp(logs[0] - first.value) - np.exp(logs[1] - second.value)
        error = float(gap.std() / np.sqrt(len(gap)))
        effective = min(first.effective, second.effective)
        error = error if effective >= FEWEST_EFFECTIVE else np.inf
        return Ratio(first.value - second.value, error, effective)

    @cached_property
    def maximum(self) -> Ratio:
        """The log-likelihood at the peak, as its ratio to a density that integrates to 1."""
        generator = np.random.default_rng([self.seed, 1])
        top = Joint(self.frames, self.peak)
        return log_ratio(STANDARD_NORMAL, top, generator, draws_for(self.frames))

    def _log_weights(self, points: Floats) -> Floats:
        frames = self._placed.along(points)
        batches = self._placed.terms(points, frames, self._sample)
        logs = np.concatenate([terms.sum(axis=0) for terms in batches])
        logs = (logs + self._placed.log_jacobian(frames)).T - self._base
        possible = self.frames.density.log_prior(points)[:, None] > -np.inf
        return np.where(possible, np.fmax(logs, -np.inf), -np.inf)
