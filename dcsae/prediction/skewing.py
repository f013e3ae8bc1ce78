"""Adding the skew that rows share to a mixture's components, wherever it makes a difference."""

from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.prediction.area_level import level_loadings
from dcsae.prediction.grids import SKEW_SCORES
from dcsae.prediction.row_laws import Averaging, Component
from dcsae.prediction.shared_skew import partners, shared_skew
from dcsae.threads import map_in_threads

# Draws for the rows' correlations. Each row of a small table has many partners, whose errors add
# up, so it gets the most; and so do the components of a mixture that has few.
_FEWEST_DRAWS, _MOST_DRAWS, _CELLS = 48, 4096, 8_000_000
_DRAWS_PER_PARTNER = 0.5
# The skew is tried on the components at these quantiles of width. It is left out where, within so
# many standard deviations of their means, it changes no log-density by this much. That would move a
# 95% limit by a tenth of a root MSPE.
_TRIED, _BULK_SCORE, _NEGLIGIBLE = (0.1, 0.5, 0.9), 2.5, 0.4
_COST_PER_ROW = 5.0  # microseconds


def with_shared_skew(averaging: Averaging, seed: int) -> Averaging:
    """Return the same averaging, in which each component has its `shared_skew`."""
    laws, components = averaging.laws, averaging.components
    if (panel := laws.structure.panel).family.is_normal:
        return averaging
    block = partners(panel.area)
    shared_out = min(_MOST_DRAWS // len(components), _CELLS // len(block))
    count = int(max(_FEWEST_DRAWS + _DRAWS_PER_PARTNER * np.bincount(block).max(), shared_out))

    def skew(number: int, rows: Ints) -> tuple[Any, Floats]:
        each, generator = components[number], np.random.default_rng([seed, 6, number])
        draws = laws.given(each.point, each.sites).draws(count, generator)[:, rows]
        shared = shared_skew(laws.mixture([each], np.ones(1)).take(rows), draws, block[rows])
        return shared, level_loadings(draws - each.mean[rows], panel.area[rows])

    by_width = np.argsort([each.variance.mean() for each in components])
    tried = np.unique(by_width[np.searchsorted(averaging.weights[by_width].cumsum(), _TRIED)])
    every, bulk = np.arange(len(block)), np.abs(SKEW_SCORES) < _BULK_SCORE
    change = np.mean([np.ptp(skew(k, every)[0][:, bulk], axis=1) for k in tried.tolist()], axis=0)
    if not (rows := np.flatnonzero(np.isin(block, block[change > _NEGLIGIBLE]))).size:
        return averaging

    def skewed(number: int) -> Component:
        whole, loadings = np.zeros((len(block), len(SKEW_SCORES)), np.float32), np.zeros(len(block))
        whole[rows], loadings[rows] = skew(number, rows)
        return replace(components[number], skew=whole, loadings=loadings)

    found = map_in_threads(skewed, range(len(components)), _COST_PER_ROW * len(block))
    return replace(averaging, components=found)
