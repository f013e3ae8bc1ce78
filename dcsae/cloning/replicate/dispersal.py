"""Other starts and other priors for a user's model, to check that neither matters."""

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.replicate.sampler import Prior
from dcsae.cloning.replicate.surface import Surface
from dcsae.graph.density import ClonedDensity, interpret
from dcsae.graph.natural import NaturalScale


def dispersed(surface: Surface, spread: Floats, number: int, seed: int) -> tuple[Prior, Floats]:
    """A Normal prior and its centre, far from the estimate. `spread` is about a standard error.

    The first start mirrors the estimate about the model's initial point, which is where a second
    mode is most often found. The others are drawn from the model's prior.
    """
    density, generator = surface.frames.density, np.random.default_rng(seed)
    here, latent = surface.top.typical, surface.frames.centre
    there = 2.0 * density.shared_start - here if number == 0 else _prior_draw(density, seed)
    if there is None:
        there = here + 10.0 * spread * generator.normal(size=len(here))
    there = there + spread * generator.normal(size=len(here))
    # A vague prior on a logarithm gives absurd values: come back until the density is sane.
    floor = density.log_joint(here[None], latent) - 1e3 * max(density.size, 100)
    for _ in range(40):
        if (
            density.log_prior(there[None]) > -np.inf
            and density.log_joint(there[None], latent) > floor
        ):
            break
        there = 0.5 * (here + there)
    scale = np.maximum(np.abs(there - here), 2.0 * spread)

    def prior(shared: Floats) -> tuple[float, Floats]:
        standard = (shared - there) / scale
        return -0.5 * (standard**2).sum(axis=-1), -standard / scale

    return prior, there


def _prior_draw(density: ClonedDensity, seed: int) -> Floats | None:
    try:
        values = interpret([], density.with_data(density.roles.shared), seed)()
    except NotImplementedError:  # a flat prior
        return None
    return NaturalScale(density).unconstrained(np.concatenate([np.ravel(v) for v in values]))
