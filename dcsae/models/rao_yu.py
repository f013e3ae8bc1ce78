"""The Rao-Yu model for areas observed over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dcsae.data.panel import prepare
from dcsae.errors import InputError
from dcsae.kernels.time_effects import KINDS, TimeEffect
from dcsae.models.panel_model import PanelModel
from dcsae.models.panel_structure import PanelStructure


class RaoYu(PanelModel):
    """A regression with an effect for each area and a time series within it.

    The linear predictor of area ``i`` at time ``t`` is ``x'beta + v[i] + u[i, t]``. The ``v`` have
    variance ``sigma2_v``. By default ``u`` is a stationary AR(1) process with correlation ``rho``
    and innovation variance ``sigma2_e``.

    Parameters
    ----------
    formula : str
        Such as ``"cases ~ income + C(region)"``.
    table : DataFrame
        One row per area and time. A row without a response is predicted.
    area, time : str
        The columns that identify a row.
    family : {"normal", "binomial", "poisson"}
        With the identity, logit and log link.
    variance, se : str or float, optional
        For Normal data: the known sampling variances, or their square roots.
    covariance : mapping, optional
        Instead, each area's sampling covariance matrix over its sampled times, by area label.
    trials, exposure : str or float, optional
        For binomial and for Poisson data.
    population : str or float, optional
        For binomial data: population sizes. Predictions are then of the population's proportion.
    time_effects : {"ar1", "random_walk", "independent", "none"}
        A random walk starts from 0 one period before the first response.
    transform : {"log", "logit", "arcsine"}, optional
        Model Normal data on this scale. Give estimates and errors untransformed; predictions are
        transformed back.
    effective_size : str or float, optional
        For proportions under "logit" or "arcsine": effective sample sizes, in place of variances.
    zero_variance : {"refuse", "exact", "unsampled"}
        What a response without a positive sampling variance means.
    fractional_counts : bool
        Accept counts and trials that are not whole, such as effective sample sizes.

    Raises
    ------
    InputError
        If the table cannot be used. The message names the column and rows.
    """

    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str,
        time: str,
        family: str = "normal",
        variance: str | float | None = None,
        se: str | float | None = None,
        covariance: Mapping[Any, Any] | None = None,
        trials: str | float | None = None,
        exposure: str | float | None = None,
        population: str | float | None = None,
        time_effects: str = "ar1",
        transform: str | None = None,
        effective_size: str | float | None = None,
        zero_variance: str = "refuse",
        fractional_counts: bool = False,
    ) -> None:
        if time_effects not in KINDS:
            raise InputError(
                f"time_effects must be one of {', '.join(KINDS)}; got {time_effects!r}."
            )
        if time is None:
            raise InputError("A Rao-Yu model needs a time column. Without one, use Fay-Herriot.")
        arguments: dict[str, Any] = {
            "formula": formula,
            "area": area,
            "time": time,
            "family": family,
            "variance": variance,
            "se": se,
            "covariance": covariance,
            "trials": trials,
            "exposure": exposure,
            "population": population,
            "transform": transform,
            "effective_size": effective_size,
            "zero_variance": zero_variance,
            "fractional_counts": fractional_counts,
        }
        panel = prepare(table=table, **arguments)
        effect = TimeEffect(time_effects, int(panel.period[panel.sampled].min()) - 1)
        group = np.zeros(panel.n_areas, dtype=np.int64)
        structure = PanelStructure(panel, ("sigma2_v",), group, effect)
        super().__init__(structure, {**arguments, "time_effects": time_effects})

    def to_pymc(self, fixed: Mapping[str, float] | None = None, method: str = "ml") -> Any:
        """Return this model as an ordinary PyMC model with named dims.

        Parameters
        ----------
        fixed : mapping of str to float, optional
            Parameters that become constants.
        method : {"ml", "reml"}
            Under REML the coefficients have flat priors.
        """
        from dcsae.models.panel_pymc import rao_yu_model

        likelihood, known = self._checked_likelihood(method, fixed)
        kind = self._structure.time_effect.kind
        return rao_yu_model(self._panel, likelihood.parameters, kind, known, method)
