"""Checking what a plot was asked for, and what every plot of a fit has to disclose."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import pandas as pd

from dcsae.columns.names import quoted
from dcsae.columns.rows import show
from dcsae.errors import InputError
from dcsae.models.fit import Fit

MOST_CHARTS = 60
USUAL_CHARTS = 12


def positions(wanted: Any, known: Sequence[str], noun: str) -> list[int]:
    """Find one label or several among `known`, comparing them as text."""
    labels = [show(label) for label in (wanted if pd.api.types.is_list_like(wanted) else [wanted])]
    if not labels:
        raise InputError(f"Name at least one {noun}: {quoted(known)}.")
    place = {label: position for position, label in enumerate(known)}
    if unknown := [label for label in labels if label not in place]:
        nearest = get_close_matches(unknown[0], known[:5000], n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"There is no {noun} {quoted(unknown)}.{hint} There are {quoted(known)}.")
    return list(dict.fromkeys(place[label] for label in labels))


def check_count(count: int, nouns: str) -> None:
    """Refuse a figure too large to draw or to read."""
    if count > MOST_CHARTS:
        raise InputError(f"One figure holds up to {MOST_CHARTS} {nouns}; got {count:,}.")


def check_fit(fit: object) -> Fit:
    """Refuse a model, a table or anything else in place of a fit."""
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a fit, such as model.fit(); got a {type(fit).__name__}.")
    return fit


def free_parameters(fit: Fit) -> list[str]:
    """The names of the parameters that are not fixed."""
    pairs = zip(fit.result.names, fit.result.parameter_status, strict=True)
    return [name for name, status in pairs if status != "fixed"]


def telling_parameters(fit: Fit, most: int = USUAL_CHARTS) -> list[str]:
    """The free parameters or, of too many, those in trouble and then those with an edge."""
    result, free = fit.result, free_parameters(fit)
    rank = {
        name: (status == "converged", lower == -float("inf"))
        for name, status, lower in zip(
            result.names, result.parameter_status, result.lower_limit, strict=True
        )
    }
    kept = set(sorted(free, key=rank.__getitem__)[:most])
    return [name for name in free if name in kept]


def chosen_parameters(fit: Fit, wanted: str | Iterable[str] | None) -> tuple[list[str], list[str]]:
    """The parameters to draw, and a footnote if the default leaves some out."""
    if not (free := free_parameters(fit)):
        raise InputError("Every parameter of this fit is fixed, so there is nothing to draw.")
    if wanted is not None:
        names = [free[i] for i in positions(wanted, free, "free parameter")]
        check_count(len(names), "parameters")
        return names, []
    names = telling_parameters(fit)
    note = f"{len(names)} of {len(free):,} parameters are shown; name others with parameters=."
    return names, ([note] if len(names) < len(free) else [])


def disclosures(fit: Fit) -> list[str]:
    """What has to stay with a picture once it is pasted elsewhere."""
    notes = ["Simulated data."] if fit.description.is_simulated else []
    if not fit.result.is_sound:
        notes.append(f"The fit is {fit.status}: do not publish these figures.")
    return notes
