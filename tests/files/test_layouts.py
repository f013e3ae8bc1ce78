import numpy as np
import pytest

from dcsae import InputError
from dcsae.columns.provenance import provenance_of
from dcsae.files.read import read_numbered
from tests.table.tables import blanks

BODY = "A,1,2,3,4\nB,5,6,7,8\nC,9,10,11,12\n"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("area,men,se,women,se", "area|men|men se|women|women se"),
        (",Men,,Women,\narea,rate,se,rate,se", "area|Men rate|Men se|Women rate|Women se"),
        ("area,Men,,Women,\n,rate,se,rate,se", "area|Men rate|Men se|Women rate|Women se"),
        ("area,Men,,Women,\n,a,b,c,d", "area|a|b|c|d"),
        ("area,n,rate,CI,\n,,(%),low,high", "area|n|rate|CI low|CI high"),
        ("area,y,,n,\n,2019,2020,2019,2020", "area|y 2019|y 2020|n 2019|n 2020"),
        (",2019,,2020,\narea,y,n,y,n", "area|2019 y|2019 n|2020 y|2020 n"),
        ("area,y,se,y,se", "area|y 1|se 1|y 2|se 2"),
        ("Rates\narea,2001,2002,2003,2004", "area|2001|2002|2003|2004"),
        (",2001,2002,2003,2004", "column_1|2001|2002|2003|2004"),
        ("area,Rate,,,\n,2001,2002,2003,2004", "area|2001|2002|2003|2004"),
        ("ID,A1E,A1M,A2E,A2M\nPlace,Estimate 1,Margin 1,Estimate 2,Margin 2", "ID|A1E|A1M|A2E|A2M"),
        ("area,a,b,c,d,goal,trend", "area|a|b|c|d"),
    ],
)
def test_headers(read, header, names):
    table = read(f"{header}\n{BODY}")
    assert "|".join(table.columns) == names
    assert table.iloc[:, 1:].to_numpy().ravel().tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    "first",
    ["Z,Suppressed,Missing,No data,Not Applicable", "Z,DNR,DNR,DNR,DNR", "Z,-,**,..,*", "Z,,,,"],
)
@pytest.mark.parametrize("header", ["area,a,b,c,d", "area,2001,2002,2003,2004"])
def test_a_first_row_without_numbers_is_no_header(read, header, first):
    assert read(f"{header}\n{first}\n{BODY}")["area"].tolist() == list("ZABC")


@pytest.mark.parametrize("header", ["area,rate, per 1000,b,c,d", "area,rate (a,b),b,c,d"])
def test_a_header_split_by_its_own_comma_is_not_surplus(read, header):
    with pytest.raises(InputError, match="has 6 fields"):
        read(f"{header}\n{BODY}")


@pytest.mark.parametrize(
    "text",
    [
        '"a" "y"\n"p" "A" 1.5\n"q" "B" 2\n',
        "a\ty\n1\tA\t1.5\n2\tB\t2\n",
        "a;y;\n1;A;1.5;\n;;\n2;B;2;",
    ],
)
def test_row_names_of_r(read, text):
    assert read(text)[["a", "y"]].to_dict("list") == {"a": ["A", "B"], "y": [1.5, 2]}


def test_unquoted_decimal_commas_are_not_row_names(read):
    with pytest.raises(InputError, match="has 2 fields"):
        read("id,y\n1,3,5\n2,4,5\n3,1,2\n")


def test_keys_in_one_column_and_flags_beside_values(read):
    text = "sex,geo\\time\t2001 \t2002 \nF,AT\t4.4 b\t: u\nF,BE\t5 \t6.5 bu\n"
    table = read(text, wide="year,rate", missing=":")
    assert list(table) == ["sex", "geo", "year", "rate", "rate_flag"]
    np.testing.assert_array_equal(table["rate"], [4.4, np.nan, 5, 6.5])
    assert table["rate_flag"].fillna("").tolist() == ["b", "u", "", "bu"]
    assert read(text, wide="year,rate")["rate"].tolist() == ["4.4", ":", "5", "6.5"]
    assert read(text, labels="2001")["2001"].tolist() == ["4.4 b", "5"]
    assert read(text, missing="4.4 b")["2001"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    "mark", ["250,000+", "2,500-", "<5", "**", "5 k", "2 bn", "3 m", "0 c", "0 [x]", "12 (3)"]
)
def test_a_mark_that_may_hide_a_value_stays_text(read, mark):
    assert read(f'a,y\nA,"1,200"\nB,"{mark}"\nC,7\n')["y"].tolist() == ["1200", mark, "7"]


AGES = (
    "area,age,n\nA,young,1\nA,adult,2\nA,old,3\nA,Total,6\nB,young,2\nB,adult,2\nB,old,4\nB,Total,8"
)


@pytest.mark.parametrize(
    "text",
    [
        AGES,
        AGES.replace("A,Total", "A Total,").replace("B,Total,8", "B Total,,9"),
        "note,area,n\n,A,1\n,A,2\n,A,3\nTotal,A,*\n,B,2\n,B,2\n,B,4\nTotal,B,*",
        "area,t,n\nA,Total,9\nA,1,1\nA,2,2\nA,3,3\nB,Total,9\nB,1,2\nB,2,2\nB,3,4",
    ],
)
def test_subtotals_are_left_out_with_a_note(read, text):
    table = read(text)
    assert table["n"].tolist() == [1, 2, 3, 2, 2, 4]
    assert "as totals" in table.attrs["dcsae_notes"][-1]


def test_totals_stay_if_asked_for_or_if_they_are_a_level(read):
    assert read(AGES, where="age=total")["n"].tolist() == [6, 8]
    assert read(AGES, where="age=old,Total")["n"].tolist() == [3, 6, 4, 8]
    assert len(read(AGES.replace("Total,6", "Total,5"))) == 8


def test_subtotals_are_not_in_the_way_of_a_comparison(read):
    text = "note,area,t,n\n,A,1,1\n,A,2,2\nTotal,A,,3\n,B,1,3\n,B,2,4\nTotal,B,,7"
    assert read(text, where="t>1")["n"].tolist() == [2, 4]


def test_what_was_left_out_is_passed_on(read, tmp_path):
    text = "Deaths\n\na,2001,2002\nA,*,1\nB,-9.0,*\nC,NA,<5\nD,*,3\nNote: small counts are hidden\n"
    options = {"wide": ["t,y"], "where": ["a!=A"], "missing": ["*", "<5", -9, "unused"]}
    table = read(text, **options)
    assert provenance_of(table).remarks == ("Deaths", "Note: small counts are hidden")
    assert blanks(table) == {("y", "*"): [1, 4], ("y", "<5"): [3], ("y", "-9"): [0]}
    numbered = read_numbered(tmp_path / "table.csv", labels=[], **options)
    assert (numbered.index.name, numbered.index.tolist()) == ("line", [5, 5, 6, 6, 7, 7])
    assert blanks(numbered) == {("y", "*"): [5, 7], ("y", "<5"): [6], ("y", "-9"): [5]}
