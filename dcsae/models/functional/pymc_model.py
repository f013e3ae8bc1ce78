"""The functional model as an ordinary PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcsae.cloning.likelihood import Parameter
from dcsae.data.panel import Panel
from dcsae.kernels.functional_processes import RandomWalk
from dcsae.kernels.functional_system import System
from dcsae.models.functional.structure import Effect, Structure
from dcsae.models.panel_pymc import declare_parameters, observe


def functional_model(
    panel: Panel,
    structure: Structure,
    parameters: Sequence[Parameter],
    fixed: Mapping[str, float] | None = None,
    method: str = "ml",
) -> Any:
    """``theta = Z_F beta + Z_R b + sum of x_k * U_k``. Every latent is standard Normal."""
    import pymc as pm

    design = structure.system.design
    splines = np.hstack([design.spline, design.beyond])
    owner = np.concatenate([design.spline_owner, design.beyond_owner]) - structure.n_fixed
    coords = {"area": list(panel.area_labels), "row": range(len(panel.y))}
    with pm.Model(coords=coords) as model:
        beta, named = declare_parameters(parameters, fixed, method)
        theta = design.fixed @ beta

        if structure.curved:
            model.add_coord("basis", range(owner.size))
            sigma2_b = pm.math.stack([named[f"sigma2_b[{term}]"] for term in structure.curved])
            theta += splines @ (pm.math.sqrt(sigma2_b)[owner] * pm.Normal("spline", dims="basis"))

        for effect, covariate in zip(structure.effects, design.loading.T, strict=True):
            values = [named[name] for name in effect.names]
            term = effect.term.replace("/", "_")  # PyMC forbids a slash in a name
            if effect.process == "area":
                shock = pm.Normal(f"area_effect[{term}]", dims="area")
                theta += covariate * pm.math.sqrt(values[0]) * shock[panel.area]
            else:
                shock = pm.Normal(f"time_effect[{term}]", dims="row")
                theta += covariate * _process(effect, values, shock, structure.system)

        observe(panel, theta)
    return model


def _process(effect: Effect, values: list[Any], shock: Any, system: System) -> Any:
    """A process as a weighted sum of the area's shocks so far."""
    import pymc as pm

    if effect.process == "independent":
        return pm.math.sqrt(values[0]) * shock

    # Row r of `past` lists r, r - 1, ... back to the area's first row, padded with r.
    time, row = system.time, np.arange(system.time.size)
    past = row[:, None] - np.arange(np.bincount(system.area).max())
    in_area = past >= np.searchsorted(system.area, system.area)[:, None]
    past = np.where(in_area, past, row[:, None])
    lag = time[:, None] - time[past]
    previous = np.maximum(row - 1, 0)
    continues = ~system.steps.first[system.steps.of_row]

    if effect.process == "random_walk":
        shared = 1.0 + np.maximum(time[past], 0.0) - np.minimum(time[:, None], 0.0)
        weight = shared / (1.0 + np.abs(time[past]))
        fresh = values[0] * RandomWalk(system.steps)(np.ones(1)).innovation[system.steps.of_row]
    else:
        rho = values[-1]
        weight = rho**lag
        if effect.process == "heteroskedastic_ar1":
            variance = _variance_by_row(pm.math.stack(values[:-1]), rho, system)
        else:
            variance = np.ones(row.size) * values[0] / (1.0 - rho**2)
        gap = continues * (time - time[previous])
        fresh = variance - continues * rho ** (2.0 * gap) * variance[previous]
    return (in_area * weight * (pm.math.sqrt(fresh) * shock)[past]).sum(axis=1)


def _variance_by_row(innovations: Any, rho: Any, system: System) -> Any:
    period = np.arange(int(system.time.max()) + 1)
    sampled = system.steps.sampled_times
    source = np.minimum(np.searchsorted(sampled, period), sampled.size - 1)
    age = period[:, None] - period
    variance = ((age >= 0) * rho ** (2.0 * np.abs(age))) @ innovations[source]
    return variance[np.maximum(system.time, 0).astype(np.int64)]
