"""A map of the predictions, from the user's own boundaries."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dcsae.arrays import Floats
from dcsae.errors import warn
from dcsae.files.boundaries import Shapes
from dcsae.models.fit import Fit
from dcsae.plots.canvas import Plot, Style, figure_of
from dcsae.plots.choices import disclosures, positions
from dcsae.plots.estimates import Estimates, area_fit
from dcsae.plots.text import plain

NO_VALUE = "#d5d9de"
_TITLES = {
    "estimate": "Estimates",
    "direct": "Direct estimates",
    "cv": "Coefficient of variation",
    "mspe": "Mean squared prediction error",
}


def area_map(
    fit: Fit,
    boundaries: Any,
    predictions: pd.DataFrame | None = None,
    *,
    key: str | None = None,
    time: Any = None,
    column: str = "estimate",
) -> Figure:
    """Colour each area on a map. This needs geopandas.

    Parameters
    ----------
    fit : Fit
        Of a built-in model, or from ``for_areas``.
    boundaries : path or GeoDataFrame
        Polygons, in any local file that geopandas reads.
    predictions : DataFrame, optional
        From ``fit.predict(...)``, to choose the method, level or units.
    key : str, optional
        The boundaries' column of area codes. By default, the one that matches the areas.
    time : optional
        One of the table's times. By default, the last with a sample.
    column : str
        Any column of numbers in the predictions, such as ``"cv"``.

    Returns
    -------
    matplotlib.figure.Figure

    Warns
    -----
    UserWarning
        Naming the areas that have no shape, and the shapes that have no area.
    """
    shapes = area_fit(fit).panel.shapes(boundaries, key)
    chart = map_chart(Estimates.of(fit, predictions), shapes, time, column)
    for mismatch in shapes.mismatches:
        warn(mismatch)
    return figure_of([chart], 1, [*shapes.mismatches, *shapes.notes, *disclosures(fit)])


def map_chart(
    estimates: Estimates, shapes: Shapes, time: Any = None, column: str = "estimate"
) -> Plot:
    numeric = estimates.table.select_dtypes("number").columns.difference(["area", "time"])
    positions([column], list(map(str, numeric)), "column of numbers")
    rows, label = estimates.rows_at(time)
    by_area = np.full(len(estimates.areas) + 1, np.nan)  # the last is for shapes without an area
    by_area[estimates.panel.area[rows]] = estimates[column][rows]
    outlines, (width, height) = outlines_of(shapes.geometry)
    in_units = column in ("estimate", "direct", "lower", "upper")
    legend = (
        estimates.quantity if in_units else column.upper() if column in ("cv", "mspe") else column
    )
    return Plot(
        _TITLES.get(column, column) + (f" in {label}" if label else ""),
        partial(_draw_map, outlines, by_area[shapes.area], legend, column),
        width=5.5,
        height=1.2 + float(np.clip(5.2 * height / (width or 1.0), 2.0, 5.5)),
    )


def outlines_of(geometry: Any) -> tuple[list[Path], Floats]:
    """Each shape as a path with equal scales on both axes, and the size of them all."""
    from shapely import get_coordinates, get_parts
    from shapely.geometry.polygon import orient

    points = get_coordinates(geometry.to_numpy())
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    in_range = west >= -180.5 and east <= 360.0 and south >= -90.5 and north <= 90.5
    in_degrees = in_range if geometry.crs is None else geometry.crs.is_geographic
    # Alaska, Fiji and New Zealand lie on both sides of the 180th meridian.
    wraps = in_degrees and np.ptp(points[:, 0] % 360.0) < 0.6 * (east - west)
    squeeze = np.cos(np.radians(0.5 * (south + north))) if in_degrees else 1.0

    def placed(ring: Any) -> Floats:
        x, y = get_coordinates(ring).T
        return np.column_stack([squeeze * (x % 360.0 if wraps else x), y])

    size = np.ptp(placed(geometry.to_numpy()), axis=0)
    outlines = []
    for shape in geometry.simplify(size.max() / 2000.0):
        parts = [orient(part) for part in get_parts(shape) if not part.is_empty]
        rings = [ring for part in parts for ring in (part.exterior, *part.interiors)]
        outlines.append(Path.make_compound_path(*(Path(placed(r), closed=True) for r in rings)))
    return outlines, size


def _draw_map(outlines: list[Path], values: Floats, legend: str, column: str, axes: Axes) -> None:
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    # Among many areas, a few extreme ones would take up most of the colours.
    trimmed = len(known) > 100 and np.ptp(np.quantile(known, [0.02, 0.98])) > 0.0
    low, high = np.quantile(known, [0.02, 0.98] if trimmed else [0.0, 1.0])
    shapes = PathCollection(
        outlines,
        cmap="Oranges" if column in ("cv", "mspe") else "YlGnBu",
        norm=Normalize(low, high),
        edgecolors="#52606d",
        linewidths=0.35 if len(outlines) < 500 else 0.08,
        rasterized=sum(map(len, outlines)) > 5000,
    )
    shapes.set_array(np.ma.masked_invalid(values))
    shapes.set_cmap(shapes.get_cmap().with_extremes(bad=NO_VALUE))
    axes.add_collection(shapes, autolim=False)
    axes.update_datalim(np.concatenate([np.asarray(path.vertices) for path in outlines]))
    axes.margins(0.01)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    options: Style = {"location": "bottom", "shrink": 0.8, "aspect": 30, "pad": 0.02}
    bar = axes.figure.colorbar(shapes, ax=axes, extend="both" if trimmed else "neither", **options)
    bar.locator = MaxNLocator(4)
    bar.set_label(plain(legend, 50))
    if column in ("cv", "exceedance"):
        bar.formatter = PercentFormatter(1.0)
    if not np.isfinite(values).all():
        place: Style = {"loc": "lower left", "bbox_to_anchor": (0.0, 1.0), "borderaxespad": 0.1}
        bar.ax.legend([Patch(color=NO_VALUE)], ["No value"], **place)
