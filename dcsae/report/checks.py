"""The model checks, with a plain reading of each."""

import numpy as np

from dcsae.files.boundaries import Shapes
from dcsae.plots.checks import comparison_charts, residual_charts
from dcsae.plots.estimates import Estimates, model_fit
from dcsae.plots.maps import map_chart
from dcsae.report.blocks import Block, Section
from dcsae.report.edition import Edition
from dcsae.report.pictures import pictures
from dcsae.report.tables import NOTHING, percentage, rounded, short_table, text_column
from dcsae.report.words import counted

_NOT_RUN = (
    "None was run: this fit has no residuals, its predictions were not audited, and it was not "
    "validated on held-out data. Convergence alone does not show that a model is right."
)


def check_section(estimates: Estimates, shapes: Shapes | None, edition: Edition) -> Section:
    """What the fit's checks found, or that it has none; and a map of the precision."""
    is_checked = bool(estimates.fit.review.findings)
    blocks = _check_blocks(estimates, edition) if is_checked else [Block(text=[_NOT_RUN])]
    if shapes is not None:
        # A CV means nothing where the estimates pass through 0.
        column = "cv" if (estimates["estimate"] > 0.0).all() else "mspe"
        chart = map_chart(estimates, shapes, column=column)
        blocks.append(Block("Precision", [], pictures([chart]), notes=shapes.notes))
    return Section("checks", "Model checks", blocks)


def _check_blocks(estimates: Estimates, edition: Edition) -> list[Block]:
    """The charts show single rows, so they are left out where counts are masked."""
    measures, shows_rows = model_fit(estimates.fit).model_checks(estimates.rows), not edition.mask
    found, outliers = estimates.fit.review.findings, int(estimates.fit.review.outliers.sum())
    text = (
        "If the model describes the data, the standardised residuals are standard Normal: they "
        "follow the line of the QQ plot, show no pattern, and about 5% lie beyond ±1.96. "
        f"Here {percentage(measures['share_beyond_1.96'])} do."
    )
    values = [
        NOTHING if np.isnan(one.value) else f"{round(one.value, 2) + 0.0:.2f}" for one in found
    ]
    readings = [
        "doubtful" if one.doubt else "too few data" if np.isnan(one.value) else "no concern"
        for one in found
    ]
    table = short_table(
        text_column("Residuals", [one.name for one in found], "name"),
        text_column("Found", values, "number"),
        text_column("Ideal", [one.ideal for one in found], "number"),
        text_column("Reading", readings, "flag"),
    )
    comparison = [
        "The model's estimates should scatter about the line of equality, drawn in from the "
        "extremes, and have the smaller standard errors."
    ]
    if np.isfinite(gain := measures["median_gain"]):
        comparison.append(
            f"The model is the more precise for {percentage(measures['share_gaining'])} of the "
            "direct estimates."
        )
        comparison.append(
            f"A typical one would need {rounded(gain, 2)} times its sample to match the model."
            if gain >= 1.1
            else "The typical gain is slight: the model adds little to the direct estimates."
        )
    notes = [edition.told(one.doubt, estimates.fit.panel).text for one in found if one.doubt]
    if outliers:
        notes.append(f"These figures leave out the {counted(outliers, 'outlier')} in the doubts.")
    residuals = residual_charts(estimates.fit, per=estimates.per) if shows_rows else []
    charts = comparison_charts(estimates) if shows_rows else []
    return [
        Block(text=[text], pictures=pictures(residuals)),
        Block(table=table, notes=notes),
        Block("Against the direct estimates", [" ".join(comparison)], pictures(charts)),
    ]
