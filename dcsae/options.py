"""The one table of options, from which both Python's keywords and the command's flags come.

Each entry gives a keyword's type, which editors and mypy read, and an `Option` with its default and
its flag. Nothing numerical is imported here, so that ``dcsae --help`` stays quick.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args

from dcsae.errors import InputError
from dcsae.parts import Part

Function = TypeVar("Function", bound=Callable[..., Any])
Size = str | float | None  # a column, or one number for every row
Suppressed = str | Iterable[str] | Mapping[Any, Any] | None
Where = str | Iterable[str] | Mapping[str, Any]
ProcessChoice = str | Mapping[str, str | None] | None


@dataclass(frozen=True)
class Option:
    """A keyword's default, and its flag. A second `Option` in one entry is a second flag.

    Attributes
    ----------
    help, metavar : str
        What ``--help`` shows. A keyword without ``help`` has no flag.
    kind : type
        That of the flag's value, such as ``float``, ``bool`` or, if repeatable, ``list[str]``.
    choices : tuple of str
        The names that it takes, in any letter case and with ``-`` or ``_``.
    or_part : bool
        Whether a part of a model may stand in place of a name.
    flags : tuple of str
        The flag's spellings, if it is not named after the keyword.
    power : int
        For a column that gives each row's size: the size is in proportion to this power of it.
    """

    help: str = ""
    metavar: str = "COL"
    kind: Any = str
    default: Any = None
    choices: tuple[str, ...] = ()
    or_part: bool = False
    flags: tuple[str, ...] = ()
    power: int = 0

    def checked(self, name: str, value: Any) -> Any:
        """Return the value, a choice in its usual spelling."""
        if not self.choices or value is self.default or (self.or_part and isinstance(value, Part)):
            return value
        if isinstance(value, str) and (usual := value.lower().replace("-", "_")) in self.choices:
            return usual
        raise InputError(f"{name} must be one of {', '.join(self.choices)}; got {value!r}.")


def switch(help: str, default: bool = False) -> Option:
    """An option that is on or off."""
    return Option(help, kind=bool, default=default)


def several(help: str, metavar: str, default: Any = (), flags: tuple[str, ...] = ()) -> Option:
    """An option whose flag may be repeated."""
    return Option(help, metavar, list[str], default, flags=flags)


class ReadingOptions(TypedDict, total=False):
    """How to read a file. `dcsae.read_table` describes them."""

    labels: Annotated[
        str | Iterable[str], several("Keep this column as typed, like the area's.", "COL")
    ]
    missing: Annotated[
        str | Iterable[str | float], several("A mark for a missing value, such as '*'.", "MARK")
    ]
    sheet: Annotated[str | None, Option("The Excel sheet.", "NAME")]
    encoding: Annotated[str | None, Option("The text encoding, if it is not detected.", "NAME")]
    separator: Annotated[str | None, Option("The field separator, if not detected.", "CHAR|tab")]
    decimal: Annotated[str | None, Option("The decimal mark, if not detected.", "point|comma")]
    skip_lines: Annotated[
        Iterable[int],
        Option("Leave out this line of the file.", "N", list[int], (), flags=("--skip-line",)),
    ]
    where: Annotated[
        Where,
        several('Keep some rows: "state=OH,WV", "code=39*", "age!=0-9", "year>=2015".', "FILTER"),
    ]
    wide: Annotated[
        str | Iterable[str],
        several(
            'Periods or areas run across: name the headers and the values, as in "year,rate".',
            "NAME,NAME[=COLS]",
        ),
    ]
    join: Annotated[
        str | Path | Iterable[str | Path],
        several('Add a file\'s columns, as in "pop.csv; on fips=GEOID, year".', "FILE[; on KEYS]"),
    ]


class TableOptions(TypedDict, total=False):
    """What every model needs to know about its table. `dcsae.Model` describes them."""

    strata: Annotated[
        str | Sequence[str] | None,
        several("Tells apart an area's rows at one time, as age does.", "COL", None),
    ]
    family: Annotated[
        str | Part,
        Option(
            "The distribution of the response.",
            choices=("normal", "binomial", "poisson", "negative_binomial"),
            default="normal",
            or_part=True,
        ),
    ]
    variance: Annotated[Size, Option("Normal data: the sampling variance.", power=1)]
    se: Annotated[Size, Option("Normal data: the standard error, instead.", power=2)]
    moe: Annotated[Size, Option("Or the margin of error.", power=2)]
    lower: Annotated[str | None, Option("Or the lower confidence limit,")]
    upper: Annotated[str | None, Option("with the upper one.")]
    error_level: Annotated[
        float | None,
        Option("Their level. By default 0.9 for margins and 0.95 for limits.", "P", float),
    ]
    sample_size: Annotated[Size, Option("The sampling errors are estimates from this many units.")]
    trials: Annotated[Size, Option("Binomial data: the number of trials.", power=1)]
    exposure: Annotated[Size, Option("Other counts: the person-years or expected count.", power=1)]
    population: Annotated[Size, Option("Binomial data: the population, to predict its proportion.")]
    suppressed: Annotated[
        Suppressed,
        several(
            "A mark that hides a count from A to B, as in 'Suppressed=0-9' or '<5'.",
            "MARK[=A-B]",
            None,
        ),
    ]
    neighbours: Annotated[
        Any,
        Option(
            "Which areas border on which: a table of pairs, a GAL file or a boundary file.",
            "FILE",
            Path,
            flags=("--neighbours", "--neighbors"),
        ),
    ]
    transform: Annotated[
        str | None,
        Option("Normal data: model them on this scale.", choices=("log", "logit", "arcsine")),
    ]
    effective_size: Annotated[
        Size, Option("Transformed proportions: the effective sample size, instead.", power=-1)
    ]
    zero_variance: Annotated[
        str,
        Option(
            "What to do with a response that has no positive variance.",
            choices=("refuse", "exact", "unsampled"),
            default="refuse",
        ),
    ]
    fractional_counts: Annotated[bool, switch("Allow counts that are not whole numbers.")]
    accept: Annotated[
        str | Collection[str], several("Go on past the stop that an error names.", "NAME")
    ]
    apart: Annotated[
        Any, several("An area, or a row like 'Adams, 1988', that keeps its own level.", "AREA")
    ]


class ModelOptions(TableOptions, total=False):
    """Those, and how the sampling errors of an area's periods are correlated."""

    covariance: Annotated[Mapping[Any, Any] | None, Option()]
    overlap: Annotated[int | None, Option("Normal data: each period pools N steps.", "N", int)]


