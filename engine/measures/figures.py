"""What a measure has to show: tables, and warnings about them."""

from dataclasses import dataclass, field
from typing import Any

Row = dict[str, Any]
Rows = list[Row] | dict[str, Any]
"""A table, by row or by column."""


@dataclass(frozen=True)
class Figures:
    tables: dict[str, Rows] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[tuple[str, str], Rows] = field(default_factory=dict)

    def __add__(self, other: "Figures") -> "Figures":
        return Figures(self.tables | other.tables, self.warnings + other.warnings, self.diagnostics | other.diagnostics)
