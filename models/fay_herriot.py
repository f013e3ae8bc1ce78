"""The Fay-Herriot model: survey means for 60 areas, five of them unsampled.

The data are simulated here. Put your own table in their place.
"""

import numpy as np
import pandas as pd

import dcsae

rng = np.random.default_rng(1)
income = rng.normal(30, 5, 60)
variance = 40 / rng.integers(5, 60, 60)
truth = 10 + 0.5 * income + rng.normal(0, 1.2, 60)
spending = rng.normal(truth, np.sqrt(variance))
spending[-5:] = np.nan
table = pd.DataFrame({"area": range(60), "spending": spending, "income": income, "d": variance})

model = dcsae.FayHerriot("spending ~ income", table, area="area", variance="d")
fit = model.fit(method="reml", seed=1)

print(fit.status)
print(fit.summary())
print(fit.predict().tail(8))
