"""Standardised residuals of the Rao-Yu and Fay-Herriot models."""

from collections.abc import Collection

import numpy as np

from dcsae.arrays import Floats
from dcsae.kernels.dense_panel import DensePanel
from dcsae.kernels.kalman import transitions
from dcsae.models.panel_structure import PanelStructure
from dcsae.prediction.count_residuals import count_moments, forecasts, quantile_residuals


def panel_residuals(
    structure: PanelStructure, y: Floats, point: Floats, fixed: Collection[str], seed: int
) -> tuple[Floats, Floats]:
    """Return each row's regression part, and its error of prediction from the area's earlier rows.

    The errors are scaled to variance 1, allowing for the fitted coefficients' leverage.
    """
    panel, (beta, theta) = structure.panel, structure.split(point)
    fitted, seen = panel.design @ beta, panel.sampled
    design = panel.design[:, np.array([term not in fixed for term in panel.terms], dtype=bool)]
    if panel.family == "normal":
        white = structure.dense.whiten(theta, np.column_stack([design, np.nan_to_num(y - fitted)]))
        design, residual, informative = white[seen, :-1], white[seen, -1], np.ones(seen.sum())
    else:
        binomial, size = panel.family == "binomial", panel.size[seen]
        starts, group, steps = structure.sampled_rows
        moves = np.empty((len(size), 2))
        transitions(steps, theta[-2], theta[-1], moves)
        law = forecasts(binomial, y[seen], size, fitted[seen], starts, theta[group], moves)
        uniform = np.random.default_rng([seed, 3]).uniform(size=len(size))
        residual = quantile_residuals(binomial, y[seen], size, *law, uniform)
        # The leverage is that of the nearest Normal model. It does not act on the randomisation,
        # which adds about 1/12 to a count's variance.
        spread = np.maximum(count_moments(binomial, size, law[0])[1], 1e-12)
        nearest = DensePanel(
            starts, group, panel.period[seen], structure.time_effect, 1.0 / spread, None
        )
        design = nearest.whiten(theta, design[seen])
        informative = 1.0 / (1.0 + 1.0 / (12.0 * spread * (1.0 + spread * law[1])))
    leverage = (np.linalg.qr(design)[0] ** 2).sum(axis=1)
    # A row that the regression fits exactly has no residual to scale.
    leverage[leverage > 1.0 - 1e-10] = np.nan
    standardised = np.full(len(y), np.nan)
    standardised[seen] = residual / np.sqrt(1.0 - informative * leverage)
    return fitted, standardised
