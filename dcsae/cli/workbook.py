"""Tables as an Excel workbook in which text stays text."""

import datetime as dt
import io
import math
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

MOST_ROWS = 1_048_575  # Excel's limit, less the header
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NO_DATE = dt.datetime(1980, 1, 1)  # so that the same results give the same bytes


def write_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    """Write one sheet per table."""
    book = Workbook(write_only=True)
    book.properties.creator = "dcsae"
    book.properties.created = book.properties.modified = _NO_DATE
    for name, table in tables.items():
        sheet = book.create_sheet(name[:31])
        sheet.freeze_panes = "A2"
        for position, (header, values) in enumerate(table.head(1000).items(), start=1):
            texts = [value for value in (header, *values) if isinstance(value, str)]
            width = min(80, max([10, *map(len, texts)]) + 2)
            sheet.column_dimensions[get_column_letter(position)].width = width
        headers = [_cell(sheet, str(header)) for header in table.columns]
        for cell in headers:
            cell.font = Font(bold=True)
        sheet.append(headers)
        for row in table.astype(object).itertuples(index=False):
            sheet.append([_cell(sheet, value) for value in row])
    packed = io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(packed, "w")).save()
    with zipfile.ZipFile(packed) as source, zipfile.ZipFile(path, "w") as target:
        for member in source.namelist():
            target.writestr(zipfile.ZipInfo(member), source.read(member), zipfile.ZIP_DEFLATED)


def _cell(sheet: Any, value: Any) -> Any:
    if pd.isna(value):
        return None
    # A spreadsheet keeps 15 digits, so a longer code would change as a number.
    if isinstance(value, int) and abs(value) < 1e15:
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value).removesuffix(" 00:00:00")))
    cell.data_type = "s"  # openpyxl would take "=1+1" for a formula and "#N/A" for an error
    cell.number_format = "@"
    return cell
