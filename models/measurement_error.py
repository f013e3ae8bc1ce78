"""A Fay-Herriot model whose covariate is itself a survey estimate, with a known error.

The data are simulated here. Put your own table in their place.
"""

import numpy as np
import pandas as pd
import pymc as pm

import dcsae

PARAMS = ["intercept", "slope", "sigma", "x_mean", "x_sigma"]


def build(table):
    """If the two estimates come from different surveys, their covariance is 0."""
    entries = ["var_obese", "cov_obese_college", "cov_obese_college", "var_college"]
    sampling = table[entries].to_numpy().reshape(-1, 2, 2)
    with pm.Model(coords={"area": table["area"]}) as model:
        intercept, slope = pm.Normal("intercept", 0, 100), pm.Normal("slope", 0, 5)
        sigma = pm.HalfNormal("sigma", 20)
        x_mean, x_sigma = pm.Normal("x_mean", 0, 100), pm.HalfNormal("x_sigma", 50)
        college = pm.Normal("college", x_mean, x_sigma, dims="area")
        effect = sigma * pm.Normal("z", dims="area")
        obese = pm.Deterministic("obese", intercept + slope * college + effect, dims="area")
        both = pm.math.stack([obese, college], axis=1)
        pm.MvNormal("direct", both, sampling, observed=table[["obese", "college"]].to_numpy())
    return model


def simulate(rng, areas=50):
    """Percentages, with the true outcome beside them."""
    n, college = rng.integers(100, 600, areas), rng.normal(45, 12, areas)
    truth = 45 - 0.45 * college + rng.normal(0, 3, areas)
    table = pd.DataFrame({"area": range(1, areas + 1), "true_obese": truth})
    table = table.assign(var_obese=3400 / n, var_college=5000 / n, cov_obese_college=0.0)
    table["obese"] = rng.normal(truth, np.sqrt(table["var_obese"]))
    table["college"] = rng.normal(college, np.sqrt(table["var_college"]))
    return table


if __name__ == "__main__":
    table = simulate(np.random.default_rng(1))
    fit = dcsae.clone(build(table), PARAMS, seed=1)
    print(fit)
    areas = fit.for_areas("obese", table, area="area", direct="obese", bounds=(0, 100))
    print(areas.predict(threshold=30, reliability=True).head())
