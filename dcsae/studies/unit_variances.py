"""How sampling variances estimated from unit records affect the EBLUP's intervals.

It extends section 6.2 of the clustered Fay-Herriot paper, on a design shaped like its survey.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.clustering.moments import Areas, eblup, moment_estimates
from dcsae.parallel import replicate
from dcsae.studies.monte_carlo import Z, means_with_errors
from dcsae.table.units import SOURCES, sampling_variances

AREAS, MEAN_SAMPLE_SIZE = 850, 5
AREA_VARIANCE, UNIT_VARIANCE = 18.0, 33.0
METHODS = ("known", "pooled", "area")
SPREADS = (0.0, 0.5)  # standard deviation, over areas, of the log of the unit variance


def unit_variances(samples: int, **running: Any) -> pd.DataFrame:
    """For each way to get the sampling variances: their bias, the MSPE and the 95% coverage."""
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(AREAS), rng.geometric(1 / MEAN_SAMPLE_SIZE, AREAS))
    x = rng.normal(29, 3, AREAS)[area] + rng.normal(0, 6, len(area))
    design, deviation = np.column_stack([np.ones(len(area)), x]), rng.normal(size=AREAS)
    tables = []
    for spread in SPREADS:
        unit_variance = UNIT_VARIANCE * np.exp(spread * deviation - spread**2 / 2)
        task = partial(_sample, design, area, unit_variance)
        means = means_with_errors(replicate(task, samples, label="unit variances", **running))
        tables.append(pd.DataFrame({"spread": spread, "variance": METHODS, **means}))
    return pd.concat(tables, ignore_index=True)


def _sample(
    design: Floats, area: Ints, unit_variance: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    size, line = np.bincount(area), np.array([36.0, 2.2])
    effect = rng.normal(0, np.sqrt(AREA_VARIANCE), AREAS)
    y = design @ line + effect[area] + rng.normal(0, np.sqrt(unit_variance[area]))
    mean_y, *mean_x = (np.bincount(area, column) / size for column in (y, *design.T))
    known = Areas(mean_y, np.column_stack(mean_x), unit_variance / size, np.zeros_like(size))
    rows = []
    for method in METHODS:
        noise, source = known.sampling_variance, np.zeros_like(size)
        if method != "known":
            noise, source = sampling_variances(y, design, area, method)
        areas = known._replace(sampling_variance=noise)
        fit = eblup(areas, moment_estimates(areas))
        squared_error = (fit.estimate - areas.design @ line - effect) ** 2
        rows.append(
            [
                np.mean(noise / known.sampling_variance),
                np.mean(source == SOURCES.index("not positive")),
                squared_error.mean(),
                np.mean(squared_error <= Z**2 * fit.mspe),
            ]
        )
    names = ("variance_ratio", "not_positive", "mspe", "coverage")
    return dict(zip(names, np.transpose(rows), strict=True))
