import numpy as np
import pandas as pd
import pytest

from dcsae import InputError, area_means
from tests.shared import shared_csv


@pytest.fixture
def units():
    rng = np.random.default_rng(2)
    area = np.repeat(np.arange(40), rng.geometric(0.3, 40))
    x, z = rng.normal(size=(2, len(area)))
    y = rng.normal(3 * x - z + rng.normal(size=40)[area])
    return pd.DataFrame(
        {"code": [f"{a:03}" for a in area], "zone": area % 3, "x": x, "z": z, "y": y}
    )


def test_nhanes_persons_give_the_published_area_table():
    persons = shared_csv("data/nhanes_waist_persons.csv")
    expected = shared_csv("data/nhanes_waist_areas.csv").drop(columns="cluster")
    keys = ["age_group", "sex", "education", "ethnicity", "poverty_group"]
    for area, columns in [("area", expected.columns), (keys, expected.columns.drop("area"))]:
        table = area_means("waist_cm ~ bmi", persons, area=area)
        pd.testing.assert_frame_equal(table[columns], expected[columns], rtol=1e-7)
        assert table["area"].is_unique


def test_area_variances_follow_equations_5_1_and_5_2(units):
    table = area_means("y ~ x", units, area="code", variance="area").set_index("code")
    (slope, _), (squares,), *_ = np.polyfit(units.x, units.y, 1, full=True)
    groups = units.groupby("code")
    own, overall = groups.y.var() - slope**2 * groups.x.var(), squares / (len(units) - 2)
    np.testing.assert_allclose(table.variance, own.where(own > 0, overall) / groups.size())
    source = np.select([own.isna(), own <= 0], ["one unit", "not positive"], "area")
    assert table.variance_source.tolist() == source.tolist() and len(set(source)) == 3
    assert f"{(own <= 0).sum()} whose own" in table.attrs["dcsae_notes"][-1]


def test_without_covariates_it_is_the_usual_variance_of_a_mean(units):
    table = area_means("y ~ 1", units, area="code", variance="area")
    several = table.sample_size.to_numpy() > 1
    np.testing.assert_allclose(table.variance[several], units.groupby("code").y.sem()[several] ** 2)


def test_terms_are_averaged_and_only_area_level_columns_kept(units):
    table = area_means("y ~ X + exp(z)", units, area="code")
    assert list(table)[:5] == ["code", "zone", "y", "x", "exp(z)"]
    np.testing.assert_allclose(table["exp(z)"], np.exp(units.z).groupby(units.code).mean())


@pytest.mark.parametrize("variance", ["pooled", "area"])
def test_row_order_changes_nothing_not_even_rounding(units, variance):
    tables = [
        area_means("y ~ x + z", rows, area="code", variance=variance)
        for rows in (units, units.sample(frac=1, random_state=0))
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: u.assign(y=u.y.mask(u.index == 4)), "'y' is missing in row 4"),
        (lambda u: u.assign(x=u.x.mask(u.index == 5)), "'x' is missing in row 5"),
        (lambda u: u.assign(code=u.code.mask(u.index == 6)), "'code' is empty in row 6"),
        (lambda u: u.drop_duplicates("code"), "single unit"),
        (lambda u: u.assign(y=u.zone / 7), "does not vary within areas"),
        (lambda u: u.assign(y=1 + 2 * u.x), "does not vary within areas"),
        (lambda u: u.rename(columns={"code": "codes"}), "Did you mean 'codes'"),
        (lambda u: u[:0], "at least one row"),
    ],
)
def test_bad_records_are_refused(units, change, message):
    with pytest.raises(InputError, match=message):
        area_means("y ~ x", change(units), area="code")
