"""Checking what the user asked of each coefficient, and of the splines."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from numbers import Integral, Real
from typing import Any

from dcsae.data.columns import matching_columns, quoted
from dcsae.errors import InputError
from dcsae.kernels import functional_processes as processes

PROCESSES: dict[str, type[processes.Process]] = {
    "ar1": processes.Autoregressive,
    "exponential": processes.Autoregressive,
    "random_walk": processes.RandomWalk,
    "heteroskedastic_ar1": processes.Heteroskedastic,
    "independent": processes.Independent,
}
NEED_WHOLE_STEPS = frozenset({"ar1", "heteroskedastic_ar1"})
DEFAULT_PROCESS = "ar1"
HIGHEST_DEGREE = 5
MOST_KNOTS = 200

ProcessChoice = str | Mapping[str, str | None] | None


def matching_terms(names: Any, terms: Sequence[str], option: str) -> list[str]:
    """The coefficients meant by some names. A factor's name stands for all its levels."""
    if names is None or names is False:
        return []
    if not isinstance(names, Iterable):
        raise InputError(f"{option} takes names of coefficients: {quoted(terms)}.")
    stems = {term: ":".join(part.split("[")[0] for part in term.split(":")) for term in terms}
    found = set()
    for name in [names] if isinstance(names, str) else names:
        same_stem = matching_columns(stems.values(), name)
        matches = matching_columns(terms, name) or [t for t in terms if stems[t] in same_stem]
        if not matches:
            raise InputError(f"{option} names {name!r}, but the coefficients are {quoted(terms)}.")
        found.update(matches)
    return [term for term in terms if term in found]


def process_name(name: Any) -> str | None:
    if name is None:
        return None
    tidy = str(name).strip().casefold().replace("-", "_")
    if tidy != "none" and tidy not in PROCESSES:
        raise InputError(f"Unknown process {name!r}. Choose from {quoted([*PROCESSES, 'none'])}.")
    return None if tidy == "none" else tidy


def process_by_term(choice: ProcessChoice, terms: Sequence[str]) -> dict[str, str | None]:
    """Coefficients that a mapping leaves out take its entry for "*", or else the default."""
    if not isinstance(choice, Mapping):
        return dict.fromkeys(terms, process_name(choice))
    choice = dict(choice)
    rest = process_name(choice.pop("*", DEFAULT_PROCESS))
    chosen: dict[str, str | None] = dict.fromkeys(terms, rest)
    # Single levels come last, so that they override their factor.
    for name in sorted(choice, key=lambda name: "[" in str(name)):
        for term in matching_terms([name], terms, "process"):
            chosen[term] = process_name(choice[name])
    return chosen


def area_effect_terms(choice: bool | str | Iterable[str], terms: Sequence[str]) -> list[str]:
    if choice is True:
        if "Intercept" not in terms:
            raise InputError(
                "area_effect=True belongs to the intercept, and the formula has none. Name the "
                f"coefficients that get an area effect: {quoted(terms)}."
            )
        return ["Intercept"]
    return matching_terms(choice, terms, "area_effect")


def is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def plain_knots(knots: Any) -> int | list[int | float | str] | None:
    """A count or a list of times, in a form that can be saved."""
    if knots is None or (is_count(knots) and 0 <= knots <= MOST_KNOTS):
        return None if knots is None else int(knots)
    if isinstance(knots, str) or not isinstance(knots, Iterable):
        raise InputError(f"knots must be a count up to {MOST_KNOTS} or a list of times: {knots!r}.")
    times = list(islice(knots, MOST_KNOTS + 1))
    if len(times) > MOST_KNOTS:
        raise InputError(f"There are too many knots; the limit is {MOST_KNOTS}.")
    return [int(t) if is_count(t) else float(t) if isinstance(t, Real) else str(t) for t in times]


def check_spline(degree: int, penalty_order: int) -> None:
    if not (is_count(degree) and 0 <= degree <= HIGHEST_DEGREE):
        raise InputError(f"degree must be a whole number from 0 to {HIGHEST_DEGREE}: {degree!r}.")
    if not (is_count(penalty_order) and 1 <= penalty_order <= degree + 1):
        raise InputError(
            f"With degree {degree}, penalty_order must be a whole number from 1 to {degree + 1}: "
            f"{penalty_order!r}."
        )
