"""The table of areas, and how to read the estimates in it."""

import pandas as pd

from dcsae.plots import areas
from dcsae.plots.estimates import Estimates, interval_name
from dcsae.report import tables
from dcsae.report.blocks import Block, Column, Section
from dcsae.report.edition import Edition
from dcsae.report.pictures import pictures
from dcsae.report.words import PREDICTORS


def interval_section(estimates: Estimates) -> Section:
    """The estimates of a fit that must not be published, without findings."""
    charts, notes = areas.interval_charts(estimates)
    return Section("estimates", "Estimates by area", [Block("", [], pictures(charts), notes=notes)])


def table_section(estimates: Estimates, standing: list[Column], edition: Edition) -> Section:
    table, notes = tables.area_table(estimates, standing)
    notes.append(
        f"Lower and upper are the ends of the {estimates.interval}. The standard error is the "
        "typical size of an estimate's error, and the CV is its share of the estimate."
    )
    if (limits := estimates.table.attrs.get("cv_limits")) is not None:
        caution, unreliable = (f"{100 * limit:.6g}%" for limit in limits)
        notes.append(
            f"A CV above {caution} calls for caution; above {unreliable} it is unreliable."
        )
    if edition.mask:
        notes.append(f"Direct figures that rest on a count below {edition.mask} are not shown.")
    block = Block(text=[f"Estimates: {estimates.quantity}."], table=table, notes=notes)
    return Section("areas", "Table of areas", [block])


def reading_section(estimates: Estimates, is_weighted: bool, edition: Edition) -> Section:
    stated, panel = estimates.table.attrs, estimates.panel
    level = f"{100 * stated.get('level', 0.95):.6g}"
    meant = "what a new count or sample will show" if stated.get("observed") else "the true value"
    others = "areas and times" if panel.time_column else "areas"
    facts = {
        "Estimate": "A small area's own figure swings widely by chance. So a statistical model "
        f"combines it with those of the other {others}. The "
        "less data an area has, the more its estimate leans on the others."
        + (" The estimates are benchmarked to known totals." if stated.get("benchmarked") else ""),
        "Interval": f"The range that should hold {meant} {level} times in 100, if the model is "
        f"right. {PREDICTORS.get(stated.get('method'), '')}",
        "Direct": "The figure from an area's own data alone.",
        "Overall": "All areas together, each counting by the size of its population or sample."
        if is_weighted
        else "The plain average of the areas. Large and small ones count alike.",
    }
    if not estimates.has_direct:
        del facts["Direct"]
    if "standard" in stated:
        facts["Standardised"] = (
            f"Each rate is what the area would have if its mix by "
            f"{', '.join(estimates.fit.panel.strata)} were a common one, so that areas can be "
            f"compared. {' '.join(stated.get('notes', ()))}"
        )
    if apart := [each.label for each in estimates.fit.panel.apart]:
        facts["Set apart"] = (
            "These differ so much from the rest that each level rests on its own data alone: "
            f"{'; '.join(apart)}."
        )
    facts["Causes"] = (
        "These figures say where and when values differ, and not why. Areas differ in who lives "
        f"there{'' if 'standard' in stated else ', such as in their ages'}."
    )
    facts |= {"Source": edition.source} if edition.source else {}
    return Section("reading", "How to read this", [Block(facts=facts)])


def variable_section(predictions: pd.DataFrame) -> Section:
    """The predictions from a user's own model."""
    text = f"Each variable's prediction, with its {interval_name(predictions)}."
    charts = areas.variable_charts(predictions)
    table = tables.result_table(predictions.rename_axis("variable").reset_index())
    return Section(
        "areas", "Predictions", [Block("", [text], pictures(charts)), Block(table=table)]
    )
