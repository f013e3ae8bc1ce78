"""Adding the columns of a second file, such as populations, to the rows that share their keys."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.columns.names import find_column, fold, matching_columns, quoted
from dcsae.errors import InputError
from dcsae.files.grid import name_lines
from dcsae.files.headers import UNNAMED
from dcsae.files.selection import items
from dcsae.files.untyped import Untyped

_OPTIONS = ("on", "take", "wide", "sheet", "encoding", "separator", "decimal", "skip-line")
_CLAUSE = re.compile(rf";\s*({'|'.join(_OPTIONS)})[ =:]+")
_MOST_KEYS_NAMED = 8


@dataclass(frozen=True)
class Join:
    """A request such as "population.csv; on fips=GEOID, year; take Population"."""

    path: Path
    options: dict[str, list[str]]

    @classmethod
    def parse(cls, request: Any) -> "Join":
        if isinstance(request, Path):
            return cls(request, {})
        path, *clauses = _CLAUSE.split(request) if isinstance(request, str) else [";"]
        if ";" in path and not Path(path).exists():
            raise InputError(
                '--join (join=) takes the path of a file, then any options, as in "pop.csv; on '
                f'county, year". The options are {", ".join(_OPTIONS)}.'
            )
        options: dict[str, list[str]] = {}
        for option, value in zip(clauses[::2], clauses[1::2], strict=True):
            options.setdefault(option, []).append(value.strip())
        return cls(Path(path.strip()), options)

    def pairs(self, option: str, names: list[str]) -> list[tuple[str, str]]:
        """The items of `on` or `take`, each as its name here and its column in the second file."""
        found = []
        for typed in self.options.get(option, []):
            is_one = matching_columns(names, typed.split("=", 1)[-1])  # a header may hold commas
            for item in [typed] if is_one else items(typed, names):
                ours, _, theirs = (part.strip() for part in item.partition("="))
                found.append((ours, find_column(names, theirs or ours, f"in {self.path.name}")))
        return found


def match_rows(
    join: Join, first: Untyped, rows: Ints, second: Untyped, passing: Ints
) -> tuple[Ints, Ints, dict[str, str]]:
    """Match the first file's `rows` with the second file's rows that are `passing` its filters.

    Returns the rows that remain, each one's row in the second file or -1, and the columns to add
    by their new names. A row goes if its match does not pass the filters.
    """
    name = join.path.name
    # Columns without a header are row numbers, which would match by accident.
    offered = [column for column in second.names if not re.fullmatch(UNNAMED, column)]
    shared = {ours: column for column in offered for ours in matching_columns(first.names, column)}
    named = {
        find_column(first.names, a, "to join on"): b for a, b in join.pairs("on", second.names)
    }
    keys = named or {str(ours): theirs for ours, theirs in shared.items()}
    advice = f'Name the keys, as in --join "{name}; on county=THEIR_COLUMN, year".'
    if not keys:
        raise InputError(f"{name} shares no column with the first file. {advice}")
    ours, theirs = _keys(first, second, keys)
    joined = f"Joined {name} on {quoted(keys)}."

    used = passing[theirs[passing].isin(ours[rows])]
    if (repeated := theirs[used].duplicated(keep=False)).any():
        twins = used[theirs[used] == theirs[used[repeated][0]]]
        raise InputError(
            f"{name} has several rows for one value of {quoted(keys)}: "
            f"{_name_keys(second, keys.values(), twins[:1])} on {name_lines(second.lines[twins])}. "
            f"Add a key, or choose among them with --where. {advice}"
        )
    at = np.append(used, -1)[theirs[used].get_indexer(ours[rows])]
    if (at < 0).all():
        raise InputError(
            f"No row matches {name} on {quoted(keys)}. The first file has "
            f"{_name_keys(first, keys, rows)}; {name} has "
            f"{_name_keys(second, keys.values(), passing)}. {advice}"
        )
    stays = (at >= 0) | ~ours[rows].isin(theirs)
    if not stays.all():
        joined += f" Its filter leaves out {_name_keys(first, keys, rows[~stays])}."
    rows, at = rows[stays], at[stays]
    if (at < 0).any():
        joined += f" It has no row for {_name_keys(first, keys, rows[at < 0])}"
        joined += (
            f" ({name_lines(np.unique(first.lines[rows[at < 0]]))}); its columns are empty there."
        )
    if len(spare := passing[~theirs[passing].isin(ours)]):
        joined += f" Only {name} has {_name_keys(second, keys.values(), spare)}."
    first.notes.append(joined)

    taken = dict(join.pairs("take", second.names))
    taken = taken or {column: column for column in offered if column not in keys.values()}
    for new, column in list(taken.items()):
        for same in map(str, matching_columns(first.names, new)):
            differs = _texts(first, same)[rows] != _texts(second, column)[at]
            if (differs := differs & (at >= 0)).any():
                raise InputError(
                    f"Both files have a column {new!r}, and they differ on "
                    f"{name_lines(first.lines[rows[differs]])} of the first. Name the columns to "
                    f'add, with a new name if need be: --join "{name}; on {", ".join(keys)}; take '
                    f'NEW_NAME={column}".'
                )
            taken.pop(new, None)
    return rows, at, taken


def _texts(file: Untyped, name: str) -> np.ndarray:
    codes, texts = file.distinct(name)
    return np.array(texts, dtype=object)[codes]


def _keys(first: Untyped, second: Untyped, keys: dict[str, str]) -> tuple[pd.Index, pd.Index]:
    """One number for each row of either file, the same where all the keys agree."""
    combined = np.zeros(len(first.table) + len(second.table), dtype=np.int64)
    empty = np.ones(len(combined), dtype=bool)
    for ours, theirs in keys.items():
        sides = [first.distinct(ours), second.distinct(theirs)]
        plain = [{re.sub(r"^0+(?=\d+$)", "", fold(t)): t for t in texts} for _, texts in sides]
        respelt = [
            (text, plain[1][k]) for k, text in plain[0].items() if plain[1].get(k, text) != text
        ]
        # Zeros and case are overlooked only if neither file tells two keys apart by them.
        if respelt and [len(p) for p in plain] == [len(texts) for _, texts in sides]:
            sides = [(codes, list(p)) for (codes, _), p in zip(sides, plain, strict=True)]
            first.notes.append(
                f"The files write {ours!r} with different leading zeros, case or accents, which "
                f"were overlooked: {respelt[0][0]!r} was matched with {respelt[0][1]!r}."
            )
        texts = np.concatenate([np.array(texts, dtype=object)[codes] for codes, texts in sides])
        empty &= texts == ""
        combined = pd.factorize(combined * len(combined) + pd.factorize(texts)[0])[0]
    combined[empty] = -1 - np.flatnonzero(empty)  # a row without a key matches nothing
    return pd.Index(combined[: len(first.table)]), pd.Index(combined[len(first.table) :])


def _name_keys(file: Untyped, columns: Iterable[str], rows: Ints) -> str:
    keys = zip(*(_texts(file, column)[rows] for column in columns), strict=True)
    return quoted(dict.fromkeys(", ".join(key) for key in keys), _MOST_KEYS_NAMED)
