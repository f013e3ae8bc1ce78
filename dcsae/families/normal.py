"""Direct estimates with known sampling variances."""

from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.families.base import Family, Sample


class Normal(Family):
    """The response is the true mean plus a Normal sampling error, whose variance is the size."""

    name, title, is_normal = "normal", "Normal", True
    options = (
        "variance",
        "se",
        "moe",
        "lower",
        "upper",
        "covariance",
        "effective_size",
        "error_level",
        "overlap",
        "sample_size",
    )

    def check_kind(self) -> None:
        """The solvers never ask for the density, so a subclass can change nothing but its words."""
        added = [vars(kind) for kind in type(self).__mro__ if kind not in Normal.__mro__]
        names = {name for members in (vars(self), *added) for name in members if name[0] != "_"}
        if names - {"name", "title"}:
            super().check_kind()

    def direct(self, y: Floats, size: Floats) -> Floats:
        return y

    def direct_variance(self, mean: Floats, spread: Floats, size: Floats, own: float) -> Floats:
        return size

    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        return y, size

    def draw(self, mean: Floats, size: Floats, own: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, np.sqrt(size))

    def split(
        self, whole: Sample, share: float, rng: np.random.Generator, noise: Floats | None = None
    ) -> tuple[Sample, Sample]:
        noise = rng.normal(0.0, np.sqrt(whole.size)) if noise is None else noise
        odds = np.sqrt(share / (1.0 - share))
        first = Sample(whole.y + noise / odds, whole.size / share, 0.0)
        return first, Sample(whole.y - noise * odds, whole.size / (1.0 - share), 0.0)

    def observe(self, theta: Any, y: Floats, size: Floats, own: Any) -> None:
        import pymc as pm

        pm.Normal("y", theta, np.sqrt(size), observed=y, dims="sampled_row")
