"""Continuing a table's time labels in their own style."""

import datetime as dt
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from dcsae.arrays import Floats, Ints
from dcsae.columns.rows import Rows, show
from dcsae.columns.time_labels import DATE_FORMATS
from dcsae.columns.time_periods import REMARK
from dcsae.table.time_axis import time_axis

Style = Callable[[int], Any]  # from a number of steps after the last time to its label
_YEAR = r"(?:18|19|20|21)[0-9]{2}"


def later_times(labels: pd.Series, period: Ints, value: Floats, count: int) -> pd.Series | None:
    """Return the labels of the next periods, given the distinct times in order.

    A style is right if its labels, read with the table's, fall on the next steps and leave the
    table's own times as they were. None is returned if there is no such style.
    """
    labels = labels.astype(labels.cat.categories.dtype) if hasattr(labels, "cat") else labels
    wanted = np.append(period, period[-1] + 1 + np.arange(count)) - period[0]
    for style in _styles(labels.tolist(), period, value):
        with suppress(ArithmeticError, LookupError, TypeError, ValueError):
            later = pd.Series([style(k + 1) for k in range(count)], dtype=object).astype(
                labels.dtype
            )
            both = pd.DataFrame({"time": pd.concat([labels, later], ignore_index=True)})
            axis = time_axis(Rows(both), "time", regular=True)
            if np.array_equal(axis.period, wanted) and np.array_equal(axis.value[:-count], value):
                return later
    return None


def _styles(labels: list[Any], period: Ints, value: Floats) -> Iterator[Style]:
    step, last = float(np.ptp(value) / np.ptp(period)), labels[-1]
    months, days = round(12.0 * step), pd.Timedelta(days=365.2425 * step).round("s")
    if isinstance(last, pd.Period | dt.timedelta):
        gap = last - labels[-2]
        size = gap.n if isinstance(last, pd.Period) else gap
        yield lambda k: last + size // int(period[-1] - period[-2]) * k
        return
    if isinstance(last, dt.date):
        write = pd.Timestamp if isinstance(last, dt.datetime) else pd.Timestamp.date
        yield from _on_calendar(labels, months, days, write)
        return
    texts = [REMARK.sub("", show(label).strip()) for label in labels]
    yield partial(_counted, texts, *np.polyfit(period - period[-1], value, 1))  # may be rounded
    for years in (r"(?<![0-9])([0-9]{2}){1,2}(?![0-9])", rf"(?<![0-9]){_YEAR}"):
        yield partial(_years_on, dict(zip(period - period[-1], texts, strict=True)), months, years)
    pattern = re.sub(r"[^\W\d_]+|\d+", "%s", texts[-1])  # the label's own separators
    for fields in (*DATE_FORMATS, *(known.replace("%b", "%B") for known in DATE_FORMATS), ""):
        with suppress(TypeError, ValueError, re.error), warnings.catch_warnings(action="ignore"):
            layout = pattern % (*fields.split(),) if fields else guess_datetime_format(texts[-1])
            dates = [pd.Timestamp(dt.datetime.strptime(text, str(layout))) for text in texts]
            yield from _on_calendar(
                dates, months, days, partial(pd.Timestamp.strftime, format=str(layout))
            )
    # A part of a year is written as it is where it was smallest, with any leading zero.
    model = min(texts, key=lambda text: int(re.sub(rf"{_YEAR}|\D", "", text) or 0))
    for length in (1, 3, 6):
        yield partial(_in_year, model, partial(_month_part, value[-1], months, length))
    yield partial(_in_year, model, partial(_week, value[-1], days))


def _on_calendar(
    dates: list[Any], months: int, days: pd.Timedelta, write: Callable[[Any], Any]
) -> Iterator[Style]:
    latest, last = max(date.day for date in dates), pd.Timestamp(dates[-1])
    yield lambda k: write(last + pd.DateOffset(months=months * k, day=latest))
    yield lambda k: write(last + pd.DateOffset(days=days.days * k, seconds=days.seconds * k))


def _counted(texts: list[str], step: float, last: float, k: int) -> str:
    """1989, 2.5, t12 or "wave 08"."""
    number = re.findall(r"(?:^-)?[0-9]+(?:[.,][0-9]+)?", texts[-1])[0]
    decimals = max(len(part) for text in texts for part in ["", *re.findall(r"\d[.,](\d+)", text)])
    width = len(number) if number.startswith("0") and not decimals else 0
    written = f"{last + k * step:0{width}.{decimals}f}"
    return texts[-1].replace(number, written.replace(".", ",") if "," in number else written)


def _years_on(texts: dict[int, str], months: int, years: str, k: int) -> str:
    """2010/11, 2010-2014 or "Jan-Mar 2016": an earlier label, some whole years later."""
    cycle = 12 // np.gcd(months, 12)
    back = cycle * -(-k // cycle)
    shift = back * months // 12

    def moved(year: re.Match[str]) -> str:
        return f"{(int(year[0]) + shift) % 10 ** len(year[0]):0{len(year[0])}}"

    return re.sub(years, moved, texts[k - back])


def _in_year(model: str, place: Callable[[int], tuple[int, int]], k: int) -> str:
    """2001Q1, 200103 or "week 5, 2020"."""
    (year, part), (before, after) = place(k), re.split(_YEAR, model, maxsplit=1)
    sides = (re.sub("[0-9]+", lambda n: f"{part:0{len(n[0])}}", side) for side in (before, after))
    return str(year).join(sides)


def _month_part(last: float, months: int, length: int, k: int) -> tuple[int, int]:
    year, month = divmod(round(12.0 * last) + k * months, 12)
    return year, month // length + 1


def _week(last: float, days: pd.Timedelta, k: int) -> tuple[int, int]:
    """A week belongs to the year of its fourth day, whichever day it starts on."""
    middle = pd.Timestamp(round((last - 1970) * 365.2425) + 3, unit="D") + k * days
    return middle.year, (middle.day_of_year - 1) // 7 + 1
