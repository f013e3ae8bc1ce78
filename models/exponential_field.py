"""An effect that the package lacks: areas are alike by their distance, and need no neighbours.

The data are simulated. docs/parts.md walks through this file.
"""

import numpy as np
import pandas as pd

import dcsae
from dcsae.effects import AreaField, Parameter
from dcsae.testing import check_part


class ExponentialField(AreaField):
    """The correlation between two areas is ``exp(-distance / range)``."""

    def parameters(self, guess):
        reach = 0.25 * self.distances.mean()
        meaning = "Distance at which the correlation has fallen to 0.37"
        return [
            guess.as_parameter("sigma2_f", "Variance of the lasting differences between areas"),
            Parameter(
                "range", "positive", reach, reach, idle_without=("sigma2_f",), meaning=meaning
            ),
        ]

    def covariance(self, values, first, second, math):
        variance, reach = values
        return variance * math.exp(-self.distances[first, second] / reach)


def model_of(table):
    field = ExponentialField(coordinates=["east", "north"])
    return dcsae.Model("income ~ 1", table, area="area", variance="variance", effects=[field])


if __name__ == "__main__":
    check_part(ExponentialField(coordinates=["east", "north"]))

    east, north = np.random.default_rng(1).uniform(0, 100, (2, 60))  # in kilometres
    design = pd.DataFrame({"area": range(60), "east": east, "north": north, "variance": 0.2})
    design["income"] = np.where(design["area"] < 55, east / 100, np.nan)  # five have no sample
    table = model_of(design).simulate({"Intercept": 10, "sigma2_f": 1, "range": 20}, seed=1)

    fit = model_of(table).fit(seed=1)
    print(fit)
    print(fit.predict().tail())
