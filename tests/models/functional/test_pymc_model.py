import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.models.functional.tables import bending_table, estimates, model_of


@pytest.mark.slow
def test_the_two_engines_agree():
    table = bending_table(areas=8, periods=8)
    model = model_of(table.assign(d=2 * table.d), knots=2, constant="x", process={"x": None})
    settings = {"clones": [8], "seed": 1}
    collapsed = estimates(model.fit(**settings))
    replicated = estimates(model.fit(engine="replicate", **settings))
    # A draw's spread is se / sqrt(8); the two means have Monte Carlo errors near 0.06 of that.
    assert (np.abs(replicated.estimate - collapsed.estimate) < 0.1 * collapsed.se).all()
    assert_allclose(replicated.se, collapsed.se, rtol=0.2)
