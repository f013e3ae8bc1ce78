"""The first part of the report: what the estimates say, for a reader who is no statistician."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.files.boundaries import Shapes
from dcsae.plots import areas
from dcsae.plots.estimates import Estimates
from dcsae.publishing.standings import Standings
from dcsae.report import tables
from dcsae.report.blocks import Block, Column, Section, Table
from dcsae.report.outline_map import outline_map
from dcsae.report.pictures import pictures
from dcsae.report.words import counted, listed

_MOST_SERIES, _MOST_RANKED, _MOST_LISTED = 6, 10, 40
_SIDES, _ENDS = ("below", "unclear", "above"), ("Estimate", "Lower", "Upper")
_UNSHARED = (
    "The model leaves out the good and bad years that all areas share, so the overall figures are "
    "less certain than their intervals say."
)


@dataclass(frozen=True, eq=False)
class MainFindings:
    """The estimates and their standings, put into words, tables and pictures."""

    estimates: Estimates
    standings: Standings

    def key_figures(self) -> list[tuple[str, str, str]]:
        """The label, value and detail of each figure at the top."""
        overall, side = self._overall, self.standings.side[self._ranked]
        figures = [(f"Overall{self._when}", *self._with_interval(overall))]
        for word, row in (("Highest", self._ranked[0]), ("Lowest", self._ranked[-1])):
            value, interval = self._with_interval(self._of(row))
            figures.append(
                (f"{word} estimate{self._when}", value, f"{self._name(row)}; {interval}")
            )
        counts = f"{(side > 0).sum():,} and {(side < 0).sum():,}"
        return [*figures, ("Clearly above and below", counts, f"of {counted(len(side), 'area')}")]

    def sections(self, shapes: Shapes | None) -> list[Section]:
        notes = [_UNSHARED] if self.estimates.law.omissions else []
        opening = Block(points=self._points(), notes=notes)
        sections = [Section("findings", "Main findings", [opening])]
        if shapes is not None:
            drawn = outline_map(self.estimates, shapes, self.standings.side, self._decimals)
            block = Block(map=drawn, notes=shapes.mismatches)
            sections.append(Section("map", "Map", [block]))
        sections.append(self._comparison())
        if len(self.estimates.times.labels) > 1:
            sections.append(self._trends())
        return sections

    @cached_property
    def columns(self) -> list[Column]:
        """Each row's standing, for the table of areas."""
        side, (rank, best, worst) = self.standings.side, self.standings.rank.T.tolist()
        return [
            Column("Against overall", "flag", list(_SIDES), (side + 1).tolist()),
            Column("Rank", "number", list(map(str, rank))),
            Column("Likely ranks", "number", list(map(_range, best, worst))),
        ]

    @cached_property
    def _ranked(self) -> Ints:
        """The rows of the last time with a sample, from the highest estimate down."""
        rows = self.estimates.rows_at()[0]
        return rows[np.argsort(self.standings.rank[rows, 0], kind="stable")]

    @property
    def _when(self) -> str:
        return f" in {time}" if (time := self.estimates.times.labels[self._last]) else ""

    @property
    def _last(self) -> int:
        return self.standings.span[1]

    @property
    def _overall(self) -> Floats:
        return self.standings.overall[self._last]

    @cached_property
    def _decimals(self) -> int:
        return tables.decimals_for(self.estimates["estimate"], np.sqrt(self.estimates["mspe"]))

    @cached_property
    def _intervals(self) -> Floats:
        return np.column_stack([self.estimates[name] for name in ("estimate", "lower", "upper")])

    def _of(self, row: int) -> Floats:
        return self._intervals[row]

    def _name(self, row: int) -> str:
        name = self.estimates.areas[self.estimates.panel.area[row]]
        return name if any(map(str.isalpha, name)) else f"{self.estimates.panel.area_column} {name}"

    def _with_interval(self, numbers: Floats) -> tuple[str, str]:
        estimate, lower, upper = tables.aligned(numbers, self._decimals)
        return estimate, f"{self.estimates.interval} {lower} to {upper}"

    def _phrase(self, numbers: Floats) -> str:
        return "{} ({})".format(*self._with_interval(numbers))

    def _points(self) -> list[str]:
        top, bottom, side = self._ranked[0], self._ranked[-1], self.standings.side[self._ranked]
        value, interval = self._with_interval(self._overall)
        subject = "the overall figure" if self.standings.is_weighted else "the areas' average"
        high, low = (self._with_interval(self._of(row))[0] for row in (top, bottom))
        spread = f"Estimates ran from {low} in {self._name(bottom)} to {high} in {self._name(top)}"
        if self._of(bottom)[0] > 0.0 and (ratio := self._of(top)[0] / self._of(bottom)[0]) >= 1.5:
            spread += f", which is {ratio:,.1f} times as high"
        above, below = int((side > 0).sum()), int((side < 0).sum())
        sides = (
            f"Of {counted(len(side), 'area')}, {_number(above)} {'were' if above > 1 else 'was'} "
            f"clearly above {subject}, and {_number(below)} clearly below it."
        )
        if unclear := len(side) - above - below:
            sides += (
                f" For the other {unclear:,}, the data cannot tell." if unclear < len(side) else ""
            )
        opening = f"{self._when}, {subject}".strip(", ")
        points = [
            f"{opening[0].upper()}{opening[1:]} was {value}{self.estimates.in_unit} ({interval}).",
            f"{spread}.",
            sides,
            *self._trend_points(),
        ]
        if hidden := int(self.estimates.fit.panel.suppressed.sum()):
            points.append(
                f"The source withholds {counted(hidden, 'small count')}. The estimates allow for "
                "the range in which each lies."
            )
        return points

    def _trend_points(self) -> list[str]:
        standings, labels = self.standings, self.estimates.times.labels
        if len(set(standings.span)) == 1:
            return []
        start, end = tables.aligned(standings.overall[standings.span, 0], self._decimals)
        change, trend = standings.overall_change, standings.trend
        verb = "rose" if change[1] > 0.0 else "fell" if change[2] < 0.0 else "went"
        rose, fell = int((trend > 0).sum()), int((trend < 0).sum())
        return [
            f"Between {labels[standings.span[0]]} and {labels[self._last]} the overall figure "
            f"{verb} from {start} to {end}, a change of {self._phrase(change)}"
            f"{', which may be chance' if verb == 'went' else ''}. There was a clear rise in "
            f"{counted(rose, 'area') if rose else 'no area'}, and a clear fall in "
            f"{_number(fell)}."
        ]

    def _comparison(self) -> Section:
        ranked, side = self._ranked, self.standings.side[self._ranked]
        facts = {
            f"Clearly {word} ({len(rows):,})": listed(list(map(self._name, rows)))
            for word, rows in (("above", ranked[side > 0]), ("below", ranked[side < 0][::-1]))
            if 0 < len(rows) <= _MOST_LISTED
        }
        text = (
            "An area is clearly above or below the overall figure when the "
            f"{self.estimates.interval} of its difference from that figure leaves out 0."
        )
        ranks = (
            "Rank 1 is the highest. A rank is far less certain than it looks: the likely ranks are "
            f"its {self.estimates.interval}."
        )
        parts = {"Ranks": ranked}
        if len(ranked) > 2 * _MOST_RANKED:
            parts = {"The highest": ranked[:_MOST_RANKED], "The lowest": ranked[-_MOST_RANKED:]}
        charts, notes = areas.interval_charts(self.estimates, overall=self._overall[0])
        blocks = [
            Block(text=[text], facts=facts, notes=[ranks]),
            *(Block(name + self._when, table=self._ranks(rows)) for name, rows in parts.items()),
            Block("Every area", pictures=pictures(charts), notes=notes),
        ]
        return Section("estimates", "How the areas compare", blocks)

    def _ranks(self, rows: Ints) -> Table:
        numbers = zip(_ENDS, self._intervals[rows].T, strict=True)
        return tables.short_table(
            tables.text_column("Area", map(self._name, rows), "name"),
            *(Column(name, "number", tables.aligned(x, self._decimals)) for name, x in numbers),
            *(column.take(rows) for column in self.columns),
        )

    def _trends(self) -> Section:
        estimates, chosen = self.estimates, areas.spread_of_areas(self.estimates, _MOST_SERIES)
        text = (
            f"{len(chosen)} of the {len(estimates.areas):,} areas, from the lowest to the highest, "
            "each on its own scale. The table below draws any other."
        )
        blocks = [
            Block(pictures=pictures([areas.overall_chart(estimates, self.standings.overall)])),
            Block(
                text=([text] if len(chosen) < len(estimates.areas) else []),
                pictures=pictures(areas.series_charts(estimates, chosen)),
            ),
        ]
        return Section("trends", "Over time", blocks)


def _range(best: int, worst: int) -> str:
    return str(best) if best == worst else f"{best} to {worst}"


def _number(count: int) -> str:
    return f"{count:,}" if count else "none"
