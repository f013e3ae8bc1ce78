"""Areas that are the sum of other areas, such as a nation among its counties.

Sums can agree by chance, so a match counts only where the digits make that very unlikely.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dcsae.arrays import Bools, Floats, Ints

_FALSE_ALARM = 1e-4  # per table
_ROUNDING = 0.002  # the largest share by which published parts may miss their total
_MOST_COLUMNS = 30  # that are tried for Normal data, which have no counts to go by


def sums_of_others(
    table: pd.DataFrame, area: Ints, labels: pd.Index, columns: list[Floats]
) -> Bools:
    """Flag the areas whose ``columns``, added over time, are those of two or more others added.

    Every column must agree, but for one with gaps. Without any, each whole column is tried.
    """
    flags, count = np.zeros(len(labels), dtype=bool), len(labels)
    first = np.unique(area, return_index=True)[1]
    for chosen in [columns] if columns else ([values] for values in _amounts(table)):
        sums = np.array([np.bincount(area, values, count) for values in chosen], dtype=float)
        if np.isnan(sums[0]).any():
            sums[0] = np.nan_to_num(sums[0])
        units = np.array([_unit(row) for row in sums])
        _, value, repeats = np.unique(sums[0], return_inverse=True, return_counts=True)
        for parts, members, tries in _candidates(table, first, labels, sums):
            gaps = np.abs(sums - parts)
            close = ~(gaps > _ROUNDING * sums).any(axis=0) & (members > 1) & (sums[0] > 0)
            # The next columns differ by their noise. A run is cut to fit within one part's size.
            reach = np.sqrt(8.0 * np.nan_to_num(sums))
            part = np.minimum(sums[0] / np.maximum(members, 1), np.median(sums[0]))
            reach[0] = part if tries > 9 else 0.5 * sums[0]
            chances = np.fmin((2.0 * gaps + units[:, None]) / np.maximum(reach, 1e-100), 1.0)
            # A value that recurs comes from a short list, on which sums agree easily.
            chances[0] = np.maximum(chances[0], (repeats[value] - 1) / count)
            flags |= close & (tries * chances.prod(axis=0) < _FALSE_ALARM)
    return flags


def _amounts(table: pd.DataFrame) -> Iterator[Floats]:
    numeric = (column for _, column in table.items() if column.dtype.kind in "iuf")
    for _, column in zip(range(_MOST_COLUMNS), numeric, strict=False):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        # Codes and row numbers rise along the table, and may add up by their design.
        if ((values >= 0) & (values % 1 == 0)).all() and (np.diff(values) < 0).any():
            yield values


def _unit(values: Floats) -> float:
    """The step in which the values are written."""
    values = values[np.isfinite(values) & (values < 1e15)]
    for decimals in range(7):
        scaled = values * 10.0**decimals
        if np.abs(scaled - np.rint(scaled)).max(initial=0.0) < 1e-4:
            return max(float(np.gcd.reduce(np.rint(scaled).astype(np.int64))), 1.0) / 10.0**decimals
    return 1e-7


def _candidates(
    table: pd.DataFrame, first: Ints, labels: pd.Index, sums: Floats
) -> Iterator[tuple[Floats, Ints, int]]:
    """Yield each area's would-be parts as their sums and their number, and how many areas try."""
    count = len(labels)
    for levels in (1, 2, 3):  # a nation may stand beside its regions and its counties
        others = np.nansum(sums, axis=1, keepdims=True) - sums
        others[np.isnan(sums).any(axis=1)] = np.nan
        yield others / levels, np.full(count, (count - 1) // levels), 3
    for order in (np.argsort(first), np.argsort(-first)):  # the rows that follow, or precede
        running = np.cumsum(np.nan_to_num(sums[:, order]), axis=1)
        gaps = np.cumsum(np.isnan(sums[:, order]), axis=1)
        end = np.searchsorted(running[0], running[0] + (1 - 1e-9) * sums[0, order])
        end = end.clip(max=count - 1)
        parts = np.where(gaps[:, end] > gaps, np.nan, running[:, end] - running)
        back = np.argsort(order)
        yield parts[:, back], (end - np.arange(count))[back], 10 * count
    for _, column in table.items():  # a column that names each area's parent
        if labels.dtype.kind == "O" and infer_dtype(column, skipna=True) == "string":
            parent = labels.get_indexer(pd.Index(column.iloc[first]))
            child = (parent >= 0) & (parent != np.arange(count))
            parts = np.array([np.bincount(parent[child], row[child], count) for row in sums])
            yield parts, np.bincount(parent[child], minlength=count), 3
