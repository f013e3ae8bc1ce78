"""The report's map: outlines once, and a colour class for every area and time."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from dcsae.arrays import Floats, Ints
from dcsae.files.boundaries import Shapes
from dcsae.plots.estimates import Estimates
from dcsae.plots.maps import NO_VALUE, outlines_of
from dcsae.report import tables
from dcsae.report.blocks import Layer, OutlineMap

_GRID = 2000  # along the longer side; outlines are rounded to it
_SIDES = {"Clearly below": "#3b83bd", "Unclear": "#f4f1ea", "Clearly above": "#d1602a"}


def outline_map(estimates: Estimates, shapes: Shapes, side: Ints, decimals: int) -> OutlineMap:
    """All times share one scale of colours, so that they can be compared."""
    outlines, size = outlines_of(shapes.geometry)
    corners = np.concatenate([np.asarray(path.vertices) for path in outlines])
    origin = np.array([corners[:, 0].min(), corners[:, 1].max()])
    scale = np.array([1.0, -1.0]) * _GRID / (size.max() or 1.0)
    values, times = estimates["estimate"], estimates.times
    breaks = _breaks(values, times.of_row)
    colours = map(to_hex, colormaps["YlGnBu"](np.linspace(0.06, 0.94, len(breaks) + 1)))
    # A break is a round number, and needs no more decimals than tell it from the next.
    needed = (d for d in range(decimals) if np.allclose(breaks, breaks.round(d), atol=0.0))
    ends = tables.aligned(breaks, next(needed, decimals))
    between = (f"{low} to {high}" for low, high in pairwise(ends))
    names = [f"Under {ends[0]}", *between, f"{ends[-1]} or more"]

    def layer(title: str, legend: dict[str, str], of_row: Ints) -> Layer:
        classes = np.full((len(times.labels), len(estimates.areas) + 1), len(legend))
        classes[times.of_row, estimates.panel.area] = of_row
        shown = classes[:, shapes.area]  # the last column is for shapes without an area
        legend = legend | ({"No estimate": NO_VALUE} if (shown == len(legend)).any() else {})
        return Layer(title, legend, ["".join(f"{k:x}" for k in row) for row in shown.tolist()])

    quantity = estimates.quantity
    return OutlineMap(
        [_path_data(path, origin, scale) for path in outlines],
        np.ceil(size * np.abs(scale)).astype(int).tolist(),
        shapes.area.tolist(),
        times.labels,
        estimates.last_sampled,
        [
            layer(
                quantity[:1].upper() + quantity[1:],
                dict(zip(names, colours, strict=True)),
                np.searchsorted(breaks, values, side="right"),
            ),
            layer("Against the overall figure", _SIDES, side + 1),
        ],
    )


def _breaks(values: Floats, time: Ints) -> Floats:
    """Round numbers. Among many values, a few extreme ones would take up most of the colours."""
    by_time = pd.Series(values).groupby(time)
    low, high = by_time.quantile(0.02).min(), by_time.quantile(0.98).max()
    ticks = np.asarray(MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    inside = ticks[(ticks > low) & (ticks < high)]
    return inside if len(inside) else np.array([high])


def _path_data(path: Path, origin: Floats, scale: Floats) -> str:
    points = np.rint((np.asarray(path.vertices) - origin) * scale).astype(int)
    rings = np.split(points, np.flatnonzero(np.asarray(path.codes) == Path.MOVETO)[1:])
    parts = []
    for ring in (ring for ring in rings if len(ring)):
        steps = np.diff(ring[:-1], axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())) or "0 0"
        parts.append(f"M{ring[0, 0]} {ring[0, 1]}l{moves}z")
    return "".join(parts).replace(" -", "-")
