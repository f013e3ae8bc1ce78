"""The steps that every `fit` command takes: read, fit, predict, write, tell."""

import shlex
import time
import warnings
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from dcsae.cli import folder
from dcsae.cli.flags import as_unicode
from dcsae.cli.options import Fitting, Output, Source, column
from dcsae.cli.publishing import Publishing, stated
from dcsae.errors import DoubtWarning, InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from dcsae.files.boundaries import Shapes
    from dcsae.models.model_fit import ModelFit

EXIT_UNSOUND_FIT, EXIT_IN_DOUBT = 3, 4
ARGUMENTS: ContextVar[tuple[str, ...]] = ContextVar("arguments", default=())

Extras = Callable[["ModelFit"], dict[str, "DataFrame"]]


@dataclass(frozen=True)
class Request:
    """The flags that every `fit` command has."""

    formula: Annotated[
        str, Option(metavar="TEXT", help='The response and covariates, as in "y ~ x + C(region)".')
    ]
    area: Annotated[list[str], column("The area's name or code. Repeat it for a compound key.")]
    fitting: Fitting
    publishing: Publishing
    output: Output
    source: Source

    def run(
        self,
        build: Callable[..., Any],
        options: Mapping[str, Any],
        labels: list[str],
        extras: Extras | None = None,
    ) -> None:
        """Fit the model that `build` makes of the file and the `options`, and write its results.

        `labels` are further columns to keep as typed. `extras` gives further tables by file stem.
        """
        file, *joined = self.source.files
        inputs = folder.Inputs(file, tuple(joined), options.get("neighbours"))
        self.output.check(inputs.files)
        groups = self.publishing.label_columns(self.formula)
        table = self.source.read([*self.area, *labels, *groups])
        area = self.area[0] if len(self.area) == 1 else self.area
        model = build(self.formula, table, area=area, **options)
        fit_and_write(model, self.fitting, self.output, inputs, self.publishing, extras)


def fit_and_write(
    model: Any,
    fitting: Fitting,
    output: Output,
    inputs: folder.Inputs = folder.NO_INPUTS,
    publishing: Publishing | None = None,
    extras: Extras | None = None,
) -> None:
    """Fit, predict and write. Exits with 3 after writing a fit that should not be published."""
    from dcsae.cli import results

    _check_request(model, fitting, output)
    publishing = publishing or Publishing()
    publishing.check(model.structure.panel, fitting)
    for note in model.notes:
        print(f"Note: {note}", flush=True)
    shapes = _read_boundaries(model, output)
    started = time.perf_counter()
    fit = model.fit(**fitting.arguments())
    fit = fit if shapes is None else fit.with_borders(shapes.borders())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=DoubtWarning)  # the verdict below says so
        options = fitting.prediction_arguments() | publishing.prediction_arguments()
        predictions = fit.predict(**options)
        with warnings.catch_warnings(record=True) as caught:
            published = publishing.tables(fit, predictions, fitting)
        tables = {
            "estimates": fit.summary(fitting.level).reset_index(),
            "predictions": predictions,
            "diagnostics": fit.diagnostics.reset_index(),
            **published,
            **(extras(fit) if extras else {}),
        }
        record = results.describe(fit, fitting, inputs, _rerun_command(fit.seed))
        _add_remarks(record, tables, [str(warning.message) for warning in caught])
        record["seconds"] = round(time.perf_counter() - started, 2)
        with folder.replacing(output.out, inputs.files) as stage:
            results.write(stage, fit, tables, record, output, shapes)
    print(results.verdict(fit, tables, output.out, record))
    if not fit.result.is_sound:
        raise Exit(EXIT_UNSOUND_FIT)
    if output.strict and record["doubts"]:
        raise Exit(EXIT_IN_DOUBT)


def _add_remarks(
    record: dict[str, Any], tables: dict[str, "DataFrame"], cautions: list[str]
) -> None:
    """Print, and add to `record`, what the reader of the published tables must know."""
    settings, notes = stated(tables["predictions"])
    told = (note for table in tables.values() for note in table.attrs.get("notes", ()))
    notes += [note for note in dict.fromkeys(told) if note not in cautions]
    record |= settings
    for kind, remarks in (("Note", notes), ("Warning", dict.fromkeys(cautions))):
        for remark in remarks:
            record[f"{kind.lower()}s"].append(remark)
            print(f"{kind}: {remark}")


def _check_request(model: Any, fitting: Fitting, output: Output) -> None:
    """Refuse now what would otherwise fail only after the fit."""
    panel = model.structure.panel
    if fitting.predict == "analytic" and not panel.family.is_normal:
        raise InputError(f"--predict analytic is for Normal data, not {panel.family.name} data.")
    output.edition.check(panel)
    if output.excel:
        from dcsae.cli.workbook import MOST_ROWS

        if len(panel.y) > MOST_ROWS:
            raise InputError(f"A sheet holds at most {MOST_ROWS:,} rows. Leave out --excel.")


def _read_boundaries(model: Any, output: Output) -> "Shapes | None":
    if output.boundaries is None:
        return None
    shapes = model.structure.panel.shapes(output.boundaries, output.boundary_key)
    for kind, remarks in (("Note", shapes.notes), ("Warning", shapes.mismatches)):
        for remark in remarks:
            print(f"{kind}: {remark}", flush=True)
    return shapes


def _rerun_command(seed: int) -> str:
    """The command as given, with its seed. Leaving out the folder keeps two runs' files alike."""
    kept, arguments = [], iter(ARGUMENTS.get())
    for argument in arguments:
        if argument in ("--out", "--seed"):
            next(arguments, None)
        elif not argument.startswith(("--out=", "--seed=")):
            kept.append(as_unicode(argument))
    return shlex.join(["dcsae", *kept, "--seed", str(seed), "--out", "results"])
