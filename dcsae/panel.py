"""From a user's table to the checked, sorted arrays that every model works on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, Ints
from dcsae.data import response as responses
from dcsae.data import transforms
from dcsae.data.clock import Clock
from dcsae.data.columns import find_column, quoted
from dcsae.data.covariance import area_covariances
from dcsae.data.design import design_matrix
from dcsae.data.expressions import Evaluator
from dcsae.data.formula import parse_formula
from dcsae.data.labels import check_misspelt_areas, encode, note_lone_rows, note_totals
from dcsae.data.rows import READING_NOTES, Rows
from dcsae.data.time_axis import TimeAxis, time_axis
from dcsae.errors import InputError
from dcsae.families import Binomial, Family, NegativeBinomial, Normal, Poisson

FAMILIES = {kind.name: kind() for kind in (Normal, Binomial, Poisson, NegativeBinomial)}


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows of a table, sorted by area and then period.

    Areas are numbered in an order that depends on their labels alone.
    """

    family: Family
    formula: str
    response: str
    table: pd.DataFrame  # every column of the user's table, sorted like the arrays
    source_row: Ints  # each row's position in the user's table
    area_column: str
    time_column: str | None
    area_labels: pd.Index
    area: Ints
    period: Ints  # whole steps since the first time or, if not regular, the time's rank
    regular: bool
    time_value: Floats  # in the user's units; years for dates, quarters and months
    time_step: str | None
    design: Floats
    terms: tuple[str, ...]
    y: Floats  # NaN where not sampled
    size: Floats  # sampling variance (0 = exact), trials or exposure; NaN where unknown
    sampled: Bools
    population: Floats | None
    covariance: tuple[Floats, ...] | None  # per area, over its sampled rows
    notes: tuple[str, ...]  # what was inferred, to be shown to the user
    transform: transforms.Transform | None = None  # y, size and covariance are on its scale
    given: transforms.Untransformed | None = None  # the same before the transformation

    @property
    def n_areas(self) -> int:
        return len(self.area_labels)

    @property
    def direct(self) -> Floats:
        """The direct estimate of each row's mean, proportion or rate."""
        if self.transform is not None and self.given is not None:
            # There and back again would change the last digits of the user's own numbers.
            unchanged = self.transform.forward(self.given.y) == self.y
            return np.where(unchanged, self.given.y, self.transform.inverse(self.y))
        return self.family.direct(self.y, self.size)

    @property
    def link(self) -> transforms.Transform | None:
        """From a mean, proportion or rate to the linear predictor. None is the identity."""
        return self.transform or self.family.link

    @property
    def inverse_link(self) -> transforms.Function | None:
        return None if self.link is None else self.link.inverse

    @property
    def value_range(self) -> tuple[float, float]:
        """The range of a row's mean, proportion or rate."""
        return (-np.inf, np.inf) if self.link is None else (0.0, self.link.upper)

    @cached_property
    def clock(self) -> Clock:
        period, typed = self.period if self.regular else None, self.table[self.time_column]
        return Clock(self.area, period, self.time_value, self.sampled, typed)

    def rows(self) -> Rows:
        """The table, able to name a row by its position in the user's table."""
        keys = tuple(key for key in (self.area_column, self.time_column) if key is not None)
        return Rows(self.table.set_axis(self.source_row), keys)

    def labels(self) -> pd.DataFrame:
        """The columns `area` and, if there is one, `time`, as typed and in the arrays' order."""
        columns = {"area": self.area_column, "time": self.time_column}
        return pd.DataFrame({k: self.table[v] for k, v in columns.items() if v is not None})

    def in_source_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put a frame with one row per panel row back in the order of the user's table."""
        position = np.empty_like(self.source_row)
        position[self.source_row] = np.arange(len(position))
        return frame.take(position).reset_index(drop=True)

    def column(self, name: str) -> pd.Series:
        """A column of the table in the arrays' order, found whatever its case or accents."""
        return self.table[find_column(self.table.columns, name)]


