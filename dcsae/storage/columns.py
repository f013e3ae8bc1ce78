"""A table's columns as one array of numbers and a JSON description each."""

from typing import Any

import numpy as np
import pandas as pd

from dcsae.storage.values import decode, encode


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
