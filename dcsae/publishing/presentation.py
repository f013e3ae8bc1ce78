"""From estimates to a table's columns: their unit, their CV and their reliability."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints, is_number
from dcsae.columns.findings import Doubt
from dcsae.errors import InputError
from dcsae.prediction.law import JointLaw
from dcsae.prediction.summaries import Prediction
from dcsae.table.panel import Panel

Reliability = bool | Sequence[float]
CV_LIMITS = (0.2, 0.3)


@dataclass(frozen=True, eq=False)
class Presentation:
    """The checked options that shape a table about the rows of ``panel``.

    ``best_grades`` gives the best `grades` that the fit's doubts leave those rows.
    """

    panel: Panel
    per: float = 1
    reliability: Reliability = False
    best_grades: Callable[[], Ints] | None = None

    def __post_init__(self) -> None:
        if not (is_number(self.per) and self.per > 0):
            raise InputError(f"per must be a positive number, such as 100000; got {self.per!r}.")
        if not isinstance(limits := self.reliability, bool | np.bool_) and not (
            np.ndim(limits) == 1
            and len(limits) == 2
            and all(map(is_number, limits))
            and 0 < limits[0] <= limits[1] <= 2
        ):
            raise InputError(
                "reliability must be True, or the CVs above which an estimate needs caution and is "
                f"unreliable, as rising fractions like {CV_LIMITS}; got {limits!r}."
            )
        if self.per != 1 and not self.panel.has_unit:
            raise InputError(
                f"per={self.per:g} asks for rates, but the model has no exposure, so it would "
                "multiply the counts. Name the column of populations or person-years as exposure= "
                "(--exposure). To scale the counts themselves, give exposure=1 (--exposure 1)."
            )

    @property
    def cv_limits(self) -> tuple[float, float] | None:
        if isinstance(self.reliability, bool | np.bool_):
            return CV_LIMITS if self.reliability else None
        return float(self.reliability[0]), float(self.reliability[1])

    def check_unit(self, statistic: str) -> None:
        """Refuse to scale what is not a rate."""
        if self.per != 1 and statistic in ("total", "ratio"):
            raise InputError(f"per turns proportions into rates; a {statistic} has no use for it.")

    def thresholds(self, threshold: float | str) -> Floats:
        """Return each row's threshold, from a number or a column, without the unit ``per``."""
        panel = self.panel
        if not isinstance(threshold, str):
            return np.full(len(panel.y), self.threshold(threshold, *panel.value_range))
        rows, (low, high) = panel.rows(), panel.value_range
        values = rows.numbers(column := rows.find(threshold, "threshold"))
        rows.refuse(
            ~((values >= low * self.per) & (values <= high * self.per)),
            f"The threshold (column {column!r}) is missing or out of range",
            f"With per={self.per:g}, values run from {low * self.per:g} to {high * self.per:g}.",
            values,
        )
        return np.clip(values / self.per, low, high)

    def threshold(self, threshold: Any, low: float, high: float) -> float:
        """Return one threshold without the unit ``per``."""
        if not (is_number(threshold) and low * self.per <= threshold <= high * self.per):
            raise InputError(
                f"threshold is in the units of the estimates: with per={self.per:g}, a number from "
                f"{low * self.per:g} to {high * self.per:g}; got {threshold!r}."
            )
        return float(threshold / self.per)

    def columns(self, estimate: Floats, mspe: Floats, limits: Floats) -> dict[str, Floats]:
        """Return ``estimate, mspe, lower, upper`` in the unit ``per``."""
        return {
            "estimate": self.per * estimate,
            "mspe": float(self.per) ** 2 * mspe,
            # The mean of a very skewed distribution can lie beyond its quantiles.
            "lower": self.per * np.minimum(limits[:, 0], estimate),
            "upper": self.per * np.maximum(limits[:, 1], estimate),
        }

    def rows(self, found: Prediction) -> pd.DataFrame:
        """Return the columns of `predict`, in the panel's order."""
        panel = self.panel
        table = panel.labels().assign(
            direct=self.per * panel.direct,
            **self.columns(found.estimate, found.mspe, found.limits),
            cv=coefficient_of_variation(found.estimate, found.mspe),
            sampled=panel.sampled,
        )
        return table if panel.censoring is None else table.assign(suppressed=panel.suppressed)

    def finish(
        self,
        table: pd.DataFrame,
        law: JointLaw,
        threshold: float | str | None = None,
        of_lines: Callable[[Ints], Ints] = np.asarray,
        **settings: Any,
    ) -> pd.DataFrame:
        """Add any reliability flag, and state the settings in ``attrs``.

        ``of_lines`` turns the rows' grades into those of the table's lines.
        """
        table.attrs = {**law.settings, **settings, "per": self.per}
        if doubts := law.doubts():
            table.attrs["doubts"] = [doubt.text for doubt in doubts]
        if threshold is not None:
            table.attrs["threshold"] = threshold
        if (limits := self.cv_limits) is not None and self.best_grades is not None:
            cv = np.where(table["mspe"] == 0.0, 0.0, table["cv"])
            grade = np.maximum(np.searchsorted(limits, cv), of_lines(self.best_grades()))
            table["reliability"] = np.array(["reliable", "caution", "unreliable"])[grade]
            table.attrs["cv_limits"] = limits
        return table


def grades(doubts: Iterable[Doubt], rows: int) -> Ints:
    """Return the best place that the doubts leave each row: reliable, caution or unreliable."""
    each = (doubt.rows * (1 + doubt.withholds) for doubt in doubts)
    return np.max([np.zeros(rows, dtype=np.int64), *each], axis=0)


def doubts_beside(own: Iterable[str], tables: Iterable[pd.DataFrame]) -> list[str]:
    """Return a fit's ``own`` doubts, and then any that only some table of it has."""
    theirs = (text for table in tables for text in table.attrs.get("doubts", ()))
    return list(dict.fromkeys([*own, *theirs]))


def coefficient_of_variation(estimate: Floats, mspe: Floats) -> Floats:
    """Return the root MSPE as a fraction of the estimate."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(mspe) / np.abs(estimate)
