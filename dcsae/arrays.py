"""Array type aliases, and checks of single numbers."""

from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from dcsae.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def is_count(value: object) -> TypeGuard[int]:
    """Whether ``value`` is one whole number."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: object) -> bool:
    """Whether ``value`` is one finite number."""
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def check_level(level: float) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if not 0.0 < level < 1.0:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
