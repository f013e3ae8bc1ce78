"""The simulations of the clustered Fay-Herriot paper, beside its printed results.

Every function takes the number of samples and passes its other keywords (`seed`, `workers`,
`scheduler`, `checkpoint`, `progress`) to `dcsae.parallel.replicate`. Columns that end in `_se`
are Monte Carlo standard errors.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.clustering.moments import Areas, eblup, moment_estimates, moment_variance
from dcsae.clustering.statistics import NORMAL_TESTS
from dcsae.clustering.tables import CLUSTERINGS, RATIOS, STATISTICS, deciles
from dcsae.clustering.tukey import merge_normal
from dcsae.parallel import replicate
from dcsae.studies import clustered_printed as printed
from dcsae.studies.clustered_design import Setting, draw, listed
from dcsae.studies.clustered_likelihood import count_size, default_coverage, reml_mse
from dcsae.studies.monte_carlo import ALPHA, Z, mean_with_error, means_with_errors
from dcsae.studies.unit_variances import unit_variances

_RESAMPLES = 40  # they give a Monte Carlo error to about a tenth of itself

Mean = Callable[[Floats], Floats]  # over the samples


def run(samples: int = 5000, *, seed: int = 1, **running: Any) -> dict[str, pd.DataFrame]:
    """Every table of the study, by name. Lesser or slower ones get a fraction of the samples."""
    running["seed"], fewer, fewest = seed, max(samples // 5, 2), max(samples // 25, 2)
    return {
        "size": size(samples, **running),
        "power": power(samples, **running),
        "power_without_clusters": power_without_clusters(fewer, **running),
        **prediction(samples, **running),
        "unit_variances": unit_variances(fewer, **running),
        "reml_mse": reml_mse(fewest, **running),
        "default_coverage": default_coverage(fewest, **running),
        "count_size": count_size(fewest, **running),
    }


def size(samples: int, **running: Any) -> pd.DataFrame:
    """Table 6: how often each test rejects a true common variance."""
    rows = {Setting((value,) * 10): rates for value, rates in printed.SIZE.items()}
    return _printed_table(rows, samples, running).drop(columns="removed")


def power(samples: int, **running: Any) -> pd.DataFrame:
    """Table 4: how often each test detects unequal variances."""
    rows = {Setting(variances): rates for variances, rates in printed.POWER.items()}
    return _printed_table(rows, samples, running).drop(columns="removed")


def power_without_clusters(samples: int, **running: Any) -> pd.DataFrame:
    """Table 5: the power after removing the clusters of the sizes shown."""
    rows = {
        Setting(printed.MODERATE, removed=r): rates for r, rates in printed.POWER_WITHOUT.items()
    }
    return _printed_table(rows, samples, running)


def _printed_table(rows: dict[Setting, Any], samples: int, running: dict[str, Any]) -> pd.DataFrame:
    columns = printed.LARGEST_SAMPLING_VARIANCES
    cells = [Setting(row.variances, largest, row.removed) for row in rows for largest in columns]
    table = rejection_rates(cells, samples, **running)
    table.insert(3, "printed", np.ravel(list(rows.values())))
    return table


def rejection_rates(cells: Sequence[Setting], samples: int, **running: Any) -> pd.DataFrame:
    """The share of samples in which the paper's, the moment and the score test reject at 5%."""
    task = partial(_p_values, [cell.truth() for cell in cells])
    p_values = replicate(task, samples, label="homogeneity tests", **running)
    table = pd.DataFrame(
        {
            "variances": [listed(cell.variances) for cell in cells],
            "sampling_variances": [f"U(0.25, {c.largest_sampling_variance})" for c in cells],
            "removed": [listed(cell.removed) for cell in cells],
        }
    )
    rejected = {name: p_values[name] < ALPHA for name in ("paper", "moment", "score")}
    return table.assign(**means_with_errors(rejected))


def _p_values(truths: list[tuple[Areas, Floats]], rng: np.random.Generator) -> dict[str, Floats]:
    drawn = [draw(*truth, rng)[1] for truth in truths]
    return {
        name: np.array([test(areas).p_value for areas in drawn])
        for name, test in NORMAL_TESTS.items()
    }


