"""A table that only says which area and time each element of a model's variable stands for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.columns.labels import encode
from dcsae.columns.names import listed, quoted
from dcsae.columns.provenance import provenance_of
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.families import Normal
from dcsae.families.links import Transform
from dcsae.table import keys
from dcsae.table.panel import Panel
from dcsae.table.response import population_sizes
from dcsae.table.time_axis import TimeAxis, time_axis


def target_panel(
    table: Any,
    name: str,
    bounds: tuple[float, float],
    area: str | Sequence[str],
    time: str | None,
    direct: str | None,
    population: str | None,
) -> Panel:
    """Check the table of the variable ``name``, and sort it. ``bounds`` start at 0 or are none."""
    provenance = provenance_of(table)
    table = keys.as_table(table, *listed(area), time)
    rows, area_column, time_column, _ = keys.find_keys(table, area, time, {"strata": None})
    count = len(rows.table)
    codes, labels = encode(rows, rows.table[area_column], area_column)
    axis = TimeAxis(np.zeros(count, dtype=np.int64), np.zeros(count), None)
    if time_column is not None:
        axis = time_axis(rows, time_column, regular=False)
    _, cell, sizes = np.unique(
        codes * (axis.period.max() + 1) + axis.period, return_inverse=True, return_counts=True
    )
    rows.refuse(
        sizes[cell] > 1,
        f"The same {'area and time' if time else 'area'} ({quoted(rows.keys)}) is repeated",
        "Each needs exactly one row." + ("" if time else " For several periods, give time=."),
    )
    unknown = np.full(count, np.nan)
    y = unknown if direct is None else _direct(rows, direct, name, bounds)
    # A panel takes the range of its values from its link.
    scale = Transform("identity", bounds[1], np.asarray, np.asarray, np.ones_like)
    return Panel(
        family=Normal(),
        formula="",
        response=name,
        table=rows.table,
        source_row=np.arange(count),
        source_index=rows.table.index,
        area_column=area_column,
        time_column=time_column,
        area_labels=labels,
        area=codes,
        period=axis.period,
        strata=(),
        stratum=np.zeros(count, dtype=np.int64),
        regular=False,
        time_value=axis.value,
        time_step=axis.step,
        design=np.empty((count, 0)),
        terms=(),
        groups=(),
        y=y,
        size=unknown,
        sampled=np.ones(count, dtype=bool) if direct is None else ~np.isnan(y),
        has_unit=True,
        population=population_sizes(rows, population, y, unknown),
        covariance=None,
        neighbours=None,
        censoring=None,
        notes=(*provenance.notes, *axis.notes),
        doubts=(),
        read_as=2,
        remarks=provenance.remarks,
        transform=scale if bounds[0] == 0.0 else None,
    ).take(np.argsort(cell))


def _direct(rows: Rows, direct: str, name: str, bounds: tuple[float, float]) -> Floats:
    y = rows.numbers(column := rows.find(direct, "direct"))
    if np.isnan(y).all():
        raise InputError(f"Column {column!r} is empty. Leave out direct=.")
    # Sampling error may take a few outside the range. If most are, they are in another unit.
    if (outside := (y < bounds[0]) | (y > bounds[1])).sum() > 0.5 * np.isfinite(y).sum():
        rows.refuse(
            outside,
            f"Column {column!r} is outside the range of {name!r}, {bounds[0]:g} to {bounds[1]:g},",
            "Give direct estimates on the variable's own scale, such as counts over their sizes.",
            y,
        )
    return y


def check_elements(
    panel: Panel, shape: tuple[int, ...], coordinates: Mapping[int, tuple[str, Sequence[Any]]]
) -> None:
    """Refuse a variable whose elements, last axis fastest, cannot be the table's rows.

    ``coordinates`` has the name and labels of any axis that has them.
    """
    name, count = panel.response, len(panel.y)
    if (size := int(np.prod(shape))) != count:
        raise InputError(
            f"{name!r} has the shape {shape}, but the table has {count:,} rows. It needs one "
            f"element for each row, not {size:,} in all: give it a pm.Deterministic that has."
        )
    rows = panel.take(np.argsort(panel.source_row)).rows()  # in the user's order
    for axis, (dimension, labels) in coordinates.items():
        own = np.array(list(map(show, labels)))[np.indices(shape)[axis].ravel()]
        is_numbering = list(labels) == list(range(len(labels)))  # which need not name anything
        typed = {key: np.array(list(map(show, rows.table[key].tolist()))) for key in rows.keys}
        alike = [key for key in typed if set(typed[key]) == set(own)]
        alike = [key for key in alike if key == dimension] or ([] if is_numbering else alike)
        if alike and not any((typed[key] == own).all() for key in alike):
            rows.refuse(
                typed[alike[0]] != own,
                f"Column {alike[0]!r} differs from the coordinate {dimension!r} of {name!r}",
                "Put the rows in the order of the variable's elements, last axis fastest.",
                own,
            )
    for key in rows.keys:
        codes = pd.factorize(rows.table[key])[0].reshape(shape)
        along = [axis for axis, length in enumerate(shape) if length == codes.max() + 1 < count]
        places = np.indices(shape)
        if along and not any((codes == places[axis]).all() for axis in along):
            rows.refuse(
                (codes != places[along[0]]).ravel(),
                f"Column {key!r} does not follow axis {along[0]} of {name!r}, of shape {shape},",
                "Put the rows in the order of the variable's elements, last axis fastest.",
            )
