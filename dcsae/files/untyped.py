"""A file's table while its rows are still being chosen, and the typing of the chosen rows."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcsae.arrays import Ints
from dcsae.columns.rows import PLAIN_NUMBER, factorize, show
from dcsae.files.grid import STORED_NUMBER, mask, matches, tidy
from dcsae.files.numbers import LOOKS_NUMERIC, type_columns

Blanked = dict[str, dict[str, Ints]]  # by column and mark, the positions of the rows


@dataclass
class Untyped:
    """The table, indexed by line. With `is_text`, every column holds the cells of a `Grid`."""

    table: pd.DataFrame
    is_text: bool
    decimal: str | None = None
    usual_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    subtotals: dict[str, Ints] = field(default_factory=dict)  # lines, by the column that says so

    @property
    def names(self) -> list[str]:
        return list(self.table.columns)

    @property
    def lines(self) -> Ints:
        return self.table.index.to_numpy()

    def cells(self, name: str) -> pa.Array:
        """A column as text, "" where empty."""
        if self.is_text:
            cells = pa.array(self.table[name])
            return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        codes, distinct = factorize(self.table[name], name)
        if distinct.dtype.kind == "f":
            texts = [str(value).removesuffix(".0") for value in distinct.to_numpy()]
        else:
            texts = list(map(show, distinct))
        return tidy(pa.array([*texts, ""], pa.large_string())).take(codes % (len(texts) + 1))

    def distinct(self, name: str) -> tuple[Ints, list[str]]:
        """Each row's position among the column's different values, and these as they were typed."""
        coded = pc.utf8_ltrim(self.cells(name), STORED_NUMBER).dictionary_encode()
        return coded.indices.to_numpy().astype(np.int64), coded.dictionary.to_pylist()

    def typed(
        self, names: list[str], rows: Ints, labels: list[str], missing: list[str]
    ) -> tuple[pd.DataFrame, Blanked]:
        """Some columns of some rows, typed by what those rows hold."""
        if self.is_text:
            columns = self._from_text(names, rows, labels, missing)
        else:
            columns = [self._retyped(name, rows, name in labels, missing) for name in names]
        blanked: Blanked = {}
        for at, name in enumerate(names):
            if missing and name not in labels:
                columns[at], blanked[name] = self._blank(name, columns[at], rows, missing)
        return pd.concat(columns, axis=1).set_axis(names, axis=1), blanked

    def _from_text(
        self, names: list[str], rows: Ints, labels: list[str], missing: list[str]
    ) -> list[pd.Series]:
        # Every column and row bears witness to the decimal mark, whether it is wanted or not.
        witnesses = self.names if self.is_text else names
        return type_columns(
            {name: self.cells(name) for name in witnesses},
            self.lines,
            wanted=names,
            rows=rows,
            labels=labels,
            missing=missing,
            decimal=self.decimal,
            usual_decimal=self.usual_decimal,
            notes=self.notes,
        )

    def _retyped(self, name: str, rows: Ints, is_label: bool, missing: list[str]) -> pd.Series:
        """Text becomes numbers if only declared marks, or rows left out, kept it from being so."""
        column = self.table[name]
        if pd.api.types.infer_dtype(column) != "string":
            return column.take(rows).reset_index(drop=True)
        cells = self.cells(name)
        marks = pa.array([mark.lower() for mark in missing], cells.type)
        stray = ~matches(cells, f"{LOOKS_NUMERIC.pattern}|")
        freed = stray.any() and not stray[rows].any()
        if not is_label and (freed or mask(pc.is_in(pc.utf8_lower(cells), marks)).any()):
            return self._from_text([name], rows, [], missing)[0]
        column = cells.take(rows).to_pandas()
        return column.mask(column == "")

    def _blank(
        self, name: str, column: pd.Series, rows: Ints, missing: list[str]
    ) -> tuple[pd.Series, dict[str, Ints]]:
        """Blank declared numbers, so that -999 covers -999.0, and find the cells of every mark."""
        empty, found = np.flatnonzero(column.isna()), {}
        texts = pa.array([], pa.large_string())
        if len(empty) and (self.is_text or self.table[name].dtype.kind in "Of"):
            texts = pc.utf8_lower(pc.utf8_ltrim(self.cells(name).take(rows[empty]), STORED_NUMBER))
        for mark in missing:
            cells = empty[np.flatnonzero(mask(pc.equal(texts, mark.lower())))]
            is_code = column.dtype.kind in "iuf" and PLAIN_NUMBER.fullmatch(mark)
            if is_code and (coded := column.isin([float(mark)])).any():
                column = column.astype(np.float64).mask(coded)
                cells = np.union1d(cells, np.flatnonzero(coded))
            if len(cells):
                found[mark] = cells
        return column, found


def from_cells(columns: dict[str, pa.Array], index: pd.Index) -> pd.DataFrame:
    """The table of an `Untyped` whose columns are text."""
    return pd.DataFrame({k: pd.arrays.ArrowExtensionArray(v) for k, v in columns.items()}, index)
