"""A further random intercept, as ``(1 | region)`` in a formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dcsae.arrays import Ints
from dcsae.columns.labels import encode
from dcsae.effects.base import Guess, LinkedEffect
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.fields import Field, Root, by_complex_step
from dcsae.table.panel import Panel


@dataclass(repr=False)
class Group(LinkedEffect):
    """One Normal value for each group of rows, of the variance ``sigma2[<by>]``.

    Parameters
    ----------
    term, name : str, optional
    by : str or list of str
        The column of groups. With several, a group is each combination of their labels.
    """

    by: str | Sequence[str] = ()

    description, times = "The rows of a group share a difference.", "none"

    @property
    def _columns(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else list(self.by)

    @cached_property
    def groups(self) -> Ints:
        rows = self.panel.rows()
        found = [rows.find(name, "by") for name in self._columns]
        codes = [encode(rows, rows.table[column], column)[0] for column in found]
        return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()

    @property
    def is_lasting(self) -> bool:
        return not np.diff(self.groups)[np.diff(self.panel.area) == 0].any()

    def kinds(self) -> tuple[str, ...]:
        return (f"Group {':'.join(self._columns)}",)

    def attach(self, panel: Panel) -> Self:
        effect = super().attach(panel)
        if not self._columns or len(np.unique(effect.groups[panel.sampled])) < 2:
            raise InputError(f"A group effect needs a column with several groups; got {self.by!r}.")
        return effect

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        name = f"sigma2[{':'.join(self._columns)}]"
        return [guess.as_parameter(name, "Variance between the groups")]

    def field(self) -> Field:
        root = Root.of(np.arange(self.groups.max() + 1)[:, None], 1.0, 0)
        law = by_complex_step(lambda values, least: (values + least) ** -0.5)
        return Field(self.place, self.groups[:, None], root, law)

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        name = self.latent_name("group_effect")
        pm.modelcontext(None).add_coord(f"{name}_of", range(self.groups.max() + 1))
        return (pm.math.sqrt(values[0]) * pm.Normal(name, dims=f"{name}_of"))[self.groups]
