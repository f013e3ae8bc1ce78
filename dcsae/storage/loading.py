"""From a saved file back to a fit."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dcsae import __version__
from dcsae.cloning.pymc_setup import restore
from dcsae.cloning.result import Result
from dcsae.errors import InputError, warn
from dcsae.models.clone import ClonedFit
from dcsae.models.fay_herriot import FayHerriot
from dcsae.models.fit import Fit
from dcsae.models.functional import Functional
from dcsae.models.model import Model
from dcsae.models.rao_yu import RaoYu
from dcsae.storage import layout
from dcsae.storage.reading import read
from dcsae.storage.values import decode
from dcsae.table.prepare import SavedTable

_ROUNDING = 1e-9  # by which a fingerprint may differ between machines, relative to its size
_MODELS: dict[str, Any] = {kind.__name__: kind for kind in (Model, RaoYu, FayHerriot, Functional)}


def load(path: str | os.PathLike[str], model: Any = None) -> Fit:
    """Read a fit that was written by ``fit.save`` or by ``dcsae fit``.

    Nothing is refitted, and nothing in the file is run as code.

    Parameters
    ----------
    path
        The netCDF file.
    model : pymc.Model, optional
        For a fit made by `dcsae.clone`: the model that was cloned, with the same data.

    Returns
    -------
    Fit
        For a built-in model, with its model and data, ready to predict. For a fit made by
        `dcsae.clone`, with the estimates, diagnostics and draws; given its model, with all else.

    Raises
    ------
    InputError
        If the file is not a saved fit, is damaged, needs a newer dcsae, or is of another model.

    Warns
    -----
    UserWarning
        If the release that wrote the file had another default predictor.
    """
    try:
        result, described, table = read(Path(path).expanduser())
        if described is None:
            return Fit(result) if model is None else ClonedFit(result, restore(result, model))
        if model is not None:
            raise InputError("it holds its own model. Leave out model=.")
        return _rebuild(result, described, table)
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from error


def _rebuild(result: Result, described: dict[str, Any], table: SavedTable | None) -> Fit:
    """The model goes through its ordinary constructor, which takes a saved table as its table."""
    if described["kind"] not in _MODELS:
        raise InputError(f"this dcsae has no model {described['kind']!r}. Upgrade dcsae.")
    try:
        arguments = {name: decode(value) for name, value in described["arguments"].items()}
        model = _MODELS[described["kind"]](table=table, **arguments)
    except (KeyError, TypeError) as error:
        raise InputError(f"its model has a setting that this dcsae lacks ({error}).") from error
    saved, found = np.array(described["fingerprint"]), layout.fingerprint(model.structure.panel)
    if saved.shape != found.shape or (np.abs(saved - found) > _ROUNDING * saved[1]).any():
        raise InputError(
            "its table no longer gives the numbers that were fitted. Rerun the fit from the data."
        )
    if tuple(model.structure.layout.names) != tuple(result.names):
        raise InputError("its parts now name their parameters otherwise. Fit it again.")
    model.structure.panel = replace(model.structure.panel, notes=tuple(described["notes"]))
    fit = model.with_result(result)
    if described.get("borders") is not None:
        fit = fit.with_borders(np.array(described["borders"], dtype=np.int64).reshape(-1, 2))
    if described.get("height") is not None:
        height = decode(described["height"])
        if not np.isclose(layout.height(fit.predictor), height, rtol=1e-6, atol=1e-4):
            raise InputError("your own part's class has changed since it was fitted. Fit it again.")
    if note := _changed_predictions(described["written_by"]):
        fit.description = replace(fit.description, cautions=(note,))
        warn(note)
    return fit


def _changed_predictions(written_by: str) -> str:
    if tuple(map(int, re.findall(r"[0-9]+", written_by)[:2])) >= layout.PREDICTS_ALIKE_SINCE:
        return ""
    return (
        f"This fit was saved by dcsae {written_by}, whose default predictor differs from that of "
        f"dcsae {__version__}. The parameters and the plug-in predictions are as they were. The "
        "default predictions, and all that is derived from them, will differ from any published "
        "then: a little for most tables, and greatly for rare events, where those could be wrong."
    )
