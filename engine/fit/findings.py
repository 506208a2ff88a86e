"""What a fit has to say besides its parameters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

Columns = dict[str, Any]
"""A table, as a list or an array for each column."""


def columns_of(rows: list[dict[str, Any]]) -> Columns:
    return {name: [row.get(name, np.nan) for row in rows] for name in dict.fromkeys(key for row in rows for key in row)}


@dataclass
class Findings:
    """Warnings and diagnostic tables. A table's key is its subject, such as "storm.loss", and its kind."""

    bootstrap: int = 199
    warnings: list[str] = field(default_factory=list)
    tables: dict[tuple[str, str], Columns] = field(default_factory=dict)

    def warn(self, subject: str, message: str) -> None:
        self.warnings.append(f"{subject}: {message}")

    def add(self, subject: str, kind: str, table: Columns | list[dict[str, Any]]) -> None:
        if len(table):
            self.tables[subject, kind] = columns_of(table) if isinstance(table, list) else table


def generator(stream: int = 0) -> np.random.Generator:
    """Bootstraps have a seed of their own, so a fit never depends on the simulation's."""
    return np.random.default_rng(20231 + stream)


def p_value(observed: float, simulated: Any) -> float:
    simulated = np.asarray(simulated, dtype=float)
    simulated = simulated[~np.isnan(simulated)]
    return (1 + np.sum(simulated >= observed)) / (1 + len(simulated)) if len(simulated) else np.nan
