"""Checks of a fitted model against its direct estimates."""

import warnings
from typing import Any, cast

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.checks.residuals import measures
from dcsae.errors import InputError
from dcsae.families import Binomial
from dcsae.prediction.predictor import Predictor
from dcsae.publishing.presentation import coefficient_of_variation
from dcsae.table.panel import Panel


def residuals(predictor: Predictor, seed: int) -> pd.DataFrame:
    """Return the table of `ModelFit.residuals`."""
    panel = predictor.structure.panel
    link = panel.inverse_link
    fitted, standardised = predictor.residuals(seed)
    fitted = fitted if link is None else link(fitted)
    table = panel.labels().assign(direct=panel.direct, fitted=fitted, standardised=standardised)
    return panel.in_source_order(table)


def check_whole(panel: Panel, table: pd.DataFrame) -> None:
    """Refuse anything but predictions of all the rows, as they were published."""
    labels = panel.in_source_order(panel.labels())
    needed = {*labels.columns, "direct", "estimate", "mspe"}
    if not (
        isinstance(table, pd.DataFrame)
        and needed <= set(table.columns)
        and "per" in table.attrs
        and labels.equals(table[list(labels.columns)].reset_index(drop=True))
    ):
        raise InputError("predictions must be a whole, unsorted table from this fit's predict().")


def compare_direct(predictor: Predictor, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `ModelFit.compare_direct`, for predictions of the true values."""
    panel = predictor.structure.panel
    labels = panel.in_source_order(panel.labels())
    direct, estimate, mspe = (
        table[name].to_numpy(float) for name in ("direct", "estimate", "mspe")
    )
    per, order = float(table.attrs["per"]), panel.source_row
    variance = np.empty(len(order))
    variance[order] = per**2 * _direct_variance(
        predictor, estimate[order] / per, mspe[order] / per**2, table.attrs.get("finite_population")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(variance == 0.0, np.nan, variance / mspe)
    out = labels.assign(
        direct=direct,
        direct_se=np.sqrt(variance),
        direct_cv=coefficient_of_variation(direct, variance),
        estimate=estimate,
        se=np.sqrt(mspe),
        cv=coefficient_of_variation(estimate, mspe),
        gain=gain,
    )
    out.attrs = {"per": table.attrs["per"]}
    return out


def _direct_variance(
    predictor: Predictor, estimate: Floats, mspe: Floats, finite: bool | None
) -> Floats:
    panel = predictor.structure.panel
    given = panel.given
    family, size = panel.family, cast(Any, panel.size)
    if given is not None:  # transformed, with variances or with a proportion's effective size
        by_size = given.variance is None
        family, size = (Binomial(), given.effective_size) if by_size else (family, given.variance)
    size, own = (
        np.where(np.isnan(panel.printed), np.nan, size),
        predictor.structure.own(predictor.point),
    )
    variance = family.direct_variance(estimate, mspe, size, own)
    if finite and panel.population is not None:
        return variance * (panel.population - size) / np.maximum(panel.population - 1.0, 1.0)
    return variance


def model_checks(predictor: Predictor, compared: pd.DataFrame, seed: int) -> dict[str, float]:
    """Sum up the residuals, and a table from `compare_direct`."""
    checks, gain = (
        measures(predictor.residuals(seed)[1], predictor.structure.panel.area),
        compared["gain"].dropna(),
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of constant or too few values, whose result is NaN
        checks["correlation_with_direct"] = compared["direct"].corr(compared["estimate"])
        checks |= {"median_gain": gain.median(), "share_gaining": (gain > 1.0).mean()}
    return checks
