"""What calamine does not tell about the cells of an .xls sheet: padded codes, and errors.

The record layouts are those of Microsoft's specification [MS-XLS].
"""

import io
import re
import struct
from collections.abc import Iterator

_FORMAT, _STYLE, _SHEET, _END = 0x41E, 0xE0, 0x85, 0x0A
_NUMBER, _SHORT_NUMBER, _SHORT_NUMBERS, _FORMULA, _FLAG_OR_ERROR = 0x203, 0x27E, 0xBD, 0x06, 0x205
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}

ByCell = dict[tuple[int, int], str]


def formats_and_errors(data: bytes, sheet: int) -> tuple[ByCell, ByCell]:
    """By row and column from 0: each number format like 00000, and each error like #DIV/0!."""
    import olefile

    with olefile.OleFileIO(io.BytesIO(data)) as file:
        is_modern = file.exists("Workbook")
        stream = file.openstream("Workbook" if is_modern else "Book").read()
    layouts, styles, starts = {}, [], []
    for kind, body in _records(stream, 0):
        if kind == _FORMAT:
            layouts[body[:2]] = body[5 if is_modern else 3 :].replace(b"\0", b"").decode("latin-1")
        elif kind == _STYLE:
            styles.append(layouts.get(body[2:4], ""))
        elif kind == _SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
    padded = {style: layout for style, layout in enumerate(styles) if re.fullmatch("00+", layout)}
    formats, errors = {}, {}
    for kind, body in _records(stream, starts[sheet]):
        if kind not in (_NUMBER, _SHORT_NUMBER, _SHORT_NUMBERS, _FORMULA, _FLAG_OR_ERROR):
            continue
        row, column = struct.unpack_from("<HH", body)
        if kind == _FLAG_OR_ERROR and body[7]:
            errors[row, column] = _ERRORS.get(body[6], "#N/A")
        elif kind == _FORMULA and (body[6], body[12:14]) == (2, b"\xff\xff"):
            errors[row, column] = _ERRORS.get(body[8], "#N/A")
        cells = body[4:-2] if kind == _SHORT_NUMBERS else body[4:6] + bytes(4)
        for at, (style,) in enumerate(struct.iter_unpack("<H4x", cells), start=column):
            if style in padded:
                formats[row, at] = padded[style]
    return formats, errors


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while (head := struct.unpack_from("<HH", stream, at))[0] != _END:
        yield head[0], stream[at + 4 : at + 4 + head[1]]
        at += 4 + head[1]
