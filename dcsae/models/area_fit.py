"""The fit of a small area model."""

from typing import Any

from dcsae.cloning.description import Description
from dcsae.models.backtest import backtest
from dcsae.models.fit import Fit
from dcsae.models.validation import validate
from dcsae.prediction.predictor import Predictor
from dcsae.publishing import (
    aggregates,
    benchmarks,
    changes,
    checks,
    curves,
    forecasts,
    standardised,
)
from dcsae.publishing.area_inference import AreaInference


class AreaFit(AreaInference, Fit):
    """The fit of a `Model` or of one of its presets."""

    def __init__(self, predictor: Predictor, description: Description, model: Any) -> None:
        super().__init__(predictor, description)
        self._model = model

    @property
    def model(self) -> Any:
        """The model that was fitted, with its data."""
        return self._model

    aggregate = aggregates.aggregate
    standardise = standardised.standardise
    change = changes.change
    aggregate_change = changes.aggregate_change
    benchmark = benchmarks.benchmark
    forecast = forecasts.forecast
    backtest = backtest
    validate = validate
    residuals = checks.residuals
    compare_direct = checks.compare_direct
    model_checks = checks.model_checks
    area_curves = curves.area_curves
    curves = curves.curves
