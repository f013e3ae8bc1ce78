"""The EBLUP and the estimate of its mean squared error in the paper's Theorem 2."""

from collections.abc import Collection

import numpy as np

from dcsae.arrays import Floats
from dcsae.errors import InputError
from dcsae.kernels.functional_mse import mse_terms
from dcsae.models.functional.structure import Structure

MOST_CELLS = 400_000_000  # about 3 GB


def analytic_terms(
    structure: Structure,
    y: Floats,
    point: Floats,
    method: str,
    fixed: Collection[str],
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return ``estimate``, ``g1`` to ``g4``, ``bias`` and ``mse``: by default, and as printed."""
    directions = _free_directions(structure, point, fixed)
    _check_size(structure, len(directions))
    known = np.where(structure.estimated(fixed), np.nan, point[: structure.n_fixed])
    terms = dict(vars(mse_terms(structure.system, y, point, directions, known)))
    printed = {name: terms.pop(f"printed_{name}") for name in ("g3", "g4")}
    if method == "reml":
        terms["bias"] = np.zeros(y.size)
    return _with_total(terms), _with_total(terms | printed)


def _with_total(terms: dict[str, Floats]) -> dict[str, Floats]:
    # A correction may overshoot in a tiny sample; the MSE with known variances is a floor.
    correction = np.maximum(2.0 * terms["g3"] + terms["g4"] + terms["bias"], 0.0)
    return terms | {"mse": terms["g1"] + terms["g2"] + correction}


def _free_directions(structure: Structure, point: Floats, fixed: Collection[str]) -> Floats:
    """How the point moves with each estimated variance parameter."""
    directions = np.eye(point.size)
    for effect in structure.effects:
        if effect.process in ("ar1", "exponential") and effect.names[0] in fixed:
            # The innovation variance is what is known, so the stationary one follows rho.
            variance, rho = point[effect.place]
            if variance > 0.0:
                slope = 2.0 * rho * variance / (1.0 - rho**2)
                directions[effect.place.start + 1, effect.place.start] = slope
    free = [name not in fixed for name in structure.names]
    return directions[free & (np.arange(point.size) >= structure.n_fixed)]


def _check_size(structure: Structure, parameters: int) -> None:
    sizes = np.bincount(structure.system.area).astype(float)
    width = structure.system.columns.shape[1]
    if (12 + 4 * parameters) * (sizes @ sizes + 3.0 * width * sizes.sum()) > MOST_CELLS:
        raise InputError(
            f"The analytic MSE would need more than 3 GB for {sizes.size:,} areas of up to "
            f"{sizes.max():,.0f} rows and {parameters} variance parameters. Use the default "
            "method, 'hamilton'."
        )
