"""Writing a fit to a netCDF file."""

import io
import json
import os
import secrets
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from dcsae import __version__
from dcsae.cloning.result import Result
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.models.fit import Fit
from dcsae.models.model_fit import ModelFit
from dcsae.parts import has_users_code
from dcsae.storage import layout
from dcsae.storage.values import encode, encode_column
from dcsae.table.neighbours import labelled_pairs


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write `fit` to `path`, which holds either its earlier contents or the whole new file."""
    contents = io.BytesIO()
    with h5netcdf.File(contents, "w") as file:
        file.attrs.update(
            {"format": layout.FORMAT, "format_version": layout.VERSION, "written_by": __version__}
        )
        record = _write_result(file, fit.result)
        record["model"] = _write_model(file, fit) if isinstance(fit, ModelFit) else None
        text = json.dumps(record, allow_nan=False, separators=(",", ":"))
        _put(file, "record", ("record_byte",), np.frombuffer(text.encode("ascii"), np.uint8))
    write_atomically(Path(path).expanduser(), contents.getvalue(), "save the fit")


def _put(group: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> None:
    for dimension, length in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = length
    # The checksum turns a damaged file into an error instead of a wrong number.
    filters = {"fletcher32": True, "compression": "gzip", "compression_opts": 1}
    group.create_variable(name, dimensions, data=values, **(filters if values.size else {}))


def _write_result(file: Any, result: Result) -> dict[str, Any]:
    for name in layout.VECTORS:
        _put(file, name, ("parameter",), getattr(result, name))
    _put(file, "covariance", ("parameter", "other_parameter"), result.covariance)
    _put(file, "point", ("coordinate",), result.point)
    # For other software. `load` takes the names from the record, which has a checksum.
    names = np.array([name.replace("\0", "") for name in result.names], h5py.string_dtype())
    file.create_variable("parameter", ("parameter",), data=names)
    for number, rung in enumerate(result.rungs):
        group = file.create_group(f"rung_{number}")
        _put(group, "draws", ("chain", "draw", "parameter"), rung.draws)
        _put(group, "mean", ("parameter",), rung.mean)
        _put(group, "covariance", ("parameter", "other_parameter"), rung.covariance)
    rungs = [{"clones": int(r.clones), "divergences": int(r.divergences)} for r in result.rungs]
    return {name: encode(getattr(result, name)) for name in layout.FACTS} | {"rungs": rungs}


def _write_model(file: Any, fit: ModelFit) -> dict[str, Any]:
    if not fit.description.kind:
        raise InputError(f"{fit.description.heading} cannot be saved: it is not a built-in model.")
    panel, arguments = fit.panel, dict(fit.description.arguments)
    if arguments.get("covariance") is not None:
        names = map(show, panel.area_labels.tolist())
        matrices = (panel.given or panel).covariance or ()
        arguments["covariance"] = dict(zip(names, matrices, strict=True))
    if panel.neighbours is not None:
        arguments["neighbours"] = labelled_pairs(panel.neighbours, panel.area_labels)
    group, columns, back = file.create_group("table"), [], np.argsort(panel.source_row)
    _put(group, "design", ("row", "term"), panel.design[back])
    _put(group, "size", ("row",), panel.size[back])
    lines, index = encode_column(panel.source_index[back].to_flat_index().to_series())
    _put(group, "index", ("row",), lines)
    for number, (name, column) in enumerate(panel.in_source_order(panel.table).items()):
        values, description = encode_column(column)
        _put(group, f"column_{number}", ("row",), values)
        columns.append({"name": name, **description})
    parts = [panel.family, *arguments.get("effects", ())]
    own_parts = any(map(has_users_code, parts))
    try:
        arguments = {name: encode(value) for name, value in arguments.items()}
    except TypeError as error:
        raise InputError(f"A part's settings must be plain data to be saved: {error}.") from error
    return {
        "kind": fit.description.kind,
        "arguments": arguments,
        "columns": columns,
        "index": {"name": encode(panel.source_index.name), **index},
        "terms": list(panel.terms),
        "notes": list(panel.notes),
        "remarks": list(panel.remarks),
        "doubts": [[d.text, np.packbits(d.rows[back]).tobytes().hex()] for d in panel.doubts],
        "borders": None if fit.borders is None else fit.borders.tolist(),
        "read_as": panel.read_as,
        "fingerprint": layout.fingerprint(panel).tolist(),
        "height": encode(layout.height(fit.predictor)) if own_parts else None,
    }


def write_atomically(path: Path, contents: bytes, action: str) -> None:
    """Replace `path` whole or not at all. `action` names the task in an error."""
    path = path.resolve()
    partial = path.parent / f".dcsae-{secrets.token_hex(8)}.partial"
    try:
        try:
            with partial.open("xb") as file:
                if path.is_file():  # the file holds the data, so it stays as private as it was
                    partial.chmod(path.stat().st_mode)
                file.write(contents)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot {action} as {path}: {error.strerror}.") from error
