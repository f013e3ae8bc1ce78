"""The Hamilton mixture for a model whose fixed and random effects are far from orthogonal."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.likelihood import Likelihood
from dcsae.kernels.functional_conditional import Conditional
from dcsae.models.functional.model import Functional
from dcsae.models.predictor import Predictor
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.parameter_draws import hamilton_draws

_MANY_ROWS = 60_000  # with so many the parameters are well known, and fewer draws will do


class FunctionalPredictor(Predictor):
    """Draws the variance parameters alone, and integrates the coefficients out given each draw.

    A curve's level and trend, and their errors, change with its smoothing variance in a way that
    no joint Normal follows. Drawn from one, they can swing a flat curve by several standard errors.
    """

    model: Functional

    def given_variances(self, point: Floats) -> Conditional:
        return self._integrating.model._given_data(point)

    def parameter_draws(self, method: str, seed: int) -> tuple[Floats, Floats]:
        if method != "hamilton" or self.result.status == "not_estimable":
            return super().parameter_draws(method, seed)
        if not (self.space.free & ~self.space.is_coefficient).any():
            return self.point[None], np.ones(1)
        # The coefficients come last in the triangular root, so this is the others' marginal law.
        normal = self.normal
        size = int(np.sum(~self.space.is_coefficient[normal.moving]))
        normal = replace(normal, moving=normal.moving[:size], root=normal.root[:size, :size])
        count = 32 if len(self.model._panel.y) > _MANY_ROWS else 128
        return hamilton_draws(normal, _VarianceLikelihood(self), count, seed)

    def mixture(self, method: str, *arguments: Any, **options: Any) -> Mixture:
        return Predictor.mixture(self._for(method), method, *arguments, **options)

    def joint_blocks(self, method: str, *arguments: Any, **options: Any) -> Iterator[Floats]:
        return Predictor.joint_blocks(self._for(method), method, *arguments, **options)

    def _for(self, method: str) -> Predictor:
        return self._integrating if method == "hamilton" else self

    @cached_property
    def _integrating(self) -> "FunctionalPredictor":
        return replace(self, model=self.model._integrating(self.result.fixed))


class _VarianceLikelihood(Likelihood):
    """Weights the draws, which takes no gradient."""

    def __init__(self, predictor: FunctionalPredictor) -> None:
        self._predictor = predictor

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        restricted = self._predictor.result.method == "reml"
        value = self._predictor.given_variances(point).log_likelihood(restricted)
        return value, np.full(point.size, np.nan)
