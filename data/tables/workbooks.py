"""A sheet of an xlsx workbook as rows of text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from catcube.data.tables.formats import TYPED, Cells, Rows, collect, first_rows, too_big
from catcube.data.tables.header import best_header
from catcube.data.tables.source import MAX_COLUMNS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, TableSource
from catcube.engine.errors import InputError, suggestion

_LAST_ROW = 1 << 20
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" not in (shown := cell.number_format or ""):
            return f"{TYPED}{value!r}"
        # A percent sign in quotes or after a backslash is only text, and does not scale the number.
        return f"{TYPED}{value * (100 if '%' in _LITERAL.sub('', shown) else 1):.15g}%"
    return str(value)


def check_workbook(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this is a zip archive but no xlsx workbook. Unpack it, or save it as CSV or xlsx.")
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_big("bytes once unpacked", MAX_WORKBOOK_BYTES)


def read_workbook(path: Path, source: TableSource, wanted: Sequence[str], optional: Sequence[str] | None) -> Cells:
    import openpyxl

    check_workbook(path)

    def rows_of(sheet: Any) -> Rows:
        sheet.reset_dimensions()
        count = letters = 0
        for line, row in enumerate(sheet.iter_rows(), start=1):
            if line > _LAST_ROW or len(row) > MAX_COLUMNS:
                raise InputError(f"it has a cell beyond row {_LAST_ROW:,} or the last column. Save the sheet as CSV.")
            text = "".join(cells := [_as_text(cell) for cell in row])
            if (count := count + len(row)) > MAX_WORKBOOK_CELLS:
                raise too_big("cells", MAX_WORKBOOK_CELLS)
            if (letters := letters + len(text)) > MAX_WORKBOOK_BYTES // 2:
                raise too_big("characters", MAX_WORKBOOK_BYTES // 2)
            if text.strip():
                yield line, cells

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which hold no values.
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        titles = [sheet.title for sheet in sheets]
        if source.sheet is None:
            tops = [[cells for _, cells in first_rows(rows_of(sheet))] for sheet in sheets]
            found = [best_header(top, wanted)[0][0] for top in tops]
            if found.count(len(wanted)) > 1:
                raise InputError(f"several sheets have these columns; name one with sheet. {suggestion('', titles)}")
            index = found.index(max(found))
        elif str(source.sheet) in titles:
            index = titles.index(str(source.sheet))
        elif isinstance(source.sheet, int) and source.sheet <= len(titles):
            index = source.sheet - 1
        else:
            raise InputError(f'there is no sheet "{source.sheet}". {suggestion(str(source.sheet), titles)}')
        cells = collect(rows_of(sheets[index]), wanted, optional)
        # A formula that no spreadsheet has evaluated has no value, and would pass for a blank.
        formulas = openpyxl.load_workbook(file, read_only=True).worksheets[index]
        if any(pc.any(pc.equal(column, "")).as_py() for column in cells.columns.values()):
            formulas.reset_dimensions()
            for typed, computed in zip(formulas.iter_rows(), sheets[index].iter_rows(), strict=False):
                for formula, result in zip(typed, computed, strict=False):
                    if formula.data_type == "f" and result.value is None and result.data_type != "str":
                        raise InputError(
                            f"cell {formula.coordinate} holds a formula with no value. "
                            "Open the workbook in a spreadsheet and save it again."
                        )
    cells.notes = []  # A workbook leaves out the empty cells at the end of a row.
    return cells
