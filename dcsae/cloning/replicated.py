"""Fit a built-in model by the replicate engine, through its `to_pymc` form."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.assembly.pymc_form import pymc_model, variables_of
from dcsae.assembly.structure import Structure
from dcsae.cloning.replicate.target import ReplicateTarget
from dcsae.cloning.result import Result
from dcsae.cloning.run import Prior
from dcsae.cloning.target import Rung
from dcsae.cloning.verdict import listed
from dcsae.errors import InputError
from dcsae.graph.density import ClonedDensity
from dcsae.graph.reporting import Reporting
from dcsae.likelihood.base import Parameter
from dcsae.likelihood.charts import OpenChart
from dcsae.likelihood.optimum import find_optimum
from dcsae.likelihood.priors import LogPrior
from dcsae.likelihood.space import Space, one_at_a_time

_ASTRAY = 0.5  # standard errors from the maximum, which no finite K or Monte Carlo error explains


def replicate_result(
    structure: Structure,
    clones: str | Sequence[int],
    method: str,
    fixed: Mapping[str, float],
    priors: Mapping[str, Any],
    seed: int,
    progress: bool | None,
) -> Result:
    """Estimates and verdict come from the clones; the log-likelihood is the model's exact one."""
    likelihood = structure.likelihood(method, fixed)
    space, holders = Space(likelihood, fixed), variables_of(likelihood.parameters)
    free = {
        _label(*holders[p.name]): p
        for p, is_free in zip(space.parameters, space.free, strict=True)
        if is_free
    }
    variables = list(dict.fromkeys(holders[p.name][0] for p in free.values()))
    averaged = [name for name in variables if method == "reml" and name == "beta"]
    params = [name for name in variables if name not in averaged]
    if not params:
        raise InputError('No parameter is left for the clones to share. Use engine="collapse".')
    if clashing := [
        p.name for p in free.values() if holders[p.name][0] in averaged and p.name in priors
    ]:
        raise InputError(f"REML integrates {clashing[0]} out, so it cannot have a prior here.")

    model = pymc_model(structure, fixed, method)
    for name in variables:  # `to_pymc` sets no initval, with which pm.do and pm.observe fail
        starts = [p.start for p in free.values() if holders[p.name][0] == name]
        model.set_initval(model[name], np.array(starts) if model[name].ndim else starts[0])
    density = ClonedDensity(model, params)
    reporting = Reporting(density, averaged)
    order = [free[name] for name in reporting.names]
    reporting.names = tuple(p.name for p in order)
    prior = _prior_with(order[: density.n_shared], priors) if priors else None
    result = ReplicateTarget(density, reporting, prior).fit(clones, seed, progress)

    optimum = find_optimum(likelihood, fixed)
    result = replace(
        _with_every_parameter(result, space, np.array([space.names.index(p.name) for p in order])),
        point=optimum.point,
        log_likelihood=float(optimum.value),
        n_observations=likelihood.n_observations,
        method=method,
        fixed=dict(fixed),
    )
    gaps = np.abs(result.estimate - space.report(optimum.point))
    astray = space.free & (gaps > _ASTRAY * np.sqrt(np.diag(result.covariance)))
    if result.is_sound and astray.any():
        warning = (
            f"The clones settled away from the likelihood's maximum in "
            f'{listed(space.names, astray)}, perhaps on a lower mode. Use "collapse".'
        )
        return result.failed(warning, astray)
    return result


def _label(variable: str, element: str | None) -> str:
    return variable if element is None else f"{variable}[{element}]"


def _prior_with(parameters: Sequence[Parameter], priors: Mapping[str, Any]) -> Prior:
    """The prior that `collapse` would use. In units of 1, its chart has PyMC's logs and logits.

    The coefficients come first, as they do among the chart's coordinates.
    """
    space = Space([Parameter(p.name, p.kind, 0.0) for p in parameters], {})
    return one_at_a_time(OpenChart(space, space.start).carry(LogPrior(parameters, priors)))


def _with_every_parameter(result: Result, space: Space, places: Ints) -> Result:
    """Put the free parameters in the model's order, with the fixed ones as constants."""
    size, constants = len(space.names), space.report(space.start)

    def vector(values: Floats) -> Floats:
        full = np.tile(constants, (*values.shape[:-1], 1))
        full[..., places] = values
        return full

    def matrix(values: Floats) -> Floats:
        full = np.zeros((size, size))
        full[np.ix_(places, places)] = values
        return full

    statuses = np.full(size, "fixed", dtype=object)
    statuses[places] = result.parameter_status
    meaningless = space.meaningless
    return replace(
        result,
        names=space.names,
        estimate=np.where(meaningless, np.nan, vector(result.estimate)),
        covariance=np.where(meaningless[:, None] | meaningless, np.nan, matrix(result.covariance)),
        parameter_status=tuple(statuses),
        lower_limit=space.lower,
        upper_limit=space.upper,
        rungs=tuple(
            Rung(r.clones, vector(r.draws), r.divergences, vector(r.mean), matrix(r.covariance))
            for r in result.rungs
        ),
    )
