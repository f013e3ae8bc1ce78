"""A user's table, with the means to name its rows in an error."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats
from dcsae.columns.names import find_column
from dcsae.errors import InputError

_MOST_ROWS_NAMED = 5
SIMULATED_NOTE = "The data are simulated: they describe no real people or places."
PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Rows:
    """The table being checked. An index named "line" holds the line numbers of its file."""

    table: pd.DataFrame
    keys: tuple[str, ...] = ()

    def find(self, name: object, role: str = "") -> str:
        return find_column(self.table.columns, name, role)

    def name(self, where: Bools, values: Any = None) -> str:
        """Name the first few rows, as in "line 7 (county Adams, year 1970): '*'"."""
        positions = np.flatnonzero(where)
        named = [self._name_one(int(i), values) for i in positions[:_MOST_ROWS_NAMED]]
        if len(positions) > _MOST_ROWS_NAMED:
            named.append(f"and {len(positions) - _MOST_ROWS_NAMED:,} more")
        return "; ".join(named)

    def _name_one(self, position: int, values: Any) -> str:
        word = "line" if self.table.index.name == "line" else "row"
        text = f"{word} {self.table.index[position]}"
        keys = [(key, self.table[key].iloc[position]) for key in self.keys]
        if known := [f"{key} {show(value)}" for key, value in keys if not pd.isna(value)]:
            text += f" ({', '.join(known)})"
        if values is None:
            return text
        value = values.iloc[position] if isinstance(values, pd.Series) else values[position]
        if isinstance(value, str):
            return f"{text}: {str(value)[:60]!r}"
        return f"{text}: {'empty' if pd.isna(value) else show(value)}"

    def how_to_leave_out(self, where: Bools) -> str:
        """The flags for that, in brackets, if the table comes from a file."""
        if self.table.index.name is None or not self.table.index.is_unique:
            return ""
        lines = self.table.index[where].unique()
        flags = " ".join(f"--skip-line {line}" for line in lines) if len(lines) < 6 else "--where"
        return f" ({flags})"

    def refuse(self, where: Bools, problem: str, advice: str = "", values: Any = None) -> None:
        """Raise if any row is flagged."""
        if where.any():
            raise InputError(f"{problem} in {self.name(where, values)}. {advice}".strip())

    def numbers(self, column: str) -> Floats:
        """A column as floats, NaN where empty. Text and infinities are refused by row."""
        series = self.table[column]
        if series.dtype.kind in "biuf":
            values = series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        elif series.dtype.kind in "mMc" or isinstance(series.dtype, pd.PeriodDtype):
            raise InputError(f"Column {column!r} must hold numbers, but holds {series.dtype}.")
        else:
            codes, distinct = factorize(series, column)
            parsed = [_as_number(value) for value in distinct.tolist()]
            is_text = np.array([value is None for value in parsed] + [False])[codes]
            if is_text.any():
                marks = [str(mark).strip() for mark in series[is_text].unique()[:9]]
                problem = f"Column {column!r} must hold numbers, but has text"
                self.refuse(is_text, problem, _advise_on_text(marks), series)
            values = np.array([*parsed, np.nan], dtype=np.float64)[codes]
        self.refuse(np.isinf(values), f"Column {column!r} is infinite")
        return values


def declare_missing(marks: list[str]) -> str:
    """Say how to declare marks that stand for no value."""
    marks = [mark[:60] for mark in marks]
    flags = " ".join(f"--missing{'=' if m.startswith('-') else ' '}{m!r}" for m in marks)
    return (
        f"If such marks stand for missing values, declare them: {flags} on the command line, or "
        f"dcsae.read_table(..., missing={marks!r})."
    )


def _advise_on_text(marks: list[str]) -> str:
    advice = declare_missing(marks)
    if any(re.match(r"[<≤]|suppr", mark, re.I) for mark in marks):
        advice = (
            "If they hide small counts, make the counts the response of a count family and give "
            f"their range with --suppressed. Only if not: {advice[0].lower()}{advice[1:]}"
        )
    return f"Write numbers plainly, and remove rows that are not data. {advice}"


def factorize(series: pd.Series, column: str) -> tuple[np.ndarray, pd.Index]:
    """Codes (-1 where empty) and the distinct values, which are never categorical."""
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"Column {column!r} must hold one plain value in each row.") from error
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.categories.take(distinct.codes)
    return codes, distinct


def show(value: object) -> str:
    """A label or number as a person would write it."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def _as_number(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.strip()
        if not text:
            return np.nan
        return float(text) if PLAIN_NUMBER.fullmatch(text) else None
    if isinstance(value, Real | np.bool_) or hasattr(value, "as_integer_ratio"):
        return float(value)
    return None
