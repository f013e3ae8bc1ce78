"""`dcsae fit` for each preset, and `dcsae demo`."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import dcsae
from dcsae.cli.options import Fitting, Output, column
from dcsae.cli.run import Request, fit_and_write
from dcsae.errors import InputError
from dcsae.options import FayHerriotOptions, FunctionalOptions, RaoYuOptions

if TYPE_CHECKING:
    from pandas import DataFrame

Time = Annotated[str, column("The time: numbers, dates, or labels like 2001Q1 or 2000/01.")]


def rao_yu(*, time: Time, options: RaoYuOptions, request: Request) -> None:
    """Areas observed over time, with an area effect and a time effect within each area."""
    request.run(partial(dcsae.RaoYu, time=time), options, [time])


def fay_herriot(
    *,
    options: FayHerriotOptions,
    request: Request,
    overlap: Annotated[int | None, Option(hidden=True)] = None,
) -> None:
    """Areas observed once, with one random effect each; its variance may differ by cluster."""
    from dcsae.columns.names import fold

    if overlap is not None:
        raise InputError("--overlap is for several periods: use dcsae fit rao-yu.")
    clusters, labels = options.get("clusters"), []
    # A column of clusters is kept as typed, unless that could change a covariate.
    if isinstance(clusters, str) and clusters != "auto":
        labels = [] if fold(clusters) in fold(request.formula) else [clusters]
    extras = None if clusters is None else partial(_tell_of_clusters, options)
    request.run(dcsae.FayHerriot, options, labels, extras)


def _tell_of_clusters(options: Mapping[str, Any], fit: Any) -> dict[str, "DataFrame"]:
    """Print the homogeneity test and the merging, and return the tables about the clusters."""
    from pandas import DataFrame

    model = fit.model
    tables = {"clusters": model.clusters}
    if model.cluster_choice is not None:
        tables["cluster_choice"] = model.cluster_choice.reset_index()
    if tables["clusters"]["cluster"].nunique() > 1:
        test = model.homogeneity_test()
        tables["homogeneity"] = DataFrame([vars(test)])
        print(
            f"\nTest of one variance for all clusters: chi-square {test.statistic:.2f} on "
            f"{test.df} degrees of freedom, p = {test.p_value:.2g}."
        )
    if options["combine"]:
        account = model.explain_merging()
        tables["merging"] = DataFrame({"account": account.splitlines()})
        print(f"\n{account}")
    return tables


def functional(
    *,
    time: Time,
    options: FunctionalOptions,
    test_constancy: Annotated[
        list[str] | None,
        Option(metavar="TERM", help="Test that this coefficient is constant. Repeatable."),
    ] = None,
    test_replicates: Annotated[
        int, Option(metavar="N", min=19, help="The bootstrap samples of each such test.")
    ] = 999,
    request: Request,
) -> None:
    """Areas observed over time, with coefficients that are smooth curves."""

    def build(*given: Any, **keywords: Any) -> Any:
        from dcsae.checks.constancy import curves_named

        model = dcsae.Functional(*given, time=time, **keywords)
        for term in test_constancy or []:
            curves_named(model.structure.layout, term)
        return model

    def extras(fit: Any) -> dict[str, "DataFrame"]:
        from pandas import DataFrame

        tables = {
            "curves": fit.curves(level=request.fitting.level),
            "area_curves": fit.area_curves(level=request.fitting.level),
            "scaled_residuals": fit.scaled_residuals(),
        }
        if request.fitting.predict == "analytic":
            tables["mse_terms"] = fit.mse_terms()
        if test_constancy:
            tests = [fit.constancy_test(t, replicates=test_replicates) for t in test_constancy]
            rows = [asdict(test) | {"terms": " + ".join(test.terms)} for test in tests]
            tables["constancy"] = DataFrame(rows)
        return tables

    request.run(build, options, [time], extras)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="For the results.")] = Path("dcsae-demo"),
    seed: Annotated[int, Option(metavar="N", help="The seed of the fit.")] = 1,
) -> None:
    """Fit a Rao-Yu model to a simulated health panel."""
    from dcsae.datasets import health_panel

    fitting, output = Fitting(seed=seed), Output(out)
    output.check([])
    print("Fitting a Rao-Yu model to a simulated health panel.", flush=True)
    model = dcsae.RaoYu(
        "cases ~ 1", health_panel(), area="area", time="year", family="binomial", trials="children"
    )
    fit_and_write(model, fitting, output)
