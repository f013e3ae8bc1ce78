"""The tree of commands, and what becomes of errors."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from dcsae import __version__
from dcsae.cli import study
from dcsae.cli.fit import demo, fay_herriot, functional, rao_yu
from dcsae.cli.flags import with_groups
from dcsae.cli.run import ARGUMENTS
from dcsae.errors import InputError

EXIT_BAD_INPUT = 2


def _group(description: str) -> typer.Typer:
    # Plain help and errors: importing rich would double the time that --help takes.
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


fit = _group("Fit a model to a file and predict every area.")
fit.command("rao-yu")(with_groups(rao_yu))
fit.command("fay-herriot")(with_groups(fay_herriot))
fit.command("functional")(with_groups(functional))

studies = _group("Check estimates and intervals by simulation.")
for name, command in study.COMMANDS.items():
    studies.command(name)(with_groups(command))

app = _group("Small area estimates with honest intervals, by data cloning.")
app.command("demo")(with_groups(demo))
app.add_typer(fit, name="fit")
app.add_typer(studies, name="study")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dcsae {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def run_as_process() -> None:
    """Run `main` as a process of its own, which need not tidy up the libraries' many objects.

    Searching those for cycles would take a fifth of the imports' time, and as long again on exit.
    """
    gc.set_threshold(200_000, 20, 100)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # see `one_blas_thread`
    if not sys.warnoptions:  # these are from libraries, to those who write code against them
        warnings.simplefilter("ignore", FutureWarning)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: 2 for bad input, 3 for an unsound fit, 4 for strict doubts."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # area names may not exist in the locale
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    ARGUMENTS.set(tuple(arguments))
    try:
        # Left on, Windows would expand the mark in --missing '*' to file names.
        app(args=arguments, windows_expand_args=False, prog_name="dcsae")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
