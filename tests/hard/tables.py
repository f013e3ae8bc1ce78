"""The models of the hard tables."""

from functools import cache
from pathlib import Path

import pandas as pd

import dcsae

RARE = ("rare_groups", "rare_suppressed", "rare_panel", "rare_bym2", "mostly_zeros")


def read(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))


def table(name):
    return read(name).rename(columns={"cases": "y", "pop": "n"})


def model(name):
    counts = {"area": "area", "family": "poisson", "exposure": "n"}
    if name.startswith("space_time"):
        options = {"time": "time", "spatial": "none", "space_time": "leroux"}
        normal = {"area": "area", "variance": "variance", "neighbours": read(f"{name}_pairs")}
        return dcsae.RaoYu("y ~ x", table(name), **normal, **options)
    if name == "leroux_edge":
        normal = {"area": "area", "variance": "variance", "neighbours": read(f"{name}_pairs")}
        return dcsae.FayHerriot("y ~ x", table(name), spatial="leroux", **normal)
    grouped = {"effects": [dcsae.effects.Area(), dcsae.effects.Group(by="g")], "area": "area"}
    grouped["accept"] = ("totals", "codes")
    if name == "uneven_groups":
        sizes = {"family": "binomial", "trials": "n", "population": "people"}
        return dcsae.Model("y ~ 1", table(name), time="time", **sizes, **grouped)
    if name == "no_dispersion":
        return dcsae.Model(
            "y ~ x", table(name), family="negative_binomial", exposure="n", **grouped
        )
    if name == "rare_panel":
        return dcsae.RaoYu("y ~ x", table(name), time="time", **counts)
    if name == "rare_bym2":
        counts["neighbours"] = read("rare_bym2_pairs")
    if name == "rare_suppressed":
        counts["suppressed"] = {"*": (1, 4)}
    formula = {"rare_groups": "y ~ x + (1 | g)", "mostly_zeros": "y ~ 1"}.get(name, "y ~ x")
    return dcsae.FayHerriot(formula, table(name), **counts)


@cache
def fitted(name, clones="limit"):
    return model(name).fit(clones, seed=1)
