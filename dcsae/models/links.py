"""The keywords by which every preset gets further effects, such as those that link its areas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcsae.effects import (
    AR1,
    BYM2,
    SAR,
    Area,
    Effect,
    Group,
    Leroux,
    Period,
    Season,
    SpaceTime,
    Stratum,
)
from dcsae.errors import InputError
from dcsae.table.panel import Panel

SPATIAL: dict[str, Effect | None] = {"bym2": BYM2(), "leroux": Leroux(), "sar": SAR(), "none": None}
SPACE_TIME = {"leroux": SpaceTime(), "carar": SpaceTime(stationary=False)}


def linked(
    panel: Panel,
    effects: Sequence[Effect],
    *,
    spatial: str | None = None,
    space_time: str | None = None,
    period_effects: str | None = None,
    season: bool | float | None = None,
    strata_effects: bool = False,
) -> list[Effect]:
    """Return a preset's effects with those that the keywords ask for. `dcsae.RaoYu` has them."""
    effects = list(effects)

    def on_the_level(*kinds: type) -> int | None:
        found = (
            k for k, e in enumerate(effects) if type(e) in kinds and e.term in (None, "Intercept")
        )
        return next(found, None)

    default = "none" if panel.neighbours is None else "bym2"
    if (effect := _chosen("spatial", default if spatial is None else spatial, SPATIAL)) is not None:
        at = on_the_level(Area, *Area.__subclasses__())
        effects[slice(0) if at is None else slice(at, at + 1)] = [effect]
    if space_time is not None:
        if (at := on_the_level(AR1)) is None:
            raise InputError('space_time makes the AR(1) effects spatial, so it needs "ar1" ones.')
        effects[at] = _chosen("space_time", space_time, SPACE_TIME)
    if period_effects not in (None, "none"):
        effects.append(Period(process=str(period_effects).replace("-", "_")))
    if season:
        effects.append(Season(steps=None if season in (True, "year", "yearly") else season))
    if strata_effects and not panel.strata:
        raise InputError("strata_effects needs strata= (--strata).")
    return effects + [Stratum()] * bool(strata_effects)


def groups(panel: Panel, effects: Sequence[Effect]) -> list[Effect]:
    """Return the effects that the formula asks for, as with ``(1 | region)``."""
    found = [Group(by=list(columns)) for columns in panel.groups]
    if any(isinstance(effect, Area) and effect.term is None for effect in effects):
        for group in found:
            pairs = np.unique([panel.area, group.attach(panel).groups], axis=1)
            if pairs.shape[1] == panel.n_areas == pairs[1].max() + 1:
                raise InputError(
                    f"Leave (1 | {':'.join(group.by)}) out; the model adds its own area effects."
                )
    return list(found)


def _chosen(option: str, name: Any, choices: Mapping[str, Any]) -> Any:
    if not isinstance(name, str) or name.lower() not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}; got {name!r}.")
    return choices[name.lower()]
