"""The Rao-Yu model written out with full matrices, as a check on the recursions."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import dcsae

NAMES = {"ar1": 3, "random_walk": 2, "independent": 2, "none": 1}


def ragged_table(seed, areas=5, periods=6):
    """Gaps, rows without a response before and after the sample, and an unsampled area."""
    rng = np.random.default_rng(seed)
    area, time = np.divmod(np.arange(areas * (periods + 4)), periods + 4)
    table = pd.DataFrame({"area": area, "time": time, "x": rng.normal(size=len(area))})
    table["y"] = 1 + table.x + rng.normal(size=areas)[area] + rng.normal(size=len(area))
    table["d"] = rng.uniform(0.1, 2.0, len(area))
    unsampled = (time < 3) | (time > periods + 2) | (area == 1) | (rng.random(len(area)) < 0.15)
    table.loc[unsampled & ((area > 0) | (time < 3)), "y"] = np.nan
    return table[(area == 0) | (rng.random(len(area)) > 0.2)].reset_index(drop=True)


def correlated_errors(table):
    blocks = {}
    for area, rows in table.dropna().groupby("area"):
        time, sd = rows.time.to_numpy(), np.sqrt(rows.d.to_numpy())
        blocks[area] = np.outer(sd, sd) * 0.5 ** np.abs(time[:, None] - time)
    return blocks


class Dense:
    """Points are (Intercept, x, sigma2_v, the time effect's variance, rho), cut to the model."""

    def __init__(self, table, kind="ar1", correlated=False):
        self.table, self.kind = table, kind
        self.seen = table.y.notna().to_numpy()
        self.design = np.column_stack([np.ones(len(table)), table.x])
        self.y = table.y.to_numpy()[self.seen]
        errors = {"covariance": correlated_errors(table)} if correlated else {"variance": "d"}
        self.noise = (
            block_diag(*errors["covariance"].values())
            if correlated
            else np.diag(table.d[self.seen])
        )
        self.model = dcsae.RaoYu(
            "y ~ x", table, area="area", time="time", time_effects=kind, **errors
        )

    def point(self, values):
        return np.array(values[: 2 + NAMES[self.kind]], dtype=float)

    def effects(self, point):
        area, time = self.table.area.to_numpy(), self.table.time.to_numpy()
        sigma2_v, variance, rho = [*point[2:], 0.0, 0.0][:3]
        if self.kind == "random_walk":
            walked = time - time[self.seen].min()
            same_side = np.outer(walked, walked) > 0
            shape = 1 + same_side * np.minimum.outer(np.abs(walked), np.abs(walked))
        else:
            shape = float(rho) ** np.abs(time[:, None] - time)
        return (area[:, None] == area) * (sigma2_v + variance * shape)

    def covariance(self, point):
        return self.effects(point)[np.ix_(self.seen, self.seen)] + self.noise

    def log_likelihood(self, point, method="ml"):
        design, covariance = self.design[self.seen], self.covariance(point)
        value = multivariate_normal.logpdf(self.y, design @ point[:2], covariance)
        if method == "reml":
            value += np.log(2 * np.pi) + 0.5 * np.linalg.slogdet(design.T @ design)[1]
            value -= 0.5 * np.linalg.slogdet(design.T @ np.linalg.solve(covariance, design))[1]
        return value

    def weights(self, point):
        return np.linalg.solve(self.covariance(point), self.effects(point)[self.seen]).T

    def conditional(self, point):
        effects, weights, mean = self.effects(point), self.weights(point), self.design @ point[:2]
        return mean + weights @ (self.y - mean[self.seen]), effects - weights @ effects[self.seen]


def differentiate(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in shifts]) / (2 * step)
