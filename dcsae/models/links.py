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

SPATIAL: dict[str, Effect] = {"bym2": BYM2(), "leroux": Leroux(), "sar": SAR()}
SPACE_TIME = {"leroux": SpaceTime(), "carar": SpaceTime(stationary=False)}


def linked(panel: Panel, effects: Sequence[Effect], options: Mapping[str, Any]) -> list[Effect]:
    """Return a preset's effects with those that its options ask for. `dcsae.RaoYu` has them all."""
    effects = list(effects)

    def on_the_level(*kinds: type) -> int | None:
        found = (
            k for k, e in enumerate(effects) if type(e) in kinds and e.term in (None, "Intercept")
        )
        return next(found, None)

    spatial = options["spatial"] or ("none" if panel.neighbours is None else "bym2")
    if spatial != "none":
        at = on_the_level(Area, *Area.__subclasses__())
        effects[slice(0) if at is None else slice(at, at + 1)] = [SPATIAL[spatial]]
    if (space_time := options.get("space_time")) is not None:
        if (at := on_the_level(AR1)) is None:
            raise InputError('space_time makes the AR(1) effects spatial, so it needs "ar1" ones.')
        effects[at] = SPACE_TIME[space_time]
    if options.get("period_effects") not in (None, "none"):
        effects.append(Period(process=options["period_effects"]))
    if season := options.get("season"):
        effects.append(Season(steps=None if season in (True, "year", "yearly") else season))
    if options["strata_effects"]:
        if not panel.strata:
            raise InputError("strata_effects needs strata= (--strata).")
        effects.append(Stratum())
    return effects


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
