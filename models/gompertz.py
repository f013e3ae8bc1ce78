"""A Gompertz state-space model: a population, counted with Poisson error for 40 years.

Log abundance is an AR(1) series. The counts are simulated here, and two years are missing.
"""

import numpy as np
import pymc as pm

import dcsae

rng = np.random.default_rng(1)
states = [3.5]
for _ in range(39):
    states.append(1.4 + 0.6 * states[-1] + rng.normal(0, 0.35))
counts = np.ma.masked_array(rng.poisson(np.exp(states)), mask=np.isin(range(40), [17, 18]))

with pm.Model(coords={"year": range(1981, 2021)}) as model:
    level = pm.Normal("level", 3, 3)  # the long-run mean of log abundance
    c = pm.Uniform("c", -1, 1)  # 1 would mean no density dependence
    sigma = pm.HalfNormal("sigma", 1)
    stationary = pm.Normal.dist(0, sigma / pm.math.sqrt(1 - c**2))
    x = pm.AR("x", rho=[c], sigma=sigma, init_dist=stationary, dims="year")
    abundance = pm.Deterministic("abundance", pm.math.exp(level + x), dims="year")
    pm.Poisson("count", abundance, observed=counts, dims="year")

fit = dcsae.clone(model, params=["level", "c", "sigma"], seed=1)
print(fit)
print(fit.derived(growth_rate="level * (1 - c)", carrying_capacity="exp(level)"))
print(fit.predict("abundance").iloc[15:21])
