"""From the many forms in which neighbours are kept to pairs of labels."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.columns.findings import Findings
from dcsae.columns.labels import match_labels
from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.files.boundaries import match_boundaries
from dcsae.files.load import load_cells, load_text

Pairs = list[tuple[str, str]]  # a label that is paired with itself is known, if only as an island

_BOUNDARIES = (".fgb", ".geojson", ".geoparquet", ".gml", ".gpkg", ".json", ".kml", ".shp", ".zip")
_FORMS = (
    "Give the neighbours as two columns of labels with one pair in each row, a square table, a "
    "mapping from each label to a list of labels, a GAL file or a boundary file."
)


def listed_pairs(found: Findings, source: Any) -> Pairs:
    """Return the pairs as the source lists them."""
    column = found.rows.keys[0]
    areas = _texts(found.rows.table[column].drop_duplicates())
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    suffix = "" if path is None else path.suffix.lower()
    if suffix in _BOUNDARIES or hasattr(source, "active_geometry_name"):
        shapes = match_boundaries(pd.Index(areas), column, source)
        found.notes += shapes.notes
        return [(shapes.codes[a], shapes.codes[b]) for a, b in shapes.touching().tolist()]
    if path is not None and suffix in (".gal", ".gwt"):
        return _from_geoda(path, found.notes)
    if path is not None:
        return _from_cells(load_cells(path, found.notes), areas, found.notes)
    if isinstance(source, pd.DataFrame):
        if set(_texts(source.index)) == set(_texts(source.columns)):
            is_bare = isinstance(source.columns, pd.RangeIndex)
            source = source.to_numpy() if is_bare else source.reset_index(allow_duplicates=True)
        if isinstance(source, pd.DataFrame):
            cells = list(map(_texts, source.to_numpy(object)))
            if not isinstance(source.columns, pd.RangeIndex):
                cells.insert(0, _texts(source.columns))
            return _from_cells(cells, areas, found.notes)
    if isinstance(getattr(source, "neighbors", None), Mapping):  # libpysal's W and Graph
        found.notes.append("All neighbours count alike: the weights of libpysal are not used.")
        source = source.neighbors
    if isinstance(source, Mapping | pd.Series):
        lists = ((a, b if pd.api.types.is_list_like(b) else [b]) for a, b in source.items())
        return [(show(a), b or show(a)) for a, others in lists for b in _texts([a, *others])]
    if hasattr(source, "tocoo"):
        return _from_matrix(source, None, areas, found.notes)
    rows = np.asarray(source) if isinstance(source, np.ndarray) else source
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    if not all(map(pd.api.types.is_list_like, rows)) or len(set(map(len, rows))) > 1:
        raise InputError(f"Cannot use this {type(source).__name__} as neighbours. {_FORMS}")
    if len(rows) == len(areas) and np.shape(rows) == (len(rows),) * 2:
        matrix = np.asarray(rows)  # two or three columns of labels are square by accident
        if matrix.dtype.kind in "biuf" and (len(rows) > 3 or matrix.max() <= 1):
            return _from_matrix(matrix, None, areas, found.notes)
    return _from_cells(list(map(_texts, rows)), areas, found.notes, may_have_header=False)


def _texts(values: Iterable[Any]) -> list[str]:
    return ["" if pd.isna(value) is True else show(value).strip() for value in values]


def _numbers(cells: Any) -> Floats:
    """Weights, NaN for any text."""
    texts = pd.Series(np.ravel(cells), dtype=str).str.lower().str.replace(",", ".")
    numbers = pd.to_numeric(texts.replace({"true": "1", "false": "0"}), errors="coerce")
    return numbers.to_numpy(float).reshape(np.shape(cells))


def _from_cells(
    rows: list[list[str]], areas: list[str], notes: list[str], may_have_header: bool = True
) -> Pairs:
    if not rows:
        return []
    if len(rows[0]) == 1 and all(len(row[0].split()) == 2 for row in rows):
        rows = [row[0].split() for row in rows]
    cells = np.array(rows, dtype=object)
    (length, width), header, body = cells.shape, list(cells[0]), cells[1:]
    if length == width > 2 and sorted(set(header[1:])) == sorted(body[:, 0]):
        matrix = body[:, 1 + pd.Index(header[1:]).get_indexer(body[:, 0])]
        return _from_matrix(_numbers(np.where(matrix == "", "0", matrix)), body[:, 0], areas, notes)
    if width > 3 and length == width + 1 and len(set(header)) == width:
        return _from_matrix(_numbers(body), header, areas, notes)
    if width > 3 and length == width:
        return _from_matrix(_numbers(cells), None, areas, notes)
    if width > 2 and header[0] in ("", "row_names", "Unnamed: 0"):
        cells, header, width = cells[:, 1:], header[1:], width - 1
    if width not in (2, 3):
        raise InputError(f"The neighbours have the columns {quoted(header, 6)}. {_FORMS}")
    is_pair = (match_labels(areas, header[:2]) >= 0).any() or np.isin(header[:2], body[:, :2]).any()
    cells = cells[int(may_have_header and not is_pair) :]
    if (blank := (cells[:, 0] == "") & (cells[:, 1] != "")).any():
        raise InputError(f"The neighbours lack the first label beside {quoted(cells[blank, 1])}.")
    pairs = [(a, b or a) for a, b in cells[:, :2] if a]
    return pairs if width == 2 else _unweighted(pairs, _numbers(cells[cells[:, 0] != "", 2]), notes)


def _from_matrix(matrix: Any, labels: Any, areas: list[str], notes: list[str]) -> Pairs:
    from scipy.sparse import coo_array

    if labels is None:
        labels = areas
        notes.append(
            "The matrix of neighbours has no labels. Its rows are taken in the order in which the "
            f"areas first appear in the table: {quoted(areas, 3)}."
        )
    if matrix.shape != (len(labels),) * 2:
        raise InputError(
            f"The matrix of neighbours has the shape {matrix.shape}, for {len(labels):,} areas. "
            "Give its rows and columns the areas' labels, as in a DataFrame."
        )
    cells = coo_array(matrix, dtype=float)
    pairs = [(labels[a], labels[b]) for a, b in zip(cells.row, cells.col, strict=True)]
    return [(label, label) for label in labels] + _unweighted(pairs, cells.data, notes)


def _unweighted(pairs: Pairs, weights: Floats, notes: list[str]) -> Pairs:
    """Drop weights that say only yes or no. Others may be distances, between all areas."""
    used = (weights != 0.0) & np.array([a != b for a, b in pairs], dtype=bool)
    area, values = pd.factorize(np.array([a for a, _ in pairs], dtype=object))[0], weights[used]
    is_share = np.abs(values - 1.0 / np.bincount(area[used])[area[used]]) < 0.01
    if not (is_share.all() or ((values == values[0]) & (values > 0.0)).all()):
        odd = np.flatnonzero(used)[np.argmax(~is_share & (values != 1.0))]
        raise InputError(
            f"The neighbours have weights that are unequal or no numbers, such as {weights[odd]:g} "
            f"for {' and '.join(map(repr, pairs[odd]))}. All neighbours count alike in dcsae: give "
            "just the pairs that border on each other, in two columns, or weights of 0 and 1."
        )
    notes.append("The neighbours are the pairs whose weight is not 0, and they all count alike.")
    return [(a, b if keep else a) for (a, b), keep in zip(pairs, used, strict=True)]


def _from_geoda(path: Path, notes: list[str]) -> Pairs:
    """Both kinds start with the number of areas, alone or as in "0 88 ohio fips"."""
    first, _, rest = load_text(path, notes).strip().partition("\n")
    header, words, pairs = first.split(), iter(rest.split()), []
    try:
        total = int(header[1] if header[1:] else header[0])
        if path.suffix.lower() == ".gwt":
            notes.append(f"Every pair in {path.name} counts alike: its weights are not used.")
            lines = [line.split() for line in rest.splitlines() if line.strip()]
            return [(a, b) for a, b, _ in lines]
        for _ in range(total):
            area, count = next(words), int(next(words))
            pairs += [(area, area), *((area, next(words)) for _ in range(count))]
        if next(words, None) is None:
            return pairs
    except (IndexError, RuntimeError, StopIteration, ValueError):
        pass
    raise InputError(
        f"Cannot read {path}: its counts of areas and neighbours do not fit its labels"
        f"{f', near {pairs[-1][0]!r}' if pairs else ''}. If labels hold spaces, use a csv of pairs."
    )
