"""Choose the engine for a user's PyMC model, and run it: once to fit, and again to check."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.check import Refit
from dcsae.cloning.driver import Announce
from dcsae.cloning.integrated.peak import TunedPeak
from dcsae.cloning.integrated.target import IntegratedTarget
from dcsae.cloning.pymc_audit import Audit
from dcsae.cloning.pymc_priors import ending_priors, narrow_priors, prior_powers
from dcsae.cloning.pymc_setup import setup_of
from dcsae.cloning.pymc_target import ClonedTarget
from dcsae.cloning.replicate.target import ReplicateTarget
from dcsae.cloning.result import Result
from dcsae.cloning.run import Prior, Run, covariance_root
from dcsae.cloning.surface import Surface
from dcsae.cloning.verdict import listed
from dcsae.errors import InputError, warn
from dcsae.graph.conditional import FEWEST_EFFECTIVE, Joint
from dcsae.graph.density import ClonedDensity, interpret
from dcsae.graph.discrete import MOST_VALUES
from dcsae.graph.integral import UnsuitableError
from dcsae.graph.reporting import NaturalScale, Reporting
from dcsae.graph.roles import quoted
from dcsae.likelihood.curves import curve_interval
from dcsae.likelihood.proposals import Mode

ENGINES = ("auto", "collapse", "replicate")
_MOST_REACH = 16  # times the first bound on a Poisson latent
_FELT, _DRAWS_ASKED = 1e-3, 24  # what the states beyond it may add to a rung's log-density
_KEPT_LEVEL = 0.95  # of the profiles that are kept with a fit
_SMALLEST_SHOWN = 1e-4  # of an integral's errors, which are not known more finely
# A distant start, in standard errors; the fall in log-density for each value that is absurd.
_DISTANT, _ABSURD, _FEWEST_VALUES = 10.0, 1e3, 100


def fit_density(
    density: ClonedDensity, engine: str, clones: str | Sequence[int], seed: int, announce: Announce
) -> tuple[Result, Surface]:
    """Climb the ladder, again with a higher bound while one on a Poisson latent is felt."""
    while True:
        result, target = _audited(density, engine, clones, seed, announce)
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
        if felt[1]:
            result = result.failed(f"{bound}, which is too low. The data may set no limit on it.")
        else:
            result = result.warned(
                f"{bound}. That is enough for the estimates, but may cut profiles short."
            )
    if density.looped:
        result = replace(result, engine_reason=f"{result.engine_reason} {_slow(density)}")
    announce("Tracing the likelihood")
    result = _with_profiles(_with_maximum(result, target.surface), target.surface)
    result = result.warned(*ending_priors(result, target.surface))
    setup = setup_of(target.surface, target.runs[0]) | {"engine": engine}
    return replace(result, setup=setup), target.surface


def refit(surface: Surface, result: Result, number: int, seed: int) -> Refit:
    """Fit again by the same engine, from far away and under a prior that is centred there."""
    model = surface.frames.density, surface.reporting
    prior, start = _dispersed(surface, result.setup["spread"], number, seed)

    def ended(target: ClonedTarget) -> Refit:
        again, height = target.fit("auto", seed, False), target.surface.maximum
        known = height.value if height.effective >= FEWEST_EFFECTIVE else np.nan
        return Refit.of(again, again.rungs[-1].mean, known, height.error)

    if result.engine == "collapse":
        with suppress(UnsuitableError):
            return ended(IntegratedTarget(*model, True, lambda x: np.asarray(prior(x)[0]), start))
    return ended(ReplicateTarget(*model, prior, start))


def _audited(
    density: ClonedDensity, engine: str, clones: str | Sequence[int], seed: int, announce: Announce
) -> tuple[Result, ClonedTarget]:
    """Fit, and hold the log-density against PyMC's own. Fit again without any wrong shortcut."""
    while True:
        if density.looped:
            warn(_slow(density))
        result, target = _run(density, engine, clones, seed, announce)
        points, latents = Audit(target.surface).mismatches(target.runs[0])
        if not len(points):
            return result, target
        if not density.mend(points, latents):
            return result.failed(
                "The log-density that the fit used differs from PyMC's own at some of its draws. "
                "That happens if a value of a discrete random effect gives some distribution an "
                "impossible parameter. Otherwise it is a fault of dcsae: please report it."
            ), target


def _slow(density: ClonedDensity) -> str:
    return f"{', '.join(density.looped)} runs once for each clone or node, which is slow."


def _run(
    density: ClonedDensity, engine: str, clones: str | Sequence[int], seed: int, announce: Announce
) -> tuple[Result, ClonedTarget]:
    reporting, why = Reporting(density), "it was asked for"
    if engine != "replicate":
        try:
            announce("Finding the maximum")
            integrated = IntegratedTarget(density, reporting, insist=engine == "collapse")
            return _described(integrated.fit(clones, seed, announce), integrated.peak), integrated
        except UnsuitableError as error:
            if engine == "collapse":
                raise InputError(
                    f'This model cannot be collapsed: {error}. Use engine="replicate".'
                ) from error
            why = str(error)
    target = ReplicateTarget(density, reporting)
    result = target.fit(clones, seed, announce)
    if not result.is_sound:
        run = target.surface.run
        summit = Mode(run.typical, covariance_root(run.points) * run.clones**0.5)
        if names := narrow_priors(density, prior_powers(density, target.surface.heights, summit)):
            result = result.warned(
                f"The prior of {names} keeps the fit from the maximum: widen it."
            )
    return replace(result, engine_reason=f"The model was copied, because {why}."), target


