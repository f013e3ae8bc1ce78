import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernels import functional_dense as dense
from tests.models.functional.tables import bending_table, estimates, model_of, with_empty_rows

PROCESSES = ["ar1", "exponential", "random_walk", "heteroskedastic_ar1", "independent"]


@pytest.mark.parametrize("process", PROCESSES)
def test_the_pymc_model_has_the_kernels_mean_and_covariance(process):
    import pytensor
    from pytensor.compile.mode import Mode
    from pytensor.graph.replace import clone_replace

    table = with_empty_rows(bending_table(areas=2, periods=7), [-2, 0, 11])
    table = table[(table.time != 4) & (table.index != 8)]
    if process == "exponential":
        table = table.assign(time=table.time + 0.3 * np.sin(table.index))
    model = model_of(table, process=process, area_effect=["x"])
    parameters = model._likelihood("ml", ()).parameters
    values = np.random.default_rng(0).uniform(0.2, 0.8, len(parameters))
    known = {parameter.name: value for parameter, value in zip(parameters, values, strict=True)}
    if process != "exponential" and "rho[x]" in known:
        known["rho[x]"] = -0.6
    point, pymc_model = model._point_from(known), model.to_pymc(fixed=known)

    # theta is linear in the standard Normal latents, so unit vectors reveal its covariance.
    latents = [latent.type() for latent in pymc_model.free_RVs]
    theta = clone_replace(pymc_model["theta"], dict(zip(pymc_model.free_RVs, latents, strict=True)))
    theta = pytensor.function(latents, theta, mode=Mode("py", None))
    sizes = [
        len(pymc_model.coords[pymc_model.named_vars_to_dims[v.name][0]])
        for v in pymc_model.free_RVs
    ]
    units = np.eye(sum(sizes) + 1)[:, 1:]
    mean, *moved = (theta(*np.split(unit, np.cumsum(sizes)[:-1])) for unit in units)
    root, system = np.array(moved) - mean, model._structure.system
    assert_allclose(mean, system.design.fixed @ point[:4], atol=1e-10)
    assert_allclose(root.T @ root, dense.covariance(system, point), atol=1e-9)


@pytest.mark.slow
def test_the_two_engines_agree():
    table = bending_table(areas=8, periods=8)
    model = model_of(table.assign(d=2 * table.d), knots=2, constant="x", process={"x": None})
    settings = {"clones": [8], "seed": 1}
    collapsed = estimates(model.fit(**settings))
    replicated = estimates(model.fit(engine="replicate", **settings))
    # A draw's spread is se / sqrt(8); the two means have Monte Carlo errors near 0.06 of that.
    assert (np.abs(replicated.estimate - collapsed.estimate) < 0.1 * collapsed.se).all()
    assert_allclose(replicated.se, collapsed.se, rtol=0.2)
