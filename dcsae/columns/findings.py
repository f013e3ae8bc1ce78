"""What the checks of a table find short of an error: notes, doubts and liftable stops."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Bools
from dcsae.columns.names import quoted
from dcsae.columns.rows import Rows
from dcsae.errors import InputError

STOPS = ("codes", "proportions", "spelling", "tiny-variances", "totals")


@dataclass(frozen=True, eq=False)
class Doubt:
    """A sentence that speaks against publishing, and the rows whose estimates it touches.

    If it ``withholds`` them, they are known to be unfit, and not just in question.
    """

    text: str
    rows: Bools
    withholds: bool = False


class Findings:
    """``accept`` names the stops that the user has checked. "all" turns every stop into a doubt."""

    def __init__(self, rows: Rows, accept: str | Iterable[str]) -> None:
        names = [accept] if isinstance(accept, str) or not isinstance(accept, Iterable) else accept
        self.rows, self._accepted = rows, {str(name).replace("_", "-") for name in names}
        if unknown := self._accepted - {*STOPS, "all"}:
            raise InputError(f"accept takes {', '.join(STOPS)} or all; got {quoted(unknown)}.")
        self.notes: list[str] = []
        self.doubts: list[Doubt] = []

    def accepts(self, stop: str) -> bool:
        return bool(self._accepted & {stop, "all"})

    def stop(self, name: str, where: Bools, problem: str, advice: str, values: Any = None) -> None:
        """Refuse the flagged rows, unless the stop is accepted."""
        if not where.any():
            return
        advice += f' If the data are right, say so with accept="{name}" (--accept {name}).'
        if name in self._accepted:
            self.notes.append(f"Accepted: {problem} in {self.rows.name(where, values)}.")
        elif "all" in self._accepted:
            self.doubt(f"{problem} in {self.rows.name(where, values)}. {advice}", where)
        else:
            self.rows.refuse(where, problem, advice, values)

    def doubt(self, text: str, where: Bools | bool = True) -> None:
        """Record a doubt; by default about every row."""
        self.doubts.append(Doubt(text, np.broadcast_to(where, len(self.rows.table))))
