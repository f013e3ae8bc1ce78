"""NUTS, through nutpie, on any Python function that returns a log-density and its gradient.

nutpie exports neither `from_pyfunc` nor its raw trace. Only this module uses them, and
pyproject.toml admits only the versions with which it has been tested.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.likelihood.space import Objective


class NoStartError(RuntimeError):
    """nutpie found no first position with a finite density and gradient."""


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws after tuning. Every array starts with the axes (chain, draw)."""

    kept: Floats
    log_density: Floats
    gradient: Floats | None
    divergences: int


def run_nuts(
    log_density: Objective,
    start: Callable[[np.random.Generator], Floats],
    *,
    seed: int,
    draws: int,
    tune: int,
    chains: int = 2,
    cores: int = 1,
    keep: Callable[[Floats], Floats] = np.copy,
    store_gradient: bool = False,
    **settings: Any,
) -> Chains:
    """Sample a density on the whole of R^n.

    Parameters
    ----------
    log_density : callable
        Position to value and gradient. With ``cores > 1``, threads call it at once.
    start : callable
        Draws a chain's first position.
    seed, draws, tune, chains, cores : int
        The result does not depend on ``cores``.
    keep : callable
        Position to the vector that is stored for each draw.
    store_gradient : bool
    **settings
        For nutpie, such as ``maxdepth`` and ``target_accept``.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    example = start(np.random.default_rng(seed))
    kept, failures = keep(example), list[BaseException]()

    # An exception that reaches nutpie panics it, so it is carried round and raised afterwards.
    def guarded(function: Callable[[Any], Any], stand_in: Any) -> Callable[[Any], Any]:
        def call(argument: Any) -> Any:
            try:
                with np.errstate(all="ignore"):
                    return stand_in if failures else function(argument)
            except BaseException as error:
                failures.append(error)
                return stand_in

        return call

    model = from_pyfunc(
        len(example),
        lambda: guarded(log_density, (-np.inf, np.zeros(len(example)))),
        lambda *_: guarded(lambda position: {"kept": keep(position)}, {"kept": kept}),
        [np.dtype("float64")],
        [kept.shape],
        ["kept"],
        make_initial_point_fn=guarded(lambda own: start(np.random.default_rng(own)), example),
    )
    # A blocking call would swallow Ctrl-C and return half a trace.
    sampler = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
        store_gradient=store_gradient,
        **settings,
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        if not failures:
            raise NoStartError(str(error)) from error
    if failures:
        raise failures[0]
    values, statistics = trace.get_arrow_trace()
    return Chains(
        kept=_column(values, "kept", draws),
        log_density=_column(statistics, "logp", draws)[..., 0],
        gradient=_column(statistics, "gradient", draws) if store_gradient else None,
        divergences=int(_column(statistics, "diverging", draws).sum()),
    )


def _column(batches: list[Any], name: str, draws: int) -> Floats:
    import pyarrow

    arrays = []
    for batch in batches:
        column = pyarrow.array(batch.column(name))[-draws:]
        flat = column.flatten() if hasattr(column, "flatten") else column
        arrays.append(flat.to_numpy(zero_copy_only=False).reshape(draws, -1))
    return np.array(arrays, dtype=float)
