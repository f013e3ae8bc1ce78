"""A model that the data cannot identify: one observation per random effect.

Only the sum of the two variances shows in the data, which are simulated here. A Bayesian fit would
report both from their priors; data cloning says that they are not estimable.
"""

import numpy as np
import pymc as pm

import dcsae

y = np.random.default_rng(1).normal(2.0, 1.5, 40)

with pm.Model() as model:
    mu = pm.Normal("mu", 0, 10)
    s = pm.HalfNormal("s", 2)
    t = pm.HalfNormal("t", 2)
    z = pm.Normal("z", shape=40)
    pm.Normal("y", mu + s * z, t, observed=y)

fit = dcsae.clone(model, params=["mu", "s", "t"], seed=1)
print(fit)
print(fit.estimability)
print(fit.derived("s^2 + t^2", "s / t"))
