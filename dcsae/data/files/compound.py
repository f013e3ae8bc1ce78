"""Splitting cells that hold more than one thing: several keys, or a value and its flag."""

import re

import pyarrow.compute as pc

from dcsae.data.columns import matching_columns, quoted
from dcsae.data.files.grid import STORED_NUMBER, mask, matches
from dcsae.data.files.numbers import FLAGGED, LOOKS_NUMERIC
from dcsae.data.files.untyped import Untyped, from_cells

# After the backslash comes the name of what runs across the columns.
_KEYS = re.compile(r"(\w+(?:,\w+)+|\w+(?=\\))(\\\w+)?")


def split_keys(file: Untyped, labels: list[str]) -> None:
    """Give each key of a first column such as "unit,sex,geo" a column of its own."""
    first, *others = file.names
    if not (match := _KEYS.fullmatch(first)) or matching_columns(labels, first):
        return
    keys, parts = match[1].split(","), pc.split_pattern(file.cells(first), ",")
    is_new = len({*keys, *others}) == len(keys) + len(others)
    if is_new and pc.all(pc.equal(pc.list_value_length(parts), len(keys))).as_py():
        columns = {
            k: pc.utf8_trim_whitespace(pc.list_element(parts, i)) for i, k in enumerate(keys)
        }
        file.table = from_cells(columns | {k: file.cells(k) for k in others}, file.table.index)
        file.notes.append(f"Split the column {first!r} into {quoted(keys)}.")


def split_flags(file: Untyped, labels: list[str], missing: list[str]) -> None:
    """Move flags such as the b of "4.4 b" to a column beside that of their values."""
    columns, split, seen = {}, [], set()
    for name in file.names:
        columns[name] = cells = file.cells(name)
        coded = cells.dictionary_encode()
        texts = coded.dictionary
        flagged = matches(texts, FLAGGED.pattern)
        for mark in missing if flagged.any() else ():
            flagged &= mask(pc.not_equal(pc.utf8_lower(texts), mark.lower()))
        if not flagged.any() or matching_columns(labels, name) or f"{name}_flag" in file.table:
            continue
        flags = pc.if_else(
            flagged, pc.replace_substring_regex(texts, r"^[^a-zA-Z]*|[)\]]$", ""), ""
        )
        kinds = set(flags.to_pylist()) - {""}
        plain = matches(texts, f"{STORED_NUMBER}?({LOOKS_NUMERIC.pattern})|:")
        # The same letter after every number is a unit, and a few numbers among names are names.
        if (plain.any() or len(kinds) > 1) and (plain | flagged).mean() >= 0.5:
            values = pc.replace_substring_regex(texts, r" *[(\[a-zA-Z].*", "")
            columns[name] = pc.if_else(flagged, values, texts).take(coded.indices)
            columns[f"{name}_flag"] = flags.take(coded.indices)
            split.append(f"{name}_flag")
            seen |= kinds
    if split:
        file.table = from_cells(columns, file.table.index)
        file.notes.append(
            f"Moved the flags beside values ({quoted(sorted(seen), 6)}) to {quoted(split, 4)}. A "
            "flagged value counts like any other."
        )
