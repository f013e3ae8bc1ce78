"""Predictions for periods after the table's last."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.publishing.aggregates import aggregate, unshared_periods
from dcsae.publishing.area_inference import AreaInference
from dcsae.table.later import extend

_SIZES = ("trials", "exposure", "variance", "se", "moe", "lower", "upper", "effective_size")


def forecast(
    fit: AreaInference, periods: int = 1, *, table: pd.DataFrame | None = None, **options: Any
) -> pd.DataFrame:
    """Predict every area, or groups of areas, in the periods after the table's last.

    Nothing is refitted: the result is that of adding rows without a response to the table.

    Parameters
    ----------
    periods : int
        How many.
    table : DataFrame, optional
        Later values of covariates and sizes, by area and time or by one of them. Without it, a
        column that follows a trend or a cycle common to all areas is continued, and any other
        keeps each area's last value.
    **options
        Those of `predict`, such as ``per``, ``level`` and ``observed``. With ``by``, ``weights``
        or ``statistic``, those of `aggregate`.

    Returns
    -------
    DataFrame
        The columns of `predict` or `aggregate`, for the later periods alone. ``attrs["notes"]``
        says what was assumed.

    Warns
    -----
    UserWarning
        If a column that changes over time keeps its last value, or if the model has no effect in
        time that all areas share.
    """
    arguments, structure = fit.description.arguments, fit.predictor.structure
    is_grouped = bool({"by", "weights", "statistic"} & set(options))
    roles = ["population", *_SIZES * bool(options.get("observed"))]
    roles += ["exposure"] * (is_grouped and options.get("weights") is None)
    used = [*map(arguments.get, roles), *map(options.get, ("by", "weights", "threshold"))]
    later = extend(fit.panel, periods, table, arguments, used)

    ahead = _Ahead(fit, later.rows, structure.on(later.panel))
    found = aggregate(ahead, **options) if is_grouped else ahead.predict(**options)
    cautions = [*unshared_periods(structure), *later.cautions]
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    found.attrs |= {"periods": int(periods), "notes": [*cautions, *later.notes]}
    return found


class _Ahead(AreaInference):
    """A fit on a longer panel, which publishes the later rows alone."""

    def __init__(self, fit: AreaInference, rows: Ints, longer: Any) -> None:
        super().__init__(fit.predictor.on(longer), fit.description)
        self._fit, self.published = fit, rows

    def _grades(self) -> Ints:
        """A forecast rests on all its area's rows, so a doubt about any of them touches it."""
        of_area = np.zeros(self.panel.n_areas, dtype=np.int64)
        np.maximum.at(of_area, self._fit.panel.area, self._fit.best_grades())
        return of_area[self.panel.area[self.published]]
