import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcsae
from dcsae import InputError


def survey(areas, scatter, seed=0, fewest=1):
    rng = np.random.default_rng(seed)
    n, x = rng.integers(fewest, 16, areas), rng.normal(size=areas)
    unit = 9.0 * (np.ones(areas) if not scatter else (scatter - 1) / rng.gamma(scatter, size=areas))
    v = np.where(n > 1, unit * rng.chisquare((n - 1).clip(1)) / (n - 1).clip(1) / n, np.nan)
    y = x + rng.normal(size=areas) + rng.normal(0, np.sqrt(unit / n))
    return pd.DataFrame({"area": range(areas), "n": n, "x": x, "y": y, "v": v, "true": unit / n})


def model_of(table, **options):
    return dcsae.FayHerriot(
        "y ~ x", table, area="area", **{"variance": "v", "sample_size": "n"} | options
    )


def test_equal_unit_variances_are_pooled():
    table = survey(2000, 0)
    assert_allclose(model_of(table).structure.panel.size, table["true"], rtol=0.15)


def test_unequal_ones_get_their_expected_value_given_the_estimate():
    table = survey(4000, 3.0)
    half = 0.5 * (table["n"] - 1)
    exact = (2.0 * 9.0 / table["n"] + half * table["v"].fillna(0.0)) / (2.0 + half)
    assert_allclose(model_of(table).structure.panel.size, exact, rtol=0.12)


def test_a_variance_that_follows_the_regression_is_found():
    table = survey(400, 0).eval("v = v * exp(x)").eval("true = true * exp(x)")
    model = model_of(table)
    assert "depends on the regression" in " ".join(model.notes)
    assert np.median(np.abs(np.log(model.structure.panel.size / table["true"]))) < 0.1


def test_single_units_and_zeros_need_no_option(tmp_path):
    table = survey(60, 0)
    table.loc[table["n"] == 2, "v"] = 0.0
    fit = model_of(table.eval("se = sqrt(v)"), variance=None, se="se").fit("limit", seed=1)
    found = fit.predict()
    assert found["sampled"].all() and found["mspe"][table["n"] < 3].min() > found["mspe"].median()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dcsae.load(tmp_path / "fit.nc").predict(), found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("n = n * (area != 4)", r"under 1 in row 4"),
        ("v = v * 0", "three rows"),
        ("v = -v", "negative"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        model_of(survey(20, 0).eval(change))
