"""What the families of counts share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.families.base import Family
from dcsae.parts import PartError, drop_shortcuts, is_built_in
from dcsae.solvers.counts import CountRows, CountsAt, compiled_density, gains_along

HURDLE_NODES = np.linspace(-16.0, 16.0, 161)  # in standard deviations; tails may be exponential
_HURDLE_STEP = 0.01  # of a standard deviation; a shorter one would lose the far tails to rounding


def whole_numbers(values: Floats) -> Ints:
    """Return counts that are to be split."""
    if (values % 1).any():
        raise ValueError("only whole counts can be split, and these are fractional.")
    return values.astype(np.int64)


class CountFamily(Family):
    """A family whose log-density is concave in the linear predictor.

    A subclass gives `name`, `title`, `link`, `options`, `density`, `constant`, `pymc_density`,
    `tail`, `draw`, `direct_variance` and `rough`. A model holds these against each other, and
    refuses a family in which they disagree.

    Attributes
    ----------
    density : static method
        The log-density in the form that `dcsae.solvers.counts` describes, for Numba to compile.
    """

    density: ClassVar[Callable[..., float]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        drop_shortcuts(cls, CountFamily, ("density", "constant"), ("hurdle", "observe", "split"))

    def check_kind(self) -> None:
        start, needed = f"The family {type(self).__name__}", ("name", "title", "link", "options")
        if missing := [name for name in (*needed, "density") if not getattr(self, name, None)]:
            raise PartError(f"{start} needs the class attributes {', '.join(missing)}.")
        if self.is_normal or self.options[0] not in ("trials", "exposure"):
            raise PartError(
                f'{start} is of counts: its options must begin with "trials" or "exposure", and '
                "is_normal must be False."
            )
        if not isinstance(self.parameters, tuple | list) or len(self.parameters) > 1:
            raise PartError(
                f"{start} must have parameters = (Parameter(...),), or none. For a family that is "
                "a tuple of at most one, and not a method as it is for an effect."
            )

    @abstractmethod
    def constant(self, y: Floats, size: Floats, own: float) -> tuple[Floats, Floats | float]:
        """Return the terms that `density` leaves out, and their derivatives by ``own``."""

    @abstractmethod
    def pymc_density(self, theta: Any, y: Floats, size: Floats, own: Any) -> Any:
        """Return each count's log-density, with its constant, as a PyTensor expression."""

    @abstractmethod
    def tail(self, first: Floats, size: Floats, own: float, at: Floats) -> Floats:
        """Return the chance of a count of ``first`` or more, at the linear predictor ``at``."""

    def hurdle(self, first: Floats, size: Floats, own: float) -> tuple[Floats, Floats]:
        """Return an even grid for each row, and on it the log of the slope of `tail`.

        That slope is the density of a random *hurdle*, which the linear predictor passes exactly
        when the count reaches ``first``. The arguments are columns, and any constant is ignored.
        """
        centre, variance = self.rough(first - 0.5, size)
        grid, step = centre + np.sqrt(variance) * HURDLE_NODES, _HURDLE_STEP * np.sqrt(variance)
        rise = self.tail(first, size, own, grid + step) - self.tail(first, size, own, grid - step)
        return grid, np.log(np.maximum(rise, 1e-300))

    def direct(self, y: Floats, size: Floats) -> Floats:
        return y / np.where(size > 0, size, np.nan)

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        """Override it to use PyMC's own distribution, unless that would truncate 2.7 to 2."""
        import pymc as pm

        pm.Potential("y", self.pymc_density(theta, y, size, own))

    def counts(self, y: Floats, size: Floats, upper: Floats | None = None) -> CountsAt:
        """Return counts as the solvers take them. A row's count lies from ``y`` to ``upper``."""
        widths = np.ones(len(y), np.int64) if upper is None else (upper - y + 1.5).astype(np.int64)
        first, row = np.append(0, widths.cumsum()), np.repeat(np.arange(len(y)), widths)
        each, size = y[row] + (np.arange(len(row)) - first[row]), np.ascontiguousarray(size)

        def constants(own: float) -> tuple[Floats, Floats]:
            constant, slope = self.constant(each, size[row], own)
            return constant, slope + np.zeros(len(row))

        unchanging = None if self.parameters else constants(0.0)

        def at(own: float) -> CountRows:
            address = compiled_density(self.density).address
            terms = unchanging or constants(own)
            return CountRows(address, is_built_in(self.density), own, first, size, each, *terms)

        return at

    def gains(
        self, y: Floats, size: Floats, own: float, grid: Floats, upper: Floats | None = None
    ) -> Floats:
        """Return the log-density along each row of ``grid``, less its value in the middle."""
        counts = self.counts(y.ravel(), size.ravel(), upper)(own)
        return gains_along(counts, np.ascontiguousarray(grid))
