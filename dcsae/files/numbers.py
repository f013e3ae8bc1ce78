"""Giving each column of text its type, under the file's own way of writing numbers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcsae.arrays import Bools, Ints
from dcsae.errors import InputError
from dcsae.files.grid import STORED_NUMBER, mask, matches

LOOKS_NUMERIC = re.compile("[-+\u2212]?[.,]?\\d[\\d.,'\u2019\\s]*([eE][-+]?\\d+)?")
# Letters that qualify a value. Those that could be a multiplier (k, m, bn) or say that the number
# stands in for a hidden one (c, x, z) are not among them.
_LETTERS = "(b?[defprsu]{1,3}|b|n)"
FLAGGED = re.compile(
    f"[-+\u2212]?\\d([\\d.,' ]*\\d)?( {_LETTERS}| [EPR]| ?[(\\[](?i:{_LETTERS}|unreliable"
    r"|provisional|preliminary|revised|estimated?)[)\]])|: [a-z]{1,3}"
)
# What software writes for "no value". Marks of suppression must be declared by the user.
_NO_VALUE = r"(?i:na|n/a|#n/a|nan|null|<na>|\.)"
_OTHER_MARK = {".": ",", ",": "."}
_LOOKALIKES = dict(zip("\u2212\uff0d\uff0e\u2019", "--.'", strict=True))
_LOOKALIKES |= {chr(0xFF10 + digit): str(digit) for digit in range(10)}


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    western = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|( \d{{3}})+|('\d{{3}})+)"
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if decimal == "." else ""
    return rf"[-+]?((\d+|{western}{indian})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?"


@dataclass(frozen=True)
class _Column:
    """A column's distinct cells, and what each of them could be."""

    name: str
    codes: Ints
    typed: pa.Array
    digits: pa.Array  # with look-alike characters replaced
    stored: Bools  # stored as a number by a spreadsheet
    declared: Bools  # empty, or declared missing
    empty: Bools  # that, or missing if the column turns out to hold numbers
    valid: dict[str, Bools]  # a number under each decimal mark

    def share(self, flags: Bools) -> float:
        """The share of the filled rows that are flagged."""
        return flags[self.codes].sum() / max(1, (~self.empty)[self.codes].sum())

    def evidence(self, decimal: str) -> int:
        """How many rows are numbers only under this mark, in a column of mostly numbers."""
        if self.share(self.stored | self.valid["."] | self.valid[","]) < 0.5:
            return 0
        return int((self.valid[decimal] & ~self.valid[_OTHER_MARK[decimal]])[self.codes].sum())

    def shown_mark(self) -> str | None:
        """The decimal mark that most of the column's own numbers need, if any need one."""
        points, commas = self.evidence("."), self.evidence(",")
        return ("." if points >= commas else ",") if points or commas else None


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number, with or without a flag."""
    cell = cell.removeprefix(STORED_NUMBER)
    return bool(LOOKS_NUMERIC.fullmatch(cell) or FLAGGED.fullmatch(cell))


def type_columns(
    columns: dict[str, pa.Array],
    lines: Ints,
    *,
    wanted: list[str],
    rows: Ints,
    labels: list[str],
    missing: list[str],
    decimal: str | None,
    usual_decimal: str | None,
    notes: list[str],
) -> list[pd.Series]:
    """Some `rows` of the `wanted` columns as numbers, booleans or text.

    `usual_decimal` decides 1,234 when nothing in the file does.
    """
    whole = {k: _examine(k, cells, missing) for k, cells in columns.items() if k not in labels}
    shown = [mark for mark in ".," if any(c.evidence(mark) for c in whole.values())]
    fallback = shown[0] if len(shown) == 1 else None if shown else usual_decimal
    is_all = np.array_equal(rows, np.arange(len(lines)))
    typed = []
    for name in wanted:
        cells = columns[name] if is_all else columns[name].take(rows)
        if name in labels:
            typed.append(_as_typed(cells))
            continue
        column = whole[name] if is_all else _examine(name, cells, missing)
        mark = decimal or column.shown_mark() or whole[name].shown_mark()
        mark = mark or _assumed_mark(column, fallback, usual_decimal, lines[rows], notes)
        typed.append(_convert(column, mark))
    return typed


def _examine(name: str, cells: pa.Array, missing: list[str]) -> _Column:
    coded = cells.dictionary_encode()
    stored = mask(pc.starts_with(coded.dictionary, STORED_NUMBER))
    typed = digits = pc.utf8_ltrim(coded.dictionary, STORED_NUMBER)
    if not pc.all(pc.string_is_ascii(digits)).as_py():
        for lookalike, plain in _LOOKALIKES.items():
            digits = pc.replace_substring(digits, lookalike, plain)
    marks = pa.array(["", *(mark.lower() for mark in missing)], typed.type)
    declared = mask(pc.is_in(pc.utf8_lower(typed), marks))
    valid = {mark: matches(digits, _number_pattern(mark)) & ~stored & ~declared for mark in ".,"}
    empty = declared | matches(typed, _NO_VALUE)
    codes = coded.indices.to_numpy().astype(np.int64)
    return _Column(name, codes, typed, digits, stored & ~declared, declared, empty, valid)


def _assumed_mark(
    column: _Column, fallback: str | None, usual: str | None, lines: Ints, notes: list[str]
) -> str:
    unclear = column.valid["."] & column.valid[","] & matches(column.digits, ".*[.,].*")
    if not unclear.any() or column.share(column.stored | column.valid["."]) < 0.5:
        return "."
    row = int(np.argmax(unclear[column.codes]))
    example = column.typed[int(column.codes[row])].as_py()
    where = f"{example!r} in column {column.name!r}, line {lines[row]},"
    if fallback is None or (usual and usual != fallback and usual in example):
        raise InputError(
            f"{where} could have a decimal mark or a thousands separator. Name the decimal mark: "
            "--decimal point or --decimal comma, or decimal= in Python."
        )
    if fallback != usual or fallback not in example:
        plain = example.replace(_OTHER_MARK[fallback], "").replace(",", ".")
        notes.append(f"{where} was read as {plain}.")
    return fallback


def _convert(column: _Column, decimal: str) -> pd.Series:
    written = column.valid[decimal]
    is_number = written | column.stored
    empty = column.empty
    if matches(column.typed, "(?i:true|false)")[~empty].all() and not empty.all():
        flags = matches(column.typed, "(?i:true)")[column.codes]
        gaps = empty[column.codes]
        return pd.Series(flags).astype("boolean").mask(gaps) if gaps.any() else pd.Series(flags)
    is_text = column.share(~is_number & ~empty) > 0.5
    if is_text or _holds_codes(column, is_number):
        return _text(column.typed, column.declared, column.codes)
    plain = pc.replace_substring_regex(column.digits, f"^\\+|[ '{_OTHER_MARK[decimal]}]", "")
    plain = pc.if_else(written, pc.replace_substring(plain, ",", "."), column.typed)
    if not (is_number | empty).all():
        # Numbers with stray text stay text, so that the cells at fault can be named if it is used.
        return _text(plain, column.declared, column.codes)
    whole = not empty.any() and matches(plain, r"-?\d{1,15}").all()
    values = pc.if_else(empty, pa.scalar(None, plain.type), plain).cast(
        "int64" if whole else "float64"
    )
    return pd.Series(values.to_numpy(zero_copy_only=False)[column.codes])


def _holds_codes(column: _Column, is_number: Bools) -> bool:
    """Leading zeros, very long integers and months like 2001.10 do not survive as numbers."""
    if (is_number & ~column.stored & matches(column.digits, r"0\d+(\.\d{4})?|\d{16,}")).any():
        return bool(matches(column.digits, r"\d+|\d\d\.\d{4}")[is_number].all())
    months = matches(column.digits, r"(19|20)\d\d\.([1-9]|1[0-2])")
    return bool(months[~column.declared].all() and matches(column.digits, r".*\.10").any())


def _as_typed(cells: pa.Array) -> pd.Series:
    """Labels: integers if that changes no spelling, and text otherwise."""
    cells = pc.utf8_ltrim(cells, STORED_NUMBER)
    if matches(cells, r"0|-?[1-9]\d{0,14}").all():
        return pd.Series(cells.cast("int64").to_numpy(zero_copy_only=False), copy=True)
    return _text(cells, mask(pc.equal(cells, "")), np.arange(len(cells)))


def _text(cells: pa.Array, empty: Bools, codes: Ints) -> pd.Series:
    return pc.if_else(empty, pa.scalar(None, cells.type), cells).take(codes).to_pandas()
