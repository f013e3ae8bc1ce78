"""The Rao-Yu model: yearly counts in 56 areas, with a forecast for the next year.

The data are simulated. Put your own table in their place.
"""

import pandas as pd

import dcsae
from dcsae.datasets import health_panel

table = health_panel()
next_year = table[table["year"] == 2009].assign(year=2010, cases=None)
table = pd.concat([table, next_year.astype({"cases": float})], ignore_index=True)

settings = {"area": "area", "time": "year", "family": "binomial", "trials": "children"}
model = dcsae.RaoYu("cases ~ 1", table, **settings)
fit = model.fit(seed=1)
print(fit)
print(fit.predict().tail())
print(fit.profile("rho"))

# Do the time effects carry over from year to year?
independent = dcsae.RaoYu("cases ~ 1", table, time_effects="independent", **settings).fit(seed=1)
print(dcsae.compare(independent, fit))