def prediction(samples: int, **running: Any) -> dict[str, pd.DataFrame]:
    """Tables 2 and 3 (`moment_mse`), 7 and 10 (`mspe_ratios`), 8 and 11 (`mspe_bias`).

    `mspe_variance` is Tables 9 and 12, and `coverage` that of the EBLUP's 95% intervals.
    """
    tables: dict[str, list[pd.DataFrame]] = {}
    for variances in (printed.DISTINCT, printed.PARTLY_EQUAL):
        truth = Setting(variances).truth()
        draws = replicate(partial(_predictions, *truth), samples, label="moment EBLUP", **running)
        for name, table in _summarise(variances, truth, draws).items():
            table.insert(0, "variances", listed(variances))
            tables.setdefault(name, []).append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def _predictions(truth: Areas, sigma2: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    theta, areas = draw(truth, sigma2, rng)
    merged = merge_normal(areas, ALPHA).group_of()[areas.cluster]
    clusters = {"simple": 0 * areas.cluster, "complete": areas.cluster, "combined": merged}
    versions = [areas._replace(cluster=clusters[name]) for name in CLUSTERINGS]
    fits = [eblup(version, moment_estimates(version)) for version in versions]
    return {
        "squared_error": np.array([(fit.estimate - theta) ** 2 for fit in fits]),
        "mspe": np.array([fit.mspe for fit in fits]),
        "moments": moment_estimates(areas).raw,
    }


def _summarise(
    variances: tuple[float, ...], truth: tuple[Areas, Floats], draws: dict[str, Floats]
) -> dict[str, pd.DataFrame]:
    error, mspe = draws["squared_error"], draws["mspe"]
    top, bottom = np.array([[CLUSTERINGS.index(name) for name in pair] for pair in RATIOS]).T
    spread = (mspe - mspe.mean(axis=0)) ** 2

    def ratios(mean: Mean) -> Floats:
        return mean(error)[top] / mean(error)[bottom]

    def biases(mean: Mean) -> Floats:
        return 100 * (mean(mspe) / mean(error) - 1)

    squared = (draws["moments"] - variances) ** 2
    covered = (error <= Z**2 * mspe).mean(axis=2)
    moment_mse = {
        "sigma2_u": variances,
        "areas": printed.CLUSTER_SIZES,
        "printed": printed.MOMENT_MSE[variances],
        "theory": moment_variance(*truth),
        **mean_with_error("mse", squared),
    }
    return {
        "moment_mse": pd.DataFrame(moment_mse),
        "mspe_ratios": _over_areas(ratios, "ratio", len(error), printed.MSPE_RATIO[variances]),
        "mspe_bias": _over_areas(biases, "percent", len(error), printed.RELATIVE_BIAS[variances]),
        "mspe_variance": _over_areas(
            lambda mean: 1e4 * mean(spread),
            "per_10000",
            len(error),
            printed.MSPE_VARIANCE[variances],
        ),
        "coverage": pd.DataFrame(
            {"clustering": CLUSTERINGS, **mean_with_error("coverage", covered)}
        ),
    }


def _over_areas(
    measure: Callable[[Mean], Floats], column: str, n: int, in_print: dict[str, Any]
) -> pd.DataFrame:
    """Deciles over the areas, for each row of a measure. Resampling gives their errors."""

    def weighted(weights: Floats) -> Floats:
        rows = measure(lambda values: np.tensordot(weights, values, 1))
        return np.concatenate([deciles(row) for row in rows])

    resampled = [weighted(w) for w in np.random.default_rng(0).dirichlet(np.ones(n), _RESAMPLES)]
    return pd.DataFrame(
        {
            "clustering": np.repeat(list(in_print), len(STATISTICS)),
            "statistic": np.tile(STATISTICS, len(in_print)),
            "printed": np.ravel(list(in_print.values())),
            column: weighted(np.full(n, 1 / n)),
            f"{column}_se": np.std(resampled, axis=0),
        }
    )
