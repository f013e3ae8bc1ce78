import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsae import InputError, read_table
from dcsae.files import grid

CLEAN = """county,code,year,income,rate
Doña Ana,01001,2001,35120.5,1.205
Doña Ana,01001,2002,1250000,-0.71
Van Wert,1001,2001,980,
Van Wert,NA,2002,41000,3
"""
EXPECTED = {
    "county": ["Doña Ana", "Doña Ana", "Van Wert", "Van Wert"],
    "code": ["01001", "01001", "1001", "NA"],
    "year": [2001, 2002, 2001, 2002],
    "income": [35120.5, 1250000, 980, 41000],
    "rate": [1.205, -0.71, np.nan, 3],
}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


SAME_TABLE = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("ñ", "n\u0303", 1),
    "no-break space": CLEAN.replace("Van Wert", "Van\xa0Wert\u200b", 1),
    "spaces": CLEAN.replace(",", " , "),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "thousands points": SEMICOLONS.replace("35120", "35.120").replace("41000", "41.000"),
    "thousands spaces": SEMICOLONS.replace("1250000", "1\u202f250\u202f000"),
    "thousands commas": CLEAN.replace("1250000", '"1,250,000"').replace("41000", '"41,000"'),
    "lakhs": CLEAN.replace("1250000", '"12,50,000"'),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "NA for empty": CLEAN.replace("980,", "980,NA"),
    "title": "Table 3\n\n" + CLEAN,
    "padded title": "Table 3,,,,\nYear:,2002,,,\n,,,,\n" + CLEAN,
    "title with commas": "Rates, by county, by year, Ohio, final\n\n" + CLEAN,
    "long title": "Rates, by county, age, sex, year, Ohio, USA, 2002\n" + CLEAN,
    "group headers": "Place,,,Values,\n" + CLEAN,
    "units": f"{HEADER}\n,,,(USD),(%)\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footnotes": CLEAN + "\n* Provisional\nSource: Health survey, 2002\nCrown copyright\n",
    "padded footnote": CLEAN + "Figures are rounded to the nearest five people,,,,\n",
    "title with a year": "Rates, by, county, Ohio, 2002\n" + CLEAN,
    "many details": "Year,2002\nSex,F\n" * 5 + "\n" + CLEAN,
    "many footnotes": CLEAN + '"---"\n' + '"Parameter: all"\n' * 60,
    "footnote with figures": CLEAN + "Source: survey, waves, 2001, 2002, 2003\n",
    "dated footnote": CLEAN + "Last updated 2021,,,,\n",
    "repeated header": CLEAN.replace("Van Wert,1001", f"{HEADER}\nVan Wert,1001"),
    "protected codes": CLEAN.replace("01001", '="01001"'),
    "totals": CLEAN + "Total,,,1327100.5,3.495\nSource: survey\n",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_ways_of_saving_the_same_table(read, name):
    table = read(SAME_TABLE[name])
    pd.testing.assert_frame_equal(table, pd.DataFrame(EXPECTED))


def test_what_is_left_out_is_noted(read):
    notes = " ".join(read("Table 3\n" + SAME_TABLE["totals"]).attrs["dcsae_notes"])
    assert "line 1 as text above" in notes and "line 7 as a row of totals" in notes
    assert "line 8 as footnotes" in notes


@pytest.mark.parametrize(
    "row",
    [
        "Zed,,,,",
        "Isle of Wight and Scilly,,,,",
        "Isles of Scilly and all of West Cornwall,,2001,,",
        "*Zed,7,2001,3,",
        "Key West,*,*,*,*",
    ],
)
def test_a_sparse_last_row_is_data(read, row):
    assert read(CLEAN + row)["county"].iloc[-1] == row.split(",")[0]


def test_a_first_row_of_marks_is_data(read):
    assert read("area,y,v\nAdams,*,..\nAllen,1.5,0.2\nAsh,2,0.1\n").shape == (3, 3)


def test_a_column_of_remarks_is_data(read):
    assert read("origin,area,y\n" + "Source: survey,A,1.5\n" * 3).shape == (3, 3)


def test_labels_stay_as_typed(read):
    text = "area,t,y\n1.10,1,1\n1.1,2,2\n1E5,3,3\nNA,4,NA\n"
    table = read(text, labels=["AREA", "t"], missing="NA")
    assert table["area"].tolist() == ["1.10", "1.1", "1E5", "NA"]
    assert table["t"].tolist() == [1, 2, 3, 4]
    assert read("t,y\n2001.1,1\n2001.10,2\n")["t"].tolist() == ["2001.1", "2001.10"]
    assert read("id,y\n12345678901234567891,1\n7,2\n")["id"][0] == "12345678901234567891"


