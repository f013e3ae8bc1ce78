"""Simulated tables with three well-separated groups of areas, and models of them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from dcsae import FayHerriot

SIZE_OF = {"normal": "variance", "binomial": "trials", "poisson": "exposure"}


def three_groups(variances=(0.2, 0.2, 2.0), per_group=40, family="normal", seed=0):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(3), per_group)
    x = rng.normal(group, 0.08)
    eta = rng.normal(-2 + 0.3 * x, np.sqrt(variances)[group])
    size = rng.uniform(0.05, 0.3, len(x)) if family == "normal" else rng.integers(30, 120, len(x))
    if family == "normal":
        y = rng.normal(eta, np.sqrt(size))
    else:
        y = (
            rng.binomial(size, expit(eta))
            if family == "binomial"
            else rng.poisson(size * np.exp(eta))
        )
    columns = {"group": np.array(["a", "b", "c"])[group], "x": x, "z": rng.normal(size=len(x))}
    return pd.DataFrame({"area": np.arange(len(x)), **columns, "y": y, "size": size})


def model_of(table, formula="y ~ x", family="normal", **options):
    return FayHerriot(
        formula, table, area="area", family=family, **{SIZE_OF[family]: "size"}, **options
    )
