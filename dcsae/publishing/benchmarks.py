"""Predictions that add up to given totals or means."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, is_number
from dcsae.columns.rows import show
from dcsae.errors import InputError, warn
from dcsae.prediction.benchmarking import ADJUSTMENTS, TOLERANCE, Adjustment
from dcsae.prediction.law import JointLaw
from dcsae.prediction.summaries import Prediction
from dcsae.publishing.groups import Grouping, Groups, Weights, group_areas
from dcsae.publishing.presentation import Presentation
from dcsae.table.panel import Panel

Targets: TypeAlias = float | str | Mapping[Any, float] | pd.Series
_SURPRISING_MOVE = 4.0  # in root MSPEs


def benchmark(
    law: JointLaw,
    shown: Presentation,
    targets: Targets,
    by: Grouping,
    weights: Weights,
    statistic: str,
    adjustment: str,
    exact: bool,
    draws: int | None,
) -> pd.DataFrame:
    """Return the table of `AreaFit.benchmark`."""
    panel, per = law.panel, shown.per
    if adjustment not in ADJUSTMENTS:
        raise InputError(f"adjustment must be one of {', '.join(ADJUSTMENTS)}; got {adjustment!r}.")
    count = law.draw_count(draws) if exact else 0
    groups, unit = group_areas(panel, by, weights, statistic), per if statistic == "mean" else 1
    wanted = read_targets(panel, groups, targets) / unit
    has_target = ~np.isnan(wanted)[groups.cell]
    law.warn_if_unsound()
    groups.warn()

    before, (low, high) = law.summary(), law.bounds()
    start = before.estimate.clip(low, high)
    moves = has_target & (low < high)
    if adjustment == "ratio":
        problem = 'A ratio adjustment needs positive estimates, unlike "mspe"; there are others'
        panel.rows().refuse(moves & (start <= 0.0), problem, values=start)
    low, high = np.where(moves, low, start), np.where(moves, high, start)
    mover = Adjustment(adjustment, groups.matrix, groups.cell, start, before.mspe, low, high)
    wanted = _within_reach(mover, groups, wanted, unit)
    estimate, steps = mover.solve(start, wanted)
    shift = estimate - start
    if (far := shift**2 > _SURPRISING_MOVE**2 * before.mspe).any():
        warn(
            f"The target is far from the model in {groups.name(np.unique(groups.cell[far]))}: "
            f"estimates move by over {_SURPRISING_MOVE:g} standard errors. Check its units and the "
            "weights."
        )

    if exact:
        summary = law.summarise(lambda block: mover.meet(block, wanted), estimate, count)
        mspe, limits = summary.mspe, summary.limits
    else:
        both = np.vstack([before.limits.T, mover.move(before.limits.T, steps)])
        mspe, limits = before.mspe + shift**2, np.column_stack([both.min(0), both.max(0)])
    mspe, limits = (
        np.where(moves, mspe, before.mspe),
        np.where(moves[:, None], limits, before.limits),
    )
    table = shown.rows(Prediction(estimate, mspe, limits))
    table = table.assign(unbenchmarked=per * before.estimate, has_target=has_target)
    table = panel.in_source_order(shown.finish(table, law))
    table.attrs["benchmarked"] = True
    return table


def read_targets(panel: Panel, groups: Groups, targets: Targets) -> Floats:
    """Return each cell's target, or NaN."""
    wanted, roles = np.full(len(groups.keys), np.nan), list(groups.keys.columns)
    key_form = roles[0] if len(roles) == 1 else f"({', '.join(roles)})"
    if isinstance(targets, str):
        rows = panel.rows()
        values = rows.numbers(column := rows.find(targets, "targets"))
        given = ~np.isnan(values)
        wanted[groups.cell[given]] = values[given]
        rows.refuse(
            np.isin(groups.cell, groups.cell[given & (values != wanted[groups.cell])]),
            f"Column {column!r} gives one group and period several targets, as",
            "Repeat the group's target on its rows, or give it on one of them.",
            values,
        )
    elif isinstance(targets, Mapping | pd.Series) and roles:
        labels = zip(*(map(show, groups.keys[role].tolist()) for role in roles), strict=True)
        cells = {label: cell for cell, label in enumerate(labels)}
        for key, value in targets.items():
            cell = cells.get(tuple(map(show, key if isinstance(key, tuple) else (key,))))
            if cell is None:
                raise InputError(
                    f"targets has {key!r}, which is no {key_form} of the table; the first is "
                    f"{groups.name(np.arange(1))}."
                )
            if not is_number(value) or not np.isnan(wanted[cell]):
                raise InputError(f"The target for {key!r} must be one number; got {value!r}.")
            wanted[cell] = value
    elif len(wanted) == 1 and is_number(targets):
        wanted[:] = targets
    else:
        form = f"a mapping from {key_form} to a number" if roles else "one number"
        raise InputError(f"targets must be {form}, or the name of a column.")
    if np.isnan(wanted).all():
        raise InputError("targets holds no target.")
    return wanted


def _within_reach(mover: Adjustment, groups: Groups, wanted: Floats, unit: float) -> Floats:
    """Refuse targets that are out of reach by more than rounding."""
    least, most = mover.reach()
    reachable = wanted.clip(least, most)
    if (beyond := np.flatnonzero(np.abs(wanted - reachable) > TOLERANCE * np.abs(wanted))).size:
        cell = beyond[0]
        raise InputError(
            f"The target cannot be met in {groups.name(beyond)}. The first is "
            f"{unit * wanted[cell]:.6g}, but the areas allow only values between "
            f"{unit * least[cell]:.6g} and {unit * most[cell]:.6g}. Check its unit and the weights."
        )
    return reachable
