"""The areas, or single rows, that keep a level of their own."""

import re
from collections.abc import Iterable, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Bools
from dcsae.columns.labels import match_labels
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.table.panel import Apart, Panel


def set_apart(panel: Panel, wanted: Any) -> Panel:
    """Return the panel with what ``apart=`` names: areas, or tuples or texts of a row's labels."""
    if wanted is None or (isinstance(wanted, Sized) and len(wanted) == 0):
        return panel
    known = {each.label: each for depth in (3, 2, 1) for each in choices(panel, depth)}
    if isinstance(wanted, tuple) and len(wanted) > 1 and (whole := _as_text(wanted)) in known:
        raise InputError(
            f"apart={wanted!r} could mean several areas or one row. Give a list: {list(wanted)!r} "
            f"for the areas, or [{whole!r}] for the row."
        )
    is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    names = [_as_text(entry) for entry in (wanted if is_list else [wanted])]
    names = [name if name in known else re.sub(r"\s*,\s*", ", ", name) for name in names]
    found, entries = match_labels(list(known), names), list(known.values())
    if strays := [name for name, at in zip(names, found, strict=True) if at < 0]:
        area, row = choices(panel, 1)[0].label, choices(panel, 3)[0].label
        raise InputError(
            f"apart names {quoted(strays)}, which the table does not have. Give a label from "
            f"column {panel.area_column!r}, such as {area!r}"
            + (f", or the labels of one row, such as {row!r}." if row != area else ".")
        )
    panel = replace(panel, apart=tuple(entries[at] for at in np.unique(found)))
    for each, rows in zip(panel.apart, panel.rows_apart.T, strict=True):
        if reason := why_not_apart(panel, rows):
            raise InputError(
                f"{each.label!r} cannot keep a level of its own, as {reason}. Take it out of "
                "apart= (--apart). If it spoils the fit, empty its response, and publish its "
                "direct figure in place of the prediction."
            )
    labels = quoted([each.label for each in panel.apart], len(panel.apart))
    note = f"Set apart, each with a level that is not drawn towards the others': {labels}."
    return replace(panel, notes=(*panel.notes, note))


def choices(panel: Panel, depth: int, rows: Any = slice(None)) -> list[Apart]:
    """Return the area of each of the rows; at depth 2 its area and time, and at 3 the row."""
    labels = panel.labels().iloc[rows]
    width = (1, 1 + (panel.time_column is not None), labels.shape[1])[depth - 1]
    codes = np.column_stack([panel.area, panel.period, panel.stratum])[rows, :depth]
    typed = labels.iloc[:, :width].astype(object).itertuples(index=False)
    pairs = zip(map(_as_text, typed), map(tuple, codes.tolist()), strict=True)
    return [Apart(label, key) for label, key in dict.fromkeys(pairs)]


def why_not_apart(panel: Panel, rows: Bools) -> str:
    """Say why the responses of some rows could not settle a level, or nothing if they can."""
    if not (seen := rows & panel.sampled).any():
        return "it has no response"
    (low, high), size = panel.bounds, panel.size[seen]
    if panel.family.is_normal:
        return "" if size.all() else "it is exact, and so keeps its value anyway"
    if not low[seen].any():
        return "it may have no event at all, which gives no finite level"
    return "" if (high[seen] < panel.family.most(size)).any() else "every trial may be an event"


def _as_text(labels: Any) -> str:
    return ", ".join(map(show, labels if isinstance(labels, tuple | list) else [labels]))
