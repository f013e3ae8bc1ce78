"""Area effects under which neighbours are alike. They need the model's ``neighbours``."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np

from dcsae.effects.area import Area
from dcsae.effects.base import Guess, LinkedEffect
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.fields import Field, Root, by_complex_step
from dcsae.solvers.maps import Map, leroux_entries, short_of_1
from dcsae.table.panel import Panel

_LEAST_SAR_GAP = 1e-3  # as for Leroux's lambda, but here the level's variance grows by its square


class Spatial(LinkedEffect):
    """One value for each area, with the variance parameter ``sigma2_b`` and one of shape."""

    times: ClassVar[Literal["none", "whole", "any", "uneven"]] = "none"
    special_cases: ClassVar[tuple[str, ...]] = ("Area",)
    is_spatial = True
    is_lasting = True
    shape: ClassVar[Parameter]

    def attach(self, panel: Panel) -> Self:
        if panel.neighbours is None or not len(panel.neighbours):
            raise InputError(
                f"The effect {type(self).__name__} needs to know which areas border on which: give "
                "neighbours= (--neighbours)."
            )
        return super().attach(panel)

    @cached_property
    def map(self) -> Map:
        assert self.panel.neighbours is not None
        return Map(self.panel.neighbours, self.panel.n_areas)

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        variance = replace(Area().parameters(guess)[0], name="sigma2_b")
        return [variance, replace(self.shape, idle_without=("sigma2_b",))]

    def to_pymc(self, values: Any) -> Any:
        import pymc as pm

        standard = self.standard_normals("area_effect", "area")
        return (pm.math.sqrt(values[0]) * self.colour(values[1], standard))[self.panel.area]

    @abstractmethod
    def colour(self, shape: Any, standard: Any) -> Any:
        """Turn PyMC's standard Normal values into the effect with a variance parameter of 1."""


class BYM2(Spatial):
    """A share ``phi`` of the variance is a smooth surface, and the rest is each area's own.

    The surface is an intrinsic autoregression. In each connected part of the map it sums to 0 and
    its variances have a geometric mean of 1. On an island it is a standard Normal value.
    """

    description = "Each area has a lasting difference, partly shared with its neighbours."
    shape = Parameter("phi", "fraction", 0.5, meaning="Share of it that follows the map")

    def field(self) -> Field:
        size, area = self.map.size, self.panel.area
        root, reach, sign, constraints = self.map.surface
        own = Root.of(root.column.max() + 1 + np.arange(size)[:, None], 1.0, 1)
        reach = np.column_stack([reach, own.column])
        sign = np.column_stack([sign, np.ones(size)])

        def entries(values: Any, least: float) -> Any:
            return (values[0] * np.array([values[1], 1.0 - values[1]]) + least) ** -0.5

        root, law = Root.stack([root, own]), by_complex_step(entries)
        return Field(self.place, reach[area], root, law, sign[area], constraints)

    def colour(self, shape: Any, standard: Any) -> Any:
        variances, vectors = np.linalg.eigh(self.map.surface_covariance())
        return vectors @ ((1.0 - shape + shape * variances.clip(1e-300)) ** 0.5 * standard)


class Leroux(Spatial):
    """The precision is ``lambda`` times the map's, plus ``1 - lambda`` times the identity."""

    description = "Each area has a lasting difference, which leans towards its neighbours'."
    shape = Parameter("lambda", "fraction", 0.5, meaning="How strongly neighbours are alike")

    def field(self) -> Field:
        law = by_complex_step(lambda v, least: leroux_entries(v[1]) * (v[0] + least) ** -0.5)
        return Field(self.place, self.panel.area[:, None], self.map.leroux, law)

    def colour(self, shape: Any, standard: Any) -> Any:
        roughness, vectors = np.linalg.eigh(self.map.dense_precision())
        return (standard * (1.0 - shape + shape * roughness) ** -0.5) @ vectors.T


class SAR(Spatial):
    """Each value is ``rho_space`` times the mean of its neighbours', plus a shock of its own."""

    description = Leroux.description
    shape = Parameter("rho_space", "correlation", 0.4, meaning=Leroux.shape.meaning)

    def field(self) -> Field:
        area, other = np.vstack([self.map.pairs, self.map.pairs[:, ::-1]]).T
        averaging = Root(area, other, 1.0 / np.bincount(area)[area], np.ones_like(area))
        root = Root.add([Root.of(np.arange(self.map.size)[:, None], 1.0, 0), averaging])

        def entries(values: Any, least: float) -> Any:
            weight = short_of_1(-short_of_1(values[1], _LEAST_SAR_GAP), _LEAST_SAR_GAP)
            return np.array([1.0, weight]) * (values[0] + least) ** -0.5

        return Field(self.place, self.panel.area[:, None], root, by_complex_step(entries))

    def colour(self, shape: Any, standard: Any) -> Any:
        # Weighted by the roots of the numbers of neighbours, the averaging is symmetric.
        counts = np.sqrt(np.diagonal(precision := self.map.dense_precision()).clip(1.0))
        touching = np.diag(np.diagonal(precision)) - precision
        values, vectors = np.linalg.eigh(touching / np.outer(counts, counts))
        return vectors @ (vectors.T @ (counts * standard) / (1.0 - shape * values)) / counts