@pytest.mark.parametrize("mark", ["*", "<5", "Suppressed", "..", "-", "12*", "#DIV/0!", "5²"])
def test_marks_are_text_until_declared_missing(read, mark):
    text = CLEAN.replace("980", mark)
    assert read(text)["income"][2] == mark
    np.testing.assert_array_equal(
        read(text, missing=[mark.upper()])["income"], [35120.5, 1250000, np.nan, 41000]
    )


@pytest.mark.parametrize("written", ["-999", "-999.0", "-999.000"])
def test_a_number_can_be_declared_missing(read, written):
    assert read(CLEAN.replace("980", written), missing=-999)["income"].isna().sum() == 1


def test_an_ambiguous_decimal_mark_is_refused_unless_the_file_or_user_settles_it(read):
    text = "area;n\nA;980\nB;1.234\n"
    with pytest.raises(InputError, match=r"'1.234' in column 'n', line 3.*--decimal"):
        read(text)
    assert read(text, decimal=",")["n"].tolist() == [980, 1234]
    assert read(text, decimal="point")["n"].tolist() == [980, 1.234]
    assert read("area;n;y\nA;980;0,5\nB;1.234;2\n")["n"].tolist() == [980, 1234]


def test_a_mostly_missing_column_keeps_its_decimal_mark(read):
    assert read("area;y;v\nA;NA;0,5\nB;NA;1\nC;1,234;2\n")["y"][2] == 1.234


def test_a_decimal_comma_among_points_is_not_a_number(read):
    assert read('a,y\nA,0.5\nB,1.25\nC,"2,5"\n')["y"].tolist() == ["0.5", "1.25", "2,5"]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=8), st.booleans())
def test_numbers_are_read_exactly(tmp_path_factory, values, european):
    table = pd.DataFrame({"area": "A", "y": [0.5, *values]})
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    table.to_csv(path, index=False, **({"sep": ";", "decimal": ","} if european else {}))
    assert read_table(path)["y"].tolist() == table["y"].tolist()


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("北京市", "gbk"), ("Wrocław", "cp1250")]
)
def test_other_code_pages_must_be_named(read, name, encoding):
    content = f"area,y\n{name},1\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read(content)
    assert read(content, encoding=encoding)["area"][0] == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no data rows"),
        (CLEAN.replace("Van Wert,1001", "Wert, Van,1001"), "line 4 has 6"),
        (CLEAN.replace("1250000", "1,250,000"), "line 3 has 7"),
        (CLEAN[:-9], "line 5 has 3"),
        (CLEAN + "Van", "line 6 has 1"),
        (CLEAN.replace("-0.71", '"-0.71'), "quotation mark on line 3"),
        (CLEAN.encode().replace(b"Van", b"V\xe1n", 1), "another encoding on line 4"),
        (b"\x89PNG\r\n\x1a\n\x00\x01\x02", "not a text table"),
        ("<!DOCTYPE html><table>", "HTML"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
    ],
)
def test_unreadable_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_lines_can_be_skipped(read):
    text = CLEAN.replace("Van Wert,1001", "-- page 2 --\nVan Wert,1001")
    with pytest.raises(InputError, match="--skip-line 4"):
        read(text)
    pd.testing.assert_frame_equal(read(text, skip_lines=[4]), read(CLEAN))


def test_absent_files_and_pickles(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path)
    pd.DataFrame(EXPECTED).to_pickle(tmp_path / "table.pkl")
    with pytest.raises(InputError, match="pickle"):
        read_table(tmp_path / "table.pkl")


def test_size_limits(read, tmp_path):
    with pytest.raises(InputError, match="5,000,000 rows"):
        read("a,b\n" + "1,2\n" * grid.MOST_ROWS)
    with pytest.raises(InputError, match="20,000 columns"):
        read("a," * grid.MOST_COLUMNS + "b\n1,2\n")
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(grid.MOST_BYTES + 1)
    with pytest.raises(InputError, match="1,000 MB"):
        read_table(tmp_path / "sparse.csv")


def test_rows_line_up_across_chunks(read, monkeypatch):
    monkeypatch.setattr(grid, "_ROWS_PER_CHUNK", 2)
    pd.testing.assert_frame_equal(read("Title\n\n\n" + CLEAN + "\n\n\n"), pd.DataFrame(EXPECTED))
