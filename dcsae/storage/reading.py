"""Reading a fit from a netCDF file."""

import io
import json
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd

from dcsae import __version__
from dcsae.cloning.result import Result
from dcsae.cloning.target import Rung
from dcsae.columns.findings import Doubt
from dcsae.columns.provenance import Provenance, noted
from dcsae.errors import InputError
from dcsae.storage import layout
from dcsae.storage.values import decode, decode_column
from dcsae.table.prepare import SavedTable

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NOT_A_FIT = "it is not a fit saved by dcsae."


def read(path: Path) -> tuple[Result, dict[str, Any] | None, SavedTable | None]:
    """Return the result and, for a small area model, its record and its table."""
    try:
        with path.open("rb") as source:
            start = source.read(len(_HDF5_SIGNATURE))
            if not _HDF5_SIGNATURE.startswith(start):
                raise InputError(_NOT_A_FIT)
            contents = io.BytesIO(start + source.read())
    except OSError as error:
        raise InputError(f"{error.strerror}.") from error
    try:
        with h5netcdf.File(contents, "r", phony_dims="access") as file:
            _check_format(file.attrs)
            record = json.loads(file["record"][...].tobytes())
            described = record["model"]
            if described is None:
                return _read_result(file, record), None, None
            described["written_by"] = str(file.attrs.get("written_by", ""))
            return _read_result(file, record), described, _read_table(file["table"], described)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage with errors of many kinds
        raise InputError(
            "it is truncated or damaged. Copy it again from its source, or rerun the fit."
        ) from error


def _check_format(attributes: Any) -> None:
    if "format" not in attributes or str(attributes["format"]) != layout.FORMAT:
        raise InputError(_NOT_A_FIT)
    if (version := int(attributes["format_version"])) > layout.VERSION:
        raise InputError(
            f"it has format version {version}, from dcsae {attributes.get('written_by')}, and this "
            f"dcsae ({__version__}) reads up to version {layout.VERSION}. Upgrade dcsae."
        )


def _read_result(file: Any, record: dict[str, Any]) -> Result:
    def arrays(group: Any, *names: str) -> dict[str, Any]:
        return {name: np.array(group[name][...], dtype=np.float64) for name in names}

    rungs = tuple(
        Rung(
            clones=rung["clones"],
            divergences=rung["divergences"],
            **arrays(file[f"rung_{number}"], "draws", "mean", "covariance"),
        )
        for number, rung in enumerate(record["rungs"])
    )
    # A fact added in a later release is absent from older files, and takes its default.
    facts = {name: decode(record[name]) for name in layout.FACTS if name in record}
    return Result(rungs=rungs, **facts, **arrays(file, *layout.VECTORS, "covariance", "point"))


def _read_table(group: Any, described: dict[str, Any]) -> SavedTable:
    columns = described["columns"]
    decoded = [decode_column(group[f"column_{i}"][...], c) for i, c in enumerate(columns)]
    table = pd.concat(decoded, axis=1).set_axis([column["name"] for column in columns], axis=1)
    if not (index := described.get("index")):  # since version 2
        return SavedTable(table, read_as=1)
    labels = decode_column(group["index"][...], index)
    table.index = pd.Index(labels, tupleize_cols=False).rename(decode(index["name"]))
    doubts = [
        Doubt(text, np.unpackbits(np.frombuffer(bytes.fromhex(rows), np.uint8))[: len(table)] > 0)
        for text, rows in described["doubts"]
    ]
    design = np.array(group["design"][...], dtype=np.float64), described["terms"]
    table = noted(table, Provenance(remarks=tuple(described["remarks"])))
    return SavedTable(table, described["read_as"], design, doubts, np.array(group["size"][...]))
