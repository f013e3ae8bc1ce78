"""Holding a cloned model's fit against PyMC's own log-density, where the answer came from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.check import TOLERANCE
from dcsae.cloning.result import Result
from dcsae.cloning.run import Run, covariance_root
from dcsae.cloning.surface import Surface
from dcsae.graph.conditional import FEWEST_EFFECTIVE, Joint, Ratio, Walkers
from dcsae.graph.plain import PlainDensity

_NEAR, _FAR = 6, 6  # draws of the top rung and of the lowest
_SPREADS = (0.5, 1.0, 2.0)  # of the latents, in their standard deviations
_VARIED = 4  # further settings of the discrete states, at each point
_ROUNDING, _SHARE_LOST = 1e-5, 1e-7  # of a log-density: outright, and of its size
_ABSURD = 1e4  # a fall from the highest point tried, beyond which overflow is no fault
_DRAWS, _SURE, _SLACK = 200, 4.0, 0.01  # for a ratio of likelihoods; times its error; a gain


@dataclass(frozen=True, eq=False)
class Audit:
    """Our shortcuts are built from the model's graph. This sees that they hold where it matters."""

    surface: Surface

    @cached_property
    def _plain(self) -> PlainDensity:
        return PlainDensity(self.surface.frames.density)

    def mismatches(self, lowest: Run | None = None) -> tuple[Floats, Floats]:
        """The rows of parameters and of latents that were tried, if at any we differ from PyMC.

        They are sought at the maximum, among its draws, and among those of the ``lowest`` rung.
        """
        surface, generator = self.surface, np.random.default_rng(0)
        frames, density = surface.frames, surface.frames.density
        near = generator.choice(surface.top.points, _NEAR)
        far = generator.choice((lowest or surface.top).points, _FAR)
        points = np.vstack([surface.peak, near, far])
        spreads = np.tile(_SPREADS, len(points))
        standard = spreads * generator.normal(size=(density.n_latent, len(spreads)))
        latents = np.array(Joint(frames, points).latents(standard))
        # They are evaluated together, as in the fit, since a shortcut may mix up a batch.
        joints = np.fmax(density.terms(points, latents.T).sum(axis=0).T, -np.inf)
        priors, ours, theirs = density.log_prior(points), [], []
        for k, j in np.ndindex(joints.shape if density.n_latent else (len(points), 1)):
            for states, chance in zip(
                *self._states(points[k], latents[k, j], generator), strict=True
            ):
                ours.append([priors[k], joints[k, j] + chance])
                theirs.append(self._plain(points[k], latents[k, j], states))
        if not _differ(np.array(ours), np.array(theirs)):
            return points[:0], latents[:0, 0]
        return points.repeat(len(_SPREADS), axis=0), latents.reshape(joints.size, -1)

    def _states(
        self, point: Floats, latent: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """A draw of the discrete states and some changes to it, with our log-probabilities."""
        if (states := self.surface.frames.density.states) is None:
            return np.empty((1, 0), dtype=np.int64), np.zeros(1)
        drawn = states.draw(point, latent[None], rng)
        rows = np.vstack([drawn, states.varied(drawn.repeat(_VARIED, axis=0), rng)])
        return rows, states.log_chances(point, latent, rows)

    def objections(self, result: Result, seed: int) -> list[str]:
        """Say whether PyMC's own density has its maximum where the fit has.

        Likelihood ratios are averages over draws of the random effects. They need no quadrature,
        no sum over states and no independence, so they share no shortcut with the fit.
        """
        if len(self.mismatches()[0]):
            return ["The log-density that the fit used is not PyMC's own, so the fit is wrong."]
        if not result.is_sound:
            return []
        surface, generator = self.surface, np.random.default_rng(seed)
        frames, peak = surface.frames, surface.peak
        # Twice the tolerance away, a point is as high if the maximum lies half-way there.
        steps = 2.0 * TOLERANCE * covariance_root(surface.run.points).T * surface.run.clones**0.5
        walkers = Walkers(
            len(frames.centre), _DRAWS if frames.density.has_latents else 1, generator
        )
        walkers.settle(top := Joint(frames, peak))
        states: Any = np.empty((walkers.standard.shape[1], 0))
        if frames.density.states is not None:
            states = frames.density.states.draw(peak, top.latents(walkers.standard)[0], generator)

        def heights(point: Floats) -> Floats:
            joint = Joint(frames, point)
            rows = zip(joint.latents(walkers.standard)[0], states, strict=True)
            priors, logs = np.array([self._plain(point, *row) for row in rows]).T
            return np.where(priors > -np.inf, logs + joint.log_jacobians, -np.inf)

        base, gains = heights(peak), []
        for point in peak + np.vstack([steps, -steps]):
            ratio = Ratio.from_log_weights(np.resize(heights(point) - base, _DRAWS))
            if ratio.effective >= FEWEST_EFFECTIVE and ratio.value > _SLACK + _SURE * ratio.error:
                gains.append(ratio.value)
        if not gains:
            return []
        return [
            f"By PyMC's own log-density, a point nearby is higher by {max(gains):.2g} in "
            "log-likelihood: the fit is not the maximum."
        ]


def _differ(ours: Floats, theirs: Floats) -> bool:
    """Whether rows of (prior, joint) log-densities differ by more than rounding explains."""
    floor = np.maximum(ours, theirs).max(axis=0) - _ABSURD
    with np.errstate(invalid="ignore"):
        gaps = np.abs(np.maximum(ours, floor) - np.maximum(theirs, floor))
        return bool((gaps > _ROUNDING + _SHARE_LOST * np.abs(floor)).any())
