"""Reading a boundary file, and matching its shapes to a table's areas."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.columns.labels import match_labels, note_loose_matches
from dcsae.columns.names import find_column, fold, quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError

_MOST_NAMED = 30


@dataclass(frozen=True, eq=False)
class Shapes:
    """Boundaries, matched to areas.

    Attributes
    ----------
    geometry : GeoSeries
    codes, area
        Each shape's code; and its area, or -1.
    mismatches : tuple of str
        The areas without a shape and the shapes without an area, in words.
    notes : tuple of str
        What was inferred.
    """

    geometry: Any
    codes: list[str]
    area: Ints
    mismatches: tuple[str, ...]
    notes: tuple[str, ...]

    def touching(self) -> Ints:
        """The pairs of shapes that share a point: both ways round, and each with itself."""
        return self.geometry.sindex.query(self.geometry, predicate="intersects").T

    def borders(self) -> Ints:
        """The pairs of areas that touch, each once with the lower number first."""
        pairs = self.area[self.touching()]
        return np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])], axis=0)


def match_boundaries(
    area_labels: pd.Index, area_column: str, boundaries: Any, key: str | None = None
) -> Shapes:
    """Match a file or GeoDataFrame by its column `key`; by default, the one that matches best."""
    frame, areas = _read(boundaries), list(map(show, area_labels.tolist()))
    columns = [name for name in frame.columns if name != frame.geometry.name]
    if key is not None:
        key = find_column(columns, key, "key of the boundaries")
    codes = {str(name): _codes(frame[name]) for name in columns if key in (None, str(name))}
    matches = {name: match_labels(areas, values) for name, values in codes.items()}
    column = _best_column(matches, codes, areas, area_column)
    area, labels = matches[column], codes[column]

    notes = [] if key else [f"Shapes were matched to areas by their column {column!r}."]
    notes += note_loose_matches(areas, labels, area)
    counts = np.bincount(area[area >= 0], minlength=len(areas))
    findings = {
        "Areas with no shape, so not on the map": [areas[i] for i in np.flatnonzero(counts == 0)],
        "Shapes with no area in the table": [labels[i] for i in np.flatnonzero(area < 0)],
        "Areas whose code is on several shapes": [areas[i] for i in np.flatnonzero(counts > 1)],
    }
    mismatches = tuple(
        f"{problem} ({len(names):,}): {quoted(names, _MOST_NAMED)}."
        for problem, names in findings.items()
        if names
    )
    return Shapes(frame.geometry, labels, area, mismatches, tuple(notes))


def _read(boundaries: Any) -> Any:
    try:
        import geopandas
    except ImportError:
        raise InputError(
            "Boundaries need geopandas, which the extra 'maps' installs: pip install geopandas"
        ) from None
    frame = boundaries
    if isinstance(boundaries, str | os.PathLike):
        # An absolute path that exists is never taken for a web address.
        if not os.path.exists(path := Path(boundaries).expanduser().absolute()):
            raise InputError(f"There is no boundary file {boundaries}.")
        is_parquet = path.suffix.lower() in (".parquet", ".geoparquet")
        try:
            frame = geopandas.read_parquet(path) if is_parquet else geopandas.read_file(path)
        except Exception as error:  # each of GDAL's drivers fails in its own way
            raise InputError(f"Cannot read the boundaries in {boundaries}: {error}") from error
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.active_geometry_name is None:
        raise InputError(
            "boundaries must be a GeoDataFrame or a file of polygons, such as GeoJSON, a "
            "GeoPackage or a shapefile."
        )
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    frame = frame[frame.geom_type.isin(["Polygon", "MultiPolygon"]) & ~frame.is_empty]
    if frame.empty:
        raise InputError("The boundaries hold no polygons.")
    return frame.reset_index(drop=True)


def _codes(column: Any) -> list[str]:
    pairs = zip(column.tolist(), column.isna(), strict=True)
    return ["" if missing else show(value) for value, missing in pairs]


def _best_column(
    matches: dict[str, Ints], codes: dict[str, list[str]], areas: list[str], area_column: str
) -> str:
    scores = {name: len(np.unique(area[area >= 0])) for name, area in matches.items()}
    if not any(scores.values()):
        seen = "; ".join(f"{name!r} has {quoted(codes[name], 3)}" for name in list(codes)[:8])
        raise InputError(
            f"No code in the boundaries matches the areas, which are {quoted(areas, 3)}. "
            f"In the boundaries, {seen or 'there is no column of codes'}."
        )
    # Row numbers match areas numbered from 1 as well as the true codes do, or a little better.
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    rivals = [name for name in ranked if 2 * scores[name] > scores[ranked[0]]]
    if namesakes := [name for name in rivals if fold(name) == fold(area_column)]:
        return namesakes[0]
    best = matches[rivals[0]]
    if any(((matches[name] != best) & (matches[name] >= 0)).any() for name in rivals):
        raise InputError(
            f"The areas' codes could be in any of the boundaries' columns {quoted(rivals)}. "
            f"Name one with key= (--boundary-key) or, for neighbours, rename it {area_column!r}."
        )
    return rivals[0]
