"""The sampling covariance matrix of each area: given, or implied by overlapping periods."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, is_count
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.table.panel import Panel


def with_covariances(panel: Panel, given: Mapping[Any, Any]) -> Panel:
    """Return the panel with a matrix for each area's sampled rows, whose diagonal is their size."""
    if not isinstance(given, Mapping):
        raise InputError("covariance must be a dict from each area's label to its matrix.")
    by_name = {show(label): matrix for label, matrix in given.items()}
    names = [show(label) for label in panel.area_labels.tolist()]
    if unknown := sorted(set(by_name) - set(names)):
        raise InputError(f"covariance has areas that the table lacks: {quoted(unknown)}.")
    starts = np.searchsorted(panel.area, np.arange(panel.n_areas + 1))
    matrices = []
    for name, start, end in zip(names, starts, starts[1:], strict=False):
        keep = panel.sampled[start:end]
        if not keep.any():
            matrices.append(np.empty((0, 0)))
            continue
        if name not in by_name:
            raise InputError(f"covariance has no matrix for area {name!r}.")
        matrix = by_name[name]
        if isinstance(matrix, pd.DataFrame) and panel.time_column is not None:
            times = panel.table[panel.time_column]
            matrix = _in_time_order(matrix, times.iloc[start:end][keep].tolist(), name)
        matrices.append(_checked(matrix, keep, f"The covariance of area {name!r}"))
    size = panel.size.copy()
    size[panel.sampled] = np.concatenate([np.diag(matrix) for matrix in matrices])
    return replace(panel, size=size, covariance=tuple(matrices))


def _in_time_order(matrix: pd.DataFrame, times: list[Any], area: str) -> pd.DataFrame:
    if matrix.index.equals(pd.RangeIndex(len(matrix))):
        return matrix
    named, wanted = matrix.rename(index=show, columns=show), [show(time) for time in times]
    if absent := [time for time in wanted if time not in named.index or time not in named.columns]:
        raise InputError(f"The covariance of area {area!r} has no row or column {quoted(absent)}.")
    return named.loc[wanted, wanted]


def _checked(given: Any, keep: Bools, what: str) -> Floats:
    try:
        matrix = np.atleast_2d(np.array(given, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a matrix of numbers.") from error
    size = int(keep.sum())
    if matrix.shape == (len(keep), len(keep)):
        matrix = matrix[np.ix_(keep, keep)]
    if matrix.shape != (size, size):
        raise InputError(f"{what} has shape {matrix.shape}, but it has {size} sampled periods.")
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        raise InputError(f"{what} needs finite entries and a positive diagonal.")
    scale = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise InputError(f"{what} is not symmetric.")
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise InputError(f"{what} is not positive definite.")
    return (matrix + matrix.T) / 2


def with_overlap(panel: Panel, span: int) -> Panel:
    """Correlate an area's sampled rows by the share of their ``span`` steps that is common."""
    if not (is_count(span) and span >= 1 and panel.regular and panel.covariance is None):
        raise InputError(
            "overlap is the number of steps that each period covers, such as 5 for 2010-2014, "
            f"2011-2015; got {span!r}. It needs evenly spaced times, and replaces covariance=."
        )
    areas = zip(map(np.sqrt, panel.by_area(panel.size)), panel.by_area(panel.period), strict=True)
    matrices = (
        np.outer(sd, sd) * np.maximum(1.0 - np.abs(time[:, None] - time) / span, 0.0)
        for sd, time in areas
    )
    return replace(panel, covariance=tuple(matrices))
