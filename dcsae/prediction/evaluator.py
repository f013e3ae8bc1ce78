"""The values of a PyMC model's variables, at many draws of its parameters and latents."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dcsae.graph.batched import Batched
from dcsae.graph.density import ClonedDensity, interpret
from dcsae.graph.roles import Variable


class Evaluator:
    """Whatever involves no further randomness is evaluated in batches.

    Latents with no data below them, such as forecasts and missing counts, are simulated one draw
    at a time, since a batch would share its random numbers.
    """

    def __init__(self, density: ClonedDensity, variables: Sequence[Variable], seed: int) -> None:
        from pytensor.graph.replace import clone_replace

        self._density = density
        inputs, self._graphs = _graphs(density, variables)
        random = _random_variables(self._graphs)
        self._simulated = [graph for graph in self._graphs if graph in random]
        handed = [v for each in random for v in each.owner.inputs if v not in random]
        self._handed = list(dict.fromkeys([*inputs, *filter(_is_computed_array, handed)]))
        self._known = [*self._handed, *(graph for graph in self._graphs if graph not in random)]
        states = np.zeros(inputs[2].type.shape)
        self.starts = [density.shared_start, density.latent_start, states]
        self._batched = Batched(inputs, self._known, self.starts)
        if self._simulated:
            fresh = {v: v.type() for v in self._handed}
            graphs = clone_replace(self._simulated, [*fresh.items(), *_plain_generators(random)])
            self._simulate = interpret(list(fresh.values()), graphs, seed)

    def __call__(self, points: Any, latents: Any, states: Any) -> list[np.ndarray]:
        """Each variable, with the draws on its first axis.

        `latents` and `states` have the axes (point, draw, element).
        """
        step, parts = max(self._density.batch_size // len(latents[0]), 1), []
        for first in range(0, len(points), step):
            shared, *own = (
                np.array(each[first : first + step], dtype=float).T
                for each in (points, latents, states)
            )
            found = self._batched(shared[:, None], *own)
            values = {v: _by_draw(x) for v, x in zip(self._known, found, strict=True)}
            if self._simulated:
                given = zip(*(values[v] for v in self._handed), strict=True)
                drawn = [self._simulate(*map(np.array, each)) for each in given]
                stacks = map(np.array, zip(*drawn, strict=True))
                values.update(zip(self._simulated, stacks, strict=True))
            parts.append([values[graph] for graph in self._graphs])
        return [np.concatenate(part) for part in zip(*parts, strict=True)]


def shape_of(density: ClonedDensity, variable: Variable) -> tuple[int, ...]:
    """With the data as they were when the model was cloned."""
    evaluator = Evaluator(density, [variable], seed=0)
    shared, latent, states = evaluator.starts
    return evaluator([shared], [[latent]], [[states]])[0].shape[1:]


def _graphs(density: ClonedDensity, variables: Sequence[Variable]) -> tuple[list[Any], list[Any]]:
    """The vectors of parameters, latents and discrete states, and `variables` in terms of them."""
    import pytensor.tensor as pt
    from pymc.logprob.utils import replace_rvs_by_values
    from pytensor.graph.replace import graph_replace

    model, discrete = density.model, density.roles.discrete
    given = {rv: v for rv, v in model.rvs_to_values.items() if rv not in density.roles.barren}
    graphs = replace_rvs_by_values(
        list(variables), rvs_to_values=given, rvs_to_transforms=model.rvs_to_transforms
    )
    size = max((place.stop for place, _ in density.layout(discrete).values()), default=0)
    states = pt.tensor("states", shape=(size,), dtype="float64")
    graphs = graph_replace(graphs, density.pieces(states, discrete), strict=False)
    shared, latent, outputs = density.flat_graph(graphs)
    return [shared, latent, states], outputs


def _random_variables(graphs: list[Variable]) -> dict[Variable, None]:
    """All that is computed from a random generator, in a repeatable order."""
    from pytensor.graph.traversal import toposort
    from pytensor.tensor.random.type import RandomType

    random: dict[Variable, None] = {}
    for node in toposort(graphs):
        if any(v in random or isinstance(v.type, RandomType) for v in node.inputs):
            random |= dict.fromkeys(node.outputs)
    return random


def _plain_generators(random: Iterable[Variable]) -> list[tuple[Variable, Variable]]:
    """PyMC 6 does not advance a generator of `pymc.dims` once its graph is rewritten."""
    import pytensor

    converted = (v for v in random if type(v.owner.op).__name__ == "XRNGToRNG")
    return [(v, pytensor.shared(np.random.default_rng(0))) for v in converted]  # reseeded later


def _is_computed_array(variable: Variable) -> bool:
    """Sizes and indices stay in the simulated graph, whose operations may need them constant."""
    is_dense = type(variable.type).__name__ == "TensorType"
    return bool(is_dense and variable.owner and variable.dtype.startswith("float"))


def _by_draw(values: np.ndarray) -> np.ndarray:
    """From the axes (..., draw, point) to (every draw of every point, ...)."""
    count = values.shape[-1] * values.shape[-2]
    return np.moveaxis(values, (-1, -2), (0, 1)).reshape(count, *values.shape[:-2])