class LinkOptions(TypedDict, total=False):
    """The further effects that every preset offers. `dcsae.RaoYu` describes them."""

    spatial: Annotated[
        str | None,
        Option(
            "How the area effect follows the map. With --neighbours, by default bym2.",
            choices=("bym2", "leroux", "sar", "none"),
        ),
    ]
    strata_effects: Annotated[bool, switch("Give each row of --strata an effect of its own.")]


class PanelOptions(ModelOptions, LinkOptions, total=False):
    """What the presets for areas over time share."""

    space_time: Annotated[
        str | None, Option("Make the AR(1) innovations spatial.", choices=("leroux", "carar"))
    ]
    period_effects: Annotated[
        str | None,
        Option(
            "Add a series that all areas share.",
            choices=("independent", "ar1", "random_walk", "none"),
        ),
    ]
    season: Annotated[
        bool | float | None,
        Option("Add a yearly cycle.", kind=bool),
        Option("Or a cycle of this many steps.", "N", float, flags=("--season-steps",)),
    ]


class RaoYuOptions(PanelOptions, total=False):
    """All the options of `dcsae.RaoYu`."""

    time_effects: Annotated[
        str,
        Option(
            "How an area's effects are linked over time.",
            choices=("ar1", "random_walk", "independent", "none"),
            default="ar1",
        ),
    ]


