"""Averages over the samples of a study, with their Monte Carlo standard errors."""

import numpy as np

from dcsae.arrays import Floats


def mean_with_error(name: str, values: Floats, over: Floats | float = 1.0) -> dict[str, Floats]:
    """Return two columns: the mean along the first axis, divided by that of ``over``; its error."""
    over = np.broadcast_to(over, values.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = values.mean(axis=0) / over.mean(axis=0)
        influence = (values - ratio * over) / over.mean(axis=0)
    error = np.sqrt(np.sum(influence**2, axis=0) / max(len(values) * (len(values) - 1), 1))
    columns = {name: ratio, f"{name}_se": error}
    return {key: column.ravel() if column.ndim else column for key, column in columns.items()}
