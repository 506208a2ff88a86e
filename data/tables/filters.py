"""Keeping the rows that `where` asks for."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from catcube.data.tables.formats import TYPED
from catcube.data.tables.numbers import read_number
from catcube.data.tables.source import TableSource
from catcube.engine.arrays import Flags
from catcube.engine.errors import InputError, suggestion

_MOST_REMEMBERED = 10_000


def _matches(text: str, value: Any) -> bool:
    if isinstance(value, int | float) and not isinstance(value, bool):
        reading = read_number(text)
        return reading is not None and value == next(v for v in reading.by_decimal.values() if v is not None)
    return text.lstrip(TYPED).casefold() == str(value).strip().casefold()


@dataclass
class Filter:
    """One column's. It remembers what it has seen, since a table may come in batches."""

    column: str
    values: list[Any]
    matched: set[int] = field(default_factory=set)
    seen: dict[str, None] = field(default_factory=dict)

    @classmethod
    def all_of(cls, source: TableSource) -> list[Self]:
        return [cls(column, one if isinstance(one, list) else [one]) for column, one in source.where.items()]

    def keeps(self, texts: list[str]) -> Flags:
        matches = np.array([[_matches(text, value) for text in texts] for value in self.values], bool)
        self.matched.update(np.flatnonzero(matches.any(axis=1)).tolist())
        if len(self.seen) < _MOST_REMEMBERED:
            self.seen |= dict.fromkeys(text.lstrip(TYPED) for text in texts if text)
        return np.asarray(matches.any(axis=0))

    def verdict(self, key: str, file: str) -> list[str]:
        """Notes on the values that no row has; an error if that is all of them."""
        problems = [
            f'no row has "{value}" in column "{self.column}". {suggestion(str(value), self.seen)}'
            for place, value in enumerate(self.values)
            if place not in self.matched
        ]
        if self.matched:
            return problems
        if len(problems) == 1:
            raise InputError(f"{key}.where: in {file}, {problems[0]}")
        raise InputError(f'{key}.where: no row of {file} has any of these values in column "{self.column}".')
