"""The sections about areas: their estimates and their table."""

import numpy as np
import pandas as pd

from dcsae.data.boundaries import Shapes
from dcsae.plots import areas
from dcsae.plots.estimates import Estimates, interval_name
from dcsae.plots.maps import map_chart
from dcsae.report import tables
from dcsae.report.blocks import Block, Section, pictures
from dcsae.report.words import PREDICTORS

_MOST_SERIES = 6


def key_figures(estimates: Estimates, checks: pd.Series) -> list[tuple[str, str, str]]:
    """The label, value and detail of each figure below the verdict."""
    rows, time = estimates.rows_at()
    values, when = estimates["estimate"][rows], f" in {time}" if time else ""
    decimals = tables.decimals_for(estimates["estimate"], np.sqrt(estimates["mspe"]))
    figures = []
    for word, row in (("Highest", rows[values.argmax()]), ("Lowest", rows[values.argmin()])):
        numbers = [estimates[name][row] for name in ("estimate", "lower", "upper")]
        estimate, lower, upper = tables.aligned(numbers, decimals)
        name = estimates.areas[estimates.panel.area[row]]
        if not any(map(str.isalpha, name)):
            name = f"{estimates.panel.area_column} {name}"
        detail = f"{name}; {estimates.interval} {lower} to {upper}"
        figures.append((f"{word} estimate{when}", estimate, detail))
    if _has_cv(estimates):
        typical = tables.percentage(float(np.median(estimates["cv"])))
        figures.append(("Median CV", typical, "Standard error as a share of the estimate"))
    if np.isfinite(gain := checks["median_gain"]):
        detail = "The direct estimate's variance divided by the model's"
        figures.append(("Median gain in precision", f"{gain:,.1f}\N{MULTIPLICATION SIGN}", detail))
    return figures


def _has_cv(estimates: Estimates) -> bool:
    """A CV means nothing where the estimates pass through 0."""
    return bool((estimates["estimate"] > 0.0).all())


def estimate_section(estimates: Estimates, shapes: Shapes | None) -> Section:
    attributes = estimates.table.attrs
    text = (
        f"Estimates of {estimates.quantity}, each with its {estimates.interval}. A direct estimate "
        "uses one area's own data alone; the model also draws on the other areas"
        f"{' and times' * (estimates.panel.time_column is not None)}. "
        f"{PREDICTORS.get(attributes.get('method'), '')}"
    )
    if attributes.get("benchmarked"):
        text += " The estimates are benchmarked to known totals."
    charts, notes = areas.interval_charts(estimates)
    notes.append("Areas whose intervals overlap widely may well be in the other order.")
    blocks = [Block(text=[text], pictures=pictures(charts), notes=notes)]
    if shapes is not None:
        columns = ("estimate", "cv" if _has_cv(estimates) else "mspe")
        maps = [map_chart(estimates, shapes, column=name) for name in columns]
        blocks.append(Block("Map", [], pictures(maps), notes=[*shapes.mismatches, *shapes.notes]))
    if len(estimates.times.labels) > 1:
        chosen = areas.spread_of_areas(estimates, _MOST_SERIES)
        text = (
            f"{len(chosen)} of the {len(estimates.areas):,} areas, from the lowest to the highest, "
            "each on its own scale. The table below draws any other."
        )
        series = pictures(areas.series_charts(estimates, chosen))
        blocks.append(Block("Over time", [text] * (len(chosen) < len(estimates.areas)), series))
    return Section("estimates", "Estimates by area", blocks)


def table_section(estimates: Estimates) -> Section:
    table, notes = tables.area_table(estimates)
    notes.append(
        f"Lower and upper are the ends of the {estimates.interval}. The standard error is the root "
        "of the mean squared prediction error, and the CV is its share of the estimate."
    )
    if (limits := estimates.table.attrs.get("cv_limits")) is not None:
        caution, unreliable = (f"{100 * limit:.6g}%" for limit in limits)
        notes.append(
            f"A CV above {caution} calls for caution; above {unreliable} it is unreliable."
        )
    block = Block(text=[f"Estimates of {estimates.quantity}."], table=table, notes=notes)
    return Section("areas", "Table of areas", [block])


def variable_section(predictions: pd.DataFrame) -> Section:
    """The predictions from a user's own model."""
    text = f"Each variable's prediction, with its {interval_name(predictions)}."
    charts = areas.variable_charts(predictions)
    table = tables.result_table(predictions.rename_axis("variable").reset_index())
    return Section(
        "areas", "Predictions", [Block("", [text], pictures(charts)), Block(table=table)]
    )
