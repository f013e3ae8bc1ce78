"""The EBLUP of Normal data, and second-order estimates of its mean squared error."""

from collections.abc import Callable, Mapping

import numpy as np

from dcsae.arrays import Floats
from dcsae.assembly.structure import Structure
from dcsae.errors import InputError
from dcsae.likelihood.space import Space
from dcsae.solvers.dense_mse import dense_mse
from dcsae.solvers.prasad_rao import prasad_rao
from dcsae.solvers.shared_mse import shared_mse

MOST_CELLS = 400_000_000  # about 3 GB
MOST_DENSE_CELLS = 20_000_000

Terms = dict[str, Floats]
# From a structure, a point, the method and the fixed parameters to ``estimate``, ``mse`` and more.
Estimator = Callable[[Structure, Floats, str, Mapping[str, float]], Terms]


def classical(
    structure: Structure, point: Floats, method: str, fixed: Mapping[str, float]
) -> Terms:
    """Prasad and Rao's estimator, which is for independent areas."""
    return _with_total(prasad_rao(*_arguments(structure, point, fixed)), method)


def with_shared_effects(
    structure: Structure,
    point: Floats,
    method: str,
    fixed: Mapping[str, float],
    as_printed: bool = False,
) -> Terms:
    """The estimator of the functional paper's Theorem 2."""
    arguments = _arguments(structure, point, fixed)
    system, parameters = structure.layout.system, len(arguments[4])
    sizes = np.diff(system.starts).astype(float)
    width = system.design.shared.shape[1] + system.design.fixed.shape[1]
    if (12 + 4 * parameters) * (sizes @ sizes + 3.0 * width * sizes.sum()) > MOST_CELLS:
        raise InputError(
            f"The analytic MSE would need more than 3 GB for {sizes.size:,} areas of up to "
            f"{sizes.max():,.0f} rows and {parameters} variance parameters. Use the default "
            "method, 'hamilton'."
        )
    terms = shared_mse(*arguments)
    # The printed g4 has a factor 4 that the two halves in the REML score cancel.
    printed = {"g3": terms.pop("printed_g3"), "g4": 4.0 * terms["g4"]}
    return _with_total(terms | printed if as_printed else terms, method)


def with_linked_effects(
    structure: Structure, point: Floats, method: str, fixed: Mapping[str, float]
) -> Terms:
    """The estimator of the spatial Fay-Herriot model, which needs matrices over all rows."""
    system, _, y, noise, directions, estimated = _arguments(structure, point, fixed)
    if (size := len(y) * system.equations.prior.count) > MOST_DENSE_CELLS:
        raise InputError(
            f"The analytic MSE of linked areas needs a matrix of {size:,} cells here, and the "
            f"limit is {MOST_DENSE_CELLS:,}. Use the default method, 'hamilton'."
        )
    sizes = [
        point[k] + 0.01 * p.scale
        if p.kind in ("variance", "positive")
        else (-0.5 if point[k] > 0.5 else 0.5)
        for k, p in enumerate(structure.problem.parameters)
    ]
    steps = directions * np.array(sizes)[(directions == 1.0).argmax(axis=1), None]
    return _with_total(dense_mse(system, point, y, noise, steps, estimated), method, 0.5)


def _arguments(structure: Structure, point: Floats, fixed: Mapping[str, float]) -> tuple:
    if not (family := structure.panel.family).is_normal:
        raise InputError(f'"analytic" is for Normal data; for {family.name} data use "hamilton".')
    space, directions = Space(structure.likelihood(), fixed), np.eye(point.size)
    for variance, rho in space.innovations:
        if not space.free[variance] and point[variance] > 0.0:
            # The innovation variance is what is known, so the stationary one follows rho.
            directions[rho, variance] = 2.0 * point[rho] * point[variance] / (1 - point[rho] ** 2)
    data = structure.on_every_row(structure.problem.rough)
    estimated = directions[space.free & ~space.is_coefficient]
    return structure.layout.system, point, *data, estimated, structure.estimated(fixed)


def _with_total(terms: Terms, method: str, most_lost: float = 0.0) -> Terms:
    terms = terms | {"bias": terms["bias"] * (method == "ml")}
    # A correction may overshoot in a tiny sample; the MSE with known variances is a floor, less
    # the share that a covariance which is curved in its parameters may take off.
    correction = np.maximum(
        2.0 * terms["g3"] + terms.get("g4", 0.0) + terms["bias"], -most_lost * terms["g1"]
    )
    return terms | {"mse": terms["g1"] + terms["g2"] + correction}
