"""A functional mixed model, on simulated data whose level bends while the slope stays at 0.5."""

import numpy as np
import pandas as pd

import dcsae

rng = np.random.default_rng(1)
table = pd.MultiIndex.from_product(
    [[f"area {i}" for i in range(1, 25)], range(2005, 2021)], names=["area", "year"]
).to_frame(index=False)
table["x"] = rng.normal(size=len(table))
table["variance"] = rng.uniform(0.05, 0.2, len(table))
level = 5 + np.cos((table.year - 2005) / 2.5)
deviation = np.repeat(rng.normal(0, 0.3, 24), 16) + rng.normal(0, 0.2, len(table))
table["y"] = rng.normal(level + deviation + 0.5 * table.x, np.sqrt(table.variance))

model = dcsae.Functional(
    "y ~ x",
    table,
    area="area",
    time="year",
    variance="variance",
    process={"Intercept": "independent", "x": "none"},
    area_effect=True,
)
fit = model.fit(method="reml", seed=1)

print(fit.status)
print(fit.summary())
print(fit.curves(times=[2005, 2010, 2015, 2020, 2022]))
print(fit.predict().tail())
print(fit.constancy_test("x", replicates=99, workers=1))
