"""Writing CSV in which users' text stays text."""

import csv
from pathlib import Path
from typing import IO, Any

import pandas as pd


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


def csv_cells(values: Any) -> list[str]:
    """As `write_csv` would write an array, in a fraction of the time."""
    if values.dtype.kind in "fi":
        return [repr(one) if one == one else "" for one in values.tolist()]
    texts = (str(_inert(one)) for one in values.tolist())
    return ['"' + one.replace('"', '""') + '"' if set(one) & set(',"\r\n') else one for one in texts]


def write_csv(table: pd.DataFrame, target: Path | IO[str], header: bool = True) -> None:
    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(
        **{name: table[name].map({cell: _inert(cell) for cell in table[name].unique()}) for name in text}
    )
    # Python quotes a carriage return only if lines end with one, though spreadsheets end a row there.
    returns = any(
        "\r" in str(cell) for cells in (table.columns, *(table[name].unique() for name in text)) for cell in cells
    )
    quoting: Any = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
    table.rename(columns=_inert).to_csv(target, index=False, header=header, lineterminator="\n", quoting=quoting)
