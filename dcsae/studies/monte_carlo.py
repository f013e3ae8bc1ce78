"""Averages over the samples of a study, with their Monte Carlo standard errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from dcsae.arrays import Floats

ALPHA = 0.05  # the level of every test, as in the papers
Z = float(ndtri(0.975))  # the half-width of a Normal 95% interval


def mean_with_error(name: str, values: Floats, over: Floats | float = 1.0) -> dict[str, Floats]:
    """Return two columns: the mean along the first axis, divided by that of ``over``; its error."""
    over = np.broadcast_to(over, values.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = values.mean(axis=0) / over.mean(axis=0)
        influence = (values - ratio * over) / over.mean(axis=0)
    error = np.sqrt(np.sum(influence**2, axis=0) / max(len(values) * (len(values) - 1), 1))
    columns = {name: ratio, f"{name}_se": error}
    return {key: column.ravel() if column.ndim else column for key, column in columns.items()}


def means_with_errors(runs: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return the columns of `mean_with_error` for several measures."""
    pairs = (mean_with_error(name, values.astype(float)) for name, values in runs.items())
    return {name: column for pair in pairs for name, column in pair.items()}
