"""Simple, complete and combined clustering, compared by their areas' estimated MSPEs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.errors import InputError

CLUSTERINGS = ("simple", "complete", "combined")
RATIOS = (("simple", "complete"), ("simple", "combined"), ("combined", "complete"))
STATISTICS = ("minimum", *(f"{percent}%" for percent in range(10, 100, 10)), "maximum", "mean")


def deciles(values: Floats) -> Floats:
    """The `STATISTICS` of some values."""
    return np.append(np.quantile(values, np.linspace(0, 1, 11)), values.mean())


def mspe_ratios(mspe: Mapping[str, Floats]) -> pd.DataFrame:
    """Deciles of the ratios over the areas. Those known exactly have no ratio and are left out."""
    uncertain = np.min(list(mspe.values()), axis=0) > 0
    if not uncertain.any():
        raise InputError("Every area is known exactly, so there are no MSPEs to compare.")
    columns = {
        f"{top}/{bottom}": deciles(mspe[top][uncertain] / mspe[bottom][uncertain])
        for top, bottom in RATIOS
    }
    return pd.DataFrame(columns, index=pd.Index(STATISTICS, name="statistic"))
