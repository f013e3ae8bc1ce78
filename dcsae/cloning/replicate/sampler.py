"""NUTS on the parameters and the standardised latents of all the clones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.nuts import NoStartError, run_nuts
from dcsae.cloning.run import CHAINS, Prior, Run, covariance_root
from dcsae.errors import InputError
from dcsae.graph import envelope
from dcsae.graph.density import ClonedDensity
from dcsae.graph.frames import Frames
from dcsae.graph.sparsity import find_sparsity

# NUTS. Latents that are not standardised need more tuning, and divergences a shorter step.
TUNING, _LONG_TUNING, TREE_DEPTH, _ACCEPTANCE, _CAUTIOUS = 120, 300, 9, 0.8, 0.92
_SHRINKS, _JITTER = (1.0, 0.3, 0.01, 0.0), 1e-3  # of the first latents, until they are possible

# Runs that only learn the scales. They end once the chains agree and are quick, or stop gaining.
LEARNING_DRAWS, _FIRST_TUNING, _FIRST_DEPTH, _MOST_ROUNDS = 100, 200, 7, 4
_AGREE, _QUICK, _SOME_MIXING, _WORTH_A_ROUND = 1.1, 64, 20.0, 1.5  # R-hat, gradients, ESS, its gain
_TRIALS, _MOST_LOST, _MUCH_WORSE = 10, 2, 0.1  # of following the latents' mode; its efficiency

# The many latents turn round first and end a trajectory, which leaves the parameters to a random
# walk along any ridge. From so many clones, such a share of effective draws forces longer ones.
_CRAWLS_FROM, _CRAWLS, _DEEPEST_FORCED = 32, 0.1, 7

_KNOTS_PER_AXIS, _MOST_KNOTS = 40, 160
_FREE_VALUES, _PER_CLONED_VALUE = 200_000, 60  # the spline should cost no more than the clones


class FrameSpline:
    """A cubic spline through the frames at chosen points: cheap, with an exact gradient.

    Sampling latents standardised by it frees the parameters from them, which removes the funnels
    of hierarchical models, centred or not. Its cost is shared by all the clones.
    """

    def __init__(self, points: Floats, frames: Floats) -> None:
        n, p = points.shape
        # With few points per dimension, a least-squares plane does better than interpolation.
        self.knots = np.ascontiguousarray(points if n >= 3 * (p + 1) else points[:0])
        basis = np.array([envelope.spline_basis(point.copy(), self.knots)[0] for point in points])
        m = len(self.knots)
        linear_tail = np.hstack([basis[:m, m:].T, np.zeros((p + 1, p + 1))])
        inverse = np.linalg.pinv(np.vstack([basis, linear_tail]), rcond=1e-12)[:, :n]
        self.weights = inverse @ (frames - frames[0])
        self.weights[-1] += frames[0]

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """The frame, and the basis Jacobian that `gradient` needs."""
        basis, jacobian = envelope.spline_basis(point, self.knots)
        return basis @ self.weights, jacobian

    def gradient(self, by_frame: Floats, jacobian: Floats) -> Floats:
        return (self.weights @ by_frame) @ jacobian


def _spread_out(points: Floats, n: int) -> Floats:
    """Up to `n` distinct rows, each as far as possible from those before it."""
    chosen = [int((points**2).sum(axis=1).argmin())]
    distance = np.full(len(points), np.inf)
    while len(chosen) < n:
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if distance.max() < 1e-6:
            break
        chosen.append(int(distance.argmax()))
    return points[chosen]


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
        settings = {"draws": LEARNING_DRAWS, "tune": _FIRST_TUNING, "maxdepth": _FIRST_DEPTH}
        run = self._chains(1, points, (start, root), frame, generator, every_latent, settings)
        if density.n_latent:
            latents = run.averages.reshape(-1, density.n_latent)
            low, centre, high = np.quantile(latents, [0.16, 0.5, 0.84], axis=0)
            scale = np.where(high > low, 0.5 * (high - low), 1.0)
            self.frames = Frames.constant(density, centre, scale)
            run = self._try_laplace(run, generator)
        for _ in range(_MOST_ROUNDS):  # strong correlations take a few rounds to learn
            if run.worst_mixing[0] < _AGREE and run.gradients_per_draw < _QUICK:
                break
            before, run = run, self.sample(1, run, generator, LEARNING_DRAWS)
            if _SOME_MIXING < run.worst_mixing[1] < _WORTH_A_ROUND * before.worst_mixing[1]:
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
        crawls = below.worst_mixing[1] < _CRAWLS * len(below.points)
        if crawls and clones >= _CRAWLS_FROM and self.density.n_latent:
            deeper = int(np.log2(below.gradients_per_draw + 1.0) + 2.0)
            self._least_depth = min(deeper, _DEEPEST_FORCED)
        settings = {
            "draws": draws,
            "tune": TUNING if settled else _LONG_TUNING,
            "mindepth": self._least_depth,
            "maxdepth": TREE_DEPTH,
            "target_accept": _CAUTIOUS if below.divergences else _ACCEPTANCE,
        }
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
            by_latents = result.latent_gradient
            by_standard, by_frame = frames.pull_back(by_latents, standard, offsets, frame)
            through_frame = spline.gradient(by_frame, jacobian)
            by_shared = (slope + result.shared_gradient) @ root + through_frame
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

    def _try_laplace(self, plain: Run, generator: np.random.Generator) -> Run:
        """Follow the latents' mode, unless there is no smooth one or it mixes much worse."""
        constant = self.frames
        sparsity = find_sparsity(self.density)
        if sparsity is None:
            return plain
        frames = replace(constant, sparsity=sparsity, follows_mode=True)
        trials = np.vstack([plain.typical, generator.choice(plain.points, _TRIALS - 1)])
        if np.isnan(frames.along(trials)[:, 0]).sum() > _MOST_LOST:
            return plain
        self.frames = frames
        run = self.sample(1, plain, generator, LEARNING_DRAWS)
        gain = run.worst_mixing[1] / max(plain.worst_mixing[1], 1e-9)
        if gain * plain.gradients_per_draw < _MUCH_WORSE * run.gradients_per_draw:
            self.frames = constant
            return plain
        return run

    def _spline(
        self, clones: int, centre: Floats, root: Floats, points: Floats, rng: np.random.Generator
    ) -> FrameSpline:
        p, frames = len(centre), self.frames
        if frames.follows_mode:
            affordable = (
                _FREE_VALUES + _PER_CLONED_VALUE * clones * self.density.size
            ) // frames.size
            n = max(min(_KNOTS_PER_AXIS * p, _MOST_KNOTS, affordable), 2 * p + 2)
            knots = _spread_out(rng.choice(points, min(4 * n, len(points)), replace=False), n)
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
            is_finite = np.isfinite(value + gradient.sum())
            return (value, gradient) if is_finite else (-np.inf, 0 * position)

        def keep(position: Floats) -> Floats:
            means = np.empty(0)
            if len(averaged):
                standard = position[p:].reshape(-1, clones).mean(axis=1, keepdims=True)
                latents, _ = self.frames.latents(standard, spline(position[:p].copy())[0])
                means = latents[0, averaged]
            return np.concatenate([position[:p], target(position.copy())[1][:p], means])

        def one_chain(shared: Floats) -> tuple[Floats, Floats, int]:
            whitened = np.linalg.solve(root, shared - centre)
            for shrink in _SHRINKS:
                # nutpie scales its first steps by the gradient, which must not be exactly 0.
                first: Floats = np.concatenate([whitened, shrink * generator.normal(size=size)])
                first[:p] += _JITTER * shrink * generator.normal(size=p)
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
