"""Direct estimates with known sampling variances."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.data.response import normal_response
from dcsae.data.rows import Rows
from dcsae.data.transforms import effective_sizes
from dcsae.errors import InputError
from dcsae.families.base import Family


class Normal(Family):
    """The response is the true mean plus a Normal sampling error, whose variance is the size."""

    name, title, is_normal = "normal", "Normal", True
    options = ("variance", "se", "covariance", "effective_size")

    def read(
        self, rows: Rows, y: Floats, response: str, options: Mapping[str, Any], notes: list[str]
    ) -> tuple[Floats, Floats]:
        given = [name for name in self.options if options[name] is not None]
        if not given:
            raise InputError(
                "Normal data need their known sampling error: name the column of variances "
                "(variance=, --variance) or of standard errors (se=, --se). For counts, set the "
                "family."
            )
        if len(given) > 1:
            raise InputError(f"Give only one of {' and '.join(given)}.")
        role, zeros = given[0], options["zero_variance"]
        if role == "covariance":  # its diagonals are filled in once the rows are sorted
            return y, np.full(len(y), np.nan)
        if role == "effective_size":
            return effective_sizes(rows, y, options[role], zeros, notes)
        return normal_response(rows, y, options[role], role, zeros, notes)

    def direct(self, y: Floats, size: Floats) -> Floats:
        return y

    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        return size

    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        return y, size

    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, np.sqrt(size))

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        import pymc as pm

        pm.Normal("y", theta, np.sqrt(size), observed=y, dims="sampled_row")
