"""A Fay-Herriot model with Student-t area effects: a few areas may lie far from the rest.

The data are simulated here. Put your own table in their place.
"""

import numpy as np
import pandas as pd
import pymc as pm

import dcsae

PARAMS = ["beta", "scale"]


def build(table, df=4):
    """Each major area has its own mean. A few dozen areas say little of `df`, so it is fixed."""
    major, labels = pd.factorize(table["major_area"], sort=True)
    with pm.Model(coords={"area": table["area"], "major_area": labels}) as model:
        beta = pm.Normal("beta", 0, 10, dims="major_area")
        scale = pm.HalfNormal("scale", 1)
        effect = scale * pm.StudentT("t", nu=df, dims="area")
        theta = pm.Deterministic("expenditure", beta[major] + effect, dims="area")
        pm.Normal("direct", theta, table["sd"].to_numpy(), observed=table["expenditure"].to_numpy())
    return model


def simulate(rng, areas=50):
    """Mean expenditures, with the true ones beside them."""
    major, sd = np.arange(areas) % 4, rng.uniform(0.07, 0.2, areas)
    truth = np.array([1.0, 1.15, 1.2, 0.75])[major] + 0.1 * rng.standard_t(4, areas)
    table = pd.DataFrame({"area": range(1, areas + 1), "major_area": major + 1, "sd": sd})
    return table.assign(expenditure=rng.normal(truth, sd), true_expenditure=truth)


if __name__ == "__main__":
    table = simulate(np.random.default_rng(1))
    fit = dcsae.clone(build(table), PARAMS, seed=1)
    print(fit)
    areas = fit.for_areas("expenditure", table, area="area", direct="expenditure")
    print(areas.predict().head())
    print(areas.aggregate("major_area", weights=1))
    areas.report("student_t.html", simulated=True)
