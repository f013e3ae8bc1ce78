"""Groups of areas, period by period, and the weights with which their areas add up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints, is_number
from dcsae.columns.labels import encode, likeness
from dcsae.columns.names import quoted
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError, warn
from dcsae.table.panel import Panel
from dcsae.table.response import sizes

Grouping: TypeAlias = str | Mapping[Any, Any] | pd.Series | None
Weights = str | float | None
STATISTICS = ("mean", "total")
_ABSENT = (
    "If their counts were too small to show, export those rows too and give their range with "
    "--suppressed: empty rows would make the totals far too high."
)


@dataclass(frozen=True, eq=False)
class Groups:
    """A *cell* is one group in one period. Cells are sorted by group, then period.

    Attributes
    ----------
    keys : DataFrame
        Each cell's labels as typed: those of ``area``, ``group`` and ``time`` that apply.
    group, period : ndarray
        Each cell's codes.
    cell : ndarray
        Each row's cell.
    matrix : sparse array of shape (cells, rows)
        Turns the rows' values into the cells' totals or means.
    cautions : tuple of str
    rows : ndarray, optional
        Each cell's row, if the cells are single rows.
    """

    keys: pd.DataFrame
    group: Ints
    period: Ints
    cell: Ints
    matrix: Any
    cautions: tuple[str, ...] = ()
    rows: Ints | None = None

    def combine(self, values: Floats) -> Floats:
        """Return the cells' totals or means of values that have the rows on their last axis."""
        if self.rows is not None:
            return values[..., self.rows]
        return (self.matrix @ values.T).T

    def highest(self, values: Ints) -> Ints:
        """Return each cell's highest value among its rows'."""
        return pd.Series(values).groupby(self.cell).max().to_numpy()

    def name(self, cells: Ints) -> str:
        """Name the first few ``cells``, for a message."""
        if not len(self.keys.columns):
            return "all areas together"
        keys = self.keys.iloc[cells[:5]].astype(object).to_dict("records")
        names = [", ".join(f"{role} {show(label)}" for role, label in key.items()) for key in keys]
        return "; ".join(names + ([f"and {len(cells) - 5:,} more"] if len(cells) > 5 else []))

    def warn(self) -> None:
        for caution in self.cautions:
            warn(caution)


def single_areas(panel: Panel) -> Groups:
    """Return the groups that are the areas themselves, or their strata."""
    from scipy.sparse import eye_array

    count = len(panel.y)
    matrix = eye_array(count, format="csr")
    series = panel.series
    order = np.lexsort((panel.period, series))
    keys = panel.labels().take(order).reset_index(drop=True)
    return Groups(
        keys, series[order], panel.period[order], np.argsort(order), matrix[order], rows=order
    )


def group_areas(panel: Panel, by: Grouping, weights: Weights, statistic: str) -> Groups:
    """Return the groups that ``by`` gives; for None, one group of all areas."""
    from scipy.sparse import csr_array

    if statistic not in STATISTICS:
        raise InputError(f'statistic must be "mean" or "total"; got {statistic!r}.')
    rows = panel.rows()
    keys, group = (
        panel.labels().drop(columns=["area", *panel.strata]),
        np.zeros(len(panel.y), dtype=np.int64),
    )
    cautions = []
    if by is not None:
        group, labels = _group_codes(panel, rows, by)
        keys.insert(0, "group", labels.take(group))
        alike = likeness(labels)
        if (twins := np.bincount(alike)[alike] > 1).any():
            cautions.append(f"Treated as different groups: {quoted(labels[twins], 6)}.")
    code = group * (panel.period.max() + 1) + panel.period
    _, first, cell = np.unique(code, return_index=True, return_inverse=True)
    weight = _weights(panel, rows, weights)
    if statistic == "mean":
        total = np.bincount(cell, weight)[cell]
        rows.refuse(total == 0.0, "A group has no mean, because all its weights are 0, as")
        weight = weight / total
    matrix = csr_array((weight, (cell, np.arange(len(cell)))), shape=(len(first), len(cell)))
    matrix.eliminate_zeros()

    series = panel.series
    members = np.bincount(np.unique([group, series], axis=1)[0])
    keys = keys.take(first).reset_index(drop=True)
    groups = Groups(keys, group[first], panel.period[first], cell, matrix)
    if (short := np.flatnonzero(np.bincount(cell) < members[groups.group])).size:
        cautions.append(
            f"Some areas have no row in {groups.name(short)}, so they are left out there and the "
            "periods are not comparable. "
            + (
                "To include them, add rows without a response."
                if panel.family.is_normal
                else _ABSENT
            )
        )
    return Groups(keys, groups.group, groups.period, cell, matrix, tuple(cautions))


def _group_codes(panel: Panel, rows: Rows, by: Grouping) -> tuple[Ints, pd.Index]:
    if not isinstance(by, Mapping | pd.Series):
        column = rows.find(by, "by")
        return encode(rows, rows.table[column], column)
    if isinstance(by, pd.Series) and by.index.name is None and by.index.dtype.kind in "iu":
        raise InputError(
            "by could be indexed by row or by area. Give a column's name, or a dict by area."
        )
    given: dict[str, Any] = {}
    for area, label in by.items():
        if show(given.setdefault(show(area), label)) != show(label):
            raise InputError(f"by puts the area {show(area)!r} in two groups.")
    areas = [show(area) for area in panel.area_labels.tolist()]
    if missing := [area for area in areas if area not in given]:
        raise InputError(f"by has no group for the areas {quoted(missing)}.")
    return encode(rows, pd.Series([given[area] for area in areas]).take(panel.area), "by")


def _weights(panel: Panel, rows: Rows, weights: Weights) -> Floats:
    if weights is not None:
        if not isinstance(weights, str) and not is_number(weights):
            raise InputError("weights must be the name of a column, or 1 for equal weights.")
        weight, name = sizes(rows, weights, "weights")
    elif panel.population is not None:
        weight, name = panel.population, "the population"
    elif panel.family.sizes_add_up:
        weight, name = panel.size, "the exposure"
    else:
        # Trials are often sample sizes, which would give a wrong total without any sign of it.
        raise InputError(
            "Say how the areas add up: weights= (--weights) names the column of their population "
            "sizes, or is 1 for equal weights."
        )
    rows.refuse(~(weight >= 0.0), f"The weight ({name}) is missing or negative", values=weight)
    return weight
