"""Any model as an ordinary PyMC model: its parameters, then its effects, then its data.

The coefficients are one vector `beta`, and parameters named like ``sigma2_u[north]`` are one vector
`sigma2_u`. Rows are sorted by area, then time.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.assembly.structure import Structure
from dcsae.errors import InputError
from dcsae.families import CountFamily
from dcsae.likelihood.base import Parameter
from dcsae.likelihood.priors import default_prior
from dcsae.table.panel import Panel


def pymc_model(structure: Structure, fixed: Mapping[str, float], method: str) -> Any:
    """Return the model, with each row's linear predictor as `theta`."""
    import pymc as pm

    panel, layout, parameters = structure.panel, structure.layout, structure.problem.parameters
    design, rows = layout.system.design, np.flatnonzero(panel.sampled & ~panel.suppressed)
    coords = {"area": list(panel.area_labels), "row": range(len(panel.y)), "sampled_row": rows}
    with pm.Model(coords=coords) as model:
        beta, named = _declare_parameters(parameters, fixed, method)
        # An effect takes a stationary variance, where users see that of the innovations.
        point = [
            named[p.name] / (1 - named[p.innovation_of] ** 2)
            if p.innovation_of
            else named.get(p.name)
            for p in parameters
        ]
        theta = design.fixed @ beta
        if layout.shared:
            owner = np.concatenate([design.shared_owner, design.beyond_owner]) - layout.n_fixed
            model.add_coord("basis", range(owner.size))
            variances = pm.math.stack(point[layout.n_fixed :])[owner]
            bends = pm.math.sqrt(variances) * pm.Normal("spline", dims="basis")
            theta += np.hstack([design.shared, design.beyond]) @ bends
        for effect, loading in zip([*layout.local, *layout.linked], design.loading.T, strict=True):
            values = effect.to_pymc(point[effect.place])
            theta += values if (loading == 1.0).all() else loading * values
        theta = pm.Deterministic("theta", theta, dims="row")
        own = point[-1] if panel.family.parameters else 0.0
        _observe(panel, theta if len(rows) == len(panel.y) else theta[rows], rows, own)
        if panel.suppressed.any():
            _observe_ranges(panel, theta, own)
    return model


def variables_of(parameters: Sequence[Parameter]) -> dict[str, tuple[str, str | None]]:
    """By parameter: the PyMC variable that holds it, and its label there if that is a vector."""
    found: dict[str, tuple[str, str | None]] = {}
    kinds = {p.name: "alone" for p in parameters if p.kind != "coefficient"}
    for p in parameters:
        stem, bracket, label = p.name.removesuffix("]").partition("[")
        # A vector has one kind of prior, and a name that no single parameter has.
        while bracket and kinds.setdefault(stem, p.kind) != p.kind:
            stem += "_"
        plain = (stem, label) if bracket else (p.name, None)
        found[p.name] = ("beta", p.name) if p.kind == "coefficient" else plain
    return found


def _declare_parameters(
    parameters: Sequence[Parameter], fixed: Mapping[str, float], method: str
) -> tuple[Any, dict[str, Any]]:
    """Inside a model, declare the parameters with the priors that `collapse` uses.

    Returns the vector of coefficients and the other parameters by name, on the scale that users
    see: an AR(1) variance is the innovation variance. Fixed ones are constants. Under REML the
    coefficients are flat, to be integrated out like random effects.
    """
    import pymc as pm
    import pytensor.tensor as pt

    fixed = dict(fixed)
    for parameter in parameters:  # the correlation of a process that is fixed at 0 means nothing
        if parameter.idle_without and all(fixed.get(v) == 0.0 for v in parameter.idle_without):
            fixed.setdefault(parameter.name, parameter.start)
    groups: dict[str, list[Parameter]] = {}
    variables = variables_of(parameters)
    for parameter in parameters:
        groups.setdefault(variables[parameter.name][0], []).append(parameter)

    beta, named = pt.zeros(0), {}
    for name, members in groups.items():
        free = [p for p in members if p.name not in fixed]
        values = pt.as_tensor(np.array([float(fixed.get(p.name, 0.0)) for p in members]))
        if variables[members[0].name][1] is None:
            named[name] = (
                _prior(name, free, None, method) if free else pt.constant(np.float64(fixed[name]))
            )
            continue
        if free:
            dim = "term" if name == "beta" else f"{name}_of"
            pm.modelcontext(None).add_coord(dim, [variables[p.name][1] for p in free])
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
    columns = np.array([[prior.location, prior.scale] for prior in priors])
    location, scale = columns.T if dim else columns[0]
    if priors[0].family == "exponential":
        return pm.Exponential(name, scale=scale, dims=dim)
    if priors[0].family == "uniform":
        return pm.Uniform(name, location, location + scale, dims=dim)
    if method == "reml":
        return pm.Flat(name, dims=dim)
    return pm.Normal(name, location, scale, dims=dim)


def _observe(panel: Panel, theta: Any, rows: Ints, own: Any) -> None:
    import pymc as pm

    y, size = panel.y[rows], panel.size[rows]
    if (size == 0).any():
        areas = panel.area_labels[np.unique(panel.area[rows][size == 0])]
        raise InputError(
            f"Area {', '.join(map(str, areas[:5]))} has a sampling variance of 0, which has no "
            "density in PyMC. Use engine='collapse'."
        )
    if panel.covariance is None:
        panel.family.observe(theta, y, size, own)
    else:
        pm.Potential("y", _correlated_errors(y - theta, panel.covariance))


def _observe_ranges(panel: Panel, theta: Any, own: Any) -> None:
    """A suppressed row has the summed chances of the counts in its range."""
    import pymc as pm

    assert isinstance(panel.family, CountFamily)
    rows = np.flatnonzero(panel.suppressed)
    low, high = (bound[rows, None] for bound in panel.bounds)
    counts = low + np.arange((high - low).max() + 1)
    possible = np.minimum(counts, high)
    each = panel.family.pymc_density(theta[rows, None], possible, panel.size[rows, None], own)
    # A narrower range repeats its last count, so those terms share its chance.
    repeats = np.where(counts >= high, counts.shape[1] - (high - low), 1.0)
    pm.Potential("suppressed", pm.math.logsumexp(each - np.log(repeats), axis=1))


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
