"""The names in a saved fit. Files outlive releases: add to these, and never change a meaning."""

import numpy as np

from dcsae.arrays import Floats
from dcsae.prediction.predictor import Predictor
from dcsae.table.panel import Panel

FORMAT = "dcsae fit"
VERSION = 2
# The first release whose default predictor is today's. Raise it whenever that changes its figures.
PREDICTS_ALIKE_SINCE = (0, 3)

# Fields of a Result, by where they are kept.
VECTORS = ("estimate", "lower_limit", "upper_limit")
FACTS = (
    "names",
    "status",
    "parameter_status",
    "is_limit",
    "log_likelihood",
    "n_observations",
    "engine",
    "method",
    "fixed",
    "seed",
    "warnings",
    "n_parameters",
    "log_likelihood_error",
    "profiles",
    "doubts",
    "engine_reason",
    "setup",
)


def fingerprint(panel: Panel) -> Floats:
    """Weighted sums that change if a later release reads the saved table into other arrays.

    The first row holds the sums, and the second their sizes, against which rounding is judged.
    """
    arrays = np.column_stack([panel.area, panel.period, panel.y, panel.size, panel.design])
    weighted = np.nan_to_num(arrays) * np.cos(panel.source_row)[:, None]
    return np.stack([weighted.sum(axis=0), np.abs(weighted).sum(axis=0)])


def height(predictor: Predictor) -> float:
    """A number that changes if a part's class is redefined: the likelihood of the rough data."""
    structure = predictor.structure
    score = structure.sampled_solver.score(np.zeros(structure.layout.n_fixed, dtype=bool))
    return float(score(predictor.maximum, *structure.problem.rough[:2])[0])
