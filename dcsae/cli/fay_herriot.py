"""`dcsae fit fay-herriot`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import dcsae
from dcsae.cli.options import Columns, Counts, Fitting, Output, Spatial
from dcsae.cli.publishing import Publishing
from dcsae.cli.run import run
from dcsae.cli.source import Source
from dcsae.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

ClusterMethod = Literal["ward", "kmeans"]
Criterion = Literal["wss", "silhouette"]


@dataclass(frozen=True)
class Clustering:
    """The flags that give each cluster of areas its own variance."""

    clusters: Annotated[
        str | None,
        Option(
            metavar="COL|N|auto", help="A column of clusters, or how many to form by covariates."
        ),
    ] = None
    combine: Annotated[
        bool, Option("--combine", help="Merge clusters whose variances cannot be told apart.")
    ] = False
    combine_alpha: Annotated[
        float, Option(metavar="P", help="The significance level of the merging's tests.")
    ] = 0.05
    cluster_method: Annotated[ClusterMethod, Option(help="How clusters are formed.")] = "ward"
    cluster_on: Annotated[
        list[str] | None,
        Option(metavar="COL", help="Cluster on this, not on the formula's covariates. Repeatable."),
    ] = None
    cluster_criterion: Annotated[Criterion, Option(help="How auto chooses the count.")] = "wss"
    standardize: Annotated[bool, Option(help="Standardise covariates before clustering.")] = True

    @property
    def count(self) -> int | None:
        """The number of clusters, if that is what was given."""
        text = (self.clusters or "").strip()
        return int(text) if text.removeprefix("-").isdecimal() and len(text) < 19 else None

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for the model."""
        return vars(self) | {
            "clusters": self.clusters if self.count is None else self.count,
            "cluster_on": self.cluster_on or None,
        }

    def label_columns(self, formula: str) -> list[str]:
        """The column of clusters, unless reading it as text could change a covariate."""
        from dcsae.columns.names import fold

        if self.clusters in (None, "auto") or self.count is not None:
            return []
        return [] if fold(self.clusters) in fold(formula) else [str(self.clusters)]


def fay_herriot(
    *,
    columns: Columns,
    counts: Counts,
    clustering: Clustering,
    spatial: Spatial = None,
    fitting: Fitting,
    publishing: Publishing,
    output: Output,
    source: Source,
) -> None:
    """Areas observed once, with one random effect each; its variance may differ by cluster."""
    if columns.overlap is not None:
        raise InputError("--overlap is for several periods: use dcsae fit rao-yu.")
    options = columns.arguments() | counts.arguments() | clustering.arguments() | source.arguments()
    run(
        lambda table: dcsae.FayHerriot(table=table, spatial=spatial, **options),
        source,
        fitting,
        output,
        labels=[
            *columns.area,
            *clustering.label_columns(columns.formula),
            *publishing.label_columns(columns.formula),
        ],
        publishing=publishing,
        extras=None if clustering.clusters is None else lambda fit: _tell(fit.model, clustering),
    )


def _tell(model: Any, clustering: Clustering) -> dict[str, "DataFrame"]:
    """Print the homogeneity test and the merging, and return the tables about the clusters."""
    import pandas as pd

    tables = {"clusters": model.clusters}
    if model.cluster_choice is not None:
        tables["cluster_choice"] = model.cluster_choice.reset_index()
    if tables["clusters"]["cluster"].nunique() > 1:
        test = model.homogeneity_test()
        tables["homogeneity"] = pd.DataFrame([vars(test)])
        print(
            f"\nTest of one variance for all clusters: chi-square {test.statistic:.2f} on "
            f"{test.df} degrees of freedom, p = {test.p_value:.2g}."
        )
    if clustering.combine:
        account = model.explain_merging()
        tables["merging"] = pd.DataFrame({"account": account.splitlines()})
        print(f"\n{account}")
    return tables
