"""What a report is made of."""

from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from catcube.data.report.canvas import Picture
from catcube.data.report.formatting import cell

_MOST_ROWS = 100


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    headers: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int
    folded: bool

    @classmethod
    def of(cls, title: str, table: pd.DataFrame, note: str = "", folded: bool = False) -> Self:
        shown = table.head(_MOST_ROWS)
        rows = [[cell(value) for value in row] for row in shown.itertuples(index=False)]
        numeric = [pd.api.types.is_numeric_dtype(kind) for kind in shown.dtypes]
        return cls(
            title, note, [str(name).replace("_", " ") for name in shown], numeric, rows, len(table) - len(shown), folded
        )


@dataclass
class Section:
    title: str
    text: str = ""
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    tables_first: bool = False
