"""A Bambi model as a PyMC model, whose intercepts are on the scale of the user's covariates."""

import sys
from copy import copy
from typing import Any

import numpy as np

from dcsae.graph.roles import UNCENTRES, parents

_OWN_DIMENSION = "__obs__"  # which Bambi gives every model that it builds
_STANDARDISED = ("_offset", "_weights", "_weights_raw")  # how its effects' own variables end
_CENTRED = (
    "This PyMC model was built by Bambi, which centres the covariates unless told not to. Its "
    "intercept is then the one at their means. Give dcsae.clone the Bambi model itself."
)


def is_bambi(model: Any) -> bool:
    """Bambi is optional, and nobody has such a model without importing it."""
    return "bambi" in sys.modules and isinstance(model, sys.modules["bambi"].Model)


def built(spec: Any) -> tuple[Any, list[str]]:
    """Build the PyMC model afresh, and name its parameters: all but its random effects."""
    import pymc as pm
    import pytensor.tensor as pt

    (spec := copy(spec)).build()
    model, effects = spec.backend.model, set[Any]()
    names = {rv: rv.name for rv in model.free_RVs}
    for part in spec.backend.distributional_components.values():
        terms = part.component
        for term in [*terms.group_specific_terms.values(), *terms.hsgp_terms.values()]:
            effect = model[term.alias or term.name]
            own = [effect] if effect in model.free_RVs else parents(model, effect)
            effects.update(rv for rv in own if rv is effect or rv.name.endswith(_STANDARDISED))
        if (design := part.design_matrix_without_intercept) is not None:
            name = terms.intercept_term.alias or terms.intercept_term.name
            centred = _renamed(model, name, f"{name}_centred")
            shape = (-1, *centred.shape)
            slopes = [model[t.alias or t.name].reshape(shape) for t in terms.common_terms.values()]
            shift = pt.tensordot(np.asarray(design, float).mean(axis=0), pt.concatenate(slopes), 1)
            dims = model.named_vars_to_dims.get(centred.name)
            intercept = pm.Deterministic(name, centred - shift, model=model, dims=dims)
            setattr(intercept.tag, UNCENTRES, centred)
    return model, [name for rv, name in names.items() if rv not in effects]


def _renamed(model: Any, old: str, new: str) -> Any:
    variable = model.named_vars.pop(old)
    value = model.rvs_to_values[variable]
    variable.name, value.name = new, value.name.replace(old, new, 1)
    model.named_vars[new] = variable
    if old in model.named_vars_to_dims:
        model.named_vars_to_dims[new] = model.named_vars_to_dims.pop(old)
    return variable


def notes(model: Any) -> list[str]:
    """Warn if a PyMC model came out of Bambi, and its intercept may be a centred one."""
    names = [rv.name for rv in model.free_RVs]
    has_intercept = any(name.endswith("Intercept") for name in names)
    return (
        [_CENTRED]
        if _OWN_DIMENSION in model.coords and has_intercept and _is_centred(model)
        else []
    )


def _is_centred(model: Any) -> bool:
    """Whether its design matrix has columns that each add up to 0."""
    from pytensor.graph.traversal import ancestors

    arrays = (getattr(v, "data", None) for v in ancestors(model.observed_RVs))
    rows = len(model.coords[_OWN_DIMENSION])
    matrices = [a for a in arrays if isinstance(a, np.ndarray) and a.ndim == 2 and len(a) == rows]
    return any(a.any() and np.allclose(a.sum(0) / np.abs(a).max(), 0.0) for a in matrices)
