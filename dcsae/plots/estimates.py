"""A table of predictions, lined up with the fit's own areas and times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.models.area_fit import AreaFit
from dcsae.models.fit import Fit
from dcsae.models.model_fit import ModelFit
from dcsae.plots.choices import check_fit, positions
from dcsae.prediction.law import JointLaw
from dcsae.prediction.predictor import MIXTURE_METHODS
from dcsae.table.panel import Panel

_NUMBERS = ("direct", "estimate", "mspe", "lower", "upper", "cv")
_BUILT_IN = "the fit of a RaoYu, FayHerriot or Functional model"


def has_areas(fit: Fit) -> TypeGuard[AreaFit]:
    """Tell whether a fit can predict areas, as a PyMC model's cannot without ``for_areas``."""
    return isinstance(check_fit(fit), AreaFit)


def area_fit(fit: Fit, purpose: str = "This plot") -> AreaFit:
    """Refuse a fit that knows nothing of areas."""
    if not has_areas(fit):
        raise InputError(f"{purpose} needs {_BUILT_IN}, or one from fit.for_areas().")
    return fit


def model_fit(fit: Fit) -> ModelFit:
    """Refuse a fit that has no residuals, sampling variances or curves."""
    if not isinstance(fit := check_fit(fit), ModelFit):
        raise InputError(f"This plot needs {_BUILT_IN}.")
    return fit


def check_columns(predictions: Any, needed: tuple[str, ...]) -> None:
    """Refuse anything but a table like that of ``fit.predict()``."""
    if not isinstance(predictions, pd.DataFrame) or not set(needed) <= set(predictions.columns):
        raise InputError(f"predictions must be a table from fit.predict(), with {needed}.")


def quantity_name(fit: AreaFit, per: float) -> str:
    """What is estimated, in the table's words, such as "deaths per 100,000 population"."""
    arguments, response = fit.description.arguments, fit.panel.response
    roles = (arguments.get(role) for role in ("population", "trials", "exposure"))
    base = next((name for name in roles if isinstance(name, str)), None)
    base = base or ("trials" if "trials" in fit.panel.family.options else None)
    if per == 1:
        return response if base is None else f"{response} / {base}"
    joint = "\N{MULTIPLICATION SIGN}" if base is None else "per"
    return f"{response} {joint} {per:,.12g} {base or ''}".strip()


def interval_name(predictions: pd.DataFrame) -> str:
    """Such as "95% interval", if the table states its level."""
    level = predictions.attrs.get("level")
    name = "interval" if level is None else f"{100 * level:.6g}% interval"
    return name + (" for a new observation" if predictions.attrs.get("observed") else "")


