"""The annex's account of how the model did on a part of the data that it had not seen."""

import warnings

import pandas as pd

from dcsae.errors import InputError
from dcsae.plots.estimates import Estimates, model_fit
from dcsae.report.blocks import Block, Section
from dcsae.report.tables import NOTHING, percentage, short_table, text_column

_QUICK = 400.0  # a likelihood's cost, up to which five refits add about a second
_METHOD = (
    "Each count or estimate was split at random into two independent parts. The model was refitted "
    "to the first, and had to predict the second. An error ratio below 1 means that the model is "
    "nearer the truth than the direct estimates are."
)
_NOT_RUN = (
    "This model is slow to refit, so it was not validated on a part of its data. To add that, give "
    '--validate, or tables={"Validation": fit.validate()}.'
)


def is_validation(table: pd.DataFrame) -> bool:
    return {"repeat", "rows", "coverage", "mse_ratio", "status"} <= set(table.columns)


def validation_section(estimates: Estimates, tables: list[pd.DataFrame]) -> list[Section]:
    """Show the tables that were given; without one, validate now if that is quick."""
    fit = estimates.fit
    if not tables and not (fit.predictor and fit.result.is_sound):
        return []
    blocks = list(map(_block, tables)) or [Block(text=[_NOT_RUN])]
    if not tables and fit.predictor and fit.predictor.likelihood.cost <= _QUICK:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the table's notes repeat them
                level = estimates.table.attrs.get("level", 0.95)
                blocks = [_block(model_fit(fit).validate(level=level))]
        except InputError as error:
            blocks = [Block(text=[str(error)])]
    return [Section("validation", "Validation on held-out data", blocks)]


def _block(table: pd.DataFrame) -> Block:
    ratios = [NOTHING if pd.isna(ratio) else f"{ratio:.2f}" for ratio in table["mse_ratio"]]
    covered = [NOTHING if pd.isna(share) else percentage(share) for share in table["coverage"]]
    shown = short_table(
        text_column("Split", list(map(str, table["repeat"])), "name"),
        text_column("Rows", [f"{count:,}" for count in table["rows"]], "number"),
        text_column("Covered", covered, "number"),
        text_column("Error ratio", ratios, "number"),
        text_column("Refit", list(table["status"]), "flag"),
    )
    return Block(text=[_METHOD, " ".join(table.attrs.get("notes", ()))], table=shown)
