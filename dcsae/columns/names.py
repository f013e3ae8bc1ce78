"""Finding a column by the name a person typed."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from dcsae.errors import InputError

_MOST_LISTED = 12


def fold(text: object) -> str:
    """Drop the differences of letter case, accents and spacing."""
    letters = unicodedata.normalize("NFKD", str(text))
    if not letters.isascii():
        letters = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(letters.casefold().split())


def _trim(text: object) -> str:
    return unicodedata.normalize("NFC", str(text)).strip()


def _fold_separators(text: object) -> str:
    return re.sub(r"[ _.\-]+", " ", fold(text)).strip()


# From strict to forgiving: the first rule with a match decides.
_RULES: tuple[Callable[[object], str], ...] = (
    str,
    _trim,
    lambda text: _trim(text).casefold(),
    fold,
    _fold_separators,
)


def matching_columns(headers: Iterable[Hashable], name: object) -> list[Hashable]:
    """The headers that match `name` under the strictest rule that matches any."""
    headers = list(headers)
    for rule in _RULES:
        wanted = rule(name)
        if matches := [header for header in headers if rule(header) == wanted]:
            return matches
    return []


def find_column(headers: Iterable[Hashable], name: object, role: str = "") -> str:
    """The one header that `name` means. `role` says in errors what the column was wanted for."""
    headers = list(headers)
    if not isinstance(name, str | int):
        raise InputError(
            f"Give the {role or 'column'} as the name of a column, not as {type(name).__name__}."
        )
    matches = matching_columns(headers, name)
    if len(matches) == 1:
        return str(matches[0])
    wanted = f"{name!r} ({role})" if role else repr(name)
    if matches:
        raise InputError(
            f"The column {wanted} could be any of {quoted(matches)}. Give them distinct names."
        )
    by_folded = {_fold_separators(header): header for header in headers}
    nearest = difflib.get_close_matches(_fold_separators(name), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {str(by_folded[nearest[0]])!r}?" if nearest else ""
    raise InputError(f"There is no column {wanted}.{hint} The columns are {quoted(headers)}.")


def listed(names: Any) -> list[Any]:
    """An argument that names one column or several. An empty list is one unusable name."""
    return list(names) if isinstance(names, list | tuple) and names else [names]


def find_columns(headers: Iterable[Hashable], names: Any, role: str) -> tuple[str, ...]:
    """The different headers that one name, or a list of names, means."""
    return tuple(dict.fromkeys(find_column(headers, name, role) for name in listed(names)))


def quoted(values: Iterable[object], most: int = _MOST_LISTED) -> str:
    """List values in a message, cutting a long list short."""
    values = list(values)
    shown = ", ".join(repr(str(value)[:60]) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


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
