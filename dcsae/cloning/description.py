"""What a model says of itself, to whatever shows or keeps its fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Description:
    """A model in words and as plain data.

    Attributes
    ----------
    heading, title : str
        What a printed fit and what a report call the model.
    recipe : callable
        From a fit and any predictions to what a reader must supply, and code that repeats both.
    kind : str
        The class from which ``arguments`` and the table rebuild it, if it is the package's own.
    facts, meanings : mapping of str to str
        For the report: what defines the model, and what each parameter stands for.
    scale : str
        That of the parameters, if it is not the data's.
    sections : callable
        From a fit, its summary and a level to the model's own sections of the report.
    doubts : callable
        From a fit to the doubts that only this model can raise.
    curves : tuple of str
        The coefficients that are shown as curves over time.
    labels : mapping of str to Series
        Further columns for the report's table of areas, in the order of the user's rows.
    cautions : tuple of str
        What is shown beside the fit's warnings, and is never saved with them.
    """

    heading: str
    title: str
    recipe: Callable[[Any, pd.DataFrame | None], tuple[str, str]]
    kind: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    meanings: Mapping[str, str] = field(default_factory=dict)
    scale: str = ""
    sections: Callable[[Any, pd.DataFrame, float], Sequence[Any]] = lambda *_: ()
    doubts: Callable[[Any], Sequence[Any]] = lambda _: ()
    curves: tuple[str, ...] = ()
    labels: Mapping[str, pd.Series] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
