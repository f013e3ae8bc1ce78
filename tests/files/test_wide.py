import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsae import InputError, read_table

TWO_KINDS = "area,y_2001,pop 2001,y_2002,pop 2002\nA,1,10,2,20\nB,3,30,4,40\n"


@pytest.mark.parametrize(
    ("header", "wide"),
    [
        ("2001,2002", "year,y"),
        ("POP2001,POP2002", "year,y"),
        ("2001,2002", "year, y = 2001..2002"),
        ("2001,2002", "year,y=20*"),
        ("2001,2002", "year,y=2001,2002"),
    ],
)
def test_periods_across(read, header, wide):
    table = read(f"area,income,{header},Total\nA,7,1,2,3\nB,8,3,4,7\n", wide=wide)
    expected = {"area": list("AABB"), "income": [7, 7, 8, 8], "year": [2001, 2002] * 2}
    assert table.to_dict("list") == expected | {"y": [1, 2, 3, 4]}
    assert "Left out the column 'Total'" in table.attrs["dcsae_notes"][-1]


def test_areas_across_include_one_that_has_only_marks(read):
    text = ",Year,season,01001,2001,2002,01005\n1,1999,dry,5,1,*,*\n2,2000,wet,6,2,7,*\n"
    table = read(text, wide="area,y", missing="*")
    assert table["area"].tolist() == ["01001", "2001", "2002", "01005"] * 2
    np.testing.assert_array_equal(table["y"], [5, 1, np.nan, np.nan, 6, 2, 7, np.nan])
    assert list(table) == ["column_1", "Year", "season", "area", "y"]


def test_two_kinds_of_value(read):
    table = read(TWO_KINDS, wide=["year,y=y_*", "year,pop=pop 2002,pop 2001"])
    assert table["year"].tolist() == [2001, 2002] * 2
    assert (table["pop"] == 10 * table["y"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": "year"}, '--wide "year,'),
        ({"wide": "year"}, "two new names"),
        ({"wide": "year,y"}, "Say which of the columns"),
        ({"wide": "area,y=y_*"}, "new names that differ"),
        ({"wide": "year,y=z_*"}, "no column"),
        ({"wide": ["year,y=y_*", "t,pop=pop*"]}, "keeps the first name"),
        ({"wide": ["year,y=y_*", "year,pop=pop 2001"]}, "a column for '2002'"),
    ],
)
def test_refusals(read, options, message):
    with pytest.raises(InputError, match=message):
        read(TWO_KINDS, **options)


@given(st.integers(2, 5), st.integers(2, 5), st.integers(0, 99), st.booleans())
def test_stacking_undoes_a_pivot(tmp_path_factory, areas, years, seed, areas_across):
    keys = [[f"A{i}" for i in range(areas)], range(2001, 2001 + years)]
    index = pd.MultiIndex.from_product(keys, names=["area", "year"])
    long = pd.Series(np.random.default_rng(seed).normal(size=len(index)), index)
    path, across = tmp_path_factory.getbasetemp() / "wide.csv", index.names[not areas_across]
    long.unstack(across).to_csv(path)
    found = read_table(path, wide=f"{across},y").set_index(["area", "year"])["y"]
    assert found.to_dict() == long.to_dict()
