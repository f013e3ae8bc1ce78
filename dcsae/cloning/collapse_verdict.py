"""The verdict when the likelihood itself can be examined, as well as the draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.cloning.diagnostics import sampling_faults
from dcsae.cloning.mixing import mixing
from dcsae.cloning.target import Rung, Status, Verdict, edge_warning
from dcsae.likelihood.optimum import Optimum

# From here up, a parameter whose estimate is on an edge is held there. Left free it would creep
# towards the edge for ever and, with an idle correlation, drag the others along a ridge.
HOLD_EDGES_FROM = 1000

# Distance from the limit, in standard errors, and relative error of the standard errors.
_GOOD_ENOUGH = (0.1, 0.1)
_STOP_CLIMBING = (0.01, 0.02)


def judge_limit(optimum: Optimum) -> Verdict:
    """Judge the maximum alone: the case of infinitely many clones."""
    space = optimum.space
    status: Status = "converged"
    error = optimum.likelihood.error
    inexact = not error <= optimum.likelihood.tolerable_error
    warnings = [
        "The random effects vary so widely that the log-likelihood is only known to about "
        f"{error:.2g}."
    ] * inexact
    if optimum.boundary.any():
        status = "boundary"
        warnings += _boundary_warnings(optimum)
    if optimum.flat.any():
        status = "not_estimable"
        warnings.append(
            f"The data do not determine {_listed(optimum, optimum.flat)}: the likelihood stays "
            "level, or keeps rising, as they move. A factor level with only zero counts, or too "
            "few areas or periods, does this. Merge levels, drop terms or fix a parameter."
        )
    elif not optimum.converged or inexact or not _is_peak(optimum):
        status = "not_converged"
        warnings.append(
            "The maximum of the likelihood could not be pinned down. Try a simpler model, or "
            "fix a variance or correlation with fixed=."
        )
    ordinary = "not_converged" if status == "not_converged" else "converged"
    statuses = np.full(len(space.names), ordinary, dtype=object)
    statuses[optimum.boundary] = "boundary"
    statuses[optimum.flat] = "not_estimable"
    statuses[~space.free] = "fixed"
    estimate, covariance = _blanked(optimum, space.report(optimum.point), optimum.covariance)
    return Verdict(status, tuple(statuses), estimate, covariance, tuple(warnings), final=True)


def judge_against(optimum: Optimum, rungs: Sequence[Rung]) -> Verdict:
    """Take estimates from the top rung, and hold them against the limit that they approach."""
    limit, top = judge_limit(optimum), rungs[-1]
    if limit.status in ("not_estimable", "not_converged"):
        return replace(limit, final=top.clones >= 100)
    judged = optimum.space.free & ~optimum.boundary
    estimate = np.where(judged, top.mean, limit.estimate)
    estimate, covariance = _blanked(optimum, estimate, top.clones * top.covariance)
    standard_errors = np.sqrt(np.where(judged, np.diag(optimum.covariance), np.nan))
    distance = np.abs(estimate - limit.estimate) / standard_errors
    misfit = np.abs(np.sqrt(np.diag(covariance)) / standard_errors - 1.0)

    def lagging(limits: tuple[float, float]) -> Bools:
        return judged & ~((distance <= limits[0]) & (misfit <= limits[1]))

    if (behind := lagging(_GOOD_ENOUGH)).any():
        faults = [f"the draws of {_listed(optimum, behind)} have not reached their limit"]
    else:
        faults = sampling_faults(replace(top, draws=top.draws[..., judged]))
    if not faults:
        final = top.clones >= HOLD_EDGES_FROM and not lagging(_STOP_CLIMBING).any()
        return replace(limit, estimate=estimate, covariance=covariance, final=final)
    unsettled = behind if behind.any() else judged
    statuses = np.where(unsettled, "not_converged", limit.parameter_status)
    advice = (
        f"At K = {top.clones:,} {' and '.join(faults)}. "
        'Use more clones, or clones="auto"; clones="limit" gives the maximum directly.'
    )
    warnings = (*limit.warnings, advice)
    final = _stays_stuck(rungs, judged)
    return Verdict("not_converged", tuple(statuses.tolist()), estimate, covariance, warnings, final)


def _stays_stuck(rungs: Sequence[Rung], judged: Bools) -> bool:
    """Clones multiply the likelihood's rounding errors, so more would not free such chains."""
    high = [rung for rung in rungs[-2:] if rung.clones >= HOLD_EDGES_FROM]
    if len(high) < 2:
        return False
    before, now = (mixing(rung.draws[..., judged])[0].max() for rung in high)
    return bool(now >= before > 1.2)


def _is_peak(optimum: Optimum) -> bool:
    inside = ~optimum.held[optimum.chart.index]
    return bool((np.linalg.eigvalsh(optimum.information[np.ix_(inside, inside)]) > 0.0).all())


def _blanked(optimum: Optimum, estimate: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Replace by NaN the numbers that would mislead."""
    space = optimum.space
    unknown = space.idle(optimum.point) | optimum.flat | space.meaningless
    blank = optimum.boundary | unknown
    covariance = np.where(blank[:, None] | blank, np.nan, covariance)
    return np.where(unknown, np.nan, estimate), covariance


def _listed(optimum: Optimum, flags: Bools) -> str:
    return ", ".join(name for name, flag in zip(optimum.space.names, flags, strict=True) if flag)


def _boundary_warnings(optimum: Optimum) -> list[str]:
    space = optimum.space
    idle, values = space.idle(optimum.point), space.report(optimum.point)
    warnings = []
    for index in np.flatnonzero(optimum.boundary & ~optimum.flat):
        parameter = space.parameters[index]
        if idle[index]:
            without = " and ".join(parameter.idle_without)
            warnings.append(f"With {without} at 0, {parameter.name} has no meaning.")
        else:
            warnings.append(edge_warning(parameter.name, values[index]))
    return warnings
