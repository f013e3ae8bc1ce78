"""Reading what the user asked of each coefficient of a functional model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dcsae.columns.names import matching_terms, quoted
from dcsae.effects import AR1, Effect, Exponential, HeteroskedasticAR1, Independent, RandomWalk
from dcsae.errors import InputError

PROCESSES: dict[str, type[Effect]] = {
    "ar1": AR1,
    "exponential": Exponential,
    "random_walk": RandomWalk,
    "heteroskedastic_ar1": HeteroskedasticAR1,
    "independent": Independent,
}
DEFAULT_PROCESS = "ar1"

ProcessChoice = str | Mapping[str, str | None] | None


def effects(chosen: Mapping[str, str | None]) -> list[Effect]:
    return [PROCESSES[name](term) for term, name in chosen.items() if name]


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
