"""Likelihood fits on the clustered Fay-Herriot paper's design, with ``clones="limit"``."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from dcsae.arrays import Floats
from dcsae.clustering.moments import Areas
from dcsae.clustering.tables import CLUSTERINGS
from dcsae.models.fay_herriot import FayHerriot
from dcsae.parallel import replicate
from dcsae.studies import clustered_printed as printed
from dcsae.studies.clustered_design import Setting, draw, listed
from dcsae.studies.monte_carlo import ALPHA, mean_with_error, means_with_errors

COUNT_VARIANCE = 0.3
_COUNT_SIZES = {"binomial": "trials", "poisson": "exposure"}


def _model(areas: Areas, **options: Any) -> FayHerriot:
    columns = {"y": areas.y, "x": areas.design[:, 1], "size": areas.sampling_variance}
    table = pd.DataFrame({"area": np.arange(len(areas.y)), "cluster": areas.cluster, **columns})
    return FayHerriot("y ~ x", table, area="area", clusters="cluster", **options)


def reml_mse(samples: int, **running: Any) -> pd.DataFrame:
    """Tables 2 and 3: the mean squared error of each cluster's REML estimate."""
    tables = []
    for variances, in_print in printed.REML_MSE.items():
        task = partial(_reml_estimates, *Setting(variances).truth())
        estimates = replicate(task, samples, label="REML", **running)["estimates"]
        columns = {
            "variances": listed(variances),
            "sigma2_u": variances,
            "areas": printed.CLUSTER_SIZES,
            "printed": in_print,
        }
        tables.append(pd.DataFrame(columns | mean_with_error("mse", (estimates - variances) ** 2)))
    return pd.concat(tables, ignore_index=True)


def _reml_estimates(truth: Areas, sigma2: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    fit = _model(draw(truth, sigma2, rng)[1], variance="size").fit("limit", method="reml", seed=0)
    return {"estimates": fit.result.estimate[truth.design.shape[1] :]}


def default_coverage(samples: int, **running: Any) -> pd.DataFrame:
    """Coverage at 95% and MSPE of the default predictor, by cluster and over all areas.

    Sampling variances reach 3.5 here, so that shrinkage, and with it the clustering, matters.
    """
    truth, sigma2 = Setting(printed.DISTINCT, 3.5).truth()
    draws = replicate(partial(_predictions, truth, sigma2), samples, label="coverage", **running)
    members = np.column_stack([np.eye(len(printed.DISTINCT))[truth.cluster], np.ones(len(sigma2))])
    size = members.sum(axis=0)
    table = pd.DataFrame(
        {
            "clustering": np.repeat(CLUSTERINGS, len(size)),
            "sigma2_u": [*map(str, printed.DISTINCT), "all"] * len(CLUSTERINGS),
            "areas": np.tile(size.astype(int), len(CLUSTERINGS)),
        }
    )
    by_cluster = {name: values @ members / size for name, values in draws.items()}
    return table.assign(**means_with_errors(by_cluster))


def _predictions(truth: Areas, sigma2: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    theta, areas = draw(truth, sigma2, rng)
    model, seed = _model(areas, variance="size"), int(rng.integers(2**31))
    tables = [model.with_clustering(c).fit("limit", seed=seed).predict() for c in CLUSTERINGS]
    return {
        "coverage": np.array(
            [(t["lower"] <= theta) & (theta <= t["upper"]) for t in tables], float
        ),
        "squared_error": np.array([(t["estimate"] - theta) ** 2 for t in tables]),
        "mspe": np.array([t["mspe"] for t in tables]),
    }


def count_size(samples: int, **running: Any) -> pd.DataFrame:
    """How often the default test rejects a true common variance, with about 5 events an area."""
    task = partial(_count_p_values, Setting((COUNT_VARIANCE,) * 10).truth()[0])
    p_values = replicate(task, samples, label="count tests", **running)["p_values"]
    return pd.DataFrame(
        {"family": list(_COUNT_SIZES), **means_with_errors({"size": p_values < ALPHA})}
    )


def _count_p_values(truth: Areas, rng: np.random.Generator) -> dict[str, Floats]:
    n = len(truth.y)
    eta, size = rng.normal(-2.2, np.sqrt(COUNT_VARIANCE), n), rng.integers(10, 90, n)
    counts = {
        "binomial": rng.binomial(size, expit(eta)),
        "poisson": rng.poisson(size * np.exp(eta)),
    }
    models = [
        _model(
            truth._replace(y=counts[family].astype(float), sampling_variance=size.astype(float)),
            family=family,
            **{role: "size"},
        )
        for family, role in _COUNT_SIZES.items()
    ]
    return {"p_values": np.array([model.homogeneity_test().p_value for model in models])}
