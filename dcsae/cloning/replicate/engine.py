"""From a PyMC model to the record of its fit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.driver import Announce, climb, stages
from dcsae.cloning.replicate.surface import Surface
from dcsae.cloning.result import Result
from dcsae.errors import InputError
from dcsae.graph.conditional import FEWEST_EFFECTIVE
from dcsae.graph.roles import quoted
from dcsae.likelihood.curves import curve_interval, trace_profile


def climb_clones(
    target: Any,
    engine: str,
    clones: str | Sequence[int],
    seed: int,
    progress: bool | Announce | None,
) -> Result:
    """Climb the ladder that `parse_clones` returned. The likelihood is left unknown."""
    if clones == "limit":
        raise InputError('clones="limit" needs a built-in model and engine="collapse".')
    counts = None if isinstance(clones, str) else clones
    with stages(progress) as announce:
        target.prepare(counts, announce)
        rungs, verdict = climb(target, counts, seed, announce)
    return Result.of(
        verdict,
        rungs,
        names=target.reporting.names,
        lower_limit=target.reporting.lower,
        upper_limit=target.reporting.upper,
        point=np.empty(0),
        log_likelihood=np.nan,
        n_observations=target.density.observed.size,
        engine=engine,
        method="ml",
        fixed={},
        seed=seed,
        n_parameters=target.density.n_parameters,
    )


def likelihood_fields(surface: Surface, result: Result) -> dict[str, Any]:
    """The parts of a user's result that come from the likelihood itself."""
    roles, maximum = surface.frames.density.roles, surface.maximum
    warnings = [*roles.notes, *result.warnings]
    known = maximum.effective >= FEWEST_EFFECTIVE
    if not known:
        warnings.append(
            "The log-likelihood, AIC and BIC are unknown: the latents are too far from Normal for "
            "importance sampling. The estimates do not need them."
        )
    elif loose := roles.unnormalised:
        warnings.append(
            f"PyMC leaves a constant out of the density of {quoted(loose)}, and so out of the "
            "log-likelihood, AIC and BIC. Compare only with models that have the same variable."
        )
    errors = np.sqrt(np.diag(result.covariance))
    room = np.minimum(result.estimate - result.lower_limit, result.upper_limit - result.estimate)
    sound = np.isin(result.parameter_status, ("converged", "boundary"))
    near_edge = np.flatnonzero(sound & np.isfinite(room) & ~(room > 2.0 * errors)).tolist()
    profiles = {result.names[i]: traced_profile(surface, result, i) for i in near_edge}
    for index, (name, curve) in zip(near_edge, profiles.items(), strict=True):
        edges = result.lower_limit[index], result.upper_limit[index]
        if np.isnan(curve_interval(curve, edges, 0.95)).any():
            warnings.append(
                f"One limit of {name} is unknown. Its profile can be computed only from "
                f"{curve[0, 0]:.3g} to {curve[-1, 0]:.3g}, and has not fallen far enough by then."
            )
    return {
        "log_likelihood": maximum.value if known else np.nan,
        "log_likelihood_error": maximum.error if known else np.nan,
        "profiles": profiles,
        "warnings": tuple(warnings),
    }


def traced_profile(surface: Surface, result: Result, index: int, level: float = 0.95) -> Floats:
    """Trace one parameter's profile; see `trace_profile`."""
    top, estimate = result.rungs[-1], result.estimate[index]
    stride = np.sqrt(top.clones * top.covariance[index, index])
    if np.isnan(estimate):
        estimate, stride = float(np.median(top.draws[..., index])), top.draws[..., index].std()
    edges = float(result.lower_limit[index]), float(result.upper_limit[index])
    return trace_profile(partial(surface.loss, index), estimate, edges, stride, level)
