"""Which of a table's areas border on which."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.columns.findings import Findings
from dcsae.columns.labels import match_labels, note_loose_matches
from dcsae.columns.names import fold, quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.files.neighbours import listed_pairs


def read_neighbours(found: Findings, source: Any, labels: pd.Index) -> Ints | None:
    """Return the pairs of area numbers, each once with the lower first, in sorted order."""
    if source is None:
        return None
    areas = np.array([show(label).strip() for label in labels.tolist()], dtype=object)
    positions, codes = pd.factorize(np.array(listed_pairs(found, source), dtype=object).ravel())
    area, positions = match_labels(list(areas), list(codes)), positions.reshape(-1, 2)
    listed, absent, strays = area[positions], np.delete(areas, area[area >= 0]), codes[area < 0]
    bordering = positions[(listed < 0) & (listed[:, ::-1] >= 0)]
    _refuse_mismatch(list(areas), list(codes), list(absent), list(codes[np.unique(bordering)]))

    listed = np.unique(listed[(listed >= 0).all(axis=1) & (listed[:, 0] != listed[:, 1])], axis=0)
    if not len(listed):
        raise InputError("The neighbours hold no pair of the table's areas.")
    pairs, first, ways = np.unique(np.sort(listed), axis=0, return_index=True, return_counts=True)
    one_sided = [" > ".join(pair) for pair in areas[listed[first[ways < ways.max()]]]]
    alone = np.delete(areas, pairs.ravel())
    named = {
        "Left out of the neighbours, because the table lacks them": strays,
        "Taken for islands, because the neighbours do not mention them": absent,
        "Islands, with no neighbour in the table": alone[~pd.Index(alone).isin(absent)],
        "Neighbours that were listed in one direction only, and are made mutual": one_sided,
    }
    found.notes += [f"The areas form {len(pairs):,} pairs of neighbours.", *_parts(pairs, areas)]
    found.notes += note_loose_matches(list(areas), list(codes), area)
    found.notes += [f"{what}: {quoted(names)}." for what, names in named.items() if len(names)]
    return pairs


def labelled_pairs(pairs: Ints, labels: pd.Index) -> list[list[str]]:
    """Plain data from which `read_neighbours` gets the same pairs. An island pairs with itself."""
    islands = np.delete(np.arange(len(labels)), pairs.ravel())
    areas = np.array(list(map(show, labels.tolist())), dtype=object)
    return areas[np.vstack([pairs, np.column_stack([islands, islands])])].tolist()


def _refuse_mismatch(
    areas: list[str], codes: list[str], absent: list[str], strays: list[str]
) -> None:
    """A misspelt area would be ``absent``, and among the ``strays`` that border on the table."""
    shifted = [{str(int(c) + step) for c in codes if c.isdecimal()} for step in (-1, 1)]
    if 2 * len(absent) > len(areas) or set(areas) in shifted:
        raise InputError(
            f"The neighbours are not labelled like the table's areas. They lack {quoted(absent, 4)}"
            f", and their own labels are {quoted(codes, 4) or 'none'}. Use the table's labels in "
            "both, and no row numbers."
        )
    spellings = {fold(stray): stray for stray in strays}
    for area in absent[:200]:
        ours = fold(area)
        alike = difflib.get_close_matches(ours, spellings, cutoff=0.8)
        alike += [s for s in spellings if s.startswith(f"{ours} ") or ours.startswith(f"{s} ")]
        # Codes that differ in their digits alone are all alike, and yet other areas'.
        for theirs in (s for s in alike if re.sub(r"\d+", "0", s) != re.sub(r"\d+", "0", ours)):
            raise InputError(
                f"The neighbours lack {quoted(absent)}, and have {spellings[theirs]!r} where the "
                f"table has {area!r}. Spell them alike or, if {area!r} is an island, list it as "
                "its own neighbour."
            )


def _parts(pairs: Ints, areas: np.ndarray) -> Iterator[str]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(areas),) * 2)
    part = connected_components(graph, directed=False)[1]
    _, first, sizes = np.unique(part, return_index=True, return_counts=True)
    if len(parts := [k for k in np.argsort(-sizes, kind="stable") if sizes[k] > 1]) > 1:
        told = "; ".join(f"{sizes[k]:,} areas with {areas[first[k]]!r}" for k in parts[:6])
        more = "; and smaller ones" if len(parts) > 6 else ""
        yield f"The map falls into {len(parts):,} parts that do not touch: {told}{more}."
