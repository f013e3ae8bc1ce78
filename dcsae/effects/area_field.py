"""A value for each area, defined by the covariance between areas alone."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.effects.base import LinkedEffect
from dcsae.effects.covariance import CovarianceEffect
from dcsae.errors import InputError
from dcsae.solvers.fields import Field
from dcsae.solvers.local import Local, one_for_all


@dataclass(repr=False)
class AreaField(CovarianceEffect, LinkedEffect):
    """A zero-mean Gaussian value for each of up to 500 areas, the same at all its times.

    A subclass gives `parameters` and `covariance`. Both may use `locations` and `distances`.

    Parameters
    ----------
    term, name : str, optional
    coordinates : str or list of str
        The table's columns that say where each area is.
    """

    coordinates: str | Sequence[str] = ()

    description, times = "Each area has a lasting difference, like that of areas nearby.", "none"
    is_spatial = is_lasting = True

    @abstractmethod
    def covariance(self, values: Any, first: Ints, second: Ints, math: Any) -> Any:
        """Return the covariance between pairs of areas.

        ``first`` and ``second`` hold the areas' numbers. All else is as in `Series.covariance`.
        """

    @property
    def grid(self) -> Ints:
        return np.arange(self.panel.n_areas)

    @cached_property
    def locations(self) -> Floats:
        """The coordinates, in a line for each area."""
        if not self._columns:
            raise InputError(
                f"The effect {type(self).__name__} needs the columns that say where each area is, "
                'as in coordinates=["east", "north"].'
            )
        return np.column_stack([self._by_area(name) for name in self._columns])

    @cached_property
    def distances(self) -> Floats:
        """The straight-line distance between every two areas, in the coordinates' unit."""
        return np.linalg.norm(self.locations[:, None] - self.locations, axis=2)

    def kinds(self) -> tuple[str, ...]:
        own, *nested = super().kinds()
        return " ".join([own, *self._columns]), *nested

    def field(self) -> Field:
        return one_for_all(Local(self.place, self.panel.area, self.covariance_law), "areas")

    def to_pymc(self, values: Any) -> Any:
        return self.from_standard_normals(values, self.standard_normals("area_effect", "area"))[
            self.panel.area
        ]

    @property
    def _columns(self) -> list[str]:
        return [self.coordinates] if isinstance(self.coordinates, str) else list(self.coordinates)

    def _by_area(self, name: str) -> Floats:
        rows, area = self.panel.rows(), self.panel.area
        values = rows.numbers(rows.find(name, "coordinates"))
        own = pd.Series(values).groupby(area).first().to_numpy()
        rows.refuse(np.isnan(own)[area], f"The coordinate {name!r} is missing")
        problem = f"The coordinate {name!r} differs from its area's first"
        rows.refuse(np.abs(values - own[area]) > 0.0, problem, "An area has one place.", values)
        return own
