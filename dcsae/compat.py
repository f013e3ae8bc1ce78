"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from typing import Any


def inference_data(
    groups: Mapping[str, Mapping[str, Any]],
    coords: Mapping[str, Any],
    dims: Mapping[str, list[str]],
) -> Any:
    """Arrays shaped (chain, draw, ...) by group, as an InferenceData (ArviZ 0) or a DataTree."""
    import arviz

    from_dict: Any = arviz.from_dict  # its signature is what differs
    if int(arviz.__version__.split(".")[0]) >= 1:
        return from_dict(groups, coords=coords, dims=dims)
    return from_dict(**groups, coords=coords, dims=dims)


def inner_graph(op: Any) -> tuple[list[Any], list[Any]]:
    """Fresh inputs, and a copy of an operation's inner graph on them. PyTensor 3 freezes those."""
    from pytensor.graph.replace import clone_replace

    given = {inner: inner.type() for inner in op.fgraph.inputs}
    if hasattr(op.fgraph, "bind"):
        return [*given.values()], list(op.fgraph.bind(given))
    return [*given.values()], list(clone_replace(op.inner_outputs, given))


def compile_mode() -> Any:
    """The backend for cloned densities: the user's own choice, else C, else Numba.

    PyMC 5 defaults to C and PyMC 6 to Numba. They run equally fast, but C caches each operation
    on disk, so a refit or new data compile in about 2 s where Numba takes 20 s.
    """
    import pytensor
    from pytensor.compile.mode import get_mode

    config = pytensor.config
    if config.mode not in ("Mode", "FAST_RUN"):
        return get_mode(config.mode)
    # NumPy's own BLAS serves `dot`; PyTensor's needs a library that pip does not install.
    return get_mode("CVM").excluding("BlasOpt") if config.cxx else get_mode("NUMBA")
