"""Which solver serves a system."""

from dcsae.solvers.area_counts import AreaCounts
from dcsae.solvers.area_filter import AreaFilter
from dcsae.solvers.base import Solver
from dcsae.solvers.count_likelihood import CountLikelihood
from dcsae.solvers.elimination import AreaBlocks, Elimination, StateFilter
from dcsae.solvers.linked_counts import LinkedCounts, SparseCounts
from dcsae.solvers.sparse import SparseFields
from dcsae.solvers.system import System

# Fastest first, each with the likelihood that it gives to counts.
SOLVERS: dict[type[Solver], type[CountLikelihood]] = {
    AreaFilter: AreaCounts,
    StateFilter: LinkedCounts,
    AreaBlocks: LinkedCounts,
    SparseFields: SparseCounts,
}


def fastest(system: System) -> type[Solver]:
    """Return the first of the `SOLVERS` that accepts a system."""
    return next(kind for kind in SOLVERS if kind.accepts(system))


def eliminating(system: System) -> Elimination:
    """Return the fastest solver that can tell the effects apart."""
    kinds = (kind for kind in SOLVERS if issubclass(kind, Elimination))
    return next(kind for kind in kinds if kind.accepts(system))(system)
