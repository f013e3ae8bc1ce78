"""Small simulated tables for the tests of input handling."""

import numpy as np
import pandas as pd

from dcsae.columns.provenance import provenance_of
from dcsae.table.prepare import prepare


def normal_table(areas=12, times=range(2001, 2006), seed=0):
    rng = np.random.default_rng(seed)
    times = list(times)
    shape = (areas, len(times))
    drift = rng.normal(size=shape)
    for t in range(1, len(times)):
        drift[:, t] = 0.6 * drift[:, t - 1] + 0.8 * drift[:, t]
    x = rng.normal(size=shape)
    variance = rng.uniform(0.1, 0.3, size=shape)
    mean = 1 + 0.5 * x + 1.5 * rng.normal(size=(areas, 1)) + drift
    columns = {
        "area": np.repeat([f"A{i + 1}" for i in range(areas)], len(times)),
        "year": times * areas,
        "x": x.ravel().round(4),
        "g": np.repeat([("north", "south", "west")[i % 3] for i in range(areas)], len(times)),
        "y": (mean + rng.normal(size=shape) * np.sqrt(variance)).ravel().round(4),
        "v": variance.ravel().round(4),
    }
    return pd.DataFrame(columns)


def count_table(areas=12, times=range(2001, 2006), seed=0):
    table = normal_table(areas, times, seed)
    rng = np.random.default_rng(seed + 1)
    trials = rng.integers(40, 2000, size=len(table))
    cases = rng.binomial(trials, 1 / (1 + np.exp(2 - 0.4 * table["y"])))
    return table.drop(columns=["y", "v"]).assign(cases=cases, n=trials)


def changed(table, row, **cells):
    """A copy with some cells of one row replaced, whatever their type."""
    table = table.copy()
    for column, value in cells.items():
        values = table[column].tolist()
        values[row] = value
        table[column] = values
    return table


def normal_panel(table=None, formula="y ~ x", **options):
    table = normal_table() if table is None else table
    return prepare(formula, table, **{"area": "area", "time": "year", "variance": "v", **options})


def binomial_panel(table, formula="cases ~ x", **options):
    options = {"area": "area", "time": "year", "family": "binomial", "trials": "n", **options}
    return prepare(formula, table, **options)


def blanks(table):
    """The rows in which each column's marks were read as missing."""
    return {(b.column, b.mark): b.rows.tolist() for b in provenance_of(table).blanks}
