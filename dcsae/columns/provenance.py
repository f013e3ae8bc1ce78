"""What is known of a table beyond its cells, and the kind of DataFrame that carries it."""

from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import pandas as pd

from dcsae.arrays import Bools


@dataclass(frozen=True, eq=False)
class Blank:
    """A mark that was read as missing: the labels of its rows, and of all the column's gaps."""

    column: str
    mark: str
    rows: pd.Index
    gaps: pd.Index

    def locate(self, index: pd.Index, empty: Bools) -> Bools:
        """Flag those of the ``empty`` rows that held the mark, or may have.

        Rows may have been renumbered since. Then any gap that was none at first may be the mark's.
        """
        labels = index.to_flat_index()
        found = empty & labels.isin(self.rows)
        if self.rows.isin(labels[found]).all():
            return found
        return found | (empty & ~labels.isin(self.gaps))


@dataclass(frozen=True, eq=False)
class Provenance:
    """What was found while a table was read or made."""

    notes: tuple[str, ...] = ()  # what was left out or inferred
    remarks: tuple[str, ...] = ()  # the text above and below the table, by line
    blanks: tuple[Blank, ...] = ()
    columns: tuple[str, ...] = ()  # the headers as they were read

    def blanks_in(self, table: pd.DataFrame, column: str) -> list[Blank]:
        """Return a column's marks. A new column may be one that was renamed or copied."""
        if column in self.columns:
            return [blank for blank in self.blanks if blank.column == column]
        gaps = table[column].isna()
        return [
            b for b in self.blanks if b.column not in table or table[b.column].isna().equals(gaps)
        ]


class NotedFrame(pd.DataFrame):
    """A DataFrame that keeps its `Provenance` when it is sliced, changed, merged or stacked."""

    _metadata = ["dcsae_provenance"]  # noqa: RUF012
    dcsae_provenance = Provenance()

    @property
    def _constructor(self) -> type["NotedFrame"]:
        return NotedFrame

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Self:
        super().__finalize__(other, method, **options)
        if method in ("merge", "concat"):  # pandas itself passes on nothing of their inputs
            names = ("input_objs", "objs")  # in pandas 3, and in pandas 2
            stacked = next((getattr(other, name) for name in names if hasattr(other, name)), ())
            inputs = (other.left, other.right) if method == "merge" else stacked
            fields = zip(*(vars(provenance_of(table)).values() for table in inputs), strict=True)
            self.dcsae_provenance = Provenance(*(tuple(dict.fromkeys(chain(*f))) for f in fields))
        return self


def provenance_of(table: Any) -> Provenance:
    """Return what a table carries; for any other kind of table, nothing."""
    return table.dcsae_provenance if isinstance(table, NotedFrame) else Provenance()


def noted(table: pd.DataFrame, provenance: Provenance) -> NotedFrame:
    """Return the table with a provenance. ``attrs`` gets a copy of the notes, for the user only."""
    frame = NotedFrame(table)
    frame.dcsae_provenance = provenance
    frame.attrs = {"dcsae_notes": list(provenance.notes)} if provenance.notes else {}
    return frame
