"""What a model says of itself, to whatever shows or keeps its fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dcsae.columns.rows import SIMULATED_NOTE


@dataclass(frozen=True, eq=False)
class Description:
    """A model in words and as plain data.

    Attributes
    ----------
    heading, title : str
        What a printed fit and what a report call the model.
    kind : str
        The class from which ``arguments`` and the table rebuild it, if it is the package's own.
    requested : mapping
        The arguments as the user gave them, for the code that repeats the fit.
    facts, meanings : mapping of str to str
        For the report: what defines the model, and what each parameter stands for.
    scale : str
        That of the parameters, if it is not the data's.
    curves : tuple of str
        The coefficients that are shown as curves over time.
    labels : mapping of str to Series
        Further columns for the report's table of areas, in the order of the user's rows.
    merging : str
        The account of how clusters were merged.
    cautions : tuple of str
        What is shown beside the fit's warnings, and is never saved with them.
    """

    heading: str
    title: str
    kind: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    requested: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    meanings: Mapping[str, str] = field(default_factory=dict)
    scale: str = ""
    curves: tuple[str, ...] = ()
    labels: Mapping[str, pd.Series] = field(default_factory=dict)
    merging: str = ""
    cautions: tuple[str, ...] = ()

    @property
    def is_simulated(self) -> bool:
        """Saved fits say so by this one note, whose wording is therefore part of their format."""
        return SIMULATED_NOTE in self.notes


PYMC_MODEL = Description("a PyMC model", "A PyMC model")