def _described(result: Result, peak: TunedPeak) -> Result:
    """Say how the latents were integrated, and how well."""
    density, integral = peak.density, peak.marginal.accurate
    shown = np.maximum(peak.marginal.errors, _SMALLEST_SHOWN)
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
    result = replace(result, engine_reason=reason, warnings=(*_steps(peak), *result.warnings))
    if names := narrow_priors(density, peak.powers):
        result = result.warned(
            f"The prior of {names} is so narrow that it would keep the fit from the maximum, so it "
            "was widened. The estimates do not depend on it. To hold a value, use a constant."
        )
    if not peak.is_accurate:
        advice = 'The integral over the random effects is too rough. Use engine="replicate".'
        return result.failed(advice)
    if result.is_sound and len(peak.twins):
        gaps = np.abs(peak.marginal.reporting(peak.twins) - result.estimate)
        if (moved := (gaps > np.sqrt(np.diag(result.covariance))).any(axis=0)).any():
            return result.warned(
                f"Other values of {listed(result.names, moved)} are just as likely, as when a "
                "mixture's labels can be swapped or a sign can flip. The fit keeps to one."
            )
    return result


def _steps(peak: TunedPeak) -> Iterator[str]:
    """Say where the likelihood is highest along each coordinate in which it only jumps."""
    for number, coordinate in enumerate(peak.steps.index):
        points = np.tile(peak.summit.point, (2, 1))
        points[:, coordinate] = peak.steps.stretch(peak.marginal, peak.summit.point, number)
        reporting = peak.marginal.reporting
        values, names = np.sort(reporting(points), axis=0), reporting.names
        for k in np.flatnonzero(values[0] < values[1])[:1]:  # any others are bounded by it
            yield (
                f"The likelihood moves only in jumps with {names[k]}. Its highest stretch that was "
                f"found runs from {values[0, k]:.6g} to {values[1, k]:.6g}. The other standard "
                f"errors take that as known; fit.profile({names[k]!r}) shows what else the data "
                "allow."
            )


def _with_maximum(result: Result, surface: Surface) -> Result:
    """Add the log-likelihood, and what must be said of it and of the model's variables."""
    roles, maximum = surface.frames.density.roles, surface.maximum
    result = replace(result, warnings=(*surface.frames.density.notes, *result.warnings))
    if not maximum.effective >= FEWEST_EFFECTIVE:
        return replace(result, log_likelihood_error=np.nan).warned(
            "The log-likelihood, AIC and BIC are unknown: the latents are too far from Normal for "
            "importance sampling. The estimates do not need them."
        )
    if loose := roles.unnormalised:
        result = result.warned(
            f"PyMC leaves a constant out of the density of {quoted(loose)}, and so out of the "
            "log-likelihood, AIC and BIC. Compare only with models that have the same variable."
        )
    return replace(result, log_likelihood=maximum.value, log_likelihood_error=maximum.error)


def _with_profiles(result: Result, surface: Surface) -> Result:
    """Trace each parameter that is near an edge, since its interval comes from that."""
    errors = np.sqrt(np.diag(result.covariance))
    room = np.minimum(result.estimate - result.lower_limit, result.upper_limit - result.estimate)
    sound, profiles = np.isin(result.parameter_status, ("converged", "boundary")), {}
    for index in np.flatnonzero(sound & np.isfinite(room) & ~(room > 2.0 * errors)).tolist():
        name = result.names[index]
        curve = profiles[name] = surface.profile(result, index, _KEPT_LEVEL)
        if np.isnan(curve_interval(curve, result.edges(index), _KEPT_LEVEL)).any():
            result = result.warned(
                f"One limit of {name} is unknown. Its profile can be computed only from "
                f"{curve[0, 0]:.3g} to {curve[-1, 0]:.3g}, and has not fallen far enough by then."
            )
    return replace(result, profiles=profiles)


def _feels_bound(surface: Surface, run: Run) -> bool:
    """Whether the states that the sum leaves out would change the density of a rung's draws."""
    frames, generator = surface.frames, np.random.default_rng(0)
    if (states := frames.density.states) is None:
        return False
    points = generator.choice(run.points, _DRAWS_ASKED)
    standard = generator.normal(size=(len(points), len(frames.centre))).T
    latents = Joint(frames, points).latents(standard)
    missed = [states.missed(at, own[0]) for at, own in zip(points, latents, strict=True)]
    return not run.clones * np.mean(missed) < _FELT


def _dispersed(surface: Surface, spread: Floats, number: int, seed: int) -> tuple[Prior, Floats]:
    """A Normal prior and its centre, far from the estimate. `spread` is about a standard error.

    The first start mirrors the estimate about the model's initial point, which is where a second
    mode is most often found. The others are drawn from the model's prior.
    """
    density, generator = surface.frames.density, np.random.default_rng(seed)
    here, latent = surface.top.typical, surface.frames.centre
    there = 2.0 * density.shared_start - here if number == 0 else _prior_draw(density, seed)
    if there is None:
        there = here + _DISTANT * spread * generator.normal(size=len(here))
    there = there + spread * generator.normal(size=len(here))
    fall = _ABSURD * max(density.size, _FEWEST_VALUES)
    there = here + density.sane_shifts(here, (there - here)[None], latent, fall)[0]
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
