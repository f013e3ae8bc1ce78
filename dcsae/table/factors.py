"""Deciding whether a covariate is a factor, and coding its levels."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools
from dcsae.columns.labels import encode, likeness, note_lone_rows
from dcsae.columns.names import quoted
from dcsae.columns.rows import PLAIN_NUMBER, Rows, declare_missing, factorize, show
from dcsae.errors import InputError

_LOOKS_NUMERIC = re.compile(r"[-+\u2212($€£ ]*[.,]?[0-9][0-9.,'\s]*[%*)$€£]*")
_LOOKS_MISSING = re.compile(r"[-.*?\u2013\u2014\u2026]+|#?n/?a|nan|null|suppressed|#\S+[!?]", re.I)


@dataclass(frozen=True)
class Variable:
    """One factor of a term: columns of numbers, or codes into `levels` with the reference first."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] = ()
    is_factor: bool = False
    is_condition: bool = False  # one column of 0 and 1, which interacts as a factor does


def is_factor(rows: Rows, column: str, notes: list[str]) -> bool:
    """Whether a bare column is a factor. Numbers with stray text are refused."""
    series = rows.table[column]
    if series.dtype.kind in "iuf":
        return False
    if series.dtype.kind == "b" or isinstance(series.dtype, pd.CategoricalDtype):
        return True
    advice = f"If it is a factor, write C({column}) in the formula."
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        raise InputError(
            f"The covariate {column!r} holds dates. For a trend, add a column of numbers. {advice}"
        )
    codes, distinct = factorize(series, column)
    if distinct.inferred_type in ("integer", "floating", "mixed-integer-float", "decimal"):
        return False
    texts = [str(value).strip() for value in distinct.tolist()]
    plain = np.array([bool(PLAIN_NUMBER.fullmatch(text)) for text in texts])
    if plain.all():
        # Whole numbers that repeat, stored as text, are codes: that is how factors are made.
        as_codes = all(text.isdigit() for text in texts) and 2 * len(texts) <= len(series)
        other = f"I({column}) for a number" if as_codes else f"C({column}) for a factor"
        notes.append(
            f"The covariate {column!r} holds numbers stored as text and is used as a "
            f"{'factor' if as_codes else 'number'}; write {other}."
        )
        return as_codes
    if plain.any() or any(_LOOKS_NUMERIC.fullmatch(text) for text in texts):
        problem, stray = f"The covariate {column!r} holds numbers, but has text", ~plain
        advice = f"Correct these cells. {advice}"
    else:
        stray = np.array([bool(_LOOKS_MISSING.fullmatch(text)) for text in texts])
        problem = f"The covariate {column!r} seems to be missing"
        advice = f"Fill it in or remove the rows. If this is a real level, write C({column})."
    if stray.any():
        advice += " " + declare_missing([texts[int(np.argmax(stray))]])
        rows.refuse(stray[codes], problem, advice, series)
    group = likeness(distinct)
    alike = np.flatnonzero(group == np.argmax(np.bincount(group)))
    if len(alike) > 1:
        rows.refuse(
            codes == alike[np.argmin(np.bincount(codes)[alike])],
            f"The covariate {column!r} seems to spell one level in several ways "
            f"({quoted(distinct.take(alike))}), as",
            f"Spell them alike or, if they are different levels, write C({column}).",
        )
    notes += note_lone_rows(rows, codes, f"each level of {column!r}")
    return True


def factor(
    rows: Rows,
    series: pd.Series,
    name: str,
    sampled: Bools,
    reference: Any = None,
    order: Any = None,
) -> Variable:
    """Code a factor against its lowest level, or against `reference`."""
    codes, labels = encode(rows, series, name)
    levels = [show(label) for label in labels.tolist()]
    if order is None and isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered:
        order = series.dtype.categories.tolist()
    wanted = levels if order is None else list(dict.fromkeys(show(level) for level in order))
    if reference is not None:
        if show(reference) not in levels:
            raise InputError(f"{name} has no level {show(reference)!r}: it has {quoted(levels)}.")
        wanted = [show(reference), *(level for level in wanted if level != show(reference))]
    present = set(levels)
    wanted = [level for level in wanted if level in present]
    if len(wanted) < len(levels):
        raise InputError(f"The levels given for {name} lack {quoted(sorted(present - {*wanted}))}.")
    codes = pd.Index(wanted).get_indexer(pd.Index(levels))[codes]
    seen = np.bincount(codes[sampled], minlength=len(wanted)) > 0
    rows.refuse(
        ~seen[codes],
        f"The factor {name} has levels with no sampled row, so their effects are unknown,",
        "Merge them with another level, or remove these rows.",
        series,
    )
    if len(wanted) == 1:
        raise InputError(
            f"The covariate {name!r} is constant ({wanted[0]!r}). Remove it from the formula."
        )
    return Variable(name, codes, tuple(wanted), is_factor=True)
