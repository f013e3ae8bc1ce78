"""The built-in models as ordinary PyMC models.

Each is three steps: `declare_parameters`, the random effects, and `observe`. The coefficients are
one vector `beta`, and parameters named like ``sigma2_u[north]`` are one vector `sigma2_u`.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.likelihood import Parameter
from dcsae.cloning.priors import default_prior
from dcsae.data.panel import Panel
from dcsae.errors import InputError


def rao_yu_model(
    panel: Panel,
    parameters: Sequence[Parameter],
    time_effect: str = "ar1",
    fixed: Mapping[str, float] | None = None,
    method: str = "ml",
) -> Any:
    """``theta = x'beta + v[area] + u[area, period]``, with standardised effects as the latents."""
    import pymc as pm

    periods = int(panel.period.max()) + 1
    coords = {"area": list(panel.area_labels), "period": range(periods)}
    with pm.Model(coords=coords) as model:
        beta, named = declare_parameters(parameters, fixed, method)
        v = pm.math.sqrt(named["sigma2_v"]) * pm.Normal("area_effect", dims="area")
        theta = panel.design @ beta + v[panel.area]
        if time_effect != "none":
            series = _unit_series(time_effect, named.get("rho"))
            first = int(panel.period[panel.sampled].min())
            if time_effect == "random_walk" and first:  # it is 0 just before the first response
                series = series - series[:, first - 1 : first]
            u = pm.math.sqrt(named["sigma2_e"]) * series
            theta += u.ravel()[panel.area * periods + panel.period]
        observe(panel, theta)
    return model


def fay_herriot_model(
    panel: Panel,
    parameters: Sequence[Parameter],
    cluster: Ints | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str = "ml",
) -> Any:
    """``theta = x'beta + u[area]``; `cluster` gives each row's position among the variances."""
    import pymc as pm

    with pm.Model(coords={"area": list(panel.area_labels)}) as model:
        beta, named = declare_parameters(parameters, fixed, method)
        variances = pm.math.stack(list(named.values()))
        sigma = pm.math.sqrt(variances[0] if cluster is None else variances[cluster])
        observe(panel, panel.design @ beta + sigma * pm.Normal("area_effect", dims="area"))
    return model


def _unit_series(time_effect: str, rho: Any) -> Any:
    """One series per area, with innovations of variance 1."""
    import pymc as pm

    name, dims = "time_effect", ("area", "period")
    if time_effect == "independent":
        return pm.Normal(name, dims=dims)
    if time_effect == "random_walk":
        return pm.GaussianRandomWalk(name, init_dist=pm.Normal.dist(), dims=dims)
    stationary = pm.Normal.dist(sigma=1 / pm.math.sqrt(1 - rho**2))
    return pm.AR(name, rho=[rho], sigma=1, init_dist=stationary, ar_order=1, dims=dims)


def variable_of(parameter: Parameter) -> tuple[str, str | None]:
    """The PyMC variable that holds a parameter, and its label there if that is a vector."""
    if parameter.kind == "coefficient":
        return "beta", parameter.name
    element = re.fullmatch(r"([^\[]+)\[(.*)\]", parameter.name, flags=re.DOTALL)
    return (element[1], element[2]) if element else (parameter.name, None)


def declare_parameters(
    parameters: Sequence[Parameter], fixed: Mapping[str, float] | None = None, method: str = "ml"
) -> tuple[Any, dict[str, Any]]:
    """Inside a model, declare the parameters with the priors that `collapse` uses.

    Returns the vector of coefficients and the other parameters by name, on the scale that users
    see: an AR(1) variance is the innovation variance. Fixed ones are constants. Under REML the
    coefficients are flat, to be integrated out like random effects.
    """
    import pymc as pm
    import pytensor.tensor as pt

    fixed = dict(fixed or {})
    for parameter in parameters:  # the correlation of a process that is fixed at 0 means nothing
        if parameter.idle_without and all(fixed.get(v) == 0.0 for v in parameter.idle_without):
            fixed.setdefault(parameter.name, parameter.start)
    groups: dict[str, list[Parameter]] = {}
    for parameter in parameters:
        groups.setdefault(variable_of(parameter)[0], []).append(parameter)

    beta, named = pt.zeros(0), {}
    for name, members in groups.items():
        free = [p for p in members if p.name not in fixed]
        values = pt.as_tensor(np.array([float(fixed.get(p.name, 0.0)) for p in members]))
        if variable_of(members[0])[1] is None:
            named[name] = _prior(name, free, None, method) if free else values[0]
            continue
        if free:
            dim = "term" if name == "beta" else f"{name}_of"
            pm.modelcontext(None).add_coord(dim, [variable_of(p)[1] for p in free])
            unknown = _prior(name, free, dim, method)
            places = [members.index(p) for p in free]
            values = unknown if free == members else values[places].set(unknown)
        if name == "beta":
            beta = values
        else:
            named |= {p.name: values[i] for i, p in enumerate(members)}
    return beta, named


