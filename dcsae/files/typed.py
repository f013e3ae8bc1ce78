"""Formats whose columns already have types: Parquet, Feather, Stata and SAS."""

import warnings
from collections import Counter
from pathlib import Path

import pandas as pd

from dcsae.columns.names import quoted
from dcsae.files.grid import check_shape
from dcsae.files.headers import made_unique

_SAS_TRANSPORT_ZERO = 1e-78  # pandas decodes the format's zero as 5.4e-79


def read_typed(path: Path, kind: str, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """Read with the format's own library."""
    if kind == "parquet":
        from pyarrow import parquet

        shape = parquet.read_metadata(path)
        check_shape(shape.num_rows, shape.num_columns)
        table = pd.read_parquet(path)
    elif kind == "feather":
        table = pd.read_feather(path)
    elif kind == "stata":
        table = _read_stata(path, notes)
    elif kind == "xport":
        table = _read_sas_transport(path, encoding or "cp1252")
    else:
        table = pd.read_sas(path, format="sas7bdat", encoding=encoding or "infer")
    check_shape(*table.shape)
    index_is_data = any(name is not None and name not in table for name in table.index.names)
    table = table.reset_index(drop=not index_is_data)
    names = [" ".join(str(name).split()) or f"column_{i + 1}" for i, name in enumerate(table)]
    return table.set_axis(made_unique(names, [""] * len(names), notes), axis=1)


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


def _read_stata(path: Path, notes: list[str]) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"), pd.read_stata(path, iterator=True) as reader:
        # pandas refuses value labels that repeat, so they are told apart before it applies them.
        for name, labels in reader.value_labels().items():
            counts = Counter(labels.values())
            twins = {code: f"{text} ({code})" for code, text in labels.items() if counts[text] > 1}
            if twins:
                labels.update(twins)
                notes.append(f"Repeated labels of {name!r} became {quoted(twins.values(), 4)}.")
        table = reader.read()
    for name, column in table.select_dtypes("category").items():
        # Numbers of which only some are labelled (999 "Refused") are not a factor.
        if not all(isinstance(level, str) for level in column.cat.categories):
            table[name] = column.astype(object).map(str, na_action="ignore")
    return table
