"""Small simulated tables, and the Normal Rao-Yu model by dense algebra."""

from functools import cache

import numpy as np
import pandas as pd

import dcsae

KEYS = {"area": "area", "time": "year"}
TRUTH = {"Intercept": 10.0, "x": 1.0, "sigma2_v": 1.0, "sigma2_e": 0.5, "rho": 0.6}
COUNT_TRUTH = {"Intercept": -2.0, "x": 0.3, "sigma2_v": 0.3, "sigma2_e": 0.1, "rho": 0.5}


def layout(areas=12, years=4, seed=0):
    """Shuffled rows in three regions, with every size column that a family may need."""
    rng = np.random.default_rng(seed)
    number, rows = np.repeat(np.arange(areas), years), areas * years
    table = pd.DataFrame(
        {
            "area": [f"a{i:03d}" for i in number],
            "year": np.tile(2001 + np.arange(years), areas),
            "region": np.array(["east", "north", "west"])[number % 3],
            "x": rng.normal(size=rows),
            "d": rng.uniform(0.3, 2.0, rows),
            "n": rng.integers(5, 40, rows),
            "people": rng.integers(50, 300, rows),
            "y": 1.0,
        }
    )
    return table.sample(frac=1.0, random_state=seed).reset_index(drop=True)


def normal_model(table, **options):
    return dcsae.RaoYu("y ~ x", table, **KEYS, **({"variance": "d"} | options))


def count_model(table, family="binomial", **options):
    size = {"trials": "n"} if family == "binomial" else {"exposure": "n"}
    return dcsae.RaoYu("y ~ x", table, **KEYS, family=family, **size, **options)


def normal_table(areas=12, years=4, seed=1):
    """One area is never sampled."""
    table = normal_model(layout(areas, years)).simulate(TRUTH, seed)
    return table.assign(y=table["y"].mask(table["area"] == "a001"))


@cache
def known_normal_fit():
    table = normal_table()
    return table, normal_model(table).fit("limit", fixed=TRUTH, seed=1)


@cache
def count_fit(family="binomial", population=None):
    table = count_model(layout(), family).simulate(COUNT_TRUTH, 2)
    model = count_model(table, family, population=population)
    return table, model.fit("limit", fixed={"rho": 0.5}, seed=1)


def effects_covariance(table, truth=TRUTH):
    area, year = table["area"].to_numpy(str), table["year"].to_numpy()
    process = truth["rho"] ** np.abs(year[:, None] - year) / (1.0 - truth["rho"] ** 2)
    return (area[:, None] == area) * (truth["sigma2_v"] + truth["sigma2_e"] * process)


def dense_law(table, truth=TRUTH):
    """The mean and covariance of the true values given the data, in the table's order."""
    effects, seen = effects_covariance(table, truth), table["y"].notna().to_numpy()
    prior = truth["Intercept"] + truth["x"] * table["x"].to_numpy()
    total = (effects + np.diag(table["d"]))[np.ix_(seen, seen)]
    gain = effects[:, seen] @ np.linalg.inv(total)
    return prior + gain @ (table["y"].to_numpy() - prior)[seen], effects - gain @ effects[seen]


def weight_matrix(table, keys, mean=False):
    """One row per group of ``keys``, in sorted order."""
    cell = table.groupby(keys).ngroup().to_numpy()
    matrix = (np.arange(cell.max() + 1)[:, None] == cell) * table["people"].to_numpy(float)
    return matrix / matrix.sum(axis=1, keepdims=True) if mean else matrix


def assert_normal(table, mean, variance, draws):
    """Check a table of joint draws' summaries against a Normal law, to 4 Monte Carlo errors."""
    sd, error = np.sqrt(variance), 4.0 / np.sqrt(draws)
    np.testing.assert_allclose(table["estimate"], mean, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(table["mspe"], variance, rtol=np.sqrt(2.0) * error)
    np.testing.assert_allclose((table["upper"] - mean) / sd, 1.96, atol=2.7 * error)
    np.testing.assert_allclose((table["lower"] - mean) / sd, -1.96, atol=2.7 * error)
