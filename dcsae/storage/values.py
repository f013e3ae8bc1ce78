"""Python values as strict JSON and back. What JSON lacks becomes {"<type>": <contents>}."""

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
