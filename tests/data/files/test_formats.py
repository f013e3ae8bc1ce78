import datetime as dt
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dcsae import InputError, read_table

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