@dataclass(frozen=True, eq=False)
class Times:
    """A panel's distinct times in order, and each row's position among them."""

    values: Floats
    labels: list[str]
    of_row: Ints

    @classmethod
    def of(cls, panel: Panel) -> "Times":
        _, first, of_row = np.unique(panel.period, return_index=True, return_inverse=True)
        labels = panel.labels()["time"].take(first).tolist() if panel.time_column else [""]
        return cls(panel.time_value[first], list(map(show, labels)), of_row)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The predictions of areas: `table` as given, its columns in the panel's order.

    With strata, they are standardised rates, and `panel` has one row for each area and time.
    `measure` and `unit` are the publisher's words for them.
    """

    fit: AreaFit
    table: pd.DataFrame
    measure: str | None = None
    unit: str | None = None

    @classmethod
    def of(cls, fit: Fit, predictions: pd.DataFrame | None = None) -> "Estimates":
        fit = area_fit(fit)
        if fit.panel.strata:
            return cls._standardised(fit, predictions)
        if predictions is None:
            return cls(fit, fit.predict())
        panel = fit.panel
        keys = panel.in_source_order(panel.labels())
        check_columns(predictions, (*keys.columns, *_NUMBERS))
        estimates = cls(fit, predictions)
        same = len(predictions) == len(keys) and all(
            np.array_equal(predictions[key].to_numpy(object), keys[key].to_numpy(object))
            for key in keys
        )
        if not (same and "per" in predictions.attrs) or not np.allclose(
            estimates["direct"], estimates.per * panel.direct, atol=0.0, equal_nan=True
        ):
            raise InputError(
                "predictions must be this fit's whole table from predict(), in its own order and "
                "units. Choose rows with time= or areas=, and units with predict(per=)."
            )
        return estimates

    @classmethod
    def _standardised(cls, fit: AreaFit, table: pd.DataFrame | None) -> "Estimates":
        if table is not None:
            check_columns(table, ("area", *_NUMBERS))
            if "per" not in table.attrs:
                raise InputError(
                    "predictions must be this fit's own table from predict() or standardise(), "
                    "which states its unit and its standard."
                )
        if table is None or "standard" not in table.attrs:
            stated = {} if table is None else table.attrs
            asked = {k: v for k, v in stated.items() if k in ("method", "level", "per", "seed")}
            weights = 1 if fit.panel.family.is_normal else None
            table = fit.standardise(
                weights=weights, reliability=stated.get("cv_limits", False), **asked
            )
        estimates = cls(fit, table)
        keys = estimates.panel.labels()
        if not keys.astype(str).equals(table[list(keys)].astype(str)):
            raise InputError("predictions must be this fit's whole table from standardise().")
        return estimates

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The predictions of the fit's own rows."""
        if not self.fit.panel.strata:
            return self.table
        return self.fit.predict(
            **{k: self.table.attrs[k] for k in ("method", "level", "per", "seed")}
        )

    @property
    def law(self) -> JointLaw:
        """That of the true values. A method without joint draws borrows the default's."""
        stated = self.table.attrs
        method = stated["method"] if stated.get("method") in MIXTURE_METHODS else "hamilton"
        settings = stated.get("level", 0.95), stated.get("seed"), stated.get("finite_population")
        return self.fit.predictive(method, *settings, False)

    def __getitem__(self, column: str) -> Floats:
        return self.table[column].to_numpy(dtype=float, na_value=np.nan)[self.panel.source_row]

    @cached_property
    def panel(self) -> Panel:
        return self.fit.panel.without_strata()

    @property
    def per(self) -> float:
        return float(self.table.attrs.get("per", 1))

    @property
    def interval(self) -> str:
        return interval_name(self.table)

    @cached_property
    def areas(self) -> list[str]:
        return list(map(show, self.panel.area_labels.tolist()))

    @cached_property
    def times(self) -> Times:
        return Times.of(self.panel)

    @property
    def quantity(self) -> str:
        if self.measure or self.unit:
            return ", ".join(filter(None, [self.measure or self.panel.response, self.unit]))
        return quantity_name(self.fit, self.per) + (
            ", standardised" if self.fit.panel.strata else ""
        )

    @property
    def axis_label(self) -> str:
        return self.unit or self.quantity

    @property
    def in_unit(self) -> str:
        """What follows a number in a sentence."""
        unit = self.unit or (quantity_name(self.fit, self.per) if self.per != 1 else "")
        return f" {unit}" if unit and unit != "%" else unit

    @property
    def has_direct(self) -> bool:
        return bool(np.isfinite(self.fit.panel.y).any())

    @property
    def last_sampled(self) -> int:
        """The position of the last time with a sample."""
        return int(self.times.of_row[self.panel.sampled].max())

    def rows_at(self, time: Any = None) -> tuple[Ints, str]:
        """The rows of one time, by default the last with a sample, and its label."""
        times = self.times
        if time is None:
            position = self.last_sampled
        elif self.panel.time_column is None:
            raise InputError("This model has no times. Leave out time=.")
        elif pd.api.types.is_list_like(time):
            raise InputError("time must be one of the table's times, not several.")
        else:
            (position,) = positions(time, times.labels, "time")
        return np.flatnonzero(times.of_row == position), times.labels[position]
