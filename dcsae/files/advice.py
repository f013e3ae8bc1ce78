"""Sentences that lead from a refusal to the reading option that mends it."""

import pandas as pd

from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.files.headers import DATED

_MOST_LEVELS = 60


def wide_advice(names: list[str], wanted: str) -> str:
    """What to add to the error that `wanted` is no column, if the table could be wide."""
    dated = sum(bool(DATED.search(name)) for name in names) > 1
    if not dated and len(names) < 8:
        return ""
    what = "period" if dated else "area"
    return f' If each {what} has a column of its own, add --wide "{wanted},NAME_OF_THE_VALUES".'


def filter_advice(table: pd.DataFrame, keys: list[str]) -> str:
    """What to add to the error that the `keys` repeat, if another column tells the rows apart."""
    repeats = table[table.duplicated(keys, keep=False)]
    left = {
        name: (repeats.duplicated([*keys, name]).sum(), levels)
        for name, column in repeats.items()
        if name not in keys and column.dtype.kind != "f"
        if 1 < (levels := column.astype(str).nunique(dropna=False)) <= _MOST_LEVELS
    }
    best = min(left, key=left.__getitem__, default=None)
    if best is None or left[best][0] == repeats.duplicated(keys).sum():
        return ""
    values = ["" if pd.isna(v) else show(v) for v in table[best].value_counts(dropna=False).index]
    return (
        f" They differ in {best!r} ({quoted(values, 6)}). Keep one value, as with --where "
        f'"{best}={values[0]}" (where= of read_table).'
    )
