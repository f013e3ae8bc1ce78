"""What the stress study found, from a table with a line for each `trial`."""

import pandas as pd

from benchmarks.stress.trial import QUANTITIES

ALLOWED_GAP = 0.5  # in root MSPEs
_LINKED = "bym2|leroux|sar|space-time|period|group"


def _worst(table: pd.DataFrame, measure: str) -> pd.Series:
    return table.filter(regex=f": {measure}$").max(axis=1)


def _undoubted(table: pd.DataFrame) -> pd.Series:
    return table["status"].isin(["converged", "boundary"]) & (table["doubts"] == 0)


def failures(table: pd.DataFrame) -> pd.DataFrame:
    """Return the crashes, and the usable, undoubted tables that have a wrong estimate or limit."""
    table = table.assign(gap=_worst(table, "gap"), limit_gap=_worst(table, "limit gap"))
    is_wrong = table["broken"].eq(True) | (table[["gap", "limit_gap"]] > ALLOWED_GAP).any(axis=1)
    failed = table[(table["status"] == "crashed") | (is_wrong & _undoubted(table))]
    return failed[["family", "effects", "rows", "events", "gap", "limit_gap", "problem"]]


def summary(table: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Return the counts of tables, and a line for each quantity."""
    usable, clean = table[table["status"].isin(["converged", "boundary"])], table[_undoubted(table)]
    counts = {"tables": len(table), **table["status"].value_counts()}
    for name, pattern in (("linked", _LINKED), ("space-time", "space-time")):
        statuses = table["status"][table["effects"].str.contains(pattern)]
        counts |= {name: len(statuses), f"{name}, not_converged": sum(statuses == "not_converged")}
    counts |= {
        "usable": len(usable),
        "usable, with a doubt": len(usable) - len(clean),
        "usable, with too few events for the covariates": usable["thin"].sum(),
        "withheld by the audit": usable["withheld"].sum(),
        "undoubted, with a broken invariant": clean["broken"].sum(),
        "undoubted, with a reference": _worst(clean, "gap").notna().sum(),
        **{
            f"of those, with a {measure} over {ALLOWED_GAP}": sum(
                _worst(clean, measure) > ALLOWED_GAP
            )
            for measure in ("gap", "limit gap", "error gap")
        },
    }
    lines = {}
    for quantity in QUANTITIES:
        own = table.filter(regex=f"^{quantity}: ").rename(columns=lambda c: c.partition(": ")[2])
        own = own.reindex(columns=["coverage", "gap", "limit gap", "error gap"])
        coverage, gaps = own["coverage"].dropna(), own.loc[clean.index].drop(columns="coverage")
        lines[quantity] = {
            "tables": len(coverage),
            "coverage": coverage.mean(),
            "its error": coverage.sem(),
            "referenced": gaps["gap"].count(),
            **gaps.max().add_prefix("largest "),
        }
    return pd.Series(counts), pd.DataFrame(lines).T
