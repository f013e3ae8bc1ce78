"""Disease mapping: Poisson counts with a proper CAR effect, on a 7 x 7 grid of areas.

The counts are simulated here. For a real map, `neighbours` is its 0/1 adjacency matrix.
"""

import numpy as np
import pymc as pm

import dcsae

rng = np.random.default_rng(1)
cells = np.array([(row, column) for row in range(7) for column in range(7)])
neighbours = (np.abs(cells[:, None] - cells).sum(axis=2) == 1).astype(int)
precision = np.diag(neighbours.sum(axis=1)) - 0.9 * neighbours
deprivation, expected = rng.normal(size=49), rng.uniform(10, 60, 49)
effect = 0.6 * np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=49))
cases = rng.poisson(expected * np.exp(0.3 * deprivation + effect))

with pm.Model(coords={"area": [f"r{row}c{column}" for row, column in cells]}) as model:
    intercept = pm.Normal("intercept", 0, 3)
    slope = pm.Normal("slope", 0, 3)
    sigma = pm.HalfNormal("sigma", 1)
    alpha = pm.Uniform("alpha", 0, 1)  # the strength of the spatial dependence
    u = pm.CAR("u", np.zeros(49), W=neighbours, alpha=alpha, tau=sigma**-2, dims="area")
    risk = pm.Deterministic("risk", pm.math.exp(intercept + slope * deprivation + u), dims="area")
    pm.Poisson("cases", expected * risk, observed=cases, dims="area")

fit = dcsae.clone(model, params=["intercept", "slope", "sigma", "alpha"], seed=1)
print(fit)
print(fit.predict("risk").head())
