"""Formats whose columns already have types: Parquet, Feather, Stata and SAS."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from dcsae.data.files.grid import check_shape, tidy
from dcsae.data.files.numbers import blank_codes, type_columns

_SAS_TRANSPORT_ZERO = 1e-78  # pandas decodes the format's zero as 5.4e-79


def read_typed(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    """Read with the format's own library."""
    if kind == "parquet":
        from pyarrow import parquet

        shape = parquet.read_metadata(path)
        check_shape(shape.num_rows, shape.num_columns)
        table = pd.read_parquet(path)
    elif kind == "feather":
        table = pd.read_feather(path)
    elif kind == "stata":
        table = _read_stata(path)
    elif kind == "xport":
        table = _read_sas_transport(path, encoding or "cp1252")
    else:
        table = pd.read_sas(path, format="sas7bdat", encoding=encoding or "infer")
    check_shape(*table.shape)
    index_is_data = any(name is not None and name not in table for name in table.index.names)
    table = table.reset_index(drop=not index_is_data)
    table.attrs = {}
    return table.set_axis([" ".join(str(name).split()) for name in table.columns], axis=1)


def _read_sas_transport(path: Path, encoding: str) -> pd.DataFrame:
    from pandas.io.sas.sas_xport import XportReader

    with XportReader(path, encoding=encoding) as reader:
        # pandas takes blanks inside the last rows for padding, and drops those rows.
        contents = path.read_bytes()[reader.record_start :]
        if len(contents) % 80:
            raise EOFError("its last record is incomplete")
        reader.nobs = -(-len(contents.rstrip(b" ")) // reader.record_length)
        table = reader.read()
    numbers = table.select_dtypes("float")
    table[numbers.columns] = numbers.mask(numbers.abs() < _SAS_TRANSPORT_ZERO, 0.0)
    return table


def _read_stata(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        try:
            table = pd.read_stata(path)
        except ValueError:  # pandas refuses value labels that repeat
            return pd.read_stata(path, convert_categoricals=False)
    for name, column in table.select_dtypes("category").items():
        # Numbers of which only some are labelled (999 "Refused") are not a factor.
        if not all(isinstance(level, str) for level in column.cat.categories):
            table[name] = column.astype(object).map(str, na_action="ignore")
    return table


def apply_missing(
    table: pd.DataFrame, labels: list[str], missing: list[str], decimal: str | None
) -> pd.DataFrame:
    """Blank the declared marks. A text column that they leave with only numbers becomes numbers."""
    marks = {mark.lower() for mark in missing}
    for position, name in enumerate(table.columns):
        column = table.iloc[:, position]
        is_label = name in labels
        if column.dtype.kind in "iuf" and not is_label:
            table.isetitem(position, blank_codes(column, missing))
        elif pd.api.types.infer_dtype(column) == "string":
            cells = tidy(pa.array(column.fillna("").tolist(), pa.large_string()))
            column = cells.to_pandas()
            if is_label or not column.str.lower().isin(marks).any():
                column = column.mask(column == "")
            else:
                (column,) = type_columns(
                    [name],
                    [cells],
                    np.arange(1, len(table) + 1),
                    labels=[],
                    missing=missing,
                    decimal=decimal,
                    usual_decimal=".",
                    notes=[],
                )
            table.isetitem(position, column)
    return table
