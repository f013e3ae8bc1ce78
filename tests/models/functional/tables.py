"""Small simulated panels for the functional model's tests."""

import numpy as np
import pandas as pd

import dcsae

COLUMNS = {"area": "area", "time": "time", "variance": "d"}


def bending_table(areas=14, periods=12, seed=0, bend=1.0):
    """The level follows a wave and the slope is constant at 0.5; both have AR(1) deviations."""
    rng = np.random.default_rng(seed)
    time = np.arange(1, periods + 1)
    root = np.linalg.cholesky(0.2 * 0.5 ** np.abs(time[:, None] - time))
    level, slope = rng.standard_normal((2, areas, periods)) @ root.T
    x, d = rng.normal(size=level.shape), rng.uniform(0.03, 0.15, level.shape)
    truth = 3 + bend * np.sin(2 * np.pi * time / periods) + level + (0.5 + slope) * x
    return pd.DataFrame(
        {
            "area": np.repeat([f"a{i:03}" for i in range(areas)], periods),
            "time": np.tile(time, areas),
            "x": x.ravel(),
            "d": d.ravel(),
            "y": rng.normal(truth, np.sqrt(d)).ravel(),
        }
    )


def model_of(table=None, formula="y ~ x", **options):
    table = bending_table() if table is None else table
    return dcsae.Functional(formula, table, **(COLUMNS | options))


def fit_of(table=None, formula="y ~ x", method="ml", fixed=None, **options):
    return model_of(table, formula, **options).fit("limit", method=method, fixed=fixed, seed=1)


def estimates(fit):
    """The summary without its profile intervals, which are slow."""
    return pd.DataFrame({"estimate": fit.result.estimate, "se": np.diag(fit.vcov) ** 0.5}).set_axis(
        fit.vcov.index
    )


def with_empty_rows(table, times):
    extra = [table[table.time == table.time.max()].assign(time=t, y=np.nan) for t in times]
    return pd.concat([table, *extra], ignore_index=True)
