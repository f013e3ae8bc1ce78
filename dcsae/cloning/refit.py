"""What `fit.check` and `dcsae.compare` need from a built-in model."""

from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np

from dcsae.assembly.structure import Structure
from dcsae.cloning.check import Refit
from dcsae.cloning.collapse import CollapseTarget
from dcsae.cloning.driver import climb
from dcsae.cloning.evidence import Evidence
from dcsae.cloning.result import Result
from dcsae.cloning.verdict import judge_limit
from dcsae.likelihood.base import LIMITS, Likelihood, Parameter
from dcsae.likelihood.optimum import find_optimum
from dcsae.likelihood.space import Space

_CORRELATION_STARTS = (0.02, 0.98, 0.25, 0.75)  # as shares of the range
_VARIANCE_STARTS = (-3.0, 2.0)  # as powers of ten
_CLEAR_OF_CEILING = 0.1  # as a share of it
_LOWER = 1e-2  # in log-likelihood, for a mode to be another one


def evidence_of(structure: Structure) -> Evidence:
    """Describe a model's data, covariates and parts."""
    panel, layout, family = structure.panel, structure.layout, structure.panel.family
    effects = [
        tuple(f"{kind} {effect.term}" for kind in effect.kinds()) for effect in layout.effects
    ]
    space = Space(structure.problem.parameters, {})
    return Evidence(
        response=np.sort(panel.y[panel.sampled]),
        variances=tuple(compress(space.names, space.is_variance)),
        design=np.hstack([panel.design, panel.rows_apart])[panel.sampled],
        terms=tuple(layout.names[: layout.n_fixed]),
        parts=((family.name, *family.special_cases), *effects),
    )


def dispersed_refit(likelihood: Likelihood, result: Result, number: int, seed: int) -> Refit:
    """The default priors follow each parameter's start and scale, so moving those moves them."""
    from scipy import stats

    generator = np.random.default_rng(seed)
    moved = copy(likelihood)
    moved.parameters = tuple(_dispersed(p, number, generator) for p in likelihood.parameters)
    priors = {}
    for parameter in moved.parameters:
        lower, upper = LIMITS[parameter.kind]
        if np.isfinite(upper):
            share = (parameter.start - lower) / (upper - lower)
            priors[parameter.name] = stats.beta(1 + 2 * share, 3 - 2 * share, lower, upper - lower)

    # To stay in the start's basin, step in its units and leave the coefficients be: given the rest
    # they have one mode. The ladder's first rung would leave a lower mode, and so hide it.
    local = copy(moved)
    local.parameters = tuple(
        own
        if p.kind == "coefficient"
        else replace(p, scale=min(p.start, p.scale) if p.kind == "variance" else p.scale)
        for own, p in zip(likelihood.parameters, moved.parameters, strict=True)
    )
    nearest = find_optimum(local, result.fixed, Space(local, result.fixed).start)
    limit = judge_limit(nearest)
    if nearest.value < result.log_likelihood - _LOWER and limit.status in ("converged", "boundary"):
        return Refit.of(limit, nearest.space.report(nearest.point), float(nearest.value), 0.0)
    optimum = find_optimum(moved, result.fixed, nearest.point)
    target = CollapseTarget(optimum, priors, thorough=False)
    rungs, verdict = climb(target, None, seed, progress=False)
    return Refit.of(verdict, rungs[-1].mean, float(target.optimum.value), 0.0)


def _start(first: tuple[float, ...], number: int, generator: np.random.Generator) -> float:
    return first[number] if number < len(first) else generator.uniform(min(first), max(first))


def _dispersed(parameter: Parameter, number: int, generator: np.random.Generator) -> Parameter:
    lower, upper = LIMITS[parameter.kind]
    if parameter.kind == "coefficient":
        return replace(
            parameter, start=parameter.start + 0.5 * parameter.scale * generator.normal()
        )
    if np.isfinite(upper):
        share = _start(_CORRELATION_STARTS, number, generator)
        return replace(parameter, start=lower + share * (upper - lower))
    # Modes of a variance can lie orders of magnitude apart.
    power = _start(_VARIANCE_STARTS, number, generator)
    start = min(parameter.start * 10.0**power, _CLEAR_OF_CEILING * parameter.ceiling)
    return replace(parameter, start=start, scale=parameter.scale * 10.0 ** (power / 4.0))
