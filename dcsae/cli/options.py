"""The flags of a run, beside its model's. Each group checks itself before any work starts."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from dcsae.cli import folder
from dcsae.errors import InputError
from dcsae.options import ReadingOptions

if TYPE_CHECKING:
    from pandas import DataFrame

    from dcsae.report.edition import Edition

_TABLES = ("estimates.csv", "predictions.csv", "diagnostics.csv")
_FILES = (*_TABLES, folder.RECORD, "fit.nc", "report.html")


def column(description: str) -> Any:
    """A flag that names a column."""
    return Option(metavar="COL", help=description, show_default=False)


Method = Literal["ml", "reml"]
Engine = Literal["collapse", "replicate"]
Predictor = Literal["hamilton", "posterior", "plugin", "analytic", "bootstrap"]


@dataclass(frozen=True)
class Source:
    """The file, and how to read it."""

    file: Annotated[
        Path, Argument(metavar="FILE", help="A csv, tsv, Excel, Parquet, Stata or SAS table.")
    ]
    reading: ReadingOptions

    def read(self, labels: list[str]) -> "DataFrame":
        """The table, indexed by line, with the `labels` columns as typed."""
        from dcsae.files.read import read_numbered

        options = self.reading.copy()
        options["labels"] = [*labels, *options.get("labels", ())]
        return read_numbered(self.file, **options)

    @property
    def files(self) -> list[Path]:
        """The file, then those that are joined to it."""
        from dcsae.files.join import Join

        requests: Any = self.reading.get("join", ())
        return [self.file, *(Join.parse(request).path.expanduser() for request in requests)]


@dataclass(frozen=True)
class Fitting:
    """How to fit and predict."""

    method: Annotated[Method, Option(help="Maximum likelihood, or restricted.")] = "ml"
    engine: Annotated[Engine, Option(help="How the data are cloned.")] = "collapse"
    clones: Annotated[
        str, Option(metavar="auto|limit|K,K,...", help="The ladder of clones, or the optimiser.")
    ] = "auto"
    fixed: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Hold a parameter fixed, as in rho=0.4. Repeatable."),
    ] = None
    predict: Annotated[Predictor, Option(help="The prediction method.")] = "hamilton"
    level: Annotated[float, Option(metavar="P", help="The level of all intervals.")] = 0.95
    seed: Annotated[
        int | None, Option(metavar="N", help="Makes the run repeatable. By default a new one.")
    ] = None
    replicates: Annotated[int, Option(metavar="N", min=1, help="The size of a bootstrap.")] = 400
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Processes for a bootstrap. By default all cores."),
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run a bootstrap on.")
    ] = None

    def __post_init__(self) -> None:
        from dcsae.arrays import check_level
        from dcsae.cloning.driver import parse_clones, resolve_seed

        clones = self.arguments()["clones"]
        try:
            check_level(self.level)
            resolve_seed(self.seed)
            parse_clones(clones)
        except InputError as error:  # each begins with its keyword
            raise InputError(f"--{error}") from None
        least = math.ceil(2 / (1 - self.level) - 1e-6) - 1
        if self.predict == "bootstrap" and self.replicates < least:
            raise InputError(f"--level {self.level:g} needs --replicates {least} or more.")

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for a model's `fit`."""
        clones: Any = self.clones
        with suppress(ValueError):
            clones = [int(count) for count in self.clones.strip("[]").split(",")]
        return {
            "method": self.method,
            "engine": self.engine,
            "clones": clones,
            "fixed": parse_settings(self.fixed or [], "--fixed") or None,
            "seed": self.seed,
        }

    def prediction_arguments(self) -> dict[str, Any]:
        """Keyword arguments for a fit's `predict`."""
        bootstrap: dict[str, Any] = {"replicates": self.replicates, "workers": self.workers}
        bootstrap["scheduler"] = self.scheduler
        return {"method": self.predict, "level": self.level, **bootstrap}


@dataclass(frozen=True)
class Output:
    """Where the results go."""

    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
    excel: Annotated[
        bool, Option("--excel", help="Also write the tables as the workbook results.xlsx.")
    ] = False
    strict: Annotated[bool, Option("--strict", help="Exit with 4 if the fit raises a doubt.")] = (
        False
    )
    title: Annotated[str | None, Option(metavar="TEXT", help="The report's title.")] = None
    boundaries: Annotated[
        Path | None,
        Option(metavar="FILE", help="The areas' polygons, for a map in the report."),
    ] = None
    boundary_key: Annotated[
        str | None, column("Their column of area codes. By default the one that matches.")
    ] = None
    measure: Annotated[
        str | None, Option(metavar="TEXT", help="The report's name for what is estimated.")
    ] = None
    unit: Annotated[
        str | None, Option(metavar="TEXT", help='Its unit, such as "per 100,000 people".')
    ] = None
    credit: Annotated[
        str | None, Option("--source", metavar="TEXT", help="Where the data come from.")
    ] = None
    mask: Annotated[
        int | None, Option(metavar="N", help="In the report, hide direct counts below N.")
    ] = None
    no_annex: Annotated[
        bool, Option("--no-annex", help="Leave the technical annex out of the report.")
    ] = False
    no_report: Annotated[bool, Option("--no-report", help="Write no report.html.")] = False

    @property
    def edition(self) -> "Edition":
        from dcsae.report.edition import Edition

        names = self.title, self.measure, self.unit, self.credit
        return Edition(*names, self.mask, not self.no_annex)

    def __post_init__(self) -> None:
        if self.boundary_key is not None and self.boundaries is None:
            raise InputError("--boundary-key names a column of --boundaries FILE. Give that too.")

    def check(self, inputs: list[Path]) -> None:
        """Refuse a folder that cannot take the results, or in which they would replace an input."""
        folder.check_writable(self.out)
        names = [*_FILES, "results.xlsx"] if self.excel else list(_FILES)
        folder.check_replaceable(self.out, names, inputs)


def parse_settings(settings: list[str], flag: str) -> dict[str, float]:
    """The values of a repeatable NAME=VALUE flag."""
    fixed: dict[str, float] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise InputError(f"{flag} takes NAME=VALUE, such as rho=0.4, not {setting!r}.")
        if fixed.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name!r} two values.")
    return fixed
