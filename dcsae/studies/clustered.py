"""The simulations of the clustered Fay-Herriot paper, beside its printed results.

Every function takes the number of samples and passes its other keywords (`seed`, `workers`,
`scheduler`, `checkpoint`, `progress`) to `dcsae.parallel.replicate`. Columns that end in `_se`
are Monte Carlo standard errors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.kernels.homogeneity import NORMAL_TESTS
from dcsae.kernels.moments import Areas, eblup, moment_estimates, moment_variance
from dcsae.kernels.tukey import merge_normal
from dcsae.models.clustered.comparison import CLUSTERINGS, RATIOS, STATISTICS, deciles
from dcsae.parallel import replicate
from dcsae.studies import clustered_printed as printed
from dcsae.studies.unit_variances import unit_variances

ALPHA = 0.05
_Z = 1.959963984540054
_RESAMPLES = 40


@dataclass(frozen=True)
class Cell:
    """One setting of the paper's design: 268 areas in ten clusters, less any that are removed."""

    variances: tuple[float, ...]
    largest_sampling_variance: float = 0.5
    removed: tuple[int, ...] = ()  # clusters, by their size

    def truth(self) -> tuple[Areas, Floats]:
        """The areas with `y` at its mean, and the variance of each one's effect."""
        # The paper's covariate, the percentage of patients over 70, is not public. Clusters of a
        # single covariate are intervals of it.
        rng, sizes = np.random.default_rng(0), np.array(printed.CLUSTER_SIZES)
        cluster = np.repeat(np.arange(len(sizes)), sizes)
        design = np.column_stack([np.ones(len(cluster)), np.sort(rng.uniform(5, 35, len(cluster)))])
        noise = rng.uniform(0.25, self.largest_sampling_variance, len(cluster))
        areas = Areas(design @ printed.COEFFICIENTS, design, noise, cluster)
        kept = np.flatnonzero(~np.isin(sizes, self.removed))
        areas = areas.within(kept.tolist())
        return areas, np.array(self.variances, dtype=float)[kept][areas.cluster]


