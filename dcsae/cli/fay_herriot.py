"""`dcsae fit fay-herriot`."""

import dcsae
from dcsae.cli.options import Columns, Counts, Fitting, Output, Source
from dcsae.cli.run import run


def fay_herriot(
    *, columns: Columns, counts: Counts, fitting: Fitting, output: Output, source: Source
) -> None:
    """Areas observed once, with one random effect each."""
    options = columns.arguments() | counts.arguments()
    run(
        lambda table: dcsae.FayHerriot(table=table, **options),
        source,
        fitting,
        output,
        labels=[columns.area],
    )
