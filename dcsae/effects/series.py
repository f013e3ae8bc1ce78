"""An effect that changes over time within each area, defined by its covariance alone."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.effects.base import Guess, LocalEffect
from dcsae.effects.covariance import CovarianceEffect
from dcsae.errors import InputError
from dcsae.solvers.local import Local


class Series(CovarianceEffect, LocalEffect):
    """A zero-mean Gaussian time series, of which each area has an independent copy.

    A subclass gives `parameters` and `covariance`. Time is counted in steps from the first sampled
    time, and is negative before it.
    """

    @abstractmethod
    def covariance(self, values: Any, first: Floats, second: Floats, math: Any) -> Any:
        """Return the covariance between pairs of times.

        Parameters
        ----------
        values : sequence
            One for each parameter, anywhere in its range or on an edge. The result must be linear
            in those of the kind ``"variance"``. Its derivatives are found numerically.
        first, second : ndarray
            The times, with ``first <= second``.
        math : module
            `numpy` for numbers, or `pytensor.tensor` when ``values`` are PyMC variables.
        """

    @property
    def grid(self) -> Floats:
        """The table's distinct times."""
        return self.panel.clock.grid

    def local(self) -> Local:
        return Local(self.place, self.panel.clock.level, self.covariance_law)

    def to_pymc(self, values: Any) -> Any:
        times = len(self.grid)
        standard = self.standard_normals("time_effect", "area", "time", time=times)
        series = self.from_standard_normals(values, standard)
        return series.ravel()[self.panel.area * times + self.panel.clock.level]

    def notes(self) -> Iterator[str]:
        return self.panel.clock.notes()

    def check(self, fixed: Mapping[str, float]) -> None:
        panel = self.panel
        if np.bincount(panel.area[panel.sampled_cells]).max() > 1:
            return
        for p in self.named_parameters(Guess()):
            if p.name not in fixed and any(fixed.get(name) != 0.0 for name in p.idle_without):
                raise InputError(
                    f"No area in {panel.area_column!r} has a response at two times, which {p.name} "
                    "needs. Choose the process 'independent'."
                )
