"""Residuals that are standard Normal, and nearly independent, if the model holds."""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtri

from dcsae.arrays import Floats
from dcsae.assembly.structure import Structure
from dcsae.families import CountFamily
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture
from dcsae.solvers.base import Sites


def standardised_residuals(
    structure: Structure, point: Floats, sites: Sites, fixed: Collection[str], seed: int
) -> tuple[Floats, Floats]:
    """Return each row's regression part, and its error of prediction from the area's earlier rows.

    The errors are scaled to variance 1, allowing for the leverage of the coefficients and curves.
    """
    panel, solver, seen = structure.panel, structure.sampled_solver, structure.panel.sampled
    design, every = solver.system.design, structure.layout.system.design
    q, spread = design.shared.shape[1], np.sqrt(point[design.shared_owner])
    columns = [design.shared * spread, design.fixed[:, structure.estimated(fixed)]]
    linked = solver.linked_part(point, sites.y, sites.noise, seed)
    columns.append((sites.y - design.mean(point) - linked)[:, None])
    white, inverse_sd = solver.whiten(point, sites.noise, np.hstack(columns))
    basis, triangle = np.linalg.qr(np.vstack([white[:, :-1], np.eye(q, white.shape[1] - 1)]))
    bends = np.linalg.solve(triangle[:q, :q], white[:, -1] @ basis[: len(white), :q])
    residual = white[:, -1] - white[:, :q] @ bends
    leverage, fitted = np.zeros(len(residual)), np.hstack(columns[:-1])
    if fitted.size:
        leverage = solver.leverage(point, sites.noise, fitted, q)
    # A row that the regression fits exactly has no residual to scale.
    leverage[leverage > 1.0 - 1e-8] = np.nan
    if isinstance(family := panel.family, CountFamily):
        mean = sites.y - residual / inverse_sd
        sd = np.sqrt(np.maximum(inverse_sd**-2 - sites.noise, 1e-20))
        law, own = Mixture(np.ones(1), mean[:, None], sd[:, None]), structure.own(point)
        (low, high), size = panel.bounds, panel.size[seen]
        above, reached = (chance_above(family, own, y[seen], size, law) for y in (high, low - 1.0))
        # Randomised quantile residuals, which stop near 7: a tail beyond is lost to rounding.
        uniform = np.random.default_rng([seed, 3]).uniform(size=len(size))
        residual = -ndtri(np.clip(reached + uniform * (above - reached), 1e-12, 1.0 - 1e-12))
        # The leverage does not act on the randomisation, which adds 1/12 to a count's variance.
        leverage /= 1.0 + (sites.noise * inverse_sd * (high - low + 1.0)[seen]) ** 2 / 12.0
    standardised = np.full(len(seen), np.nan)
    standardised[seen] = residual / np.sqrt(1.0 - leverage)
    return every.mean(point) + every.shared @ (spread * bends), standardised
