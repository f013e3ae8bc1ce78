"""The verdict on a fit: one set of statuses, from either of two kinds of evidence.

Where the likelihood has a gradient, its maximum shows the edges and ridges, and the draws are held
against it. Elsewhere the draws must show them, and the likelihood only confirms. A variance that
fails to fall then has three explanations: the parameter is not estimable, it is weakly determined
and K is still too small, or the chains are stuck. So "not estimable" needs either a level profile
or a long, well-mixed run of rungs; in doubt the answer is `not_converged`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.cloning.diagnostics import STUCK, sampling_faults
from dcsae.cloning.mixing import mixing
from dcsae.cloning.target import Ranges, Rung, Status, Verdict
from dcsae.cloning.trends import flat_directions, rung_below, trends_between
from dcsae.likelihood.optimum import Optimum

# The bias of an estimate, in standard errors, and of a standard error, as a share: to pass; and to
# stop an automatic ladder, where they are measured and where they are only extrapolated.
GOOD_ENOUGH = 0.1
_STOP_AT_THE_LIMIT, _STOP_CLIMBING = (0.01, 0.02), 0.03

# Numbers of clones.
_ASK_FROM = 8  # before the likelihood is asked to confirm an edge or a ridge
FEWEST_FINAL = 16  # before an automatic ladder may stop
_TRUST_DRAWS_FROM = 64  # before the draws alone may show an edge or a ridge
TOP_OF_A_RIDGE = 100  # along a ridge more clones only make the sampler crawl
# From here up, a parameter whose estimate is on an edge is held there. Left free it would creep
# towards the edge for ever and, with an idle correlation, drag the others along a ridge.
HOLD_EDGES_FROM = 1000

# Rates: the powers of 1 / K at which a variance falls, or at which draws close in on an edge.
_FALLS, _STALLS, _STALLS_FOR_LONG = 0.6, 0.35, 0.3
_CLOSES_IN, _MAY_CLOSE_IN = 0.2, 0.15
_LONG_RUN = 10.0  # a ratio of clones
_CLEAR, _SAME_SHAPE = 3.0, 1.15  # draws' distance from an edge, in their spread; its growth
_FORGIVEN = 10  # divergences that count as one, beside an edge or a ridge


class Witness(Protocol):
    """The likelihood, as it is questioned near the top rung's draws. None: it cannot tell."""

    def is_level(self, index: int) -> bool | None: ...

    def rises_to(self, index: int, edge: float) -> bool | None: ...

    def is_idle(self, index: int, at_edge: int, edge: float) -> bool | None: ...


class _ParameterFlags(NamedTuple):
    """The parameters that are no ordinary estimates. An edge may leave another one ``idle``."""

    flat: Bools
    on_edge: Bools
    idle: Bools
    fixed: Bools

    @classmethod
    def at(cls, optimum: Optimum) -> "_ParameterFlags":
        idle = optimum.space.idle(optimum.point) | optimum.space.meaningless
        return cls(optimum.flat, optimum.boundary & ~idle, idle, ~optimum.space.free)

    @property
    def regular(self) -> Bools:
        return ~(self.flat | self.on_edge | self.idle | self.fixed)

    def verdict(
        self, behind: Bools | bool, estimate: Floats, covariance: Floats, warnings: Sequence[str]
    ) -> Verdict:
        """Give the statuses, and replace by NaN the numbers that would mislead."""
        statuses = np.select(
            [self.fixed, self.flat, self.on_edge | self.idle, behind],
            ["fixed", "not_estimable", "boundary", "not_converged"],
            "converged",
        ).tolist()
        status: Status = "boundary" if "boundary" in statuses else "converged"
        if self.flat.any() or np.any(behind):
            status = "not_estimable" if self.flat.any() else "not_converged"
        unknown = self.flat | self.idle
        blank = unknown | self.on_edge
        estimate = np.where(unknown, np.nan, estimate)
        covariance = np.where(blank[:, None] | blank, np.nan, covariance)
        return Verdict(status, tuple(statuses), estimate, covariance, tuple(warnings), final=True)


def listed(names: Sequence[str], flags: Bools | np.bool_) -> str:
    """Join the flagged names for a message."""
    return ", ".join(np.array(names)[flags])


