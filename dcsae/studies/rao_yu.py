"""The simulations of the data-cloning paper (Torabi and Shokoohi), beside its printed values.

The paper scores one area's last period. Areas are exchangeable, so here the last period of every
area is pooled. As in the paper, the models have no intercept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dcsae.models.rao_yu import RaoYu
from dcsae.parallel import Results, replicate
from dcsae.studies.design import Trial, check_samples, score, status_shares
from dcsae.studies.rao_yu_printed import BINOMIAL, LEVELS, NORMAL

__all__ = ["run"]

PERIODS = 5
_PRINTED_AREAS = 40
_PRINTED_COLUMNS = (
    "mspe_bias_percent",
    *(f"coverage_{100 * level:g}" for level in LEVELS),
    "empirical_mspe",
    *(f"length_{100 * level:g}" for level in LEVELS),
)


@dataclass(frozen=True)
class Cell:
    """One setting of the study."""

    family: str
    areas: int
    rho: float
    rho_known: bool
    sigma2_v: float
    sigma2_e: float

    def trial(self, predict: str = "hamilton") -> Trial:
        area, time = np.divmod(np.arange(self.areas * PERIODS), PERIODS)
        table = pd.DataFrame({"area": area, "time": time, "y": 0.0})
        sizes: dict[str, Any] = {"variance": 1.0}
        if self.family == "binomial":
            sizes = {"trials": 5, "population": 100}
        model = RaoYu("y ~ 0", table, area="area", time="time", family=self.family, **sizes)
        truth = {"sigma2_v": self.sigma2_v, "sigma2_e": self.sigma2_e, "rho": self.rho}
        fitting = {"clones": "limit", "fixed": {"rho": self.rho} if self.rho_known else None}
        last = np.flatnonzero(time == PERIODS - 1)
        return Trial(model, model.structure.point_from(truth), last, LEVELS, predict, fitting)

    def printed(self) -> dict[str, float]:
        if self.areas != _PRINTED_AREAS:
            return {}
        tables = NORMAL if self.family == "normal" else BINOMIAL
        values = tables[self.rho, self.rho_known][self.sigma2_v, self.sigma2_e]
        return {f"printed_{name}": v for name, v in zip(_PRINTED_COLUMNS, values, strict=False)}

    @property
    def label(self) -> str:
        known = "known" if self.rho_known else "free"
        return (
            f"{self.family}, {self.areas} areas, rho {self.rho} {known}, "
            f"variances {self.sigma2_v} and {self.sigma2_e}"
        )


def cells(areas: int) -> list[Cell]:
    """Return the paper's 64 Normal and 8 binomial settings."""
    return [
        Cell(family, areas, *rho, *variances)
        for family, tables in (("normal", NORMAL), ("binomial", BINOMIAL))
        for rho, table in tables.items()
        for variances in table
    ]


def run(samples: int = 1000, *, seed: int = 1, **running: Any) -> dict[str, pd.DataFrame]:
    """Rerun the paper's Tables 1-14 with the default predictor.

    Parameters
    ----------
    samples : int
        Per cell. With 15 areas a quarter as many are used, and for the ladder a tenth.
    seed : int
    **running
        ``workers``, ``scheduler``, ``checkpoint`` and ``progress``, as in `design.run`.

    Returns
    -------
    dict of DataFrame
        ``coverage`` and ``coverage_15_areas`` have a line per cell. ``methods`` compares the
        prediction methods in the hardest cell. ``ladder`` compares the plug-in predictions from
        ``clones="limit"``, which does the other fits, with those from the full ladder.
    """
    check_samples(samples)
    running["seed"] = seed
    return {
        "coverage": coverage(cells(_PRINTED_AREAS), samples, **running),
        "coverage_15_areas": coverage(cells(15), max(samples // 4, 2), **running),
        "methods": methods(samples, **running),
        "ladder": ladder(max(samples // 10, 2), **running),
    }


def coverage(
    chosen: Sequence[Cell], samples: int, predict: str = "hamilton", **running: Any
) -> pd.DataFrame:
    """Return each cell's MSPE bias, coverage and lengths. All cells share their random numbers."""
    lines = []
    for cell in chosen:
        runs = replicate(cell.trial(predict), samples, label=f"{cell.label}, {predict}", **running)
        measures = {**score(runs, LEVELS, pooled=True), **status_shares(runs)}
        lines.append({**vars(cell), "samples": samples, **measures, **cell.printed()})
    return pd.DataFrame(lines)


def methods(samples: int, **running: Any) -> pd.DataFrame:
    """Return the hardest Normal cell under each prediction method but the bootstrap."""
    cell = Cell("normal", _PRINTED_AREAS, 0.2, False, 0.25, 0.25)
    names = ("hamilton", "posterior", "plugin", "analytic")
    table = pd.concat([coverage([cell], samples, name, **running) for name in names])
    table.insert(0, "method", names)
    return table.reset_index(drop=True)


@dataclass(frozen=True)
class _BothWays:
    """One sample, fitted by the optimiser and by the automatic ladder."""

    trial: Trial

    def __call__(self, generator: np.random.Generator) -> Results:
        state = generator.bit_generator.state
        limit = self.trial(generator)
        generator.bit_generator.state = state
        cloned = replace(self.trial, fitting={**self.trial.fitting, "clones": "auto"})(generator)
        level = LEVELS.index(0.95)
        return {
            "shift": np.abs(cloned["error"] - limit["error"]) / np.sqrt(limit["mspe"]),
            "mspe_change": np.abs(cloned["mspe"] / limit["mspe"] - 1.0),
            "same_status": np.array(cloned["status"] == limit["status"]),
            "covered": np.array([limit["covered"][:, level], cloned["covered"][:, level]]),
        }


def ladder(samples: int, predict: str = "plugin", **running: Any) -> pd.DataFrame:
    """Return how far the full ladder's predictions lie from the optimiser's.

    The default predictor starts from the maximum either way, so the plug-in one is compared.
    """
    lines = []
    for cell in (
        Cell("normal", _PRINTED_AREAS, 0.2, False, 0.25, 0.25),
        Cell("binomial", _PRINTED_AREAS, 0.4, False, 1.0, 1.0),
    ):
        both, label = _BothWays(cell.trial(predict)), f"{cell.label}, ladder, {predict}"
        runs = replicate(both, samples, label=label, **running)
        by_limit, by_ladder = runs["covered"].mean(axis=(0, 2))
        measures = {
            "same_status": runs["same_status"].mean(),
            "mean_shift_in_root_mspe": runs["shift"].mean(),
            "largest_shift_in_root_mspe": runs["shift"].max(),
            "mean_mspe_change_percent": 100.0 * runs["mspe_change"].mean(),
            "largest_mspe_change_percent": 100.0 * runs["mspe_change"].max(),
            "coverage_95_limit": by_limit,
            "coverage_95_ladder": by_ladder,
        }
        lines.append({**vars(cell), "samples": samples, **measures})
    return pd.DataFrame(lines)
