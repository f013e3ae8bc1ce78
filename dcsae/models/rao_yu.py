"""The Rao-Yu model for areas observed over time."""

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from dcsae.effects import AR1, Area, Effect, Independent, RandomWalk
from dcsae.errors import InputError
from dcsae.models.links import linked
from dcsae.models.model import Model
from dcsae.options import RaoYuOptions, with_options

TIME_EFFECTS: dict[str, list[Effect]] = {
    "ar1": [AR1()],
    "random_walk": [RandomWalk()],
    "independent": [Independent()],
    "none": [],
}


class RaoYu(Model):
    """A regression with an effect for each area and a time series within it.

    The linear predictor of area ``i`` at time ``t`` is ``x'beta + v[i] + u[i, t]``. The ``v`` have
    variance ``sigma2_v``. By default ``u`` is a stationary AR(1) process with correlation ``rho``
    and innovation variance ``sigma2_e``.

    Parameters
    ----------
    formula, table, area, time, family, variance, trials, exposure, ...
        As in `Model`.
    time_effects : {"ar1", "random_walk", "independent", "none"}
        A random walk has one step's variance at the first response, and more on either side.
    spatial : {"bym2", "leroux", "sar", "none"}, optional
        Make ``v`` alike between ``neighbours``, with the variance ``sigma2_b``. With neighbours the
        default is "bym2".
    space_time : {"leroux", "carar"}, optional
        Make the innovations of ``u`` alike between neighbours. "carar" starts the series with one
        innovation's variance, and not from its stationary law.
    period_effects : {"independent", "ar1", "random_walk"}, optional
        Add a series that all areas share. Forecasts and totals need one.
    season : bool or float, optional
        Add a yearly cycle, or one of so many steps.
    strata_effects : bool
        With ``strata``, give each row an effect of its own too, of the variance ``sigma2_r``.
    """

    _title = "Rao-Yu"

    @with_options
    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        area: str | Sequence[str],
        time: str,
        **options: Unpack[RaoYuOptions],
    ) -> None:
        if time is None:
            raise InputError("A Rao-Yu model needs a time column. Without one, use Fay-Herriot.")
        arguments = {"formula": formula, "area": area, "time": time, **options}
        panel = self._prepare(table, arguments)
        effects = [Area(), *TIME_EFFECTS[options["time_effects"]]]
        self._assemble(panel, linked(panel, effects, options), arguments)

    def _check_layout(self, fixed: Mapping[str, float]) -> None:
        """Count what the data tell: a covariance for each distance in time within an area, or a
        variance for each period of a walk. A single yes or no says nothing of its own variance.
        """
        panel, seen = self.structure.panel, self.structure.panel.sampled_cells
        kind = "none" if fixed.get("sigma2_e") == 0.0 else self._arguments["time_effects"]
        names = {"none": [], "ar1": ["sigma2_e", "rho"]}.get(kind, ["sigma2_e"])
        has = self.structure.layout.names
        free = [name for name in ("sigma2_v", *names) if name not in fixed and name in has]
        told = periods = int(np.bincount(panel.area[seen]).max())
        if kind == "ar1" and periods == 2:
            told = 1 + len(np.unique(np.diff(panel.period[seen])[np.diff(panel.area[seen]) == 0]))
        binary = panel.family.is_yes_or_no(panel.size[panel.sampled]) and not panel.strata
        if kind == "random_walk" and not binary:
            told = len(np.unique(panel.period[seen]))
        self._check_single_trials(fixed)
        if told - binary < len(free):
            raise InputError(
                f"No area has a response in more than {periods} of the times in "
                f"{panel.time_column!r}, but {', '.join(free)} need {len(free) + binary} periods "
                "to be told apart. Add periods, fix a parameter (such as rho), choose simpler time "
                "effects or, for one period, use the Fay-Herriot model."
            )
