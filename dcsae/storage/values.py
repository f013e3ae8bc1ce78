"""Python values as strict JSON and back, and a table's columns as an array and a description.

What JSON lacks becomes {"<type>": <contents>}.
"""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from dcsae.parts import Part, from_plain, to_plain

# A Timestamp is a datetime, and a datetime is a date, so the order matters.
_WRITERS: tuple[tuple[str, Any, Callable[[Any], Any]], ...] = (
    ("float", float, repr),
    ("tuple", tuple | range, lambda value: encode(list(value))),
    ("dict", Mapping, lambda value: encode([[key, item] for key, item in value.items()])),
    ("array", np.ndarray, lambda value: [list(value.shape), encode(value.ravel().tolist())]),
    ("timestamp", dt.datetime, lambda value: value.isoformat()),
    ("date", dt.date, lambda value: value.isoformat()),
    ("timedelta", dt.timedelta, lambda value: pd.Timedelta(value).isoformat()),
    ("period", pd.Period, lambda value: [int(value.ordinal), value.freqstr]),
    ("interval", pd.Interval, lambda value: encode([value.left, value.right, value.closed])),
    ("decimal", Decimal, str),
    ("bytes", bytes, bytes.hex),
    ("part", Part, lambda value: encode(to_plain(value))),
)
_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": lambda contents: tuple(decode(contents)),
    "dict": lambda contents: dict(decode(contents)),
    "array": lambda contents: np.array(decode(contents[1])).reshape(contents[0]),
    "timestamp": pd.Timestamp,
    "date": dt.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda contents: pd.Period(ordinal=contents[0], freq=contents[1]),
    "interval": lambda contents: pd.Interval(*decode(contents)),
    "decimal": Decimal,
    "bytes": bytes.fromhex,
    "part": lambda contents: from_plain(decode(contents)),
}


def encode(value: Any) -> Any:
    """Return what `json` can write. Raises TypeError for a value that has no encoding."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind == "M":
        value = list(pd.DatetimeIndex(value))
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list | pd.Index | pd.Series):
        return [encode(item) for item in value]
    for name, kind, write in _WRITERS:
        if isinstance(value, kind):
            return {name: write(value)}
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def decode(encoded: Any) -> Any:
    """Undo `encode`. It only ever builds the types listed here."""
    if isinstance(encoded, list):
        return [decode(item) for item in encoded]
    if isinstance(encoded, dict):
        ((name, contents),) = encoded.items()
        return _READERS[name](contents)
    return encoded


def encode_column(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """Numbers and dates are kept as they are, and anything else as codes into its values."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        stored = {"b": np.int8, "m": np.int64, "M": np.int64, "f": np.float64}
        return column.to_numpy().astype(stored.get(dtype.kind, dtype)), {"dtype": dtype.name}
    description: dict[str, Any] = {}
    if isinstance(dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), dtype.categories
        description["ordered"] = bool(dtype.ordered)
    else:
        try:
            codes, values = pd.factorize(column)
        except (TypeError, NotImplementedError):  # cells that hold lists, say
            codes, values = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    description |= {"dtype": str(values.dtype), "values": list(map(_cell, values.tolist()))}
    if pd.api.types.is_object_dtype(dtype):
        description["dtype"] = "object"
    return codes.astype(np.int32), description


def decode_column(stored: np.ndarray, description: dict[str, Any]) -> pd.Series:
    """Undo `encode_column`."""
    name = description["dtype"]
    if "values" not in description:
        return pd.Series(stored.astype(np.dtype(name)))
    values = pd.Series(decode(description["values"]), dtype=object)
    try:
        # "str" is the default text type of pandas 3, and means something else to pandas 2.
        values = values.infer_objects() if name == "str" else values.astype(name)
    except (TypeError, ValueError, NotImplementedError):
        values = values.infer_objects()  # the type belongs to a library that is not loaded
    if "ordered" in description:
        categories = pd.Index(values, dtype=values.dtype, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(stored, categories, description["ordered"]))
    if len(stored) and not -1 <= stored.min() <= stored.max() < len(values):
        raise ValueError("a column has codes without values")
    return values.reindex(stored).reset_index(drop=True)


def _cell(value: Any) -> Any:
    try:
        return encode(value)
    except TypeError:
        return str(value)