def run(samples: int = 5000, *, seed: int = 1, **running: Any) -> dict[str, pd.DataFrame]:
    """Every table of the study, by name. The two lesser studies get a fifth of the samples."""
    running["seed"], fewer = seed, max(samples // 5, 2)
    return {
        "size": size(samples, **running),
        "power": power(samples, **running),
        "power_without_clusters": power_without_clusters(fewer, **running),
        **prediction(samples, **running),
        "unit_variances": unit_variances(fewer, **running),
    }


def size(samples: int, **running: Any) -> pd.DataFrame:
    """Table 6: how often each test rejects a true common variance."""
    rows = {Cell((value,) * 10): rates for value, rates in printed.SIZE.items()}
    return _printed_table(rows, samples, running).drop(columns="removed")


def power(samples: int, **running: Any) -> pd.DataFrame:
    """Table 4: how often each test detects unequal variances."""
    rows = {Cell(variances): rates for variances, rates in printed.POWER.items()}
    return _printed_table(rows, samples, running).drop(columns="removed")


def power_without_clusters(samples: int, **running: Any) -> pd.DataFrame:
    """Table 5: the power after removing the clusters of the sizes shown."""
    rows = {Cell(printed.MODERATE, removed=r): rates for r, rates in printed.POWER_WITHOUT.items()}
    return _printed_table(rows, samples, running)


def _printed_table(rows: dict[Cell, Any], samples: int, running: dict[str, Any]) -> pd.DataFrame:
    columns = printed.LARGEST_SAMPLING_VARIANCES
    cells = [Cell(row.variances, largest, row.removed) for row in rows for largest in columns]
    table = rejection_rates(cells, samples, **running)
    table.insert(3, "printed", np.ravel(list(rows.values())))
    return table


def rejection_rates(cells: Sequence[Cell], samples: int, **running: Any) -> pd.DataFrame:
    """The share of samples in which the paper's, the moment and the score test reject at 5%."""
    task = partial(_p_values, [cell.truth() for cell in cells])
    p_values = replicate(task, samples, label="homogeneity tests", **running)
    table = pd.DataFrame(
        {
            "variances": [_listed(cell.variances) for cell in cells],
            "sampling_variances": [f"U(0.25, {c.largest_sampling_variance})" for c in cells],
            "removed": [_listed(cell.removed) for cell in cells],
        }
    )
    for name in ("paper", "moment", "score"):
        table[name] = rate = (p_values[name] < ALPHA).mean(axis=0)
        table[f"{name}_se"] = np.sqrt(rate * (1 - rate) / samples)
    return table


def _listed(values: Sequence[float]) -> str:
    return " ".join(f"{value:g}" for value in (values[:1] if len(set(values)) == 1 else values))


def _draw(areas: Areas, sigma2: Floats, rng: np.random.Generator) -> tuple[Floats, Areas]:
    theta = rng.normal(areas.y, np.sqrt(sigma2))
    return theta, areas._replace(y=rng.normal(theta, np.sqrt(areas.sampling_variance)))


def _p_values(truths: list[tuple[Areas, Floats]], rng: np.random.Generator) -> dict[str, Floats]:
    drawn = [_draw(*truth, rng)[1] for truth in truths]
    return {
        name: np.array([test(areas).p_value for areas in drawn])
        for name, test in NORMAL_TESTS.items()
    }


def prediction(samples: int, **running: Any) -> dict[str, pd.DataFrame]:
    """Tables 2 and 3 (`moment_mse`), 7 and 10 (`mspe_ratios`), 8 and 11 (`mspe_bias`).

    `coverage` adds what the paper leaves out: that of the EBLUP's 95% intervals.
    """
    tables: dict[str, list[pd.DataFrame]] = {}
    for variances in (printed.DISTINCT, printed.PARTLY_EQUAL):
        truth = Cell(variances).truth()
        draws = replicate(partial(_predictions, *truth), samples, label="moment EBLUP", **running)
        for name, table in _summarise(variances, truth, draws).items():
            table.insert(0, "variances", _listed(variances))
            tables.setdefault(name, []).append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def _predictions(truth: Areas, sigma2: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    theta, areas = _draw(truth, sigma2, rng)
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
    def ratios(error: dict[str, Floats], _: dict[str, Floats]) -> dict[str, Floats]:
        return {f"{top}/{bottom}": error[top] / error[bottom] for top, bottom in RATIOS}

    def biases(error: dict[str, Floats], mspe: dict[str, Floats]) -> dict[str, Floats]:
        return {name: 100 * (mspe[name] / error[name] - 1) for name in CLUSTERINGS}

    squared = (draws["moments"] - variances) ** 2
    covered = (draws["squared_error"] <= _Z**2 * draws["mspe"]).mean(axis=2)
    moment_mse = {
        "sigma2_u": variances,
        "areas": printed.CLUSTER_SIZES,
        "printed": printed.MOMENT_MSE[variances],
        "theory": moment_variance(*truth),
        **_mean_with_error("mse", squared),
    }
    return {
        "moment_mse": pd.DataFrame(moment_mse),
        "mspe_ratios": _over_areas(ratios, "ratio", draws, printed.MSPE_RATIO[variances]),
        "mspe_bias": _over_areas(biases, "percent", draws, printed.RELATIVE_BIAS[variances]),
        "coverage": pd.DataFrame(
            {"clustering": CLUSTERINGS, **_mean_with_error("coverage", covered)}
        ),
    }


def _mean_with_error(name: str, values: Floats) -> dict[str, Floats]:
    return {name: values.mean(axis=0), f"{name}_se": values.std(axis=0) / np.sqrt(len(values))}


def _over_areas(
    measure: Callable[..., dict[str, Floats]],
    column: str,
    draws: dict[str, Floats],
    in_print: dict[str, Any],
) -> pd.DataFrame:
    """Deciles of a measure over the areas. Resampling the samples gives their errors."""

    def weighted(weights: Floats) -> Floats:
        error, mspe = (
            dict(zip(CLUSTERINGS, np.tensordot(weights, draws[name], 1), strict=True))
            for name in ("squared_error", "mspe")
        )
        values = measure(error, mspe)
        return np.concatenate([deciles(values[name]) for name in in_print])

    n = len(draws["mspe"])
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
