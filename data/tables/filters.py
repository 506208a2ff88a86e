"""Keeping the rows that `where` asks for."""

import difflib
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from catcube.data.tables.formats import TYPED
from catcube.data.tables.header import normal
from catcube.data.tables.numbers import read_number
from catcube.data.tables.source import TableSource
from catcube.engine.arrays import Flags, Integers
from catcube.engine.errors import InputError, counted, suggestion

_MOST_REMEMBERED = 10_000
_ALIKE = 0.88
"""Above the likeness of Austria and Australia."""


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", normal(text)).lstrip(TYPED).casefold().split())


def _matches(text: str, value: Any) -> bool:
    if isinstance(value, int | float) and not isinstance(value, bool):
        reading = read_number(text)
        return reading is not None and value == next(v for v in reading.by_decimal.values() if v is not None)
    return _folded(text) == _folded(str(value))


def _is_a_slip(text: str, value: str, rare: bool) -> bool:
    """Accents and punctuation make no other word. A letter or two may, so then the text must be rare."""
    one, other = (re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", _folded(own))) for own in (text, value))
    if re.search(r"\d", one + other) or min(len(one), len(other)) < 4:
        return False
    typo = len(one) >= 5 and (
        difflib.SequenceMatcher(None, one, other).ratio() >= _ALIKE or sorted(one) == sorted(other)
    )
    return one == other or (rare and typo)


@dataclass
class Filter:
    """One column's. It remembers what it has seen, since a table may come in batches."""

    column: str
    values: list[Any]
    matched: Counter[int] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    seen: dict[str, None] = field(default_factory=dict)

    @classmethod
    def all_of(cls, source: TableSource) -> list[Self]:
        return [cls(column, one if isinstance(one, list) else [one]) for column, one in source.where.items()]

    def keeps(self, texts: list[str], index: Integers) -> Flags:
        """For each row, given its place among the distinct `texts`."""
        matches = np.array([[_matches(text, value) for text in texts] for value in self.values], bool)
        rows, kept = np.bincount(index, minlength=len(texts)), np.asarray(matches.any(axis=0))
        self.matched.update({place: int(rows[own].sum()) for place, own in enumerate(matches) if own.any()})
        if len(self.seen) < _MOST_REMEMBERED:
            self.seen |= dict.fromkeys(text.lstrip(TYPED) for text in texts if text)
            self.dropped.update({texts[at]: int(rows[at]) for at in np.flatnonzero(~kept)[:_MOST_REMEMBERED]})
        return kept[index]

    def _near_misses(self) -> list[str]:
        found = {
            text: rows
            for place, kept in self.matched.items()
            if isinstance(value := self.values[place], str)
            for text, rows in self.dropped.items()
            if _is_a_slip(text, value, rows <= max(kept / 4, 1))
        }
        listed = ", ".join(f'"{text}"' for text in list(found)[:10])
        return [
            f'where leaves out {counted(sum(found.values()), "row")} whose "{self.column}" looks misspelt: {listed}. '
            "If they belong, correct them, or add them to where."
        ] * bool(found)

    def verdict(self, key: str, file: str, may_be_empty: bool = False) -> list[str]:
        """Notes on the values that no row has, an error if that is all of them; and on those nearly matched."""
        if may_be_empty:
            self.matched.update(dict.fromkeys(range(len(self.values)), 0))
        problems = [
            f'no row has "{value}" in column "{self.column}". {suggestion(str(value), self.seen)}'
            for place, value in enumerate(self.values)
            if place not in self.matched
        ]
        if self.matched:
            return problems + self._near_misses()
        if len(problems) == 1:
            raise InputError(f"{key}.where: in {file}, {problems[0]}")
        raise InputError(f'{key}.where: no row of {file} has any of these values in column "{self.column}".')
