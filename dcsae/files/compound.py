"""Splitting cells that hold more than one thing: several keys, or a value and its flag."""

import re

import pyarrow.compute as pc

from dcsae.columns.names import matching_columns, quoted
from dcsae.files.grid import STORED_NUMBER, mask, matches, tidy
from dcsae.files.numbers import FLAGGED, LOOKS_NUMERIC
from dcsae.files.untyped import Untyped, from_cells

# After the backslash comes the name of what runs across the columns.
_KEYS = re.compile(r"((?:[^\W\d]\w*,)+[^\W\d]\w*|\w+(?=\\))(\\\w+)?")


def split_keys(file: Untyped, labels: list[str]) -> None:
    """Give each key of a column such as "unit,sex,geo" a column of its own."""
    for match in filter(None, map(_KEYS.fullmatch, file.names)):
        name, keys = match[0], match[1].split(",")
        others = {other: file.cells(other) for other in file.names if other != name}
        parts = pc.split_pattern(file.cells(name), ",")
        is_new = len({*keys, *others}) == len(keys) + len(others)
        fits = pc.all(pc.equal(pc.list_value_length(parts), len(keys))).as_py()
        if is_new and fits and not matching_columns(labels, name):
            columns = {key: tidy(pc.list_element(parts, at)) for at, key in enumerate(keys)}
            file.table = from_cells(columns | others, file.table.index)
            file.notes.append(f"Split the column {name!r} into {quoted(keys)}.")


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