def prepare(
    formula: str,
    table: pd.DataFrame,
    *,
    area: str,
    time: str | None = None,
    family: str | Family = "normal",
    variance: str | float | None = None,
    se: str | float | None = None,
    covariance: Mapping[Any, Any] | None = None,
    trials: str | float | None = None,
    exposure: str | float | None = None,
    population: str | float | None = None,
    transform: str | None = None,
    effective_size: str | float | None = None,
    zero_variance: str = "refuse",
    fractional_counts: bool = False,
    regular_time: bool = True,
) -> Panel:
    """Check a table and turn it into arrays. The table is not changed.

    The arguments are those of `dcsae.Model`, which takes its own from this signature. Without
    ``regular_time``, times may be uneven.
    """
    options = {"variance": variance, "se": se, "covariance": covariance, "trials": trials}
    options |= {"population": population, "exposure": exposure, "effective_size": effective_size}
    family, by_size = _find_family(family, options), effective_size is not None
    scale = transforms.find_transform(transform, None if family.is_normal else family.name, by_size)
    if zero_variance not in responses.ZERO_VARIANCE:
        choices = ", ".join(responses.ZERO_VARIANCE)
        raise InputError(f"zero_variance must be one of {choices}, not {zero_variance!r}.")
    options |= {"zero_variance": zero_variance, "fractional_counts": fractional_counts}
    table = _as_table(table, area, time)
    notes = list(table.attrs.get(READING_NOTES, ()))
    area_column = find_column(table.columns, area, "area")
    time_column = None if time is None else find_column(table.columns, time, "time")
    if time_column == area_column:
        raise InputError(f"Column {area_column!r} cannot be both the area and the time.")
    parsed = parse_formula(formula, list(table.columns))
    rows = Rows(table, (area_column,) if time_column is None else (area_column, time_column))

    codes, labels = encode(rows, table[area_column], area_column)
    axis = TimeAxis(np.zeros(len(table), dtype=np.int64), np.zeros(len(table)), None)
    if time_column is not None:
        axis = time_axis(rows, time_column, regular=regular_time)
    notes += axis.notes
    order = _sort_rows(rows, codes, axis.period)
    notes += check_misspelt_areas(rows, area_column, codes, labels, axis.period)
    notes += note_lone_rows(rows, codes, "each area") + note_totals(labels)

    response = parsed.columns.get(parsed.response) or parsed.display(parsed.response)
    y = Evaluator(parsed, rows, np.ones(len(table), dtype=bool)).response()
    y, size = family.read(rows, y, response, options, notes)
    if scale is not None:
        transforms.check_range(scale, rows, y, response, by_size)
    sampled = ~np.isnan(y)
    if not sampled.any():
        raise InputError(f"No row has a usable response in {response!r}, so there is no sample.")
    if family.is_normal and parsed.response not in parsed.columns:
        notes.append(f"Sampling variances and predictions are on the scale of {response}.")
    if regular_time and (every := np.gcd.reduce(np.diff(np.unique(axis.period[sampled])))) > 1:
        notes.append(f"The sampled times are {every} steps apart; rho refers to a single step.")
    design, terms = design_matrix(Evaluator(parsed, rows, sampled, notes))
    people = None if population is None else responses.population_sizes(rows, population, y, size)

    table = table.take(order).reset_index(drop=True)
    codes, size, sampled, matrices = codes[order], size[order], sampled[order], None
    if covariance is not None:
        times = None if time_column is None else table[time_column]
        matrices = area_covariances(covariance, labels, codes, sampled, times)
        size[sampled] = np.concatenate([np.diag(matrix) for matrix in matrices])
    panel = Panel(
        family=family,
        formula=formula,
        response=response,
        table=table,
        source_row=order,
        area_column=area_column,
        time_column=time_column,
        area_labels=labels,
        area=codes,
        period=axis.period[order],
        regular=regular_time,
        time_value=axis.value[order],
        time_step=axis.step,
        design=np.ascontiguousarray(design[order]),
        terms=terms,
        y=y[order],
        size=size,
        sampled=sampled,
        population=None if people is None else people[order],
        covariance=matrices,
        notes=tuple(dict.fromkeys(notes)),
    )
    return panel if scale is None else _on_scale(panel, scale, by_size)


def _find_family(family: str | Family, options: Mapping[str, Any]) -> Family:
    """Look a family up, refusing the options that it would ignore."""
    found = FAMILIES.get(family.replace("-", "_")) if isinstance(family, str) else family
    if not isinstance(found, Family):
        raise InputError(f"family must be one of {', '.join(FAMILIES)}, not {family!r}.")
    for name in (name for name, value in options.items() if value is not None):
        if name not in found.options:
            owner = next(other.name for other in FAMILIES.values() if name in other.options)
            raise InputError(
                f"{name} belongs to the {owner} family, but the family is {found.name}. Set "
                f'family="{owner}" (--family {owner}) or leave {name} out.'
            )
    return found


def _on_scale(panel: Panel, scale: transforms.Transform, by_size: bool) -> Panel:
    variance, effective_size = (None, panel.size) if by_size else (panel.size, None)
    given = transforms.Untransformed(panel.y, variance, effective_size, panel.covariance)
    ends = np.bincount(panel.area[panel.sampled], minlength=panel.n_areas).cumsum()
    y, size, covariance = transforms.transformed(scale, given, ends)
    notes = (*panel.notes, *transforms.scale_notes(scale, given))
    panel = replace(panel, y=y, size=size, covariance=covariance)
    return replace(panel, transform=scale, given=given, notes=notes)


def _as_table(table: Any, *keys: str | None) -> pd.DataFrame:
    """A DataFrame with text headers, and with the area and time as columns if they index it."""
    if isinstance(table, Mapping) or hasattr(table, "to_pandas"):
        try:
            table = pd.DataFrame(table) if isinstance(table, Mapping) else table.to_pandas()
        except ValueError as error:
            raise InputError(f"The columns do not form a table: {error}") from error
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The table must be a pandas DataFrame, not {type(table).__name__}. Read a file with "
            "dcsae.read_table(path)."
        )
    if not len(table):
        raise InputError("The table has no rows.")
    if not all(isinstance(header, str) for header in table.columns):
        table = table.set_axis([str(header) for header in table.columns], axis=1)
    named = [key for key in keys if isinstance(key, str) and key not in table.columns]
    if levels := [key for key in named if key in table.index.names]:
        table = table.reset_index(levels)
    return table


def _sort_rows(rows: Rows, area: Ints, period: Ints) -> Ints:
    key = area * (int(period.max()) + 1) + period
    order = np.argsort(key, kind="stable")
    repeats = np.diff(key[order]) == 0
    if repeats.any():
        first_few = np.isin(key, np.unique(key[order][1:][repeats])[:2])
        what = "area and time" if len(rows.keys) == 2 else "area"
        others = "" if len(rows.keys) == 2 else " For several periods, use a model with time."
        rows.refuse(
            first_few,
            f"The same {what} ({quoted(rows.keys)}) is repeated",
            f"Each {what} needs exactly one row; rows too many: {int(repeats.sum()):,}.{others}",
        )
    return order.astype(np.int64)
