"""A run's tables as one Excel workbook. Text is written as text, so that none can run as a formula."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

_MOST_ROWS = 1_048_575
_LONGEST_NAME = 31
# Excel's own escape, for what XML cannot hold and for text that looks like that escape.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def _cell(sheet: Any, value: Any, bold: bool = False) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or pd.isna(value):
        return None
    if (
        isinstance(value, int | float)
        and math.isfinite(value)
        and not (isinstance(value, int) and abs(value) >= 10**15)
    ):
        return value  # Excel would round a longer id.
    cell = WriteOnlyCell(sheet, _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)))
    cell.data_type = "s"
    if bold:
        cell.font = Font(bold=True)
    return cell


def _pieces(tables: Iterable[tuple[str, pd.DataFrame]]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each with the name of its sheet. A table too long for one goes on in the next."""
    taken = {"contents", "history"}  # Excel keeps the second for itself.
    for title, table in tables:
        stem = re.sub(r"[^\w .-]", "_", title)
        for start in range(0, max(len(table), 1), _MOST_ROWS):
            name, number = stem[:_LONGEST_NAME], 1
            while name.lower() in taken:
                number += 1
                name = f"{stem[: _LONGEST_NAME - 1 - len(str(number))]} {number}"
            taken.add(name.lower())
            yield name, title, table.iloc[start : start + _MOST_ROWS]


def write_workbook(tables: Iterable[tuple[str, pd.DataFrame]], path: Path) -> None:
    pieces, book = list(_pieces(tables)), Workbook(write_only=True)
    contents = pd.DataFrame(
        [(name, title, len(table)) for name, title, table in pieces], columns=["sheet", "table", "rows"]
    )
    for name, _, table in [("contents", "", contents), *pieces]:
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for place, column in enumerate(table):
            widest = max(len(str(one)) for one in [column, *table.iloc[:100, place]])
            sheet.column_dimensions[get_column_letter(place + 1)].width = min(widest + 2, 60)
        sheet.append([_cell(sheet, column, bold=True) for column in table])
        for row in table.itertuples(index=False):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)
