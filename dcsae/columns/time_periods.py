"""Time labels as agencies write them: with remarks, as ranges, and in the CDC's weeks."""

import datetime as dt
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from dcsae.columns.rows import show
from dcsae.columns.time_labels import Reading, readings

_STATUS = r"provisional|preliminary|partial|incomplete|revised|estimate|project|forecast|final|note"
REMARK = re.compile(
    rf" ?([(\[]([^()\[\]]*({_STATUS})[^()\[\]]*|[a-z]|yr[0-9]{{4}})[)\]]|[*†‡]+|({_STATUS})[a-z]*"
    r"|(?<=[0-9]) ?[per])$",
    re.I,
)
_FISCAL_QUARTER = re.compile(r"([0-9]{4})[-/][0-9]{2,4}(?= ?q[1-4]$)|(?<=^q[1-4] )([0-9]{4})/\d+$")
_TO = re.compile(r" (?:to|through|thru|until) | ?[-\u2013\u2014] ?|/")
_YEAR = r"(?P<year>(19|20|21)[0-9]{2})"
_ISO = "ISO weeks"
_WEEK_WORD = r"(w|wk|week|ew)[ .]*"
_WEEKS = (
    re.compile(
        rf"[^0-9]*{_YEAR}([-/ _]*{_WEEK_WORD}|[-/ _]+|(?=[0-9]{{2}}$))(?P<week>[0-9]{{1,2}})"
    ),
    re.compile(rf"[^0-9]*{_WEEK_WORD}(?P<week>[0-9]{{1,2}})[-/, _]+{_YEAR}"),
)


def period_readings(labels: pd.Index) -> list[Reading]:
    """Every way to read the labels: those of `readings`, and the forms that it lacks."""
    plain = readings(labels)
    if labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        return plain
    texts = [" ".join(show(label).casefold().split()) for label in labels.tolist()]
    if found := _weeks(texts, plain) or plain or _ranges(texts):
        return found
    bare = [_FISCAL_QUARTER.sub(r"\1\2", REMARK.sub("", text)) for text in texts]
    if len({text.partition("(")[2] for text in bare}) == 1:  # "(5-year estimates)" on them all
        bare = [text.partition("(")[0].strip() for text in bare]
    return period_readings(pd.Index(bare)) if bare != texts else []


def _weeks(texts: list[str], plain: list[Reading]) -> list[Reading]:
    """Weeks that the ISO calendar lacks, or between which it would put a week 53 without rows."""
    if plain and plain[0].unit == "month":
        return []
    weeks = []
    for text in texts:
        match = _WEEKS[0].fullmatch(text) or _WEEKS[1].fullmatch(text)
        if not match or not 1 <= int(match["week"]) <= 53:
            return []
        weeks.append((int(match["year"]), int(match["week"])))
    present, years = set(weeks), range(min(weeks)[0], max(weeks)[0] + 2)
    long = {year for year, week in present if week == 53}
    short = {y for y in years if {(y, 52), (y + 1, 1)} <= present} - long
    calendars = {
        _ISO: {year: _first_day(year, 0) for year in years},
        "CDC (MMWR) weeks": {year: _first_day(year, 6) for year in years},
    }
    # Where no calendar fits, a year has 53 weeks if the table has its week 53.
    lengths = np.cumsum([0, *(364 + 7 * (year in long) for year in years[:-1])])
    own = dict(zip(years, _first_day(years[0], 0) + lengths, strict=True))

    def long_years(starts: dict[int, int]) -> set[int]:
        return {year for year in years[:-1] if starts[year + 1] - starts[year] > 364}

    possible = {how: starts for how, starts in calendars.items() if long <= long_years(starts)}
    how = min(possible, key=lambda how: len(short & long_years(possible[how])), default="weeks")
    is_numbers = plain and not plain[0].unit and re.search("[a-z]", texts[0]) is None
    if plain and (how == _ISO or (is_numbers and len(years) == 2)):
        return []
    starts = possible.get(how, own)
    return [Reading(np.array([starts[y] + 7.0 * (week - 1) for y, week in weeks]), "day", how)]


def _first_day(year: int, weekday: int) -> int:
    """Week 1 holds 4 January, and starts on Monday (0) for ISO and on Sunday (6) for the CDC."""
    fourth = dt.date(year, 1, 4)
    return (fourth - dt.date(1970, 1, 1)).days - (fourth.weekday() - weekday) % 7


def _ranges(texts: list[str]) -> list[Reading]:
    """From one time to another, as in "Jan 2016-Dec 2016": of one length, placed at the start."""
    cuts = [list(_TO.finditer(text)) for text in texts]
    if len({len(found) for found in cuts}) > 1:
        return []
    for cut in zip(*cuts, strict=True):
        starts = [match.string[: match.start()] for match in cut]
        ends = [match.string[match.end() :] for match in cut]
        if yearless := not re.search("[0-9]", starts[0]):  # "Nov-Jan 2016"
            starts = [f"{start} {end[-4:]}" for start, end in zip(starts, ends, strict=True)]
        elif (len(starts[0]), len(ends[0])) == (4, 2):  # "2016 to 18"
            ends = [start[:2] + end for start, end in zip(starts, ends, strict=True)]
        found = []
        for first, last in product(_on_calendar(starts), _on_calendar(ends)):
            lengths = (last.ticks - first.ticks) % 12 if yearless else last.ticks - first.ticks
            swapped = {first.how, last.how} == {"day/month/year", "month/day/year"}
            if first.unit == last.unit and not swapped and 0 <= lengths.min() == lengths.max():
                cover = lengths[0] + last.cover
                found.append(Reading(last.ticks - lengths, first.unit, "ranges", cover))
        if found:
            return found
    return []


def _on_calendar(texts: list[str]) -> list[Reading]:
    """The readings of one end of the ranges, each with the length of the year or part it names."""
    if all(re.fullmatch(rf"(fy|cy)? ?{_YEAR}", text) for text in texts):
        return [Reading(np.array([12.0 * int(text[-4:]) for text in texts]), "month", cover=12)]
    letter = re.search("(?<![a-z])[qhw]", texts[0])
    length = {"q": 3, "h": 6, "w": 7}.get(letter[0] if letter else "", 1)
    return [replace(r, cover=r.cover or length) for r in readings(pd.Index(texts)) if r.unit]