class FunctionalOptions(PanelOptions, total=False):
    """All the options of `dcsae.Functional`."""

    knots: Annotated[
        int | Iterable[Any] | None,
        Option("The number of inner knots, or their times (one: 'T,').", "N|T,T,..."),
    ]
    degree: Annotated[int, Option("The degree of the B-splines.", "N", int, 3)]
    penalty_order: Annotated[int, Option("The order of the penalised differences.", "N", int, 2)]
    constant: Annotated[
        str | Iterable[str], several("A coefficient that does not change over time.", "TERM")
    ]
    process: Annotated[
        ProcessChoice,
        several(
            "The areas' deviations: ar1 (the default), exponential, random-walk, "
            "heteroskedastic-ar1, independent or none.",
            "[TERM=]NAME",
            "ar1",
        ),
    ]
    area_effect: Annotated[
        bool | str | Iterable[str],
        switch("Add a constant area effect to the intercept."),
        several("Add a constant area effect to this term.", "TERM", flags=("--area-effect-on",)),
    ]
    centre: Annotated[bool, switch("Measure the covariates from their means.", True)]


class ClusteringOptions(TypedDict, total=False):
    """How to cluster areas by their covariates."""

    cluster_method: Annotated[
        str, Option("How clusters are formed.", choices=("ward", "kmeans"), default="ward")
    ]
    cluster_on: Annotated[
        str | Sequence[str] | None,
        several("Cluster on this, not on the formula's covariates.", "COL", None),
    ]
    cluster_criterion: Annotated[
        str, Option("How auto chooses the count.", choices=("wss", "silhouette"), default="wss")
    ]
    standardize: Annotated[bool, switch("Standardise covariates before clustering.", True)]


class FayHerriotOptions(TableOptions, LinkOptions, ClusteringOptions, total=False):
    """All the options of `dcsae.FayHerriot`."""

    clusters: Annotated[
        str | int | None,
        Option("A column of clusters, or how many to form by covariates.", "COL|N|auto"),
    ]
    combine: Annotated[bool | str, switch("Merge clusters whose variances cannot be told apart.")]
    combine_alpha: Annotated[float, Option("The level of the merging's tests.", "P", float, 0.05)]


def entries(group: type) -> dict[str, tuple[Option, ...]]:
    """Return the `Option`s of a group, by keyword."""
    return {name: hint.__metadata__ for name, hint in group.__annotations__.items()}


def defaults(group: type) -> dict[str, Any]:
    """Return the default of each keyword of a group."""
    return {name: flags[0].default for name, flags in entries(group).items()}


def among(values: Mapping[str, Any], *groups: type) -> dict[str, Any]:
    """Return the values that belong to some groups."""
    return {k: v for k, v in values.items() if any(k in group.__annotations__ for group in groups)}


def with_options(function: Function) -> Function:
    """Spell out ``**options: Unpack[Group]`` for `help`, refuse other keywords, and fill it in.

    The function receives every option of the group, with its choices checked.
    """
    *own, last = inspect.signature(function).parameters.values()
    (group,) = get_args(last.annotation)
    table = {name: flags[0] for name, flags in entries(group).items()}
    keywords = [
        inspect.Parameter(
            name, last.KEYWORD_ONLY, default=table[name].default, annotation=hint.__origin__
        )
        for name, hint in group.__annotations__.items()
    ]
    signature = inspect.signature(function).replace(parameters=[*own, *keywords])

    @wraps(function)
    def filled_in(*arguments: Any, **given: Any) -> Any:
        signature.bind(*arguments, **given)
        options = {
            k: option.checked(k, given.pop(k, option.default)) for k, option in table.items()
        }
        return function(*arguments, **given, **options)

    filled_in.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, filled_in)


SIZE_POWERS = {
    name: first.power for name, (first, *_) in entries(ModelOptions).items() if first.power
}
LIMITS = ("lower", "upper")  # they give a size too, but follow the response
SIZE_COLUMNS = (*SIZE_POWERS, *LIMITS)
