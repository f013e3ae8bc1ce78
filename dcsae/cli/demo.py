"""`dcsae demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import dcsae
from dcsae.cli.options import Fitting, Output
from dcsae.cli.run import fit_and_write


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")] = Path(
        "dcsae-demo"
    ),
    seed: Annotated[int, Option(metavar="N", help="The seed of the fit.")] = 1,
) -> None:
    """Fit a Rao-Yu model to a simulated health panel."""
    fitting, output = Fitting(seed=seed), Output(out)
    output.check([])
    from dcsae.datasets import health_panel

    print("Fitting a Rao-Yu model to a simulated health panel.", flush=True)
    model = dcsae.RaoYu(
        "cases ~ 1", health_panel(), area="area", time="year", family="binomial", trials="children"
    )
    fit_and_write(model, fitting, output)
