"""Priors that keep a cloned model's fit from the maximum: by being narrow, or by ending."""

from contextlib import suppress

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.result import Result
from dcsae.cloning.surface import Surface
from dcsae.graph.density import ClonedDensity, without_compiler
from dcsae.graph.plain import pymc_function
from dcsae.graph.reporting import NaturalScale
from dcsae.graph.roles import quoted
from dcsae.likelihood.differences import slope_at
from dcsae.likelihood.proposals import Heights, Mode

_HELD_BACK = 0.1  # in log-likelihood, which is nearly half a standard error
_LENGTHS = np.geomspace(1e-3, 1e9, 25)  # along Newton's step, which a narrow prior shortens
_MOST_OF_THE_WAY, _SLOPE_STEP = 0.8, 1e-3  # a share of the gain; in standard errors
_FELT, _LEFT = 10.0, 1.0  # the fall of a log prior on that way: to be named, and once widened
_BEYOND = 0.05  # of an estimate's interval: how far past its edge the model is tried
_STEEP = 1.5  # a power of the distance; a profile that falls as the square is at a true peak


def prior_powers(density: ClonedDensity, likelihood: Heights, summit: Mode) -> Floats:
    """The power to which each prior must be raised to let the fit go; 1 where it does already.

    ``summit`` is a mode with many clones, whose root is in standard errors.
    """
    height, slope = slope_at(likelihood, summit.point, summit.root, _SLOPE_STEP)
    points = summit.point + np.outer(_LENGTHS, summit.root @ slope)
    powers = np.ones(len(density.roles.prior_terms))
    with np.errstate(all="ignore"):
        gains = np.zeros(len(points))
        for k, point in enumerate(points):  # far points may be slow, and are seldom needed
            gains[k] = likelihood(point[None])[0] - height
            if not gains[k] > gains[:k].max(initial=-_HELD_BACK):
                break
        gains = np.where(density.log_prior(points) > -np.inf, np.nan_to_num(gains), 0.0)
    if not gains.max() > _HELD_BACK:
        return powers
    goal = points[(gains > _MOST_OF_THE_WAY * gains.max()).argmax()]
    falls = -np.diff(density.log_priors(np.array([summit.point, goal])), axis=0)[0]
    return np.divide(_LEFT, falls, out=powers, where=falls > _FELT)


def narrow_priors(density: ClonedDensity, powers: Floats) -> str:
    """Name the priors whose power is below 1."""
    return quoted(v for v, power in zip(density.roles.priors, powers, strict=True) if power < 1.0)


def ending_priors(result: Result, surface: Surface) -> list[str]:
    """Warn of each estimate on an edge that only a prior sets, and that the data press against."""
    density, warnings = surface.frames.density, []
    for name, curve in result.profiles.items():
        edge = result.estimate[index := result.names.index(name)]
        curve = curve[np.isfinite(curve[:, 0])]
        if edge not in result.edges(index) or len(curve) < 3:
            continue
        values, falls = curve[np.abs(curve[:, 0] - edge).argsort()][1:, :2].T
        if edge == 0.0 and not 0.0 < falls[1] < falls[0] * (values[1] / values[0]) ** _STEEP:
            continue  # a standard deviation, whose sign would not matter
        if edge == 0.0 and _is_under_a_root(density, name):
            continue  # a variance, although its sum with another may go lower
        inside = surface.best_with(index, edge + _BEYOND * (values[-1] - edge))
        top, near = NaturalScale(density).natural(np.array([surface.peak, inside]))
        if names := _forbidding(density, 2.0 * top - near, surface.frames.centre):
            warnings.append(
                f"The prior of {names} stops {name} at {edge:g}, although the model goes on and "
                "the likelihood still rises there. Unless you mean that limit, widen the prior: "
                "the other estimates and their errors depend on it."
            )
    return warnings


def _is_under_a_root(density: ClonedDensity, name: str) -> bool:
    from pytensor.graph.traversal import ancestors, toposort

    model = density.model
    bases = [
        node.inputs[0]
        for node in toposort(density.roles.cloned)
        if type(getattr(node.op, "scalar_op", None)).__name__ in ("Sqrt", "Pow")
    ]
    names = {v.name for v in ancestors(bases, blockers=model.basic_RVs)}
    return not names.isdisjoint([name, name.rpartition("[")[0]])


def _forbidding(density: ClonedDensity, natural: Floats, latent: Floats) -> str:
    """Name the priors that rule out these values of the parameters, if nothing else does."""
    from pymc.model.transform.conditioning import remove_value_transforms

    model, roles = density.model, density.roles
    with without_compiler(), suppress(Exception):  # not every model can be copied, or taken there
        free = remove_value_transforms(model, roles.shared)
        point = free.initial_point(random_seed=0)
        ends = np.cumsum([point[rv.name].size for rv in roles.shared])[:-1]
        for rv, values in zip(roles.shared, np.split(natural, ends), strict=True):
            point[rv.name] = values.reshape(point[rv.name].shape)
        for rv, (place, shape) in density.layout(roles.latents).items():
            point[model.rvs_to_values[rv].name] = latent[place].reshape(shape)
        variables = [*roles.priors, *roles.cloned]
        terms = free.logp([free[v.name] for v in variables], sum=False)
        with np.errstate(all="ignore"):
            found = pymc_function(free.value_vars, terms)(*(point[v.name] for v in free.value_vars))
        ruled_out = [
            v for v, own in zip(variables, found, strict=True) if not np.isfinite(own).all()
        ]
        return quoted(ruled_out) if {*ruled_out} <= {*roles.priors} else ""
    return ""
