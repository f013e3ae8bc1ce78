"""The covariates whose Euclidean distance says how alike two areas are."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from dcsae.arrays import Floats
from dcsae.columns.labels import encode
from dcsae.columns.names import quoted
from dcsae.columns.rows import Rows
from dcsae.errors import InputError
from dcsae.table.expressions import Evaluator
from dcsae.table.factors import is_factor
from dcsae.table.panel import Panel

_MOST_LEVELS = 50  # each is a dimension, and the search for neighbours slows with their number


def features(
    panel: Panel, columns: Sequence[str] | None, standardize: bool
) -> tuple[Floats, list[str]]:
    """Every area's coordinates, and the covariates' names.

    Without ``columns`` they are the formula's numeric covariates. A factor among ``columns`` gives
    an indicator for each level, which is never standardised.
    """
    evaluator = panel.evaluator()
    formula, rows = evaluator.formula, evaluator.rows
    if columns is None:
        blocks = _of_formula(evaluator)
    else:
        names = [rows.find(name, "cluster_on") for name in columns]
        if response := set(names) & set(formula.columns_in(formula.response)):
            raise InputError(
                f"Areas cannot be clustered on the response {quoted(response)}: the variances "
                "and intervals would be biased. Use covariates."
            )
        blocks = {name: _of_column(rows, name) for name in names}
    if not blocks:
        raise InputError(
            "The formula has no numeric covariate to cluster the areas on. Name some columns "
            "with cluster_on= (--cluster-on), or give the clusters as a column."
        )
    if standardize:
        blocks = {name: _standardized(values, panel) for name, values in blocks.items()}
    points = np.column_stack(list(blocks.values()))
    # A power of two loses no digit, and keeps squared distances from overflowing.
    return np.ldexp(points, -np.frexp(np.abs(points).max())[1]), list(blocks)


def _of_formula(evaluator: Evaluator) -> dict[str, Floats]:
    formula, blocks = evaluator.formula, {}
    for expression in dict.fromkeys(chain(*formula.terms)):
        variable = evaluator.variable(expression)
        if variable.is_factor:
            continue
        if variable.values.shape[1] == 1:
            blocks[variable.name] = variable.values[:, 0].astype(float)
        else:  # a spline or polynomial basis stands for its column
            blocks |= {
                name: evaluator.rows.numbers(name) for name in formula.columns_in(expression)
            }
    return blocks


def _of_column(rows: Rows, name: str) -> Floats:
    series = rows.table[name]
    advice = "Every area needs it, sampled or not, to be given a cluster."
    rows.refuse(series.isna().to_numpy(), f"The covariate {name!r} is missing", advice)
    if not is_factor(rows, name, []):
        return rows.numbers(name)
    codes, levels = encode(rows, series, name)
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"Cannot cluster on {name!r}: it is a factor with {len(levels):,} levels, and the "
            f"limit is {_MOST_LEVELS}."
        )
    return np.eye(len(levels))[codes]


def _standardized(values: Floats, panel: Panel) -> Floats:
    if values.ndim == 2:
        return values
    values = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
    sampled = np.sort(values[panel.sampled])
    if sampled[-1] - sampled[0] <= 1e-13:
        return np.zeros(len(values))
    return (values - sampled.mean()) / sampled.std()
