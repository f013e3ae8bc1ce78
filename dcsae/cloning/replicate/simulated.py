"""The likelihood of a cloned model by Monte Carlo."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from dcsae.arrays import Floats
from dcsae.cloning.run import Run
from dcsae.cloning.surface import Surface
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

_FEW, _NORMAL = 16, 1e-5  # draws that serve if their log weights differ by less than this


class SimulatedLikelihood(Surface):
    """Likelihood ratios against one typical draw, from one fixed sample of the latents.

    The fixed sample makes the ratio a smooth function of the parameters, fit for an optimiser.
    """

    def __init__(self, frames: Frames, reporting: Reporting, run: Run, seed: int) -> None:
        super().__init__(frames, reporting, run)
        self.seed = seed

    @cached_property
    def _anchored(self) -> tuple[Frames, Floats, Floats]:
        """The frames, the sample and its log-density. Most rungs ask nothing, and never draw it."""
        frames, generator = self.frames, np.random.default_rng(self.seed)
        anchor = Joint(frames, self.run.typical)
        walkers = Walkers(anchor.size, draws_for(frames) // 4, generator)
        few = walkers.standard[:, :_FEW]
        if np.ptp(anchor(few)[0] - STANDARD_NORMAL(few)[0]) < _NORMAL:
            walkers.standard = few
        else:
            walkers.settle(anchor)
        frames = replace(frames, follows_mode=frames.follows_mode and anchor.is_standardised)
        return frames, walkers.standard, anchor(walkers.standard)[0]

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
        frames, sample, base = self._anchored
        placed = frames.along(points)
        logs = np.concatenate([terms.sum(axis=0) for terms in frames.terms(points, placed, sample)])
        logs = (logs + frames.log_jacobian(placed)).T - base
        possible = self.frames.density.log_prior(points)[:, None] > -np.inf
        return np.where(possible, np.fmax(logs, -np.inf), -np.inf)
