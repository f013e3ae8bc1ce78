"""Further tables, such as aggregates and changes, each with a line on what it holds."""

from collections.abc import Mapping

import pandas as pd

from dcsae.plots.estimates import Estimates, interval_name, quantity_name
from dcsae.report import tables
from dcsae.report.blocks import Block, Section

# The tables of the command line that a reader wants to see, by file stem.
TITLES = {
    "aggregates": "Groups of areas",
    "standardised_groups": "Standardised rates of groups",
    "forecasts": "Forecasts",
    "aggregate_forecasts": "Forecasts for groups of areas",
    "backtest": "Backtest",
    "changes": "Change in each area",
    "aggregate_changes": "Change in groups of areas",
    "benchmarked": "Benchmarked estimates",
    "validation": "Validation",
    "constancy": "Tests that a coefficient is constant over time",
}
_MEASURES = {"difference": "The end minus the start", "ratio": "The end divided by the start"}


def further_sections(
    frames: Mapping[str, pd.DataFrame], estimates: Estimates | None
) -> list[Section]:
    blocks, times = [], [] if estimates is None else estimates.times.labels
    for name, frame in frames.items():
        if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index()
        cut = f"The first {tables.MOST_ROWS:,} of {len(frame):,} rows are shown."
        if "periods" in frame.attrs:  # nothing in a later period has been sampled
            frame = frame.drop(columns=["direct", "sampled", "suppressed"], errors="ignore")
        blocks.append(
            Block(
                TITLES.get(name, str(name)),
                _description(frame, estimates),
                table=tables.result_table(frame.head(tables.MOST_ROWS), times),
                notes=[
                    *frame.attrs.get("notes", ()),
                    *([cut] if len(frame) > tables.MOST_ROWS else []),
                ],
            )
        )
    return [Section("further", "Further tables", blocks)] if blocks else []


def _description(frame: pd.DataFrame, estimates: Estimates | None) -> list[str]:
    """A table's units need not be those of the rest of the report."""
    stated = frame.attrs
    if {"origin", "areas_inside"} <= set(frame.columns):
        return [
            "The model was refitted to the data up to each origin, to forecast what was observed "
            f"at a later time. Lower and upper are the ends of the {interval_name(frame)}. The "
            "mean absolute error is that of the single areas."
        ]
    if estimates is None or "lower" not in frame or not {"per", "level"} <= set(stated):
        return []
    subject = quantity_name(estimates.fit, stated["per"])
    if stated.get("statistic") == "total":
        subject = f"the total over areas of weight times {subject}"
    elif stated.get("statistic") == "mean":
        subject = f"the weighted mean over areas of {subject}"
    opening = "Forecasts of" if "periods" in stated else "Estimates of"
    opening = f"{_MEASURES[stated['measure']]}, for" if "measure" in stated else opening
    return [f"{opening} {subject}. Lower and upper are the ends of the {interval_name(frame)}."]
