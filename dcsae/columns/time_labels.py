"""Reading time labels: numbers, dates, quarters, months, fiscal years, text with a number."""

import datetime as dt
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.columns.rows import PLAIN_NUMBER

_EPOCH = pd.Timestamp("1970-01-01")
_SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30")
_YEAR = r"(?P<year>[12][0-9]{3})"
_GAP = r"[-/. _:]*"
# T and K are the French, Spanish, Dutch and Nordic letters for a quarter.
_MONTHS_IN = {"q": 3, "t": 3, "k": 3, "qtr": 3, "quarter": 3, "h": 6, "s": 6, "m": 1, "w": 0}
_KIND = f"(?P<kind>{'|'.join(_MONTHS_IN)})"
_PART = r"(?P<part>[0-9]{1,2})"
_PART_OF_YEAR = [
    re.compile(_GAP.join(pieces))
    for pieces in ((_YEAR, _KIND, _PART), (_KIND, _PART, _YEAR), (_PART, _KIND, _YEAR))
]
_YEAR_SPAN = re.compile(_YEAR + r" ?[-/_\u2013] ?([0-9]{2}|[12][0-9]{3})")
_SHORT_YEAR_SPAN = re.compile(r"([0-9]{2})[-/\u2013]([0-9]{2})")
_FISCAL_YEAR = re.compile(r"[0-9]+( ?/ ?[0-9]+|\D[0-9]{2})")  # 2000-2001 may be two whole years
_CLOCK = re.compile(r"[ t](00?:00(:00(\.0+)?)?|12:00(:00)? ?am)(z| ?utc|[-+][0-9:]{4,5})?$")
DATE_FORMATS = (
    *("%Y %m %d", "%Y %m", "%m %Y", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%b %Y", "%Y %b", "%b %y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y"),
)
_MONTH_NAME = re.compile(
    r"(jan)(?:uary)?|(feb)(?:ruary)?|(mar)(?:ch)?|(apr)(?:il)?|(may)|(jun)e?|(jul)y?|(aug)(?:ust)?"
    r"|(sep)(?:tember|t)?|(oct)(?:ober)?|(nov)(?:ember)?|(dec)(?:ember)?"
)
_AFFIXES = re.compile(r"([^0-9]*)([0-9](?:.*[0-9])?)([^0-9]*)")


@dataclass(frozen=True)
class Reading:
    """One way to place the distinct labels on a line."""

    ticks: Floats
    unit: str = ""  # "month" or "day" on the calendar; otherwise the user's own numbers
    how: str = ""
    cover: float = 0.0  # the length of each period in ticks, if the labels state it

    @property
    def values(self) -> Floats:
        """Years for calendar times, else the numbers themselves."""
        if self.unit == "day":
            return 1970 + self.ticks / 365.2425
        return self.ticks / 12 if self.unit == "month" else self.ticks


def readings(labels: pd.Index) -> list[Reading]:
    """Every way to read the labels: none for free text, two for dates like 01/04/2001."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.dtype.kind == "M":
        return [_from_dates(pd.DatetimeIndex(labels))]
    if labels.dtype.kind == "m":
        return [Reading(np.asarray(labels / pd.Timedelta(days=1)), how="days")]
    if labels.dtype.kind in "biuf" or all(isinstance(label, Real) for label in labels):
        numbers = np.asarray(labels)
        if numbers.dtype == np.float32:  # as Stata stores them: 2001.1 is meant, not 2001.09998
            numbers = numbers.astype(str)
        return [_from_numbers(numbers.astype(np.float64))]
    return _from_text([" ".join(str(label).casefold().split()) for label in labels.tolist()])


def _from_dates(dates: pd.DatetimeIndex) -> Reading:
    dates = dates.tz_localize(None)
    months = np.asarray(dates.year * 12 + dates.month - 1, dtype=np.float64)
    days = np.asarray(dates.day)
    # The same day of each month, or the last day of a month too short to have it.
    same_day = (days == days.max()) | np.asarray(dates.is_month_end)
    if same_day.all() and len(np.unique(months)) == dates.nunique():
        return Reading(months, "month")
    return Reading(np.asarray((dates - _EPOCH) / pd.Timedelta(days=1)), "day")


def _from_numbers(numbers: Floats) -> Reading:
    """Plain numbers, unless they jump at each new year as 200112, 200201 or 2001.4, 2002.1 do."""
    steps = np.diff(np.unique(numbers))
    if len(steps) < 2 or not np.isfinite(numbers).all() or np.ptp(steps) <= 1e-6 * steps.min():
        return Reading(numbers)
    codes = ((1, 10, "q"), (1, 100, "m"), (1, 100, "w"), (10, 10, "q"), (100, 100, "m"))
    for scale, base, kind in codes:
        whole = np.rint(numbers * scale)
        years, parts = np.divmod(whole, base)
        is_code = np.abs(numbers * scale - whole).max() < 1e-6 and np.ptp(years) > 0
        in_era = 1800 <= years.min() <= years.max() <= 2200
        if is_code and in_era and (reading := _from_parts(years, parts, kind)):
            name = {"q": "quarter", "m": "month", "w": "week"}[kind]
            return replace(reading, how=f"a year followed by its {name}")
    if 10_000 <= numbers.min() <= numbers.max() <= 80_000 and not (numbers % 1).any():
        serial = _from_dates(_SPREADSHEET_EPOCH + pd.to_timedelta(numbers, unit="D"))
        if serial.unit == "month":
            return replace(serial, how="spreadsheet date numbers")
    if 18000101 <= numbers.min() <= numbers.max() <= 22001231:
        dates = pd.to_datetime([f"{n:.0f}" for n in numbers], format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return replace(_from_dates(dates), how="year, month, day")
    return Reading(numbers)


def _from_parts(years: Floats, parts: Floats, kind: str) -> Reading | None:
    if months := _MONTHS_IN[kind]:
        valid = 1 <= parts.min() <= parts.max() <= 12 // months
        return Reading(years * 12 + (parts - 1) * months, "month") if valid else None
    try:
        weeks = zip(years, parts, strict=True)
        mondays = [dt.date.fromisocalendar(int(year), int(week), 1) for year, week in weeks]
    except ValueError:
        return None
    return Reading(np.array([(day - _EPOCH.date()).days for day in mondays], dtype=float), "day")


def _from_text(texts: list[str]) -> list[Reading]:
    parsers: tuple[Callable[[list[str]], list[Reading]], ...] = (
        _number_texts,
        _parts_of_years,
        _year_spans,
        _date_texts,
        _without_affixes,
    )
    for parser in parsers:
        if found := parser(texts):
            return found
    return []


def _match_all(pattern: re.Pattern[str], texts: list[str]) -> list[re.Match[str]]:
    matches = []
    for text in texts:
        if not (match := pattern.fullmatch(text)):
            return []
        matches.append(match)
    return matches


def _number_texts(texts: list[str]) -> list[Reading]:
    texts = [text.replace(",", ".") for text in texts]
    if not _match_all(PLAIN_NUMBER, texts):
        return []
    # 03.2001 and 2001.1 ... 2001.10 are months, whatever they are worth as numbers.
    if _match_all(re.compile(r"[0-9]{1,2}\.(19|20)[0-9]{2}"), texts):
        return _date_texts(texts)
    numbers = np.array(texts, dtype=np.float64)
    if len(np.unique(numbers)) < len(set(texts)) and (months := _date_texts(texts)):
        return months
    return [_from_numbers(numbers)]


def _parts_of_years(texts: list[str]) -> list[Reading]:
    for pattern in _PART_OF_YEAR:
        matches = _match_all(pattern, texts)
        if len({match["kind"] for match in matches}) == 1:
            years, parts = np.array([m.group("year", "part") for m in matches], dtype=float).T
            reading = _from_parts(years, parts, matches[0]["kind"])
            return [reading] if reading else []
    return []


def _year_spans(texts: list[str]) -> list[Reading]:
    """2000/01 or 2001-2005: spans of one length, placed at their first year."""
    matches = _match_all(_YEAR_SPAN, texts) or _match_all(_SHORT_YEAR_SPAN, texts)
    lengths = {(int(match[2]) - int(match[1])) % 100 for match in matches}
    if len(lengths) != 1 or not 1 <= (length := lengths.pop()) <= 10:
        return []
    years = np.array([match[1] for match in matches], dtype=np.float64)
    years += np.where(years >= 100, 0, np.where(years < 69, 2000, 1900))
    is_fiscal = length == 1 and all(_FISCAL_YEAR.fullmatch(text) for text in texts)
    cover = 12.0 if is_fiscal else 12.0 * (length + 1)
    return [Reading(years * 12, "month", "spans of years", cover)]


def _date_texts(texts: list[str]) -> list[Reading]:
    def tidy(text: str) -> str:
        text = _MONTH_NAME.sub(lambda name: f" {name[0][:3]} ", _CLOCK.sub("", text))
        return " ".join(re.sub(r"[-/.,_]", " ", text).split())

    tidied = [tidy(text) for text in texts]
    found = []
    for layout in DATE_FORMATS:
        try:
            dates = pd.DatetimeIndex([dt.datetime.strptime(text, layout) for text in tidied])
        except ValueError:
            continue
        how = {"%d %m": "day/month/year", "%m %d": "month/day/year"}.get(layout[:5], "")
        found.append(replace(_from_dates(dates), how=how))
    if not found and _match_all(re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ t].*"), texts):
        with warnings.catch_warnings(action="ignore"):
            local = [re.sub(r"(z|[-+][0-9]{2}:?[0-9]{2})$", "", text).upper() for text in texts]
            dates = pd.to_datetime(local, format="ISO8601", errors="coerce")
        return [] if dates.hasnans else [_from_dates(dates)]
    return found


def _without_affixes(texts: list[str]) -> list[Reading]:
    """t1 ... t11 or "FY 2000/01": the same words around each time."""
    matches = _match_all(_AFFIXES, texts)
    affixes = {(match[1].strip(), match[3].strip()) for match in matches}
    if len(affixes) != 1 or affixes == {("", "")}:
        return []
    found = _from_text([match[2] for match in matches])
    return [replace(reading, how=reading.how or "the number in each label") for reading in found]
