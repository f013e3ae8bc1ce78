"""Checks of a fitted model against its direct estimates."""

import warnings
from typing import Any, cast

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.checks.residuals import measures
from dcsae.cloning.driver import resolve_seed
from dcsae.errors import InputError
from dcsae.families import Binomial
from dcsae.publishing.area_inference import AreaInference
from dcsae.publishing.presentation import coefficient_of_variation


def residuals(fit: AreaInference, *, seed: int | None = None) -> pd.DataFrame:
    """Return residuals that are standard Normal, and nearly independent, if the model holds.

    Each is the error of predicting a row from the regression and the area's earlier rows. For
    counts they are randomised quantile residuals.

    Parameters
    ----------
    seed : int, optional
        For counts; by default, the fit's.

    Returns
    -------
    DataFrame
        ``area, time`` (if any), ``direct, fitted, standardised``, in the order of the table's rows.
        ``fitted`` is the regression without the area's effects, on the scale of ``direct``.
        ``standardised`` is NaN without a response, and where the regression fits a row exactly.
    """
    panel, link = fit.panel, fit.panel.inverse_link
    fitted, standardised = _residuals(fit, seed)
    fitted = fitted if link is None else link(fitted)
    table = panel.labels().assign(direct=panel.direct, fitted=fitted, standardised=standardised)
    return panel.in_source_order(table)


def _residuals(fit: AreaInference, seed: int | None) -> tuple[Floats, Floats]:
    return fit.predictor.residuals(fit.seed if seed is None else resolve_seed(seed))


def compare_direct(fit: AreaInference, predictions: pd.DataFrame | None = None) -> pd.DataFrame:
    """Set the direct estimates and their errors beside the model's.

    Parameters
    ----------
    predictions : DataFrame, optional
        A table from `predict` or `benchmark`; by default, ``predict()``.

    Returns
    -------
    DataFrame
        ``area, time`` (if any), ``direct, direct_se, direct_cv, estimate, se, cv, gain``, in the
        order and units of the predictions. ``gain`` is the direct variance over the MSPE: how many
        times larger the sample would have to be to match the model. For counts and effective
        sample sizes, the direct variance is that expected under the model, so it is never 0.
    """
    panel = fit.panel
    table = fit.predict() if predictions is None else predictions
    labels = panel.in_source_order(panel.labels())
    needed = {*labels.columns, "direct", "estimate", "mspe"}
    if not (
        isinstance(table, pd.DataFrame)
        and needed <= set(table.columns)
        and "per" in table.attrs
        and labels.equals(table[list(labels.columns)].reset_index(drop=True))
    ):
        raise InputError("predictions must be a whole, unsorted table from this fit's predict().")
    if table.attrs.get("observed"):  # the gain is in knowing the true value
        table = fit.predict(**{name: table.attrs[name] for name in ("method", "per", "seed")})
    direct, estimate, mspe = (
        table[name].to_numpy(float) for name in ("direct", "estimate", "mspe")
    )
    per, order = float(table.attrs["per"]), panel.source_row
    variance = np.empty(len(order))
    variance[order] = per**2 * _direct_variance(
        fit, estimate[order] / per, mspe[order] / per**2, table.attrs.get("finite_population")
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
    fit: AreaInference, estimate: Floats, mspe: Floats, finite: bool | None
) -> Floats:
    panel, given = fit.panel, fit.panel.given
    family, size = panel.family, cast(Any, panel.size)
    if given is not None:  # transformed, with variances or with a proportion's effective size
        by_size = given.variance is None
        family, size = (Binomial(), given.effective_size) if by_size else (family, given.variance)
    size, own = (
        np.where(np.isnan(panel.printed), np.nan, size),
        fit.predictor.structure.own(fit.predictor.point),
    )
    variance = family.direct_variance(estimate, mspe, size, own)
    if finite and panel.population is not None:
        return variance * (panel.population - size) / np.maximum(panel.population - 1.0, 1.0)
    return variance


def model_checks(
    fit: AreaInference, predictions: pd.DataFrame | None = None, *, seed: int | None = None
) -> pd.Series:
    """Sum up `residuals` and `compare_direct`, whose arguments these are.

    Returns
    -------
    Series
        ``residual_mean, residual_sd, residual_skewness, residual_kurtosis`` (excess),
        ``residual_autocorrelation`` (between an area's successive rows), ``share_beyond_1.96``,
        ``normality_p_value`` (Shapiro-Wilk), ``correlation_with_direct, median_gain`` and
        ``share_gaining``; with neighbours, ``moran_i`` and ``moran_p_value``, as in the fit's
        doubts. What the data are too few for is NaN.
    """
    compared = compare_direct(fit, predictions)
    checks, gain = measures(_residuals(fit, seed)[1], fit.panel.area), compared["gain"].dropna()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of constant or too few values, whose result is NaN
        checks["correlation_with_direct"] = compared["direct"].corr(compared["estimate"])
        checks |= {"median_gain": gain.median(), "share_gaining": (gain > 1.0).mean()}
    if fit.panel.neighbours is not None or fit.borders is not None:
        checks |= fit.review.spatial
    return pd.Series(checks, dtype=float, name="value").rename_axis("check")
