"""The columns that identify a row: its area, which may take several, and its time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.data.columns import find_column, quoted
from dcsae.data.files.advice import filter_advice
from dcsae.data.labels import encode
from dcsae.data.rows import Rows, show
from dcsae.errors import InputError


def as_table(table: Any, *keys: Any) -> pd.DataFrame:
    """A DataFrame with text headers, and with the area and time as columns if they index it."""
    if isinstance(table, Mapping) or hasattr(table, "to_pandas"):
        try:
            table = pd.DataFrame(table) if isinstance(table, Mapping) else table.to_pandas()
        except ValueError as error:
            raise InputError(f"The columns do not form a table: {error}") from error
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The table must be a pandas DataFrame, not {type(table).__name__}. Read a file with "
            "dcsae.read_table(path)."
        )
    if not len(table):
        raise InputError("The table has no rows.")
    if not all(isinstance(header, str) for header in table.columns):
        table = table.set_axis([str(header) for header in table.columns], axis=1)
    named = [key for key in keys if isinstance(key, str) and key not in table.columns]
    if levels := [key for key in named if key in table.index.names]:
        table = table.reset_index(levels)
    return table


def with_area_key(table: pd.DataFrame, area: str | Sequence[str]) -> tuple[pd.DataFrame, str]:
    """Return the table and its column of areas, which is added if the key has several columns.

    Codes of fixed widths are run together, as 01 and 001 make 01001. Others are listed with commas.
    """
    names = list(area) if isinstance(area, list | tuple) and area else [area]
    columns = list(dict.fromkeys(find_column(table.columns, name, "area") for name in names))
    if len(columns) == 1:
        return table, columns[0]
    parts, are_codes = [], True
    for column in columns:
        codes, labels = encode(Rows(table), table[column], column)
        texts = [show(label) for label in labels.tolist()]
        are_codes &= all(map(str.isdecimal, texts)) and len(set(map(len, texts))) == 1
        parts.append(np.array(texts, dtype=object)[codes])
    key = list(map(("" if are_codes else ", ").join, zip(*parts, strict=True)))
    return table.assign(**{" and ".join(columns): key}), " and ".join(columns)


def sort_rows(rows: Rows, area: Ints, period: Ints) -> Ints:
    """Return the order by area and time, refusing a repeat with what seems to tell them apart."""
    key = area * (int(period.max()) + 1) + period
    order = np.argsort(key, kind="stable")
    repeats = np.diff(key[order]) == 0
    if repeats.any():
        first_few = np.isin(key, np.unique(key[order][1:][repeats])[:2])
        what = "area and time" if len(rows.keys) == 2 else "area"
        advice = f"Each {what} needs exactly one row; rows too many: {int(repeats.sum()):,}."
        if apart := filter_advice(rows.table, list(rows.keys)):
            advice += f"{apart} If it is part of the area's name, give it as a further --area."
        advice += " For several periods, use a model with time." * (len(rows.keys) == 1)
        rows.refuse(first_few, f"The same {what} ({quoted(rows.keys)}) is repeated", advice)
    return order.astype(np.int64)