def judge_limit(optimum: Optimum) -> Verdict:
    """Judge the maximum alone: the case of infinitely many clones."""
    space, error, flags = optimum.space, optimum.likelihood.error, _ParameterFlags.at(optimum)
    values, warnings = space.report(optimum.point), []
    if inexact := not error <= optimum.likelihood.tolerable_error:
        warnings.append(
            "The random effects vary so widely that the log-likelihood is only known to about "
            f"{error:.2g}."
        )
    for index in np.flatnonzero(optimum.boundary & ~flags.flat):
        name, without = space.names[index], " and ".join(space.parameters[index].idle_without)
        idle = f"With {without} at 0, {name} has no meaning."
        warnings.append(idle if flags.idle[index] else _on_its_edge(name, values[index]))
    if flags.flat.any():
        warnings.append(
            f"The data do not determine {listed(space.names, flags.flat)}: the likelihood stays "
            "level, or keeps rising, as they move. A factor level with only zero counts, or too "
            "few areas or periods, does this. Merge levels, drop terms or fix a parameter."
        )
    if failed := not flags.flat.any() and (inexact or not optimum.is_peak):
        warnings.append(
            "The maximum of the likelihood could not be pinned down. Try a simpler model, or "
            "fix a variance or correlation with fixed=."
        )
    return flags.verdict(failed, values, optimum.covariance, warnings)


def judge_against(optimum: Optimum, rungs: Sequence[Rung]) -> Verdict:
    """Take estimates from the top rung, and hold them against the limit that they approach."""
    limit, top, flags = judge_limit(optimum), rungs[-1], _ParameterFlags.at(optimum)
    if limit.status in ("not_estimable", "not_converged"):
        return replace(limit, final=top.clones >= TOP_OF_A_RIDGE)
    judged = flags.regular
    estimate, covariance = np.where(judged, top.mean, limit.estimate), top.clones * top.covariance
    errors, found = (
        np.sqrt(np.where(judged, np.diag(each), np.nan)) for each in (limit.covariance, covariance)
    )
    distance, misfit = np.abs(estimate - limit.estimate) / errors, np.abs(found / errors - 1.0)

    def lagging(farthest: float, worst: float) -> Bools:
        return judged & ~((distance <= farthest) & (misfit <= worst))

    behind = lagging(GOOD_ENOUGH, GOOD_ENOUGH)
    faults = [] if behind.any() else sampling_faults(replace(top, draws=top.draws[..., judged]))
    if not (behind.any() or faults):
        final = top.clones >= HOLD_EDGES_FROM and not lagging(*_STOP_AT_THE_LIMIT).any()
        return replace(flags.verdict(False, estimate, covariance, limit.warnings), final=final)
    advice = (
        f"{_shortfall(optimum.space, top, behind, faults)} "
        'Use more clones, or clones="auto"; clones="limit" gives the maximum directly.'
    )
    verdict = flags.verdict(behind | bool(faults), estimate, covariance, (*limit.warnings, advice))
    return replace(verdict, final=_stays_stuck(rungs, judged))


def judge_draws(ranges: Ranges, rungs: Sequence[Rung], witness: Witness | None = None) -> Verdict:
    """Judge by how the draws change from rung to rung; take the estimates from the top one."""
    top = rungs[-1]
    witness = witness if top.clones >= _ASK_FROM and len(rungs) > 1 else None
    edges, edges_sure = _edges(ranges, rungs, witness)
    flat, idle, flat_sure = _flat(rungs, edges, witness)
    flags = _ParameterFlags(flat, np.isfinite(edges), idle, fixed=np.zeros_like(flat))
    regular = flags.regular

    low, held = (_given_edges(rung, edges) for rung in (rung_below(rungs), top))
    trends = trends_between(low, held)
    bias = np.maximum(trends.estimate_bias, trends.se_bias)
    room = np.minimum(held.mean - ranges.lower, ranges.upper - held.mean)
    arrived = (bias <= GOOD_ENOUGH) & (trends.rate > _FALLS)
    arrived &= room > _CLEAR * np.sqrt(np.diag(held.covariance))
    faults = _faults(held, regular & arrived, lenient=not regular.all())
    behind = regular if faults else regular & ~arrived

    warnings = [*_edge_warnings(ranges, edges, idle), *_ridge_warnings(ranges, rungs, flat)]
    if behind.any():
        warnings.append(_advice(ranges, rungs, regular & ~arrived, faults))
    limit = GOOD_ENOUGH if flat.any() else _STOP_CLIMBING
    precise = not behind.any() and bool((bias[regular] <= limit).all())
    verdict = flags.verdict(behind, held.mean, top.clones * held.covariance, warnings)
    is_sure = edges_sure and flat_sure
    return replace(verdict, final=precise and is_sure and top.clones >= FEWEST_FINAL)


