"""From bytes to text."""

import codecs
import re

from dcsae.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 200_000  # bytes from which an encoding is guessed
_OPTION = "--encoding on the command line, encoding= in Python"
# Other code pages, read as Windows-1252, give long runs of accents or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0\u2013\u2014\u2026]{4}|[A-Za-z][\xa1-\xa9\xab\xac\xaf\xb1-\xb3\xb6\xb8\xb9"
    r"\xbb-\xbf\xd7\xf7\u0192\u02c6\u02dc\u201a\u201e\u2020\u2021\u2030][A-Za-z]|[a-z]\u017d"
    r"|[\xa1-\xa9\xac\xaf-\xb9\xbc-\xbe\xd7\xf7][\xc0-\xff]|[\xc0-\xff][\xa1-\xa9\xbc-\xbf]"
)


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode by the given encoding, a byte-order mark, as UTF-8, or as Windows-1252."""
    encoding = encoding or _marked_encoding(data)
    if encoding is None and re.search(rb"[\x01-\x08\x0e-\x19]", data[:_SAMPLE]):
        raise InputError("it is not a text table, nor an Excel, Parquet, Stata or SAS file.")
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(error.encoding, "replace").count("\n") + 1
        if encoding:
            raise InputError(f"line {line} is not valid {encoding} ({_OPTION}).") from None
        return _decode_legacy(data, error.start, line, notes)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(data: bytes, start: int, line: int, notes: list[str]) -> str:
    as_utf8 = data.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - broken > broken:
        raise InputError(
            f"it is in UTF-8, except for a character in another encoding on line {line}. Retype "
            "that character and save the file as UTF-8."
        )
    text = data.decode("cp1252", "replace")
    if "\ufffd" in text or _NOT_WESTERN.search(text):
        from charset_normalizer import from_bytes

        best = from_bytes(data[max(0, start - _SAMPLE) : start + _SAMPLE]).best()
        guess = f" It may be {best.encoding}." if best else ""
        raise InputError(
            f"line {line} is neither UTF-8 nor Windows-1252 text. Name its encoding, such as "
            f"cp1250, cp1251, gbk or shift_jis ({_OPTION}).{guess}"
        )
    first = re.search(r"\w{0,30}[^\x00-\x7f]\w{0,30}", text[max(0, start - 30) : start + 30])
    notes.append(
        f"The file is not UTF-8 and was read as Windows-1252. If {first and first[0]!r} on line "
        f"{line} is misspelt, name the encoding ({_OPTION})."
    )
    return text
