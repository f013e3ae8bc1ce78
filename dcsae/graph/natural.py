"""A PyMC model's shared variables on their own scales."""

from functools import cached_property
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph.batched import Batched
from dcsae.graph.density import ClonedDensity, interpret


class NaturalScale:
    """The shared variables as the model writes them, to and from unconstrained coordinates."""

    def __init__(self, density: ClonedDensity) -> None:
        self._density = density
        values = density.model.replace_rvs_by_values(density.roles.shared)
        shared, _, outputs = density.flat_graph(values)
        self._backward = Batched([shared], outputs, [density.shared_start])
        self._shapes = [v.shape[1:] for v in self._backward.rows(density.shared_start[None])]
        self._ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes])
        self.n_parameters = int(self._ends[len(density.roles.parameters) - 1])

    def natural(self, points: Floats) -> Floats:
        return np.hstack([v.reshape(len(points), -1) for v in self._backward.rows(points)])

    def unconstrained(self, natural: Floats) -> Floats | None:
        """None if `natural` is outside the parameter space."""
        pieces = zip(np.split(natural, self._ends[:-1]), self._shapes, strict=True)
        with np.errstate(all="ignore"):
            values = self._forward(*(piece.reshape(shape) for piece, shape in pieces))
        shared = np.concatenate([np.ravel(value) for value in values])
        possible = np.isfinite(shared).all() and self._density.log_prior(shared[None]) > -np.inf
        return shared if possible else None

    @cached_property
    def _forward(self) -> Any:
        from pytensor.graph.replace import graph_replace

        rvs, transforms = self._density.roles.shared, self._density.model.rvs_to_transforms
        outputs = [
            1.0 * rv if transforms[rv] is None else transforms[rv].forward(rv, *rv.owner.inputs)
            for rv in rvs
        ]
        inputs = [rv.type() for rv in rvs]
        outputs = graph_replace(outputs, dict(zip(rvs, inputs, strict=True)), strict=False)
        return interpret(inputs, self._density.with_data(outputs))
