"""The checked, sorted arrays that every model works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, Ints
from dcsae.columns.findings import Doubt
from dcsae.columns.names import find_column
from dcsae.columns.rows import Rows
from dcsae.families import Family
from dcsae.families.links import Function, Transform
from dcsae.files.boundaries import Shapes, match_boundaries
from dcsae.table.clock import Clock
from dcsae.table.design import design_matrix
from dcsae.table.expressions import Evaluator
from dcsae.table.formula import parse_formula
from dcsae.table.suppression import Censoring


@dataclass(frozen=True, eq=False)
class Untransformed:
    """What the user gave, in the panel's order."""

    y: Floats
    variance: Floats | None  # None if effective sample sizes were given instead
    effective_size: Floats | None
    covariance: tuple[Floats, ...] | None

    def take(self, rows: Ints) -> "Untransformed":
        sizes = (None if x is None else x[rows] for x in (self.variance, self.effective_size))
        return Untransformed(self.y[rows], next(sizes), next(sizes), self.covariance)


class Apart(NamedTuple):
    """Rows with a level of their own: those whose area, period and stratum begin with `key`."""

    label: str
    key: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows of a table, sorted by area, period and stratum.

    Areas are numbered in an order that depends on their labels alone.
    """

    family: Family
    formula: str
    response: str
    table: pd.DataFrame  # every column of the user's table, sorted like the arrays
    source_row: Ints  # each row's position in the user's table
    source_index: pd.Index  # and its label there, such as its line in a file
    area_column: str
    time_column: str | None
    area_labels: pd.Index
    area: Ints
    period: Ints  # whole steps since the first time or, if not regular, the time's rank
    strata: tuple[str, ...]  # the columns that tell apart the rows of an area and time
    stratum: Ints
    regular: bool
    time_value: Floats  # in the user's units; years for dates, quarters and months
    time_step: str | None
    design: Floats
    terms: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]  # the columns of each term like (1 | region)
    y: Floats  # NaN where not sampled; for a suppressed count, only a rough stand-in
    size: Floats  # sampling variance (0 = exact), trials or exposure; NaN where unknown
    sampled: Bools
    has_unit: bool  # false for counts that were given no exposure, and so are no rates
    population: Floats | None
    covariance: tuple[Floats, ...] | None  # per area, over its sampled rows
    neighbours: Ints | None  # pairs of areas, each once with the lower number first
    censoring: Censoring | None
    notes: tuple[str, ...]  # what was inferred, to be shown to the user
    doubts: tuple[Doubt, ...]
    read_as: int  # see `SavedTable`
    remarks: tuple[str, ...]  # the text above and below the table in its file
    transform: Transform | None = None  # y, size and covariance are on its scale
    given: Untransformed | None = None  # the same before the transformation
    apart: tuple[Apart, ...] = ()

    @property
    def n_areas(self) -> int:
        return len(self.area_labels)

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """The first row of each area and time, and each row's place among those."""
        begins = (np.diff(self.area, prepend=-1) != 0) | (np.diff(self.period, prepend=-1) != 0)
        return np.flatnonzero(begins), begins.cumsum() - 1

    @property
    def series(self) -> Ints:
        """A code for each row's area and stratum."""
        return self.area * (self.stratum.max() + 1) + self.stratum

    @property
    def rows_apart(self) -> Bools:
        """A column for each entry of `apart`. A row belongs to the narrowest that names it."""
        keys = np.column_stack([self.area, self.period, self.stratum])
        owner = np.full(len(self.y), -1)
        for number, each in sorted(enumerate(self.apart), key=lambda pair: len(pair[1].key)):
            owner[(keys[:, : len(each.key)] == each.key).all(axis=1)] = number
        return owner[:, None] == np.arange(len(self.apart))

    @property
    def is_apart(self) -> Bools:
        return self.rows_apart.sum(axis=1) > 0

    def by_area(self, values: Any) -> list[Any]:
        """Split the values of the sampled rows into an array for each area."""
        ends = np.bincount(self.area[self.sampled], minlength=self.n_areas).cumsum()
        return np.split(values[self.sampled], ends[:-1])

    def without_apart(self) -> "Panel":
        """Return this panel with no response in the rows that keep their own level."""
        return self.without_responses(self.is_apart) if self.apart else self

    @property
    def sampled_cells(self) -> Ints:
        """The first row of each area and time that has a response."""
        first, cell = self.cells
        return first[np.unique(cell[self.sampled])]

    @property
    def direct(self) -> Floats:
        """The direct estimate of each row's mean, proportion or rate."""
        if self.transform is not None and self.given is not None:
            # There and back again would change the last digits of the user's own numbers.
            unchanged = self.transform.forward(self.given.y) == self.y
            return np.where(unchanged, self.given.y, self.transform.inverse(self.y))
        return self.family.direct(self.printed, self.size)

    @property
    def suppressed(self) -> Bools:
        return np.zeros(len(self.y), dtype=bool) if self.censoring is None else self.censoring.rows

    @property
    def printed(self) -> Floats:
        """The responses that are known."""
        return np.where(self.suppressed, np.nan, self.y)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that each response may have."""
        hidden = self.censoring
        return (self.y, self.y) if hidden is None else (hidden.low, hidden.high)

    def with_response(self, y: Floats) -> "Panel":
        """Return this panel with other responses, suppressed as the table's own are."""
        hidden = self.censoring and self.censoring.applied_to(y, self.family.most(self.size))
        return replace(self, y=y, censoring=hidden, doubts=()).with_stand_ins()

    def take(self, rows: Ints) -> "Panel":
        """Return some rows, which are in order and may repeat. Areas keep their numbers."""
        arrays = ("area", "period", "time_value", "design", "y", "size", "sampled", "source_index")
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in (*arrays, "stratum")},
            table=self.table.take(rows).reset_index(drop=True),
            source_row=np.argsort(np.argsort(self.source_row[rows], kind="stable")),
            population=None if self.population is None else self.population[rows],
            censoring=self.censoring and self.censoring.take(rows),
            doubts=tuple(Doubt(doubt.text, doubt.rows[rows]) for doubt in self.doubts),
            given=self.given and self.given.take(rows),
        )

    def without_responses(self, where: Bools) -> "Panel":
        """Return this panel with some rows unsampled. They keep their sizes."""
        y, low, high = (np.where(where, np.nan, values) for values in (self.y, *self.bounds))
        hidden = self.censoring and Censoring(
            self.censoring.ranges, self.suppressed & ~where, low, high
        )
        sampled = self.sampled & ~where
        apart = tuple(compress(self.apart, self.rows_apart[sampled].sum(axis=0)))
        return replace(self, y=y, sampled=sampled, censoring=hidden, apart=apart).with_stand_ins()

    def evaluator(self) -> Evaluator:
        """The formula on this table, with the centres and knots of the sampled rows."""
        parsed = parse_formula(self.formula, list(self.table), as_released=self.read_as == 1)
        return Evaluator(parsed, self.rows(), self.sampled)

    def with_design(self) -> "Panel":
        """Evaluate the formula again."""
        design, terms = design_matrix(self.evaluator())
        return replace(self, design=np.ascontiguousarray(design), terms=terms)

    def covariates(self) -> list[str]:
        """The columns on the right of the formula."""
        parsed = self.evaluator().formula
        fixed = [c for term in parsed.terms for part in term for c in parsed.columns_in(part)]
        return fixed + [column for group in self.groups for column in group]

    def has_level_for_each_period(self) -> bool:
        """Tell whether the formula can fit any course over time, as ``C(year)`` can."""
        return self.has_level_for_each(self.period)

    def has_level_for_each(self, codes: Ints) -> bool:
        """Tell whether the formula can fit any value for each of the rows' ``codes``."""
        design, codes = self.design[self.sampled], codes[self.sampled]
        course = np.random.default_rng(0).normal(size=codes.max() + 1)[codes]
        if design.shape[1] < len(np.unique(codes)):
            return False
        return np.allclose(design @ np.linalg.lstsq(design, course)[0], course, atol=1e-6)

    def without_strata(self) -> "Panel":
        """Return the areas and times alone, sorted, with their responses and sizes added up."""
        if not self.strata:
            return self
        first, cell = self.cells
        names = ("area", "period", "time_value", "source_index", "design")
        sampled = np.bincount(cell, self.sampled) > 0
        return replace(
            self,
            **{name: getattr(self, name)[first] for name in names},
            table=self.table.take(first).reset_index(drop=True),
            source_row=np.arange(len(first)),
            strata=(),
            stratum=np.zeros_like(first),
            y=np.bincount(cell, np.where(self.size == 0.0, 0.0, self.printed)).astype(float),
            size=np.bincount(cell, self.size).astype(float),
            sampled=sampled,
            censoring=None,
        )

    def with_stand_ins(self) -> "Panel":
        """Give each suppressed count the value in its range that is nearest the overall rate."""
        if not (hidden := self.suppressed).any():
            return self
        (low, high), seen = self.bounds, self.sampled
        rate = 0.5 * (low + high)[seen].sum() / self.size[seen].sum()
        return replace(self, y=np.where(hidden, np.clip(rate * self.size, low, high), low))

    @property
    def link(self) -> Transform | None:
        """From a mean, proportion or rate to the linear predictor. None is the identity."""
        return self.transform or self.family.link

    @property
    def inverse_link(self) -> Function | None:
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
        """The table, able to name a row as the user knows it."""
        keys = tuple(key for key in (self.area_column, self.time_column) if key is not None)
        return Rows(self.table.set_axis(self.source_index), (*keys, *self.strata))

    def name(self, where: Bools, values: Floats | None = None, first: Floats | None = None) -> str:
        """Name some rows for a message: those with the largest ``first``, or as in the table."""
        order = np.argsort(self.source_row if first is None else -first, kind="stable")
        rows = self.rows()
        shown = None if values is None else values[order]
        return Rows(rows.table.take(order), rows.keys).name(where[order], shown)

    def labels(self) -> pd.DataFrame:
        """The columns `area`, any `time` and any strata, as typed and in the arrays' order."""
        columns = {"area": self.area_column, "time": self.time_column} | {c: c for c in self.strata}
        return pd.DataFrame({k: self.table[v] for k, v in columns.items() if v is not None})

    def in_source_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put a frame with one row per panel row back in the order of the user's table."""
        return frame.take(np.argsort(self.source_row)).reset_index(drop=True)

    def shapes(self, boundaries: Any, key: str | None = None) -> Shapes:
        """A boundary file or GeoDataFrame, matched to the areas."""
        return match_boundaries(self.area_labels, self.area_column, boundaries, key)

    def column(self, name: str) -> pd.Series:
        """A column of the table in the arrays' order, found whatever its case or accents."""
        return self.table[find_column(self.table.columns, name)]
