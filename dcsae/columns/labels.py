"""Putting area labels and factor levels in an order that does not depend on the rows."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.columns.findings import Findings
from dcsae.columns.names import fold, quoted
from dcsae.columns.rows import PLAIN_NUMBER, Rows, factorize
from dcsae.errors import InputError

TOTAL = re.compile(r"((grand )?total[es]?|summe|(ins)?gesamt|totaal|all areas):?", re.I)
_DIGITS = re.compile(r"[0-9]+")
_DECORATION = re.compile(r"\.0$|[ .*†‡]+$|^\*+|</?\w+>|&nbsp;|\x1b\[[0-9;]*m")
_PLAIN_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")


def encode(rows: Rows, series: pd.Series, name: str) -> tuple[Ints, pd.Index]:
    """Codes into the sorted distinct labels. Empty labels are refused by row."""
    codes, labels = factorize(series, name)
    empty = codes < 0
    if labels.dtype.kind in "biufmM":
        order = labels.argsort()
    else:
        texts = [str(label).strip() for label in labels.tolist()]
        if "" in texts:
            empty |= np.isin(codes, [i for i, text in enumerate(texts) if not text])
        elif len(set(texts)) < len(texts):
            _refuse_twins(labels, texts, name)
        keys = [_natural_key(text) for text in texts]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
    rows.refuse(empty, f"Column {name!r} is empty", "Fill it in, or remove these rows.")
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = np.arange(len(order))
    return rank[codes], labels.take(order)


def likeness(labels: pd.Index) -> Ints:
    """Codes shared by labels that differ only in case, accents, punctuation or markup."""
    if labels.dtype.kind in "biufmM":
        return np.arange(len(labels))
    keys = [
        _DECORATION.sub("", fold(label).translate(_PLAIN_PUNCTUATION)) for label in labels.tolist()
    ]
    return pd.factorize(np.array(keys, dtype=object))[0]


def _loosely(code: str) -> str:
    folded = fold(code)
    return (folded.lstrip("0") or "0") if folded.isdecimal() else folded


def match_labels(areas: list[str], codes: list[str]) -> Ints:
    """Each code's area or -1: matched exactly, or else loosely where that is unambiguous."""
    found = np.full(len(codes), -1)
    rules: tuple[Callable[[str], str], ...] = (str, _loosely)
    for rule in rules:
        alike = Counter(map(rule, areas)) + Counter(map(rule, set(codes)))
        keys = ((rule(area), number) for number, area in enumerate(areas))
        place = {key: number for key, number in keys if alike[key] == 2}
        found = np.where(found < 0, np.array([place.get(rule(c), -1) for c in codes], int), found)
    return found


def note_loose_matches(areas: list[str], codes: list[str], area: Ints) -> list[str]:
    """Say which of the matches of `match_labels` were not exact."""
    pairs = [(code, areas[i]) for code, i in zip(codes, area, strict=True) if i >= 0]
    if not (loose := [pair for pair in pairs if pair[0] != pair[1]]):
        return []
    return [
        f"Codes matched despite letter case, accents, spaces or leading zeros: {len(loose):,}, "
        f"such as {loose[0][0]!r} for {loose[0][1]!r}."
    ]


def check_misspelt_areas(
    found: Findings, column: str, area: Ints, labels: pd.Index, period: Ints
) -> None:
    """Stop at "Adams" and "adams", or 01003 and 1003, if their rows fit together as one area's."""
    rows, is_text = found.rows, labels.dtype.kind not in "biufmM"
    group = likeness(
        labels.astype(str).str.replace(r"^0+(?=[0-9])", "", regex=True) if is_text else labels
    )
    alike = np.bincount(group)[group] > 1
    if not alike.any() or isinstance(rows.table[column].dtype, pd.CategoricalDtype):
        return
    overlaps = pd.DataFrame({"group": group[area], "period": period}).duplicated().to_numpy()
    split = alike & ~np.isin(group, group[area][overlaps])
    if split.any():
        spellings = np.flatnonzero(group == group[np.argmax(split)])
        rarest = spellings[np.argmin(np.bincount(area)[spellings])]
        found.stop(
            "spelling",
            area == rarest,
            f"Column {column!r} seems to spell one area in several ways "
            f"({quoted(labels.take(spellings))}), as",
            "Spell them alike; a spreadsheet may have dropped a code's leading zeros.",
        )
    found.notes.append(
        f"Treated as different areas despite their likeness: {quoted(labels[alike], 6)}."
    )


def note_lone_rows(rows: Rows, codes: Ints, what: str) -> list[str]:
    """A label with one row, where others have several, is often another label mistyped."""
    counts = np.bincount(codes)
    lone = (counts == 1)[codes]
    if not lone.any() or np.median(counts) < 3:
        return []
    return [f"Check the spelling of {what} with a single row: {rows.name(lone)}."]


def note_totals(labels: pd.Index) -> list[str]:
    """Rows of totals would be fitted as one more area."""
    texts = [label for label in labels.tolist() if isinstance(label, str)]
    advice = "is treated as an area. If its rows add up the other areas, remove them."
    return [f"{text!r} {advice}" for text in texts if TOTAL.fullmatch(text)]


def _natural_key(text: str) -> tuple[int, float, str, str]:
    """Numbers sort as numbers, so the order is the same whether they were read as text or not."""
    if PLAIN_NUMBER.fullmatch(text):
        return 0, float(text), "", text
    return 1, 0.0, _DIGITS.sub(lambda run: run[0].zfill(20), text.casefold()), text


def _refuse_twins(labels: pd.Index, texts: list[str], name: str) -> None:
    twin = texts[int(np.argmax(pd.Index(texts).duplicated()))]
    spellings = [
        repr(label) for label, text in zip(labels.tolist(), texts, strict=True) if text == twin
    ]
    raise InputError(
        f"Column {name!r} has labels that differ only in spaces or type: "
        f"{' and '.join(spellings)}. Spell them alike, or make them clearly different."
    )
