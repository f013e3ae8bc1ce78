import datetime as dt
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from dcsae import InputError, read_table
from tests.shared import shared_path
from tests.table.tables import blanks

TABLE = pd.DataFrame(
    {"code": ["01001", "1001", "NA"], "y": [1.234, np.nan, 2.125], "n": [10, 0, 1234]}
)
WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.set_index("code").to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_and_their_truncated_files(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](TABLE, path)
    pd.testing.assert_frame_equal(read_table(path), TABLE, check_dtype=False)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="Cannot read"):
        read_table(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_marks_can_be_declared_in_every_format(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](TABLE.assign(y=["1.5", "*", "2"], n=[10, -999, 3]), path)
    table = read_table(path, labels="code", missing=["*", -999, "NA"])
    assert table["code"].tolist() == ["01001", "1001", "NA"]
    np.testing.assert_array_equal(table[["y", "n"]], [[1.5, 10], [np.nan, np.nan], [2, 3]])


def test_partly_labelled_stata_numbers_do_not_become_a_factor(tmp_path):
    path = tmp_path / "table.dta"
    TABLE.to_stata(path, write_index=False, value_labels={"n": {1234: "Refused"}})
    assert read_table(path)["n"].tolist() == ["10", "0", "Refused"]
    np.testing.assert_array_equal(read_table(path, missing="Refused")["n"], [10, 0, np.nan])


def test_sas_transport_with_an_exact_zero_and_blanks_in_its_last_row(tmp_path):
    def header(name, numbers="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{numbers}  ".encode()

    def variable(kind, number, name):
        return struct.pack(">hhhh8s68xl52x", kind, 0, 8, number, name.ljust(8), 8 * (number - 1))

    date = b"01JAN20:00:00:00"
    parts = [
        header("LIBRARY"),
        b"SAS     SAS     SASLIB  9.4     Linux   ".ljust(64) + date + date.ljust(80),
        header("MEMBER", "000000000000000001600000000140") + header("DSCRPTR"),
        b"SAS     TABLE   SASDATA 9.4     Linux   ".ljust(64) + date + date.ljust(80),
        header("NAMESTR", "0000000002" + "0" * 20),
        (variable(2, 1, b"AREA") + variable(1, 2, b"CASES")).ljust(320),
        header("OBS"),
        (b"01001   " + bytes(8) + b"        \x41\x30" + bytes(6)).ljust(80),
    ]
    (tmp_path / "table.xpt").write_bytes(b"".join(parts))
    table = read_table(tmp_path / "table.xpt")
    assert table.fillna("").to_dict("list") == {"AREA": ["01001", ""], "CASES": [0.0, 3.0]}


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Published", 2020])
    for name, scale in (("Men", 1), ("Women", 2)):
        sheet = book.create_sheet(name)
        sheet.append([None, "Rates by county"])
        sheet.append([])
        sheet.append([None, "code", "date", "rate"])
        for code in (1001, 1002, 1003):
            sheet.append([None, code, dt.datetime(2001, 3, 31), 1.125 * scale])
            sheet.cell(sheet.max_row, 2).number_format = "00000"
        sheet.append([None, "Source: survey"])
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_workbook_is_read_as_it_looks(workbook):
    table = read_table(workbook)
    assert table.iloc[-1].to_dict() == {"code": "01003", "date": "2001-03-31", "rate": 1.125}
    assert "also tables in 'Women'" in table.attrs["dcsae_notes"][0]
    assert read_table(workbook, sheet="women")["rate"].tolist() == [2.25] * 3
    with pytest.raises(InputError, match="no sheet named 'All'"):
        read_table(workbook, sheet="All")


def test_a_formula_without_a_value_is_not_an_empty_cell(workbook):
    book = openpyxl.load_workbook(workbook)
    book["Men"]["D5"] = "=D4*2"
    book.save(workbook)
    with pytest.raises(InputError, match=r"cell D5 .* formula"):
        read_table(workbook)


def test_a_hidden_sheet_is_read_only_by_name(workbook):
    book = openpyxl.load_workbook(workbook)
    book["Men"].sheet_state = "hidden"
    book.save(workbook)
    assert read_table(workbook)["rate"].tolist() == [2.25] * 3
    assert read_table(workbook, sheet="Men")["rate"].tolist() == [1.125] * 3


@pytest.fixture
def old_workbook(tmp_path):
    book = xlwt.Workbook()
    code, date = (xlwt.easyxf(num_format_str=layout) for layout in ("00000", "yyyy-mm-dd"))
    for name, scale in (("Draft", 2), ("Final", 1)):
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "Draft")
        sheet.write(1, 1, "Rates by county")
        for column, header in enumerate(["n", "code", "date", "rate", "urban"], start=1):
            sheet.write(3, column, header)
        for row in (4, 5, 6):
            sheet.write(row, 1, row)
            sheet.write(row, 2, 997 + row, code)
            sheet.write(row, 3, dt.datetime(2001, 3, 31), date)
            sheet.write(row, 5, row == 6)
        sheet.write(4, 4, 1.234 * scale)
        sheet.row(5).set_cell_error(4, "#DIV/0!")
        sheet.write(6, 4, 3)
    book.save(tmp_path / "book.xls")
    return tmp_path / "book.xls"


def test_an_old_workbook_is_read_as_it_looks(old_workbook):
    assert read_table(old_workbook).to_dict("list") == {
        "n": [4, 5, 6],
        "code": ["01001", "01002", "01003"],
        "date": ["2001-03-31"] * 3,
        "rate": ["1.234", "#DIV/0!", "3"],
        "urban": [False, False, True],
    }
    assert read_table(old_workbook, sheet="draft", missing="#DIV/0!")["rate"][0] == 2.468


def test_an_old_workbook_that_is_cut_short(old_workbook):
    old_workbook.write_bytes(old_workbook.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        read_table(old_workbook)


def test_a_later_sas_transport_file_is_refused_for_its_version(read):
    with pytest.raises(InputError, match="SAS version 8"):
        read(b"HEADER RECORD*******LIBV8   HEADER RECORD!!!!!!!".ljust(240, b"0"))


def test_a_repeated_stata_label_costs_no_other_label():
    table = read_table(shared_path("awkward/repeated_value_label.dta"))
    assert list(table["region"].cat.categories) == ["North", "South", "West"]
    assert table["county"][[0, 2, 8]].tolist() == ["County 1", "Washington (3)", "Washington (9)"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_can_be_stacked_filtered_and_joined(tmp_path, suffix):
    path, other = tmp_path / f"wide.{suffix}", tmp_path / f"other.{suffix}"
    wide = {"y2001": ["1.5", "*", "<5"], "y2002": [1 / 3, 2.0, 3.0]}
    WRITERS[suffix](TABLE[["code"]].assign(**wide), path)
    WRITERS[suffix](TABLE[["code", "n"]][::-1], other)
    options = {"wide": "year,y", "join": other, "where": "n<1000", "missing": "*"}
    table = read_table(path, labels=["code", "year"], **options)
    assert table["code"].tolist() == ["01001", "01001", "1001", "1001"]
    np.testing.assert_array_equal(table[["y", "n"]].T, [[1.5, 1 / 3, np.nan, 2], [10, 10, 0, 0]])
    assert blanks(table) == {("y", "*"): [2]}
