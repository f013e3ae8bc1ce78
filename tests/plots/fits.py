"""Small fits of every kind and status, each made once, for the tests of plots and reports."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import dcsae
from tests.table.tables import count_table, normal_table

AWKWARD = [
    "<b>x</b>",
    "</script><script>document.title='run'</script>",
    "$x_$ and $5",
    "=1+1",
    "_hidden",
    "Αθήνα",
    "東京都",
    "Île-de-France",
    "a\\$b {{ 7 }} <!--",
    "tab\tand\x0bcontrol",
    "01001",
    "1001",
]


def rao_yu(table, formula="y ~ x", **options):
    return dcsae.RaoYu(formula, table, area="area", time="year", variance="v", **options)


@cache
def converged():
    """With shuffled rows, a row without a sample, a missing row and a forecast."""
    table = normal_table(30, range(2001, 2010))
    table.loc[(table["year"] == 2009) | (table.index == 7), "y"] = np.nan
    table = table.drop(index=16).sample(frac=1, random_state=0)
    return rao_yu(table).fit(seed=1)


@cache
def boundary():
    """Each area lies on a line, so sigma2_e is 0 and rho has no meaning."""
    table = normal_table()
    table["y"] = table["x"] + table.groupby("area")["y"].transform("mean")
    return rao_yu(table).fit(seed=1)


@cache
def not_estimable():
    table = count_table(12, [2001])
    table.loc[table["g"] == "west", "cases"] = 0
    model = dcsae.FayHerriot("cases ~ g", table, area="area", family="binomial", trials="n")
    return model.fit(seed=1)


@cache
def not_converged():
    return rao_yu(normal_table(5)).fit([1], seed=1)


@cache
def counts():
    model = dcsae.RaoYu(
        "cases ~ x", count_table(), area="area", time="year", family="binomial", trials="n"
    )
    return model.fit("limit", fixed={"rho": 0.5}, seed=1)


@cache
def all_fixed():
    model = dcsae.FayHerriot("y ~ 1", normal_table(6, [2001]), area="area", variance="v")
    return model.fit([1, 10], fixed={"Intercept": 1.0, "sigma2_u": 2.0}, seed=1)


@cache
def clustered():
    table = normal_table(150, [2001])
    table["y"] += np.where(table["x"] > 0.5, 6, 0) * np.random.default_rng(1).normal(size=150)
    model = dcsae.FayHerriot("y ~ x", table, area="area", variance="v", clusters=4, combine=True)
    return model.fit("limit", seed=1)


@cache
def functional():
    table = normal_table(10, pd.period_range("2001Q1", periods=12, freq="Q"))
    table["y"] += 2 * np.sin(np.tile(np.arange(12), 10) / 2)
    model = dcsae.Functional("y ~ x", table, area="area", time="year", variance="v")
    return model.fit("limit", seed=1)


@cache
def awkward():
    """Users' text in the areas, a factor's levels, the times and the columns' names."""
    table = normal_table(12, [f"<i>${t}$" for t in range(1, 6)])
    table["area"] = np.repeat(AWKWARD, 5)
    table["g"] = table["g"].map({"north": "$a", "south": "<u>$b_$</u>", "west": "北"})
    table = table.rename(columns={"y": "<b>$y_$</b>", "area": "<s>area"})
    model = dcsae.RaoYu("`<b>$y_$</b>` ~ g", table, area="<s>area", time="year", variance="v")
    return model.fit([10, 1000], seed=1)


def bare(fit):
    """As a fit of a user's PyMC model is after loading: the numbers, and no model."""
    return dcsae.Fit(replace(fit.result, engine="replicate"))


def squares(codes, column="code"):
    """A made-up country of unit squares, five to a row."""
    import geopandas
    from shapely import box

    shapes = [box(i % 5, i // 5, i % 5 + 1, i // 5 + 1) for i in range(len(codes))]
    return geopandas.GeoDataFrame({column: codes}, geometry=shapes, crs="EPSG:4326")
