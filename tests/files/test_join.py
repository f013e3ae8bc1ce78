from pathlib import Path

import numpy as np
import pytest

from dcsae import InputError
from dcsae.cli.options import Source
from dcsae.columns.provenance import provenance_of
from tests.table.tables import blanks

DEATHS = "fips,year,y\n01001,2001,1\n01001,2002,2\n01003,2001,3\n01003,2002,4\n"
PEOPLE = "year,fips,pop\n2002,01003,40\n2001,01003,30\n2002,01001,20\n2001,01001,10\n"
BY_SEX = "fips,sex,pop\n01001,F,5\n01001,All,10\n01003,F,15\n01003,All,30\n"


@pytest.fixture
def join(read):
    def join(second, request="", **options):
        return read(DEATHS, {"pop.csv": second}, join=f"pop.csv{request}", **options)

    return join


@pytest.mark.parametrize(
    ("second", "options"),
    [
        (PEOPLE, ""),
        (PEOPLE + "2001,01005,*\n2001,01005,*\n", ""),
        (PEOPLE.replace("year,fips", "t,GEO ID"), "; on fips=geo id, year=t"),
        (PEOPLE.replace("pop", "y"), "; on fips; on year; take pop=y"),
        (PEOPLE.replace(",", ";").replace("0\n", "0,000\n"), "; decimal comma"),
        ("fips,POP2001,POP2002\n01001,10,20\n01003,30,40\n", "; wide year,pop"),
    ],
)
def test_ways_to_give_populations(join, second, options):
    table = join(second, options)
    assert list(table) == ["fips", "year", "y", "pop"]
    assert table["pop"].tolist() == [10, 20, 30, 40]


def test_lost_zeros_are_overlooked_with_a_note_unless_they_tell_keys_apart(join):
    table = join(PEOPLE.replace(",0", ","))
    assert (table["fips"][0], table["pop"].tolist()) == ("01001", [10, 20, 30, 40])
    assert "'01001' was matched with '1001'" in table.attrs["dcsae_notes"][0]
    np.testing.assert_array_equal(
        join("fips,x\n01001,1\n1001,2\n1003,3")["x"], [1, 1] + [np.nan] * 2
    )


def test_unmatched_keys_of_both_files_are_named(join):
    table = join("fips,x\n01003,*\n01009,2\nNote: x is rounded", missing="*")
    notes = " ".join(table.attrs["dcsae_notes"])
    assert "no row for '01001' (lines 2, 3)" in notes and "Only pop.csv has '01009'" in notes
    assert blanks(table) == {("x", "*"): [2, 3]}
    assert provenance_of(table).remarks == ("Note: x is rounded",)


def test_filters_reach_the_second_file(join):
    assert join(BY_SEX, where="sex=All")["pop"].tolist() == [10, 10, 30, 30]
    assert join(PEOPLE, where="pop>25")["y"].tolist() == [3, 4]
    with pytest.raises(InputError, match=r"cannot judge.*no row for '01003'"):
        join("fips,region\n01001,North\n01005,South\n", where="region=North")


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (BY_SEX, "", "several rows.*'01001' on lines 2, 3.*--where"),
        (PEOPLE.replace("pop", "y"), "; on fips, year", "Both files.*'y'.*take NEW_NAME=y"),
        (PEOPLE.replace("pop", "y"), "", "No row matches.*; on"),
        ("code,pop\n01001,1\n", "", "shares no column"),
        (PEOPLE, "; on county", "no column 'county'"),
        (PEOPLE, "; by fips", "The options are on, take"),
        ("fips;pop\n01001;1.234\n", "", r"pop\.csv.*FILE; decimal comma"),
    ],
)
def test_refusals(join, second, options, message):
    with pytest.raises(InputError, match=message):
        join(second, options)


def test_the_flags_read_and_list_every_file(join):
    join(PEOPLE)
    source = Source(Path("table.csv"), {"where": ["year=2002"], "join": ["pop.csv; on fips, year"]})
    assert source.files == [Path("table.csv"), Path("pop.csv")]
    assert source.read(["fips"])["pop"].to_dict() == {3: 20, 5: 40}
