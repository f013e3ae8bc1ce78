"""From unit records, such as people, to one row per area with a sampling variance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.labels import encode
from dcsae.columns.names import find_columns, quoted
from dcsae.columns.provenance import Provenance, noted, provenance_of
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.table.design import design_matrix
from dcsae.table.expressions import Evaluator
from dcsae.table.formula import parse_formula

SOURCES = ("pooled", "area", "one unit", "not positive")
_ADDED = ("sample_size", "variance", "variance_source")


def area_means(
    formula: str, units: pd.DataFrame, *, area: str | Sequence[str], variance: str = "pooled"
) -> pd.DataFrame:
    """Average unit records by area, and estimate the sampling variance of each mean.

    The units of an area are taken as a simple random sample of it; survey weights are not used.

    Parameters
    ----------
    formula
        The response and covariates of the units, such as ``"waist ~ bmi"``.
    units
        One row per unit.
    area
        The column that names a unit's area, or several columns whose combinations are the areas.
        Combinations are labelled in a new column, ``area``.
    variance : {"pooled", "area"}
        "pooled" divides one within-area variance of the regression residuals by each sample size.
        "area" gives each area its own: the variance of its responses less that of their fitted
        values. Where that is not positive, or there is one unit, the regression's overall
        residual variance stands in. It is noisy in small areas, and makes intervals too short.

    Returns
    -------
    DataFrame
        One row per area: its label, every other column that is constant within areas, the means
        of the response and of each formula term, `sample_size`, `variance`, and
        `variance_source` ("pooled", "area", "one unit" or "not positive").
    """
    if variance not in ("pooled", "area"):
        raise InputError(f'variance must be "pooled" or "area", not {variance!r}.')
    if not isinstance(units, pd.DataFrame) or units.empty:
        raise InputError("The unit records must be a pandas DataFrame with at least one row.")
    notes, units = list(provenance_of(units).notes), pd.DataFrame(units).rename(columns=str)
    rows = Rows(units, find_columns(units.columns, area, "area"))
    keys = np.column_stack([encode(rows, units[key], key)[0] for key in rows.keys])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    index = index.ravel()

    parsed = parse_formula(formula, list(units.columns))
    evaluator = Evaluator(parsed, rows, np.ones(len(units), dtype=bool), notes)
    y, response = evaluator.response(), parsed.response_name
    rows.refuse(np.isnan(y), f"The response {response!r} is missing", "Remove these records.")
    design, terms = design_matrix(evaluator)
    # A fixed order of summation: the means must not depend on the rows' order, even by rounding.
    order = np.lexsort((y, *design.T, index))
    y, design, sorted_index, size = y[order], design[order], index[order], np.bincount(index)
    noise, source = sampling_variances(y, design, sorted_index, variance)

    headers = {parsed.display(short): header for short, header in parsed.columns.items()}
    means = {
        headers.get(term, term): np.bincount(sorted_index, column) / size
        for term, column in zip((response, *terms), (y, *design.T), strict=True)
        if term != "Intercept"
    }
    table = _area_columns(rows, index, first)
    if taken := [name for name in _ADDED if name in means or name in rows.keys]:
        raise InputError(f"The area table has its own column {quoted(taken)}. Rename yours.")
    table = table.drop(columns=[*means, *_ADDED], errors="ignore").assign(**means)
    table = table.assign(
        sample_size=size, variance=noise, variance_source=np.array(SOURCES)[source]
    )
    return noted(table, Provenance((*notes, _describe(variance, len(y), source))))


def sampling_variances(y: Floats, design: Floats, area: Ints, method: str) -> tuple[Floats, Ints]:
    """The variance of each area's mean, and its source as a position in `SOURCES`.

    The "area" method is equations 5.1 and 5.2 of Torkashvand, Jafari Jozani and Torabi (2017).
    """
    size = np.bincount(area)
    basis = np.linalg.qr(design)[0]
    fitted = basis @ (basis.T @ y)

    def squares_within(values: Floats) -> Floats:
        deviation = values - (np.bincount(area, values) / size)[area]
        return np.bincount(area, deviation**2).astype(float)

    if size.max() == 1:
        raise InputError(
            "Every area has a single unit, so sampling variances cannot be estimated. "
            "Check the area column."
        )
    pooled = squares_within(y - fitted).sum() / (len(y) - len(size))
    if min(pooled, squares_within(y).mean()) <= 1e-26 * np.mean(y**2):
        raise InputError(
            "The response does not vary within areas beyond its covariates, so sampling "
            "variances cannot be estimated. Is it already an area-level figure?"
        )
    if method == "pooled":
        return pooled / size, np.zeros(len(size), dtype=np.int64)
    overall = ((y - fitted) ** 2).sum() / (len(y) - design.shape[1])
    own = (squares_within(y) - squares_within(fitted)) / np.maximum(size - 1, 1)
    source = np.select([size == 1, own <= 1e-12 * overall], [2, 3], 1)
    return np.where(source == 1, own, overall) / size, source


def _area_columns(rows: Rows, index: Ints, first: Ints) -> pd.DataFrame:
    """The area's label, and the columns that describe areas rather than units."""
    units = rows.table.loc[:, ~rows.table.columns.duplicated(keep=False)]
    constant = [name for name in units if _is_constant_within(units[name], index, first)]
    table = units[list(dict.fromkeys([*rows.keys, *constant]))].take(first).reset_index(drop=True)
    if len(rows.keys) > 1:
        labels = [" / ".join(map(show, key)) for key in table[list(rows.keys)].to_numpy(object)]
        if "area" in rows.keys:
            raise InputError("Combined areas are labelled in a column 'area'. Rename yours.")
        table = table.drop(columns="area", errors="ignore")
        table.insert(0, "area", labels)
    return table


def _is_constant_within(column: pd.Series, index: Ints, first: Ints) -> bool:
    try:
        codes = pd.factorize(column)[0]
    except TypeError:  # lists and the like
        return False
    return bool((codes == codes[first][index]).all())


def _describe(method: str, n_units: int, source: Ints) -> str:
    start = f"Sampling variances were estimated from {n_units:,} unit records"
    if method == "pooled":
        return f"{start}, with one within-area variance for all areas."
    single, negative = np.bincount(source, minlength=4)[2:]
    return (
        f"{start}, area by area. The overall residual variance stands in for {single:,} areas of "
        f"one unit and {negative:,} whose own estimate was not positive. With few units per area "
        'these variances make intervals too short; variance="pooled" does not.'
    )
