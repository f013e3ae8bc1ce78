"""Joint draws get each row's own skew, also where that is taken over from another component."""

import numpy as np
import pytest

from dcsae.prediction.copula import QuantileMap
from tests.hard import tables
from tests.publishing import examples


def many_small_counts():
    layout = examples.layout(300, 8)
    table = examples.count_model(layout, "poisson").simulate(examples.COUNT_TRUTH, 1)
    return examples.count_model(table, "poisson").fit("limit", seed=1)


@pytest.mark.parametrize(
    ("fitted", "least_reused"), [(many_small_counts, 0.1), (lambda: tables.fitted("rare_panel"), 0)]
)
def test_reused_quantiles_are_close_to_each_components_own(fitted, least_reused):
    averaging, scores = fitted().predictor.averaging("hamilton", 1), np.array([[-2.0], [0], [2]])
    laws, components, gaps = averaging.laws, averaging.components, []
    for each, (_, used) in zip(components, laws.samplers(components), strict=True):
        own, sd = QuantileMap(laws.mixture([each], np.ones(1))), np.sqrt(each.variance)
        gaps.append((used(each.mean + sd * scores) - own(each.mean + sd * scores)) / sd)
    assert np.abs(gaps).max() < 0.03 and np.abs(np.mean(gaps, axis=0)).max() < 0.01
    assert np.mean(np.array(gaps) != 0.0) >= least_reused
