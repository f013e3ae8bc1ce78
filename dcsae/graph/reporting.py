"""Turn the sampler's coordinates into the model's own scales, and the numbers that are reported."""

from collections.abc import Collection
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph.batched import Batched
from dcsae.graph.density import ClonedDensity, interpret
from dcsae.graph.roles import Variable

_FAR = 60.0  # a coordinate at which a logarithm or a logit has reached its edge
_LEVEL, _ZERO = 1e-6, 1e-9  # shares of the way to an edge: a change that is none; an edge at 0


class Reporting:
    """The scalar entries of `params`, with their names and ranges.

    Constant and repeated entries of a matrix, such as most of a correlation matrix, are left out.
    The untransformed latents named in `averaged` come last, as their mean over the clones: that
    is how REML, which integrates the coefficients out, still estimates them.
    """

    def __init__(self, density: ClonedDensity, averaged: Collection[str] = ()) -> None:
        model, reported = density.model, density.roles.reported
        shared, _, outputs = density.flat_graph(model.replace_rvs_by_values(reported))
        self._function = Batched([shared], outputs, [density.shared_start])
        generator = np.random.default_rng(0)
        probes = density.shared_start + generator.normal(size=(3, density.n_shared))

        names, useful = [], []
        for variable, values in zip(reported, self._function.rows(probes), strict=True):
            names += element_names(model, variable, values[0].shape)
            columns = np.reshape(values, (len(probes), -1)).T
            for i, column in enumerate(columns):
                constant = np.isclose(column, column[0], rtol=1e-12, atol=0.0).all()
                repeated = np.isclose(columns[:i], column, rtol=1e-12, atol=0.0).all(axis=1).any()
                useful.append(variable in model.free_RVs or not (constant or repeated))
        self._useful = np.flatnonzero(useful)
        names = [names[i] for i in self._useful]

        places: list[int] = []
        for rv, (place, shape) in density.layout(density.roles.latents).items():
            if rv.name in averaged:
                names += element_names(model, rv, shape)
                places += range(place.start, place.stop)
        self.averaged = np.array(places, dtype=np.int64)
        self.names = tuple(names)
        lower, upper = self._ranges(probes[:2], generator)
        self.lower = np.append(lower, np.full(len(places), -np.inf))
        self.upper = np.append(upper, np.full(len(places), np.inf))

    def __call__(self, shared: Floats) -> Floats:
        """The reported values at each point along the last axis."""
        points = shared.reshape(-1, shared.shape[-1])
        rows = np.hstack([v.reshape(len(points), -1) for v in self._function.rows(points)])
        return rows[:, self._useful].astype(float).reshape(*shared.shape[:-1], -1)

    def _ranges(self, bases: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """An edge is where a value levels off as the coordinates run away, from any start.

        Unlike a table of transforms, this also serves Deterministics.
        """
        n = bases.shape[1]
        directions = np.vstack([np.eye(n), np.ones(n), generator.choice([-1.0, 1.0], (8, n))])
        directions = np.vstack([directions, -directions])
        here = self(bases)
        far = np.array([self(bases[0] + _FAR * directions), self(bases[1] + 2 * _FAR * directions)])
        edges = []
        for sign, extreme in ((-1.0, np.fmin), (1.0, np.fmax)):
            nearer, further = extreme.reduce(far, axis=1)
            room = (sign * (further - here)).min(axis=0)
            with np.errstate(invalid="ignore"):
                level = np.isfinite(room) & (np.abs(further - nearer) < _LEVEL * room)
            rounded = [float(f"{edge:.12g}") for edge in further]
            edge = np.where(np.abs(further) < _ZERO * room, 0.0, rounded)
            edges.append(np.where(level, edge, sign * np.inf))
        # A norm, such as a standard deviation from a Cholesky factor, nears 0 only from the origin.
        from_origin = np.fmin.reduce(self(_FAR * directions))
        scattered = generator.normal(size=(60, n)) * np.logspace(-2, 1, 60)[:, None]
        reaches_zero = (from_origin >= 0.0) & (from_origin < _ZERO * here.min(axis=0))
        positive = reaches_zero & (self(scattered) > 0.0).all(axis=0)
        return np.where(positive, 0.0, edges[0]), edges[1]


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


def element_names(model: Any, variable: Variable, shape: tuple[int, ...]) -> list[str]:
    """``sigma``, ``beta[income]`` or ``corr[0, 1]``, as ArviZ prints them."""
    if not shape:
        return [variable.name]
    dims = model.named_vars_to_dims.get(variable.name) or [None] * len(shape)
    labels = [
        coords if coords is not None and len(coords) == size else range(size)
        for coords, size in zip(map(model.coords.get, dims), shape, strict=True)
    ]
    return [f"{variable.name}[{', '.join(map(str, cell))}]" for cell in product(*labels)]
