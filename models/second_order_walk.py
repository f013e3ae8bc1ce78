"""An effect that the package lacks: all areas share a trend whose slope is a random walk.

The data are simulated. docs/parts.md walks through this file.
"""

import numpy as np
import pandas as pd

import dcsae
from dcsae.effects import Area, Guess, Period, Series
from dcsae.testing import check_part


class SecondOrderWalk(Series):
    """Second differences are independent, of the variance ``sigma2_bend``.

    The walk is 0 at the first two sampled times, so the formula needs a level and a trend.
    """

    def parameters(self, guess):
        spread = self.covariance([1.0], self.grid, self.grid, np).mean()
        meaning = "Variance of the change in the trend, from one period to the next"
        return [Guess(guess.variance / spread).as_parameter("sigma2_bend", meaning)]

    def covariance(self, values, first, second, math):
        # Each value sums the bends between it and the start, which differ on the two sides.
        bends = np.maximum([first - 1, second - 1], [-first, -second])
        few, many = bends.min(axis=0), bends.max(axis=0)
        same_side = (first > 0) == (second > 0)
        return values[0] * same_side * few * (few + 1) * (3 * many - few + 1) / 6


def model_of(table):
    columns = {"area": "area", "time": "year", "variance": "variance"}
    effects = [Area(), Period(process=SecondOrderWalk())]
    return dcsae.Model("income ~ center(year)", table, effects=effects, **columns)


if __name__ == "__main__":
    check_part(Period(process=SecondOrderWalk()))

    area, year = np.divmod(np.arange(10 * 20), 20)
    design = pd.DataFrame({"area": area, "year": 2001 + year, "variance": 0.3, "income": area / 3})
    truth = {"Intercept": 10, "center(year)": 0.1, "sigma2_v": 0.5, "sigma2_bend": 0.05}
    table = model_of(design).simulate(truth, seed=1)

    fit = model_of(table).fit(seed=1)
    print(fit)
    print(fit.forecast(3).head())