def _stays_stuck(rungs: Sequence[Rung], judged: Bools) -> bool:
    """Clones multiply the likelihood's rounding errors, so more would not free such chains."""
    high = [rung for rung in rungs[-2:] if rung.clones >= HOLD_EDGES_FROM]
    if len(high) < 2:
        return False
    before, now = (mixing(rung.draws[..., judged])[0].max() for rung in high)
    return bool(now >= before > STUCK)


def _edges(ranges: Ranges, rungs: Sequence[Rung], witness: Witness | None) -> tuple[Floats, bool]:
    """The edge that each parameter's estimate is on, else NaN; and whether that is certain.

    On an edge the draws shrink towards it and keep their shape; near one, they draw clear of it.
    A prior that vanishes at the edge (inverse gamma, log-Normal) disguises the first as the second,
    so the likelihood is asked about every estimate within a standard error.
    """
    low, top = rung_below(rungs), rungs[-1]
    edges, sure = np.full(len(ranges.names), np.nan), True
    for index in range(len(edges) if low is not top else 0):
        limits = np.array([ranges.lower[index], ranges.upper[index]])
        edge = float(limits[np.abs(limits - top.mean[index]).argmin()])
        if not np.isfinite(edge):
            continue
        before, after = (np.abs(rung.draws[..., index] - edge) for rung in (low, top))
        if not after.mean() < max(_CLEAR, np.sqrt(top.clones)) * after.std():
            continue
        rises = None if witness is None else witness.rises_to(index, edge)
        if rises is None:
            speed = np.log(np.median(before) / np.median(after)) / np.log(top.clones / low.clones)
            keeps_shape = after.mean() / after.std() < _SAME_SHAPE * before.mean() / before.std()
            rises = bool(top.clones >= _TRUST_DRAWS_FROM and keeps_shape and speed > _CLOSES_IN)
            sure = sure and not speed > _MAY_CLOSE_IN
        if rises:
            edges[index] = edge
    return edges, sure


def _flat(
    rungs: Sequence[Rung], edges: Floats, witness: Witness | None
) -> tuple[Bools, Bools, bool]:
    """Flag the parameters that are not estimable, and those that an edge makes meaningless."""
    top, low, lowest = rungs[-1], rung_below(rungs), rung_below(rungs, _LONG_RUN)
    rate, long_rate = (trends_between(rung, top).rate for rung in (low, lowest))
    flat, idle = np.zeros((2, len(edges)), dtype=bool)
    suspects, sure = np.flatnonzero((np.minimum(rate, long_rate) < _FALLS) & np.isnan(edges)), True
    r_hat = mixing(top.draws)[0] if len(suspects) else np.empty(0)
    for index in suspects.tolist():
        at_edges = np.flatnonzero(np.isfinite(edges)).tolist()
        if witness is not None and any(witness.is_idle(index, i, edges[i]) for i in at_edges):
            idle[index] = True
        elif (level := None if witness is None else witness.is_level(index)) is not None:
            flat[index] = level
        elif top.clones >= max(_TRUST_DRAWS_FROM, _LONG_RUN * lowest.clones):
            stalls = rate[index] < _STALLS and long_rate[index] < _STALLS_FOR_LONG
            flat[index] = (
                stalls and r_hat[index] < STUCK and not _breaks_away(lowest, low, top, index)
            )
            sure = sure and not flat[index]
    return flat, idle, sure


def _breaks_away(lowest: Rung, low: Rung, top: Rung, index: int) -> bool:
    """Under a prior that is too tight the mean moves in proportion to K; with no MLE, as log K."""
    if lowest is low:
        return False
    earlier, later = np.abs(np.diff([rung.mean[index] for rung in (lowest, low, top)]))
    paces = earlier / np.log(low.clones / lowest.clones), later / np.log(top.clones / low.clones)
    return bool(later > 0.5 * np.sqrt(top.covariance[index, index]) and paces[1] > 2.0 * paces[0])


