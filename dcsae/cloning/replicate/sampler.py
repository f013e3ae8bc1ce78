"""NUTS on the parameters and the standardised latents of all the clones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.nuts import NoStartError, run_nuts
from dcsae.cloning.replicate.run import Run, covariance_root
from dcsae.errors import InputError
from dcsae.graph.density import ClonedDensity
from dcsae.graph.frames import Frames, FrameSpline, spread_out
from dcsae.graph.sparsity import find_sparsity

CHAINS = 4
Prior = Callable[[Floats], tuple[float, Floats]]


class Sampler:
    """Samples ``prior * likelihood**K``. A run takes only its starts and scales from the last.

    Parameters
    ----------
    density : ClonedDensity
    prior : callable, optional
        Replaces the model's prior, on the unconstrained scale, wherever that is not zero.
    """

    def __init__(self, density: ClonedDensity, prior: Prior | None = None) -> None:
        self.density = density
        self._prior = prior
        self._least_depth = 0
        self.frames = Frames.constant(density, density.latent_start, np.ones(density.n_latent))

    def warm_up(self, start: Floats, seed: int) -> Run:
        """Learn the scales with one clone: first of the latents, then of the parameters."""
        generator = np.random.default_rng(seed)
        density, every_latent = self.density, np.arange(self.density.n_latent)
        points = start + 0.5 * generator.uniform(-1.0, 1.0, (CHAINS, len(start)))
        points = np.array([p if self._is_possible(p) else start for p in points])
        root = np.eye(len(start))
        frame = FrameSpline(np.zeros((1, len(start))), self._frame_at(start)[None])
        settings = {"draws": 100, "tune": 200, "maxdepth": 7}
        run = self._chains(1, points, (start, root), frame, generator, every_latent, settings)
        if density.n_latent:
            latents = run.averages.reshape(-1, density.n_latent)
            low, centre, high = np.quantile(latents, [0.16, 0.5, 0.84], axis=0)
            scale = np.where(high > low, 0.5 * (high - low), 1.0)
            self.frames = Frames.constant(density, centre, scale)
            example = latents[(run.points == run.typical).all(axis=1).argmax()]
            run = self._try_laplace(run, example, generator)
        for _ in range(4):  # strong correlations take a few rounds to learn
            if run.worst_mixing[0] < 1.1 and run.gradients_per_draw < 64:
                break
            before, run = run, self.sample(1, run, generator, 100)
            if 20.0 < run.worst_mixing[1] < 1.5 * before.worst_mixing[1]:
                break
        return run

    def sample(
        self,
        clones: int,
        below: Run,
        generator: np.random.Generator,
        draws: int,
        averaged: Ints | None = None,
    ) -> Run:
        """Sample at `clones`, keeping the shared draws and the clone means of `averaged`."""
        below = below.best_chains()
        centre, root = below.points.mean(axis=0), covariance_root(below.points)
        whitened = np.linalg.solve(root, (below.points - centre).T).T
        frame = self._spline(clones, centre, root, whitened, generator)
        starts = below.shared[np.arange(CHAINS) % len(below.shared), -1]
        settled = self.frames.follows_mode or not self.density.n_latent
        settings = {
            "draws": draws,
            "tune": 120 if settled else 300,
            "maxdepth": 9,
            "target_accept": 0.92 if below.divergences else 0.8,
        }
        # The many latents turn round first and end a trajectory, which leaves the parameters to a
        # random walk along any ridge. Longer trajectories cover it in fewer gradients.
        if (
            clones >= 32
            and self.density.n_latent
            and below.worst_mixing[1] < 0.1 * len(below.points)
        ):
            self._least_depth = min(int(np.log2(below.gradients_per_draw + 1.0) + 2.0), 7)
        settings["mindepth"] = self._least_depth
        averaged = np.empty(0, dtype=np.int64) if averaged is None else averaged
        return self._chains(clones, starts, (centre, root), frame, generator, averaged, settings)

    def log_density(
        self, clones: int, centre: Floats, root: Floats, spline: FrameSpline
    ) -> Callable[[Floats], tuple[float, Floats]]:
        """The density of whitened parameters followed by standardised (latent, clone) values."""
        density, frames, p = self.density, self.frames, len(centre)
        no_latents = np.empty((1, 0))

        def collapsed(position: Floats) -> tuple[float, Floats]:
            shared = centre + root @ position
            result = density(shared, no_latents)
            prior, slope = self._log_prior(shared, result.prior, result.prior_gradient)
            value = prior + clones * float(result.clones[0])
            return value, (slope + clones * result.shared_gradient) @ root

        def replicated(position: Floats) -> tuple[float, Floats]:
            shared, standard = centre + root @ position[:p], position[p:].reshape(-1, clones)
            frame, jacobian = spline(position[:p])
            latents, offsets = frames.latents(standard, frame)
            result = density(shared, latents)
            prior, slope = self._log_prior(shared, result.prior, result.prior_gradient)
            by_standard, by_frame = frames.pull_back(
                result.latent_gradient, standard, offsets, frame
            )
            by_shared = (slope + result.shared_gradient) @ root + spline.gradient(
                by_frame, jacobian
            )
            value = prior + float(result.clones.sum()) + clones * frames.log_jacobian(frame)
            return value, np.concatenate([by_shared, by_standard.ravel()])

        return replicated if density.n_latent else collapsed

    def _log_prior(self, shared: Floats, own: float, gradient: Floats) -> tuple[float, Floats]:
        return (own, gradient) if self._prior is None or own == -np.inf else self._prior(shared)

    def _is_possible(self, shared: Floats) -> bool:
        result = self.density(shared, self.frames.centre[None])
        prior = self._log_prior(shared, result.prior, result.prior_gradient)[0]
        return bool(np.isfinite(prior + result.clones[0]))

    def _frame_at(self, shared: Floats) -> Floats:
        frame = self.frames.at(shared)
        return self.frames.unfitted() if frame is None else frame

    def _try_laplace(self, plain: Run, example: Floats, generator: np.random.Generator) -> Run:
        """Follow the latents' mode, unless there is no smooth one or it mixes much worse."""
        constant = self.frames
        sparsity = find_sparsity(self.density, plain.typical, example, constant.scale)
        if sparsity is None:
            return plain
        frames = replace(constant, sparsity=sparsity, follows_mode=True)
        trials = np.vstack([plain.typical, generator.choice(plain.points, 9)])
        if np.isfinite(frames.along(trials)[:, 0]).sum() < 8:
            return plain
        self.frames = frames
        run = self.sample(1, plain, generator, 100)
        gain = run.worst_mixing[1] / max(plain.worst_mixing[1], 1e-9)
        if gain * plain.gradients_per_draw < 0.1 * run.gradients_per_draw:
            self.frames = constant
            return plain
        return run

    def _spline(
        self, clones: int, centre: Floats, root: Floats, points: Floats, rng: np.random.Generator
    ) -> FrameSpline:
        p, frames = len(centre), self.frames
        if frames.follows_mode:
            # Evaluating the spline should cost no more than evaluating the clones.
            affordable = (200_000 + 60 * clones * self.density.size) // frames.size
            n = max(min(40 * p, 160, affordable), 2 * p + 2)
            knots = spread_out(rng.choice(points, min(4 * n, len(points)), replace=False), n)
            found = frames.along(centre + knots @ root.T)
            if (usable := np.isfinite(found[:, 0])).sum() > p:
                return FrameSpline(knots[usable], found[usable])
        return FrameSpline(np.zeros((1, p)), self._frame_at(centre)[None])

    def _chains(
        self,
        clones: int,
        starts: Floats,
        whitening: tuple[Floats, Floats],
        spline: FrameSpline,
        generator: np.random.Generator,
        averaged: Ints,
        settings: dict[str, Any],
    ) -> Run:
        centre, root = whitening
        p, size = len(centre), clones * self.density.n_latent
        target, calls = self.log_density(clones, centre, root, spline), 0

        def counted(position: Floats) -> tuple[float, Floats]:
            nonlocal calls
            calls += 1
            value, gradient = target(position)
            return (
                (value, gradient)
                if np.isfinite(value + gradient.sum())
                else (-np.inf, 0 * position)
            )

        def keep(position: Floats) -> Floats:
            means = np.empty(0)
            if len(averaged):
                standard = position[p:].reshape(-1, clones).mean(axis=1, keepdims=True)
                means = self.frames.latents(standard, spline(position[:p].copy())[0])[0][
                    0, averaged
                ]
            return np.concatenate([position[:p], target(position.copy())[1][:p], means])

        def one_chain(shared: Floats) -> tuple[Floats, Floats, int]:
            whitened = np.linalg.solve(root, shared - centre)
            for shrink in (1.0, 0.3, 0.01, 0.0):
                # nutpie scales its first steps by the gradient, which must not be exactly 0.
                first: Floats = np.concatenate([whitened, shrink * generator.normal(size=size)])
                first[:p] += 1e-3 * shrink * generator.normal(size=p)
                with np.errstate(all="ignore"):
                    if counted(first)[0] > -np.inf:
                        break
            seed = int(generator.integers(2**32))
            try:
                chain = run_nuts(
                    counted, lambda _: first.copy(), seed=seed, chains=1, keep=keep, **settings
                )
            except NoStartError as error:
                raise InputError(
                    "NUTS could not start: the model's log-density or its gradient is not finite "
                    "there. Set `initval=` for the parameters, or look at model.debug()."
                ) from error
            return chain.kept[0], chain.log_density[0], chain.divergences

        kept, heights, divergences = map(np.array, zip(*map(one_chain, starts), strict=True))
        return Run(
            clones=clones,
            shared=centre + kept[..., :p] @ root.T,
            scores=kept[..., p : 2 * p] @ np.linalg.inv(root),
            averages=kept[..., 2 * p :],
            log_density=heights,
            divergences=int(divergences.sum()),
            gradients_per_draw=calls / (len(starts) * (settings["draws"] + settings["tune"])),
        )
