"""The Fay-Herriot model for areas observed once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dcsae.data.panel import prepare
from dcsae.kernels.time_effects import TimeEffect
from dcsae.models.panel_model import PanelModel
from dcsae.models.panel_structure import PanelStructure


class FayHerriot(PanelModel):
    """A regression with an effect for each area, of variance ``sigma2_u``."""

    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str,
        family: str = "normal",
        variance: str | float | None = None,
        se: str | float | None = None,
        trials: str | float | None = None,
        exposure: str | float | None = None,
        population: str | float | None = None,
        zero_variance: str = "refuse",
        fractional_counts: bool = False,
    ) -> None:
        arguments: dict[str, Any] = {
            "formula": formula,
            "area": area,
            "family": family,
            "variance": variance,
            "se": se,
            "trials": trials,
            "exposure": exposure,
            "population": population,
            "zero_variance": zero_variance,
            "fractional_counts": fractional_counts,
        }
        panel = prepare(table=table, **arguments)
        group = np.zeros(panel.n_areas, dtype=np.int64)
        super().__init__(PanelStructure(panel, ("sigma2_u",), group, TimeEffect("none")), arguments)

    def to_pymc(self, fixed: Mapping[str, float] | None = None, method: str = "ml") -> Any:
        """Return this model as an ordinary PyMC model with named dims."""
        from dcsae.models.panel_pymc import fay_herriot_model

        likelihood, known = self._checked_likelihood(method, fixed)
        return fay_herriot_model(self._panel, likelihood.parameters, None, known, method)
