"""The change of variables and the Monte Carlo likelihood, against dense algebra and quadrature."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.special import logsumexp

from dcsae.cloning.replicate.sampler import FrameSpline, Sampler
from dcsae.errors import InputError
from dcsae.graph import envelope
from dcsae.graph.conditional import STANDARD_NORMAL, Joint, Ratio, log_ratio
from dcsae.graph.density import ClonedDensity
from dcsae.graph.frames import Frames
from dcsae.graph.sparsity import find_sparsity, sparsity_of
from tests.cloning.replicate import zoo


@given(st.integers(1, 30), st.floats(0, 0.3), st.integers(0, 2), st.integers(0, 2**31))
def test_colours_recover_and_frames_invert_any_sparse_precision(n, fill, hubs, seed):
    rng = np.random.default_rng(seed)
    linked = rng.uniform(size=(n, n)) < fill**2
    linked[rng.integers(n, size=hubs)] = True
    matrix = np.tril(rng.normal(size=(n, n)) * linked, -1)
    matrix += matrix.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 0.5)
    plan = sparsity_of(sparse.csr_array(matrix != 0))

    products = (plan.colour == np.arange(plan.colour.max() + 1)[:, None]) @ matrix
    pivots, below = products[plan.colour, np.arange(n)][plan.order], np.zeros(plan.starts[-1])
    below[plan.places] = products[plan.colour[plan.nudged], plan.read]
    assert envelope.factorise(pivots, below, plan.starts)
    frame = np.concatenate([np.zeros(n), 0.5 * np.log(pivots), below])
    root = envelope.to_latents(np.eye(n), frame, plan.starts, plan.order)[0]
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(matrix), atol=1e-10)
    assert np.log(pivots).sum() == pytest.approx(np.linalg.slogdet(matrix)[1])


def frames_of(kind):
    with pm.Model() as model:
        options = kind()[1]
    density = ClonedDensity(model, **options)
    centre, scale = np.full(density.n_latent, 0.1), np.ones(density.n_latent)
    sparsity = find_sparsity(density)
    return Frames(density, sparsity, centre, scale, follows_mode=True)


def test_the_sampled_density_is_the_cloned_one_times_the_jacobian(interpreted):
    sampler = Sampler((frames := frames_of(zoo.spatial)).density)
    sampler.frames, rng, n = frames, np.random.default_rng(1), frames.density.n_latent
    centre, root, knots = rng.normal(size=2), 0.3 * rng.normal(size=(2, 2)), rng.normal(size=(9, 2))
    exact = np.array([frames.at(centre + root @ knot) for knot in knots])
    spline = FrameSpline(knots, exact)
    np.testing.assert_allclose(spline(knots[4])[0], exact[4], atol=1e-8)

    target, position = sampler.log_density(3, centre, root, spline), rng.normal(size=2 + 3 * n)
    frame = spline(position[:2])[0]
    cloned = frames.density(
        centre + root @ position[:2], frames.latents(position[2:].reshape(n, 3), frame)[0]
    )
    volume = np.linalg.slogdet(frames.latents(np.eye(n), frame)[0] - frame[:n])[1]
    value, gradient = target(position)
    assert value == pytest.approx(cloned.prior + cloned.clones.sum() + 3 * volume, abs=1e-8)
    for step in 1e-6 * np.vstack([np.eye(2, len(position)), rng.normal(size=len(position))]):
        change = target(position + step)[0] - target(position - step)[0]
        assert change == pytest.approx(2 * gradient @ step, rel=1e-5)


def test_normal_latents_give_the_exact_likelihood(interpreted):
    frames, sigma = frames_of(zoo.sparse_matrix), 0.7
    found = log_ratio(STANDARD_NORMAL, Joint(frames, np.log([sigma])), np.random.default_rng(1), 8)
    law = stats.multivariate_normal(cov=sigma**2 * zoo.RING @ zoo.RING + np.eye(6))
    assert found.value == pytest.approx(law.logpdf(zoo.Y), abs=1e-7)


class PoissonMixture:
    """A stand-in for a compiled model: Poisson counts with log-Normal rates."""

    batch_size = 4000

    def __init__(self, counts):
        self.counts, self.n_latent = counts, len(counts)

    def slopes(self, points, u):
        (mean, sigma), counts = points.T, self.counts[:, None, None]
        terms = stats.norm.logpdf(u, mean, sigma) + stats.poisson.logpmf(counts, np.exp(u))
        return (mean - u) / sigma**2 + counts - np.exp(u), terms

    def exact(self, shared):
        nodes, weights = np.polynomial.hermite_e.hermegauss(150)
        terms = stats.poisson.logpmf(self.counts[:, None], np.exp(shared[0] + shared[1] * nodes))
        return logsumexp(terms, b=weights / weights.sum(), axis=1).sum()

    def joint(self, shared, follows_mode=True):
        n = self.n_latent
        plan = sparsity_of(sparse.eye_array(n))
        return Joint(Frames(self, plan, np.zeros(n), np.ones(n), follows_mode), np.array(shared))


@pytest.mark.parametrize("follows_mode", [True, False])
def test_likelihood_ratio_lies_within_its_stated_error(follows_mode):
    model, a, b = PoissonMixture(np.tile(zoo.COUNTS, 3)), (0.5, 0.5), (0.2, 1.0)
    joints = model.joint(b, follows_mode), model.joint(a, follows_mode)
    found = log_ratio(*joints, np.random.default_rng(1), 500).checked("these")
    assert 0 < found.error < 0.06
    assert abs(found.value - (model.exact(a) - model.exact(b))) < 3.5 * found.error


def test_models_with_different_latents_share_a_space():
    more, fewer, a = PoissonMixture(zoo.COUNTS), PoissonMixture(zoo.COUNTS[:2]), (0.5, 0.8)
    found = log_ratio(more.joint(a), fewer.joint(a), np.random.default_rng(1), 1000)
    assert abs(found.value - (fewer.exact(a) - more.exact(a))) < 3.5 * found.error < 0.1


def test_degenerate_weights_are_refused():
    model = PoissonMixture(np.tile(zoo.COUNTS, 10))
    far_apart = model.joint((0.5, 1.0), False), model.joint((0.5, 0.02), False)
    with pytest.raises(InputError, match="degenerated"):
        log_ratio(*far_apart, np.random.default_rng(1), 100).checked("these")
    assert Ratio.from_log_weights(np.zeros(10)).checked("these") == Ratio(0.0, 0.0, 1.0)
