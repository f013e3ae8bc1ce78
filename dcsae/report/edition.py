"""What the publisher decides: the report's names, and what it keeps back."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, is_count
from dcsae.columns.findings import Doubt
from dcsae.errors import InputError
from dcsae.table.panel import Panel

# The columns from which a count can be worked out.
_TELLING = ("direct", "direct_lower", "direct_upper", "direct_ratio", "observed")
_WITHHELD = "A doubt concerns masked counts. It is given in full in fit.doubts and fit.json."


@dataclass(frozen=True)
class Edition:
    """The options of ``fit.report`` of the same names."""

    title: str | None = None
    measure: str | None = None
    unit: str | None = None
    source: str | None = None
    mask: int | None = None
    annex: bool = True

    def check(self, panel: Panel | None) -> None:
        """``panel`` is None for a fit that knows nothing of areas."""
        if panel is None and not self.annex:
            raise InputError("The report of a PyMC model is all annex. Leave out annex=False.")
        if self.mask is None:
            return
        if panel is None or panel.family.is_normal:
            raise InputError("mask= (--mask) hides small counts, and this fit shows no counts.")
        if not is_count(self.mask) or self.mask < 2:
            raise InputError(
                f"mask= (--mask) is the smallest count to show, such as 10; got {self.mask!r}."
            )
        panel.rows().refuse(
            self.hidden(panel) & panel.is_apart,
            "An estimate that is set apart would give away the masked count",
            "Take it out of apart= (--apart), or leave out mask= (--mask).",
        )

    def hidden(self, panel: Panel) -> Bools:
        """Flag the rows whose counts are masked."""
        return panel.printed < (-np.inf if self.mask is None else self.mask)

    def masked(self, table: pd.DataFrame, cells: Panel) -> pd.DataFrame:
        """Empty the small counts' figures in a table with a line for each row of ``cells``."""
        hidden = np.zeros(len(table), dtype=bool)
        hidden[cells.source_row] = self.hidden(cells)
        return table.assign(**{k: table[k].mask(hidden) for k in _TELLING if k in table})

    def further(self, table: pd.DataFrame) -> pd.DataFrame:
        """A group's count would give away the one that is masked in it."""
        return table.drop(columns=list(_TELLING), errors="ignore") if self.mask else table

    def told(self, doubt: Doubt, panel: Panel) -> Doubt:
        """A doubt about single rows may quote their counts."""
        quotes = not doubt.rows.all() and (doubt.rows & self.hidden(panel)).any()
        return replace(doubt, text=_WITHHELD) if quotes else doubt
