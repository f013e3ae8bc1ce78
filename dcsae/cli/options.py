"""The groups of flags that the `fit` commands share. Each checks itself before any work starts."""

import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from dcsae.cli import folder
from dcsae.errors import InputError

if TYPE_CHECKING:
    from dcsae.report.edition import Edition

_FILES = (
    "estimates.csv",
    "predictions.csv",
    "diagnostics.csv",
    "fit.json",
    "fit.nc",
    "report.html",
)


def column(description: str) -> Any:
    """A flag that names a column."""
    return Option(metavar="COL", help=description, show_default=False)


Family = Literal["normal", "binomial", "poisson", "negative-binomial", "negative_binomial"]
ZeroVariance = Literal["refuse", "exact", "unsampled"]
Transform = Literal["log", "logit", "arcsine"]
Method = Literal["ml", "reml"]
Engine = Literal["collapse", "replicate"]
Predictor = Literal["hamilton", "posterior", "plugin", "analytic", "bootstrap"]
Time = Annotated[str, column("The time: numbers, dates, or labels like 2001Q1 or 2000/01.")]


@dataclass(frozen=True)
class Columns:
    """What every model needs to know about the table."""

    formula: Annotated[
        str, Option(metavar="TEXT", help='The response and covariates, as in "y ~ x + C(region)".')
    ]
    area: Annotated[list[str], column("The area's name or code. Repeat it for a compound key.")]
    strata: Annotated[
        list[str] | None, column("Tells apart an area's rows at one time, as age does. Repeatable.")
    ] = None
    strata_effects: Annotated[
        bool, Option("--strata-effects", help="Give each such row an effect of its own.")
    ] = False
    variance: Annotated[str | None, column("Normal data: the sampling variance.")] = None
    se: Annotated[str | None, column("Normal data: the standard error, instead.")] = None
    moe: Annotated[str | None, column("Or the margin of error.")] = None
    lower: Annotated[str | None, column("Or the lower confidence limit,")] = None
    upper: Annotated[str | None, column("with the upper one.")] = None
    error_level: Annotated[
        float | None,
        Option(metavar="P", help="Their level. By default 0.9 for margins and 0.95 for limits."),
    ] = None
    sample_size: Annotated[
        str | None, column("The sampling errors are estimates from this many units.")
    ] = None
    overlap: Annotated[
        int | None, Option(metavar="N", help="Normal data: each period pools this many steps.")
    ] = None
    transform: Annotated[
        Transform | None, Option(help="Normal data: model them on this scale, then transform back.")
    ] = None
    effective_size: Annotated[
        str | None, column("Transformed proportions: the effective sample size, instead.")
    ] = None
    zero_variance: Annotated[
        ZeroVariance, Option(help="What to do with a response that has no positive variance.")
    ] = "refuse"
    accept: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Go on past the stop that an error names. Repeatable."),
    ] = None
    apart: Annotated[
        list[str] | None,
        Option(
            metavar="AREA",
            help="An area, or a row like 'Adams, 1988', that keeps its own level. Repeatable.",
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for a model, the formula among them."""
        area = self.area[0] if len(self.area) == 1 else self.area
        given = asdict(self) | {"area": area, "accept": self.accept and tuple(self.accept)}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Counts:
    """The flags for counts."""

    family: Annotated[Family, Option(help="The distribution of the response.")] = "normal"
    trials: Annotated[str | None, column("Binomial data: the number of trials.")] = None
    exposure: Annotated[str | None, column("Other counts: the person-years or expected count.")] = (
        None
    )
    population: Annotated[
        str | None, column("Binomial data: the population size, to predict its own proportion.")
    ] = None
    fractional_counts: Annotated[
        bool, Option("--fractional-counts", help="Allow counts that are not whole numbers.")
    ] = False
    suppressed: Annotated[
        list[str] | None,
        Option(
            metavar="MARK[=A-B]",
            help="A mark that hides a count from A to B, as in 'Suppressed=0-9' or '<5'. "
            "Repeatable.",
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for a model."""
        marks: dict[str, tuple[int, int] | None] = {}
        for text in self.suppressed or ():
            spelt = re.fullmatch(r"(.*)=\s*([0-9]{1,9})\s*(?:-|to)\s*([0-9]{1,9})\s*", text)
            mark, ends = (spelt[1], (int(spelt[2]), int(spelt[3]))) if spelt else (text, None)
            if marks.setdefault(mark, ends) != ends:
                raise InputError(f"--suppressed gives {mark!r} two ranges.")
        return asdict(self) | {"suppressed": marks or None}


Spatial = Annotated[
    Literal["bym2", "leroux", "sar", "none"] | None,
    Option(help="How the area effect follows the map. With --neighbours, by default bym2."),
]


@dataclass(frozen=True)
class Links:
    """The effects that tie the areas of a panel together."""

    spatial: Spatial = None
    space_time: Annotated[
        Literal["leroux", "carar"] | None, Option(help="Make the AR(1) innovations spatial.")
    ] = None
    period_effects: Annotated[
        Literal["independent", "ar1", "random-walk", "random_walk"] | None,
        Option(help="Add a series that all areas share."),
    ] = None
    season: Annotated[bool, Option("--season", help="Add a yearly cycle.")] = False
    season_steps: Annotated[
        float | None, Option(metavar="N", help="Or a cycle of this many steps.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for a model."""
        given = asdict(self) | {"season": self.season_steps or self.season, "season_steps": None}
        return {name: value for name, value in given.items() if value}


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
        if not 0 < self.level < 1:
            raise InputError(f"--level must lie between 0 and 1, such as 0.95, not {self.level:g}.")
        if self.seed is not None and self.seed < 0:
            raise InputError(f"--seed must be a whole number from 0 up, not {self.seed}.")
        least = math.ceil(2 / (1 - self.level) - 1e-6) - 1
        if self.predict == "bootstrap" and self.replicates < least:
            raise InputError(f"--level {self.level:g} needs --replicates {least} or more.")
        self.arguments()

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for a model's `fit`."""
        return {
            "method": self.method,
            "engine": self.engine,
            "clones": _parse_clones(self.clones),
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
        folder.check_replaceable(self.out, [*_FILES, *["results.xlsx"] * self.excel], inputs)


def _parse_clones(text: str) -> str | list[int]:
    if text in ("auto", "limit"):
        return text
    try:
        counts = [int(count) for count in text.split(",")]
    except ValueError:
        counts = [0]
    if counts[0] < 1 or counts != sorted(set(counts)):
        raise InputError(
            f"--clones must be auto, limit, or rising whole numbers like 1,10,100, not {text!r}."
        )
    return counts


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
