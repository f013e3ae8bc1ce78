"""Choose the engine for a user's PyMC model, and run it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.check import Refit
from dcsae.cloning.driver import Announce, climb
from dcsae.cloning.integrated.target import IntegratedTarget
from dcsae.cloning.pymc_setup import setup_of
from dcsae.cloning.replicate.dispersal import dispersed
from dcsae.cloning.replicate.engine import climb_clones, likelihood_fields
from dcsae.cloning.replicate.run import Run
from dcsae.cloning.replicate.surface import Surface
from dcsae.cloning.replicate.target import ReplicateTarget
from dcsae.cloning.result import Result
from dcsae.errors import InputError
from dcsae.graph.conditional import FEWEST_EFFECTIVE, Joint
from dcsae.graph.density import ClonedDensity
from dcsae.graph.discrete import MOST_VALUES
from dcsae.graph.integral import UnsuitableError
from dcsae.graph.reporting import Reporting
from dcsae.graph.roles import quoted

ENGINES = ("auto", "collapse", "replicate")
_MOST_REACH = 16


def fit_density(
    density: ClonedDensity, engine: str, clones: str | Sequence[int], seed: int, announce: Announce
) -> tuple[Result, Surface]:
    """Climb the ladder, again with a higher bound while one on a Poisson latent is felt."""
    slow = f"{', '.join(density.looped)} runs once for each clone or node, which is slow."
    if density.looped:
        warnings.warn(slow, stacklevel=3)
    while True:
        result, target = _run(density, engine, clones, seed, announce)
        felt = [_feels_bound(target.surface, run) for run in (target.runs[0], target.runs[-1])]
        reach = 2 * density.arguments["reach"]
        if not any(felt) or reach > _MOST_REACH or 2 * density.size > MOST_VALUES:
            break
        announce("Raising the bound on the counts")
        density = ClonedDensity(density.model, **{**density.arguments, "reach": reach})
    if any(felt):
        assert density.states is not None
        bound = (
            f"The sum over {quoted(density.roles.discrete)} stops at {density.states.values.max()}"
        )
        advice = "which is too low. The data may set no limit on it."
        if felt[1]:
            result = _failed(result, f"{bound}, {advice}")
        else:
            warning = f"{bound}. That is enough for the estimates, but may cut profiles short."
            result = replace(result, warnings=(*result.warnings, warning))
    announce("Tracing the likelihood")
    result = replace(result, **likelihood_fields(target.surface, result))
    reason = f"{result.engine_reason} {slow * bool(density.looped)}".strip()
    setup = setup_of(target.surface, target.runs[0]) | {"engine": engine}
    return replace(result, engine_reason=reason, setup=setup), target.surface


def refit(surface: Surface, result: Result, number: int, seed: int) -> Refit:
    """Fit again by the same engine, from far away and under a prior that is centred there."""
    density, reporting = surface.frames.density, surface.reporting
    prior, start = dispersed(surface, result.setup["spread"], number, seed)
    target: Any = ReplicateTarget(density, reporting, prior, start)
    try:
        if result.engine == "collapse":
            target = IntegratedTarget(
                density, reporting, True, lambda x: np.asarray(prior(x)[0]), start
            )
        rungs, verdict = climb(target, None, seed, progress=False)
    except UnsuitableError:
        return refit(surface, replace(result, engine="replicate"), number, seed)
    height = target.surface.maximum
    known = height.value if height.effective >= FEWEST_EFFECTIVE else np.nan
    return Refit.of(verdict, rungs[-1].mean, known, height.error)


def _run(
    density: ClonedDensity, engine: str, clones: str | Sequence[int], seed: int, announce: Announce
) -> tuple[Result, IntegratedTarget | ReplicateTarget]:
    reporting, why = Reporting(density), "it was asked for"
    if engine != "replicate":
        try:
            announce("Finding the maximum")
            integrated = IntegratedTarget(density, reporting, insist=engine == "collapse")
            result = climb_clones(integrated, "collapse", clones, seed, announce)
            return _described(result, integrated), integrated
        except UnsuitableError as error:
            if engine == "collapse":
                raise InputError(
                    f'This model cannot be collapsed: {error}. Use engine="replicate".'
                ) from error
            why = str(error)
    target = ReplicateTarget(density, reporting)
    result = climb_clones(target, "replicate", clones, seed, announce)
    return replace(result, engine_reason=f"The model was copied, because {why}."), target


def _described(result: Result, target: IntegratedTarget) -> Result:
    """Say how the latents were integrated, and how well."""
    density, integral, errors = target.density, target.marginal.accurate, target.marginal.errors
    shown = np.maximum(errors, 1e-4)
    accuracy = (
        f"{shown[1]:.1g} standard errors in the estimates and {shown[2]:.2%} in the standard errors"
    )
    reason = "There are no continuous random effects, so the likelihood is exact."
    if integral.level:
        method = "importance sampling" if integral.rule.is_random else "adaptive quadrature"
        reason = f"The random effects were integrated out by {method}, to about {accuracy}."
    elif density.n_latent:
        reason = "The random effects are Normal given the data, so their integral is exact."
    if density.roles.discrete:
        reason = f"{quoted(density.roles.discrete)} was summed out. {reason}"
    result = replace(result, engine_reason=reason)
    if not target.is_accurate:
        advice = 'The integral over the random effects is too rough. Use engine="replicate".'
        return _failed(result, advice)
    if result.is_sound and target.twins:
        others: Floats = target.reporting(np.array([twin.point for twin in target.twins]))
        moved = (np.abs(others - result.estimate) > np.sqrt(np.diag(result.covariance))).any(axis=0)
        warning = (
            f"Other values of {', '.join(np.array(result.names)[moved])} are just as likely, as "
            "when a mixture's labels can be swapped or a sign can flip. The fit keeps to one."
        )
        return replace(result, warnings=(*result.warnings, *[warning] * bool(moved.any())))
    return result


def _failed(result: Result, warning: str) -> Result:
    if result.status != "not_estimable":
        statuses = ("not_converged",) * len(result.names)
        result = replace(result, status="not_converged", parameter_status=statuses)
    return replace(result, warnings=(*result.warnings, warning))


def _feels_bound(surface: Surface, run: Run) -> bool:
    """Whether the states that the sum leaves out would change the density of a rung's draws."""
    frames, generator = surface.frames, np.random.default_rng(0)
    if (states := frames.density.states) is None:
        return False
    missed = [
        states.missed(
            at, Joint(frames, at).latents(generator.normal(size=(len(frames.centre), 1)))[0]
        )
        for at in generator.choice(run.points, 24)
    ]
    return not run.clones * np.mean(missed) < 1e-3
