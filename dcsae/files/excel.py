"""The cells of an Excel sheet, as the person who made it sees them."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from dcsae.columns.names import matching_columns, quoted
from dcsae.errors import InputError
from dcsae.files.grid import ROWS_SEARCHED, STORED_NUMBER, Grid, build_grid, check_bytes
from dcsae.files.numbers import LOOKS_NUMERIC
from dcsae.files.xls_cells import formats_and_errors

Records = Iterator[tuple[int, list[str]]]
Workbook = tuple[dict[str, bool], Callable[[str], Records]]  # which sheets are visible; their rows
_SURELY_A_TABLE = 20  # rows of figures; a cover or contents sheet has some too, but far fewer


def read_sheet(data: bytes, sheet: str | int | None, notes: list[str]) -> Grid:
    """The named sheet, or else the first that holds a table."""
    # openpyxl warns of styles and extensions that have no bearing on the values.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        sheets, records = _open_xlsx(data) if data.startswith(b"PK") else _open_xls(data)
        names = [name for name, is_visible in sheets.items() if is_visible] or list(sheets)
        name = _first_table(names, records, notes) if sheet is None else _named([*sheets], sheet)
        grid = build_grid(records(name))
    return Grid(grid.columns, grid.lines, np.full(len(grid.lines), len(grid.columns)))


def _named(names: list[str], sheet: str | int) -> str:
    if found := matching_columns(names, sheet):
        return str(found[0])
    raise InputError(f"it has no sheet named {sheet!r}. Its sheets are {quoted(names)}.")


def _first_table(names: list[str], records: Callable[[str], Records], notes: list[str]) -> str:
    def rows_of_figures(name: str) -> int:
        rows = (cells for _, cells in islice(records(name), ROWS_SEARCHED))
        figures = ([LOOKS_NUMERIC.fullmatch(c.lstrip(STORED_NUMBER)) for c in r if c] for r in rows)
        return sum(len(row) > 1 and any(row) for row in figures)

    if len(names) == 1:
        return names[0]
    counts = {name: rows_of_figures(name) for name in names}
    enough = min(_SURELY_A_TABLE, max(counts.values()) / 2)
    first, *others = [name for name in names if counts[name] >= enough]
    choose = f" There are also tables in {quoted(others)}: see --sheet (sheet=)." if others else ""
    notes.append(f"Read the sheet {first!r}.{choose}")
    return first


def _open_xlsx(data: bytes) -> Workbook:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
            raise InputError("it is not an Excel workbook. Unpack it, or save it as xlsx or csv.")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def rows(workbook: Any, name: str) -> Iterator[tuple[Any, ...]]:
        workbook[name].reset_dimensions()  # some programs write a wrong size
        return workbook[name].iter_rows()

    def records(name: str) -> Records:
        valueless = set()
        for line, cells in enumerate(rows(book, name), start=1):
            for cell in cells:
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate"):
                    valueless.add(cell.coordinate)
            yield line, _trimmed([_cell_text(c.value, c.number_format) for c in cells])
        if valueless:
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            for cell in (cell for cells in rows(formulas, name) for cell in cells):
                if cell.data_type == "f" and cell.coordinate in valueless:
                    raise InputError(
                        f"cell {cell.coordinate} of sheet {name!r} holds a formula with no saved "
                        "value. Open the workbook in a spreadsheet program and save it."
                    )

    return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, records


def _open_xls(data: bytes) -> Workbook:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def records(name: str) -> Records:
        formats, errors = formats_and_errors(data, book.sheet_names.index(name))
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for i, row in enumerate(rows):
            values = (errors.get((i, j), value) for j, value in enumerate(row))
            cells = [_cell_text(v, formats.get((i, j))) for j, v in enumerate(values)]
            yield i + 1, _trimmed(cells)

    sheets = (sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet)
    return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in sheets}, records


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cell_text(value: Any, layout: str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value % 1 or abs(value) >= 1e15:
        return STORED_NUMBER + repr(value)
    # The format 00000 is how a spreadsheet shows the area code 01001.
    if value >= 0 and layout and re.fullmatch("00+", layout):
        return str(int(value)).zfill(len(layout))
    return STORED_NUMBER + str(int(value))
