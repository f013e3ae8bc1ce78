"""Two survey estimates for each area, whose true values are correlated: each steadies the other.

The data are simulated here. Put your own table in their place.
"""

import numpy as np
import pandas as pd
import pymc as pm

import dcsae

PARAMS = ["mean", "sigma", "correlation"]


def build(table):
    """The sampling errors of an area's two estimates have a known covariance."""
    entries = ["var_obese", "cov_obese_smoker", "cov_obese_smoker", "var_smoker"]
    sampling = table[entries].to_numpy().reshape(-1, 2, 2)
    with pm.Model(coords={"area": table["area"], "outcome": ["obese", "smoker"]}) as model:
        mean = pm.Normal("mean", 0, 100, dims="outcome")
        sigma = pm.HalfNormal("sigma", 20, dims="outcome")
        correlation = pm.Uniform("correlation", -1, 1)
        first, own = pm.Normal("first", dims="area"), pm.Normal("own", dims="area")
        second = correlation * first + pm.math.sqrt(1 - correlation**2) * own
        obese = pm.Deterministic("obese", mean[0] + sigma[0] * first, dims="area")
        smoker = pm.Deterministic("smoker", mean[1] + sigma[1] * second, dims="area")
        both = pm.math.stack([obese, smoker], axis=1)
        pm.MvNormal("direct", both, sampling, observed=table[["obese", "smoker"]].to_numpy())
    return model


def simulate(rng, areas=50):
    """Percentages, with the true ones beside them."""
    n = rng.integers(100, 600, areas)
    sampling = np.array([[3400, 300], [300, 2200]]) / n[:, None, None]
    truth = rng.multivariate_normal([25, 15], [[49, 19.6], [19.6, 16]], areas, method="cholesky")
    direct = truth + (np.linalg.cholesky(sampling) @ rng.normal(size=(areas, 2, 1)))[..., 0]
    table = pd.DataFrame({"area": range(1, areas + 1), "people": 100 * n})
    table[["obese", "smoker", "true_obese", "true_smoker"]] = np.hstack([direct, truth])
    table[["var_obese", "cov_obese_smoker", "var_smoker"]] = sampling.reshape(-1, 4)[:, [0, 1, 3]]
    return table


if __name__ == "__main__":
    table = simulate(np.random.default_rng(1))
    fit = dcsae.clone(build(table), PARAMS, seed=1)
    print(fit)
    for outcome in ("obese", "smoker"):
        areas = fit.for_areas(outcome, table, area="area", direct=outcome, bounds=(0, 100))
        print(areas.predict().head())
        print(areas.aggregate(weights="people"))
