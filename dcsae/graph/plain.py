"""A model's log-density as PyMC itself gives it, one point at a time, with no shortcut of ours."""

from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.graph.density import ClonedDensity, without_compiler
from dcsae.graph.program import in_parts
from dcsae.graph.roles import Variable

_LAST = 200.0  # among PyTensor's rewrites


class PlainDensity:
    """The arguments of its methods are those of `ClonedDensity`, with the discrete states too."""

    def __init__(self, density: ClonedDensity) -> None:
        import pytensor.tensor as pt

        roles, self._density = density.roles, density
        self._groups = roles.shared, roles.latents, roles.discrete
        values = [density.model.rvs_to_values[rv] for rvs in self._groups for rv in rvs]
        totals = [
            pt.add(
                0.0, *(pt.as_tensor(term, allow_xtensor_conversion=True).sum() for term in terms)
            )
            for terms in (roles.prior_terms, roles.likelihood_terms)
        ]
        self._function = pymc_function(values, density.with_data(totals))
        self._layouts = [density.layout(rvs) for rvs in self._groups]

    def __call__(self, shared: Floats, latent: Floats, states: Any) -> Floats:
        """The log prior, and the joint log-density of the random effects and the data."""
        arguments = [
            vector[place].reshape(shape).astype(self._density.model.rvs_to_values[rv].dtype)
            for vector, layout in zip((shared, latent, states), self._layouts, strict=True)
            for rv, (place, shape) in layout.items()
        ]
        try:
            with np.errstate(all="ignore"):
                return np.fmax(np.array(self._function(*arguments), dtype=float), -np.inf)
        except Exception:  # a user's operation may fail in any way at a trial point
            return np.full(2, -np.inf)


def pymc_function(inputs: list[Variable], outputs: list[Variable]) -> Any:
    """Compiled by PyMC, with its guards against overflow, but for Python and so at once."""
    from pymc.pytensorf import compile as compile_graph
    from pytensor.compile.mode import Mode
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.graph.rewriting.db import RewriteDatabaseQuery

    @node_rewriter(None)
    def split(_: Any, node: Any) -> list[Variable] | None:
        return None if (parts := in_parts(node.op, node.inputs)) is None else [parts]

    rewrites = RewriteDatabaseQuery(include=["merge", "canonicalize", "stabilize"])
    mode = Mode("py", rewrites.register((in2out(split, ignore_newtrees=False), _LAST)))
    with without_compiler():
        return compile_graph(inputs, outputs, mode=mode, on_unused_input="ignore")
