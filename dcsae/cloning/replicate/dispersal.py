"""Other starts and other priors for a user's model, to check that neither matters."""

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.replicate.density import interpret
from dcsae.cloning.replicate.prediction import NaturalScale
from dcsae.cloning.replicate.target import ReplicateTarget


def dispersed_target(target: ReplicateTarget, number: int, seed: int) -> ReplicateTarget:
    """The same likelihood, started far away and under a Normal prior centred there.

    The first start mirrors the estimate about the model's initial point, which is where a second
    mode is most often found. The others are drawn from the model's prior.
    """
    density, generator = target.density, np.random.default_rng(seed)
    here = target.runs[-1].typical
    spread = target.runs[0].points.std(axis=0)
    spread = np.minimum(spread * np.sqrt(target.runs[0].clones), 3.0 * spread)
    there = 2.0 * density.shared_start - here if number == 0 else _prior_draw(target, seed)
    if there is None:
        there = here + 10.0 * spread * generator.normal(size=len(here))
    there = there + spread * generator.normal(size=len(here))
    # A vague prior on a logarithm gives absurd values: come back until the density is sane.
    height = density(here, target.sampler.frames.centre[None]).clones[0]
    for _ in range(40):
        result = density(there, target.sampler.frames.centre[None])
        if result.prior > -np.inf and result.clones[0] > height - 1e3 * max(density.size, 100):
            break
        there = 0.5 * (here + there)
    scale = np.maximum(np.abs(there - here), 2.0 * spread)

    def prior(shared: Floats) -> tuple[float, Floats]:
        standard = (shared - there) / scale
        return -0.5 * float(standard @ standard), -standard / scale

    return ReplicateTarget(density, target.reporting, prior, there)


def _prior_draw(target: ReplicateTarget, seed: int) -> Floats | None:
    density = target.density
    try:
        values = interpret([], density.with_data(density.roles.shared), seed)()
    except NotImplementedError:  # a flat prior
        return None
    return NaturalScale(density).unconstrained(np.concatenate([np.ravel(v) for v in values]))