def _given_edges(rung: Rung, edges: Floats) -> Rung:
    """The rung as if the parameters that are on an edge were held there."""
    on_edge = np.isfinite(edges)
    if not on_edge.any():
        return rung
    draws = rung.draws.reshape(-1, len(edges))
    gaps = (draws - edges)[:, on_edge] / draws[:, on_edge].std(axis=0)
    # The others may follow a variance, or the square of a standard deviation.
    terms = np.hstack([gaps, gaps**2])
    slopes = np.linalg.lstsq(terms - terms.mean(axis=0), draws - draws.mean(axis=0))[0]
    held = np.where(on_edge, edges, draws - terms @ slopes)
    before, after = (Rung.from_draws(0, d.reshape(rung.draws.shape), 0) for d in (draws, held))
    # The rung's own moments may be better than its draws' averages, so only the change is taken.
    ratios = np.sqrt(np.diag(rung.covariance) / np.diag(before.covariance))
    covariance = after.covariance * np.outer(ratios, ratios)
    mean = np.where(on_edge, edges, rung.mean + after.mean - before.mean)
    return replace(rung, draws=after.draws, mean=mean, covariance=covariance)


def _faults(top: Rung, judged: Bools, lenient: bool) -> list[str]:
    """Beside an edge or a ridge, a few divergences are no reason to doubt the other parameters."""
    if not judged.any():
        return []
    divergences = top.divergences // _FORGIVEN if lenient else top.divergences
    return sampling_faults(replace(top, draws=top.draws[..., judged], divergences=divergences))


def _edge_warnings(ranges: Ranges, edges: Floats, idle: Bools) -> list[str]:
    pairs = zip(ranges.names, edges, strict=True)
    warnings = [_on_its_edge(name, edge) for name, edge in pairs if np.isfinite(edge)]
    if idle.any():
        on_edge = listed(ranges.names, np.isfinite(edges))
        warnings.append(f"With {on_edge} on the edge, {listed(ranges.names, idle)} has no meaning.")
    return warnings


def _ridge_warnings(ranges: Ranges, rungs: Sequence[Rung], flat: Bools) -> list[str]:
    if not flat.any():
        return []
    names = np.array(ranges.names)[flat]
    directions = [
        " ".join(f"{weight:+.2g} {name}" for weight, name in zip(row, names, strict=True) if weight)
        for row in flat_directions(rungs[-1], np.flatnonzero(flat).tolist())
    ]
    return [
        f"The data do not determine {', '.join(names)}: up to K = {rungs[-1].clones:,} the "
        f"variance does not fall along the direction ({'), ('.join(directions)}). The likelihood "
        "is level there, or keeps rising without a maximum. Fix or remove a parameter, or ask "
        "fit.derived about a combination."
    ]


def _advice(ranges: Ranges, rungs: Sequence[Rung], behind: Bools, faults: list[str]) -> str:
    top = rungs[-1]
    if len(rungs) == 1:
        return "One rung cannot show convergence. Give several, such as clones=[1, 10, 100]."
    stuck = behind & (mixing(top.draws)[0] > STUCK)
    if stuck.any():
        return (
            f"At K = {top.clones:,} the chains disagree about {listed(ranges.names, stuck)}. The "
            "likelihood may have several modes, as with mixture labels or a sign that can flip: "
            "order or constrain the parameters, or look with fit.check()."
        )
    return (
        f"{_shortfall(ranges, top, behind, faults)} Give more clones, such as "
        f"clones=[{top.clones}, {4 * top.clones}, {16 * top.clones}], and widen any tight prior."
    )


def _shortfall(ranges: Ranges, top: Rung, behind: Bools, faults: list[str]) -> str:
    if behind.any():
        lagging = f"the draws of {listed(ranges.names, behind)} have not reached their limit"
        faults = [lagging, *faults]
    return f"At K = {top.clones:,} {' and '.join(faults)}."


def _on_its_edge(name: str, edge: float) -> str:
    return (
        f"{name} is estimated at {edge:g}, the edge of its range. It has no standard error; its "
        "interval comes from the profile likelihood."
    )