def _prior(name: str, members: list[Parameter], dim: str | None, method: str) -> Any:
    import pymc as pm

    priors = [default_prior(p) for p in members]
    columns = np.array(
        [[d.location, d.scale, p.start] for d, p in zip(priors, members, strict=True)]
    )
    location, scale, start = columns.T if dim else columns[0]
    if priors[0].family == "exponential":
        return pm.Exponential(name, scale=scale, dims=dim, initval=start)
    if priors[0].family == "uniform":
        return pm.Uniform(name, location, location + scale, dims=dim, initval=start)
    if method == "reml":
        return pm.Flat(name, dims=dim, initval=start)
    return pm.Normal(name, location, scale, dims=dim)


def observe(panel: Panel, predictor: Any) -> None:
    """Inside a model, name each row's linear predictor `theta` and observe the sampled rows.

    Rows are sorted by area, then time.
    """
    import pymc as pm

    model = pm.modelcontext(None)
    rows = np.flatnonzero(panel.sampled)
    model.add_coords({"row": range(len(panel.y)), "sampled_row": rows})
    theta = pm.Deterministic("theta", predictor, dims="row")
    if not panel.sampled.all():
        theta = theta[rows]
    y, size = panel.y[rows], panel.size[rows]

    if panel.family == "normal" and (size == 0).any():
        areas = panel.area_labels[np.unique(panel.area[rows][size == 0])]
        raise InputError(
            f"Area {', '.join(map(str, areas[:5]))} has a sampling variance of 0, which has no "
            "density in PyMC. Use engine='collapse'."
        )
    if panel.covariance is not None:
        pm.Potential("y", _correlated_errors(y - theta, panel.covariance))
    elif panel.family == "normal":
        pm.Normal("y", theta, np.sqrt(size), observed=y, dims="sampled_row")
    elif (y % 1).any() or (panel.family == "binomial" and (size % 1).any()):
        pm.Potential("y", _fractional_counts(panel.family, theta, y, size))
    elif panel.family == "binomial":
        trials = size.astype(np.int64)
        pm.Binomial("y", trials, logit_p=theta, observed=y.astype(np.int64), dims="sampled_row")
    else:
        pm.Poisson("y", size * pm.math.exp(theta), observed=y.astype(np.int64), dims="sampled_row")


def _correlated_errors(errors: Any, blocks: Sequence[Floats]) -> Any:
    """The Normal log-density of sampling errors with one covariance block per area."""
    widest = max(len(block) for block in blocks)
    n = sum(len(block) for block in blocks)
    weights, neighbours = np.zeros((n, widest)), np.zeros((n, widest), dtype=np.int64)
    constant, first = -0.5 * n * np.log(2 * np.pi), 0
    for block in filter(len, blocks):
        root, own = np.linalg.cholesky(block), np.arange(first, first + len(block))
        weights[own, : len(own)], neighbours[own, : len(own)] = np.linalg.inv(root), own
        constant -= np.log(np.diag(root)).sum()
        first += len(block)
    return constant - 0.5 * ((weights * errors[neighbours]).sum(axis=-1) ** 2).sum()


def _fractional_counts(family: str, theta: Any, y: Floats, size: Floats) -> Any:
    """Written out, because PyMC's own distributions truncate a count of 2.7 to 2."""
    import pymc as pm
    from scipy.special import gammaln

    if family == "poisson":
        return y * (theta + np.log(size)) - size * pm.math.exp(theta) - gammaln(y + 1)
    ways = gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)
    return ways + y * theta - size * pm.math.log1pexp(theta)
