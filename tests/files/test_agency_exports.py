"""Real exports, read in place, against what pandas reads when it is told the layout."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dcsae import read_table
from dcsae.columns.provenance import provenance_of
from tests.shared import shared_path


@pytest.mark.parametrize(
    "name",
    [
        *(f"agency/wonder_{name}" for name in ("breast_cancer", "hidden_rows", "subtotals")),
        *(f"awkward/wonder_{name}" for name in ("totals", "provisional")),
    ],
)
def test_exports_with_totals_and_a_footer(name):
    path = shared_path(f"{name}.txt")
    expected = pd.read_csv(path, sep="\t", na_values="Suppressed").query("Notes.isna()")
    table = read_table(path, missing="Suppressed")
    assert_array_equal(table["Deaths"], expected["Deaths"])
    assert "Query Parameters:" in provenance_of(table).remarks


def test_one_state_by_name_or_by_code():
    path = shared_path("agency/wonder_over_65.txt")
    by_name, by_code = (read_table(path, where=w) for w in ("County=*, AL", "County Code=01*"))
    pd.testing.assert_frame_equal(by_name, by_code)
    assert len(by_name) == 67 * 7


@pytest.mark.parametrize("name", ["county", "block_group"])
def test_a_row_of_labels_below_the_codes(name):
    path, marks = shared_path(f"agency/acs_{name}_income.csv"), ["-", "**", "***"]
    marks += ["250,000+", "2,500-"]
    expected = pd.read_csv(path, skiprows=[1], na_values=marks).iloc[:, :4]
    pd.testing.assert_frame_equal(read_table(path, missing=marks), expected)


def test_repeated_headers_in_an_old_workbook():
    path, name = shared_path("agency/saipe_2019.xls"), "Poverty Percent, All Ages"
    table = read_table(path, where=["Postal Code=TX", "County FIPS Code!=000"])
    expected = pd.read_excel(path, header=3, engine="calamine")
    expected = expected[expected["Postal Code"] == "TX"].iloc[1:, 7:10]
    limits = [f"{name} 90% CI {side} Bound" for side in ("Lower", "Upper")]
    assert_array_equal(table[[name, *limits]], expected.astype(float))
    assert len(table) == 254


def test_a_surplus_header():
    path = shared_path("agency/fingertips_campylobacter.csv")
    table = read_table(path, where=["Area Type=County & UA", "Age=All ages"])
    expected = pd.read_csv(path).query("`Area Type` == 'County & UA' and Age == 'All ages'")
    assert_array_equal(table[["Count", "Denominator"]], expected[["Count", "Denominator"]])


def test_years_across_with_flags():
    path = shared_path("agency/eurostat_unemployment.tsv")
    table = read_table(path, wide="year,rate", missing=":")
    cells = pd.read_csv(path, sep="\t", index_col=0, dtype=str).stack()
    assert_array_equal(table["rate"], cells.str.extract("([0-9.]+)")[0].astype(float))
    assert_array_equal(table["rate_flag"].fillna(""), cells.str.strip("0123456789.: "))


def test_counties_across_with_their_total():
    path = shared_path("agency/hungary_chickenpox.csv")
    table = read_table(path, wide="county,cases")
    assert table["county"].nunique() == 20
    assert_array_equal(table.groupby("Date", sort=False)["cases"].sum(), pd.read_csv(path)["Total"])
