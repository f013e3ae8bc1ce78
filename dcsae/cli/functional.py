"""`dcsae fit functional`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import dcsae
from dcsae.cli.options import Columns, Counts, Fitting, Links, Output, Time
from dcsae.cli.publishing import Publishing
from dcsae.cli.run import run
from dcsae.cli.source import Source
from dcsae.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Coefficients:
    """How the coefficients change over time and between areas."""

    knots: Annotated[
        str | None,
        Option(metavar="N|T,T,...", help="The number of inner knots, or their times (one: 'T,')."),
    ] = None
    degree: Annotated[int, Option(metavar="N", help="The degree of the B-splines.")] = 3
    penalty_order: Annotated[
        int, Option(metavar="N", help="The order of the penalised differences.")
    ] = 2
    constant: Annotated[
        list[str] | None,
        Option(metavar="TERM", help="A coefficient that does not change over time. Repeatable."),
    ] = None
    process: Annotated[
        list[str] | None,
        Option(
            metavar="[TERM=]NAME",
            help="The areas' deviations: ar1 (the default), exponential, random-walk, "
            "heteroskedastic-ar1, independent or none. Repeatable.",
        ),
    ] = None
    area_effect: Annotated[
        bool, Option("--area-effect", help="Add a constant area effect to the intercept.")
    ] = False
    area_effect_on: Annotated[
        list[str] | None,
        Option(metavar="TERM", help="Add a constant area effect to this term. Repeatable."),
    ] = None
    centre: Annotated[bool, Option(help="Measure the covariates from their means.")] = True

    def __post_init__(self) -> None:
        self.arguments()

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for the model."""
        return {
            "knots": _parse_knots(self.knots),
            "degree": self.degree,
            "penalty_order": self.penalty_order,
            "constant": self.constant or [],
            "process": _parse_processes(self.process or []),
            "area_effect": ["Intercept"] * self.area_effect + (self.area_effect_on or []),
            "centre": self.centre,
        }


def functional(
    *,
    columns: Columns,
    time: Time,
    counts: Counts,
    coefficients: Coefficients,
    test_constancy: Annotated[
        list[str] | None,
        Option(metavar="TERM", help="Test that this coefficient is constant. Repeatable."),
    ] = None,
    test_replicates: Annotated[
        int, Option(metavar="N", min=19, help="The bootstrap samples of each such test.")
    ] = 999,
    links: Links,
    fitting: Fitting,
    publishing: Publishing,
    output: Output,
    source: Source,
) -> None:
    """Areas observed over time, with coefficients that are smooth curves."""

    def build(table: "DataFrame") -> Any:
        from dcsae.checks.constancy import curves_named

        options = columns.arguments() | counts.arguments() | links.arguments()
        options |= coefficients.arguments() | source.arguments()
        model = dcsae.Functional(table=table, time=time, **options)
        for term in test_constancy or []:
            curves_named(model.structure.layout, term)
        return model

    def extras(fit: Any) -> dict[str, "DataFrame"]:
        from pandas import DataFrame

        tables = {
            "curves": fit.curves(level=fitting.level),
            "area_curves": fit.area_curves(level=fitting.level),
            "scaled_residuals": fit.scaled_residuals(),
        }
        if fitting.predict == "analytic":
            tables["mse_terms"] = fit.mse_terms()
        if test_constancy:
            tests = [fit.constancy_test(t, replicates=test_replicates) for t in test_constancy]
            rows = [asdict(test) | {"terms": " + ".join(test.terms)} for test in tests]
            tables["constancy"] = DataFrame(rows)
        return tables

    labels = [*columns.area, time, *publishing.label_columns(columns.formula)]
    run(build, source, fitting, output, labels=labels, publishing=publishing, extras=extras)


def _parse_knots(text: str | None) -> int | list[str] | None:
    if text is None:
        return None
    if text.strip().isdecimal():
        return int(text)
    if not (times := [time.strip() for time in text.split(",") if time.strip()]):
        raise InputError("--knots takes a count, or times separated by commas.")
    return times


def _parse_processes(settings: list[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for setting in settings:
        term, _, name = (part.strip() for part in setting.rpartition("="))
        if chosen.setdefault(term or "*", name) != name:
            raise InputError(f"--process gives {term or 'every term'} two processes.")
    return chosen
