"""The clustered Fay-Herriot model, from person records to predictions for 400 areas.

The data are simulated here: areas with a high mean BMI stray further from the regression line.
"""

import numpy as np
import pandas as pd

import dcsae

rng = np.random.default_rng(1)
area_bmi = rng.uniform(20, 40, 400)
effect = rng.normal(0, np.where(area_bmi > 33, 6.0, 1.5))
area = np.repeat(np.arange(400), rng.integers(1, 15, 400))
bmi = rng.normal(area_bmi[area], 2)
waist = rng.normal(35 + 2.2 * bmi + effect[area], 5)
persons = pd.DataFrame({"area": area, "bmi": bmi, "waist": waist})

table = dcsae.area_means("waist ~ bmi", persons, area="area")
model = dcsae.FayHerriot(
    "waist ~ bmi", table, area="area", variance="variance", clusters="auto", combine=True
)
print(*model.notes, sep="\n")
print(model.homogeneity_test())
print(model.explain_merging())

fit = model.fit(seed=1)
print(fit.status)
print(fit.summary())
print(fit.predict().head())
print(model.compare_clusterings(clones="limit", seed=1).round(2))
