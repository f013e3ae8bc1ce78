"""The flags that say which file to read, and how."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Source:
    """The file, and how to read it."""

    file: Annotated[
        Path, Argument(metavar="FILE", help="A csv, tsv, Excel, Parquet, Stata or SAS table.")
    ]
    missing: Annotated[
        list[str] | None,
        Option(metavar="MARK", help="A mark for a missing value, such as '*'. Repeatable."),
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The Excel sheet.")] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text encoding, if it is not detected.")
    ] = None
    separator: Annotated[
        str | None, Option(metavar="CHAR|tab", help="The field separator, if it is not detected.")
    ] = None
    decimal: Annotated[
        str | None, Option(metavar="point|comma", help="The decimal mark, if it is not detected.")
    ] = None
    skip_line: Annotated[
        list[int] | None, Option(metavar="N", help="Leave out this line of the file. Repeatable.")
    ] = None
    where: Annotated[
        list[str] | None,
        Option(
            metavar="FILTER",
            help='Keep some rows: "state=OH,WV", "code=39*", "age!=0-9", "year>=2015". Repeatable.',
        ),
    ] = None
    wide: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,NAME[=COLS]",
            help='Periods or areas run across: name the headers and the values, as in "year,rate".',
        ),
    ] = None
    join: Annotated[
        list[str] | None,
        Option(
            metavar="FILE[; on KEYS]",
            help='Add the columns of a file, as in "pop.csv; on fips=GEOID, year". Repeatable.',
        ),
    ] = None
    labels: Annotated[
        list[str] | None,
        Option(metavar="COL", help="Keep this column as typed, like the area's. Repeatable."),
    ] = None
    neighbours: Annotated[
        Path | None,
        Option(
            "--neighbours",
            "--neighbors",
            metavar="FILE",
            help="Which areas border on which: a table of pairs, a GAL file or a boundary file.",
        ),
    ] = None

    def read(self, labels: list[str]) -> "pd.DataFrame":
        """The table, indexed by line, with the `labels` columns as typed."""
        from dcsae.files.read import read_numbered

        return read_numbered(
            self.file,
            labels=[*labels, *(self.labels or [])],
            missing=self.missing or [],
            sheet=self.sheet,
            encoding=self.encoding,
            separator=self.separator,
            decimal=self.decimal,
            skip_lines=self.skip_line or [],
            where=self.where or [],
            wide=self.wide or [],
            join=self.join or [],
        )

    def arguments(self) -> dict[str, Path]:
        """Keyword arguments for a model."""
        return {} if self.neighbours is None else {"neighbours": self.neighbours.expanduser()}

    @property
    def files(self) -> list[Path]:
        """Every file that is read, none of which the results may replace."""
        return [self.file, *self.joined, *self.arguments().values()]

    @property
    def joined(self) -> list[Path]:
        from dcsae.files.join import Join

        return [Join.parse(request).path.expanduser() for request in self.join or []]
