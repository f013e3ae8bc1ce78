"""An effect that the package lacks: a second-order autoregression, for rates that cycle.

The data are simulated. docs/parts.md walks through this file.
"""

import numpy as np
import pandas as pd

import dcsae
from dcsae.effects import Area, Parameter, Series


class AR2(Series):
    """A stationary AR(2), given by its variance and its two partial autocorrelations."""

    description = "Each area has its own cycle, a second-order autoregression."

    def parameters(self, guess):
        shape = {"kind": "correlation", "idle_without": ("sigma2_c",)}
        return [
            Parameter("sigma2_c", "variance", guess.variance, guess.variance, meaning="Its size"),
            Parameter("pacf1", start=guess.correlation, meaning="Link to the last period", **shape),
            Parameter("pacf2", start=0.0, meaning="Further link to the one before", **shape),
        ]

    def covariance(self, values, first, second, math):
        variance, pacf1, pacf2 = values
        lags = (second - first).astype(int)
        correlations = [1.0, pacf1]
        for _ in range(lags.max() - 1):  # the Yule-Walker recursion
            correlations.append(pacf1 * (1 - pacf2) * correlations[-1] + pacf2 * correlations[-2])
        return variance * math.stack(correlations)[lags]


def model_of(table):
    columns = {"area": "area", "time": "year", "family": "poisson", "exposure": "people"}
    return dcsae.Model("cases ~ 1", table, effects=[Area(), AR2()], **columns)


if __name__ == "__main__":
    area, year = np.divmod(np.arange(30 * 8), 8)
    design = pd.DataFrame({"area": area, "year": 2001 + year, "people": 5000, "cases": 0})
    truth = {"Intercept": -5, "sigma2_v": 0.1, "sigma2_c": 0.1, "pacf1": 0.4, "pacf2": -0.6}
    model = model_of(model_of(design).simulate(truth, seed=1))

    fit = model.fit(seed=1)
    print(fit)
    rates = fit.predict(per=100_000)
    print(rates.head())
    fit.report("ar2.html", rates)
    copied = model.fit(engine="replicate", seed=1)  # slower: real copies of the data, in PyMC
    print(copied.summary())
