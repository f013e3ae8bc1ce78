"""`dcsae study`: the three papers' simulations, and one of the user's own design."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

import dcsae
from dcsae.cli import folder
from dcsae.cli.options import parse_settings
from dcsae.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Running:
    """How a study runs. Only the samples and the seed change its results."""

    out: Annotated[Path, Option(metavar="DIR", help="For the tables. A rerun resumes from here.")]
    samples: Annotated[
        int | None,
        Option(metavar="N", min=2, help="Samples per setting. Each study has a default."),
    ] = None
    seed: Annotated[int, Option(metavar="N", min=0, help="The random seed.")] = 1
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Local processes. By default all cores.")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")
    ] = None

    def run(self, study: Callable[..., dict[str, "DataFrame"]]) -> None:
        """Run ``study`` and write its tables."""
        folder.check_writable(self.out)
        if (self.out / folder.RECORD).exists():
            raise InputError(
                f"{self.out} holds the results of a fit. Give the study its own --out."
            )
        tables = study(
            **({} if self.samples is None else {"samples": self.samples}),
            seed=self.seed,
            workers=self.workers,
            scheduler=self.scheduler,
            checkpoint=self.out / "checkpoints",
            progress=True,
        )
        with folder.replacing(self.out, []) as stage:
            for name, table in tables.items():
                table.to_csv(stage / f"{name}.csv", index=False, lineterminator="\n")
        print(f"Wrote to {self.out}: {', '.join(f'{name}.csv' for name in tables)}")


def _paper(module: str, description: str) -> Callable[..., None]:
    def command(*, running: Running) -> None:
        running.run(import_module(f"dcsae.studies.{module}").run)

    command.__doc__ = description
    return command


def design(
    *,
    file: Annotated[Path, Argument(metavar="FIT", help="A saved fit, such as results/fit.nc.")],
    truth: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A true value other than the estimate. Repeatable."),
    ] = None,
    predict: Annotated[
        Literal["hamilton", "posterior", "plugin", "analytic"], Option(help="The method to judge.")
    ] = "hamilton",
    level: Annotated[float, Option(metavar="P", help="The intervals' level.")] = 0.95,
    running: Running,
) -> None:
    """Your own design: simulate from a saved fit, refit, and score the intervals."""
    from dcsae.studies.design import run

    chosen, fit = parse_settings(truth or [], "--truth"), dcsae.load(file)
    if not hasattr(fit, "model"):
        raise InputError(f"{file} is the fit of a PyMC model; a study needs a built-in model.")
    result = fit.result
    parameters = dict(zip(result.names, result.estimate.tolist(), strict=True)) | chosen

    def study(**options: Any) -> dict[str, "DataFrame"]:
        fitting: dict[str, Any] = {"method": result.method, "fixed": result.fixed}
        return run(fit.model, parameters, level=level, predict=predict, **fitting, **options)

    running.run(study)


COMMANDS: dict[str, Callable[..., None]] = {
    "rao-yu": _paper("rao_yu", "Torabi and Shokoohi: coverage and MSPE bias of the Rao-Yu model."),
    "clustered": _paper("clustered", "Torkashvand and others: the clustered Fay-Herriot model."),
    "functional": _paper("functional", "Maiti, Sinha and Zhong: the functional mixed model."),
    "publishing": _paper("publishing", "Coverage of aggregates, changes and benchmarks."),
    "design": design,
}
