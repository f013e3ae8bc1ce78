"""The Hamilton mixture for a model whose fixed and random effects are far from orthogonal."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from dcsae.arrays import Floats
from dcsae.kernels.functional_conditional import Conditional
from dcsae.models.functional.model import Functional
from dcsae.models.predictor import Predictor
from dcsae.prediction.mixture import Mixture


class FunctionalPredictor(Predictor):
    """Draws the variance parameters alone, and integrates the coefficients out given each draw.

    A curve's level and trend, and their errors, change with its smoothing variance in a way that
    no joint Normal follows. Drawn from one, they can swing a flat curve by several standard errors.
    """

    model: Functional

    def given_variances(self, point: Floats) -> Conditional:
        return self.model._integrating(self.result.fixed)._given_data(point)

    def mixture(self, method: str, *arguments: Any, **options: Any) -> Mixture:
        chosen = self._integrating if method == "hamilton" else super()
        return chosen.mixture(method, *arguments, **options)

    def joint_blocks(self, method: str, *arguments: Any, **options: Any) -> Iterator[Floats]:
        chosen = self._integrating if method == "hamilton" else super()
        return chosen.joint_blocks(method, *arguments, **options)

    @cached_property
    def _integrating(self) -> Predictor:
        return Predictor(self.model._integrating(self.result.fixed), self.result)
