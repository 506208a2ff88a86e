"""What hazards from other models' loss tables share: one set of events, and books that lose in some of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from catcube.engine.arrays import Integers, Singles
from catcube.engine.hazards.block import Block, dense
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.kernels.joins import by_book, grouped, order_of_runs

LOSS = "loss"
Columns = Mapping[str, NDArray[Any]]


class Pages(Protocol):
    """A table, sorted and kept in pieces that are loaded as they are needed. Only the handle travels to workers."""

    def load(self, name: str) -> Columns: ...


@dataclass(frozen=True)
class BookLosses:
    """Book after book, the events in which it loses and the amounts."""

    starts: Integers
    events: Integers
    values: Singles

    @classmethod
    def of(cls, events: Integers, books: Integers, values: Singles, size: int, in_order: bool = True) -> Self:
        """From entries in order of event, or at least with those of each event together."""
        events, books = events.astype(np.int32, copy=False), books.astype(np.int32, copy=False)
        order = np.empty(0, np.int32) if in_order else order_of_runs(events, int(events.max(initial=0)) + 1)
        return cls(*by_book(events, books, values, size, order))

    @classmethod
    def among(cls, block: Block, books: Sequence[str]) -> tuple["BookLosses", Integers]:
        """Losses that include those of these books, and each one's place. A block that holds them makes no copy."""
        held = block.held_losses(books) if isinstance(block, HoldsLosses) else None
        return (held[0], np.array(held[1])) if held else (cls._copied(block, books), np.arange(len(books)))

    @classmethod
    def in_block(cls, block: Block, books: Sequence[str]) -> "BookLosses":
        """Of just these books."""
        losses, places = cls.among(block, books)
        return losses if np.array_equal(places, np.arange(len(losses.starts) - 1)) else cls._copied(block, books)

    @classmethod
    def _copied(cls, block: Block, books: Sequence[str]) -> Self:
        found = [block.losses_of(book) for book in books]
        starts = np.cumsum([0, *(len(events) for events, _ in found)])
        events = joined([events for events, _ in found], np.int32)
        return cls(starts, events, joined([values for _, values in found], np.float32))

    def __getitem__(self, book: int) -> tuple[Integers, Singles]:
        own = slice(self.starts[book], self.starts[book + 1])
        return self.events[own], self.values[own]


class HoldsLosses(ABC):
    @abstractmethod
    def held_losses(self, books: Sequence[str]) -> tuple[BookLosses, list[int]] | None:
        """All its losses and the places of these books, if it holds them in one piece."""


class BookBlock(Block):
    """Its subclasses give `losses_of`."""

    @property
    def is_sparse(self) -> bool:
        return True

    def values(self, indicator: str) -> Singles:
        return dense(self, indicator)


@dataclass(frozen=True, eq=False)
class LossTable(Hazard):
    books: list[str]
    pages: Pages
    first_keys: list[int]
    """The key at which each page begins, and at which the last one ends."""
    with_ids: bool
    season: list[float] | None

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @property
    def names(self) -> list[str]:
        return self.books

    @property
    def has_ids(self) -> bool:
        return self.with_ids

    @property
    def months(self) -> list[float] | None:
        return self.season

    def _seasonal(self, document: dict[str, Any]) -> dict[str, Any]:
        return document | ({"season": self.season} if self.season else {})

    @cached_property
    def places(self) -> dict[str, int]:
        return {book: place for place, book in enumerate(self.books)}

    def event_names(self) -> list[str]:
        return [name for name in self.pages.load("names")["text"].tobytes().decode().split("\0") if name]

    @abstractmethod
    def strikes_of(self, event: int, seed: int) -> tuple[int, BookLosses]:
        """How many equally likely outcomes of this event there are, and the books' losses in each."""

    def every_page(self) -> Iterator[tuple[int, Columns]]:
        """Each with its first key."""
        return ((first, self.pages.load(str(page))) for page, first in enumerate(self.first_keys[:-1]))

    def pages_of(self, keys: Integers) -> Iterator[tuple[Integers, Integers, Columns]]:
        """For each page with any of the `keys`: their places among them, their places in the page, and the page."""
        if len(self.first_keys) == 2 and len(keys) and keys.min() >= self.first_keys[0]:
            yield np.arange(len(keys)), keys - self.first_keys[0], self.pages.load("0")
            return
        pages = np.searchsorted(self.first_keys, keys, side="right")
        order, starts = grouped(pages, len(self.first_keys) + 1)
        for page, first in enumerate(self.first_keys[:-1]):
            if len(asked := order[starts[page + 1] : starts[page + 2]]):
                yield asked, keys[asked] - first, self.pages.load(str(page))


class Strikes(BookBlock):
    """One event in each path, at one time in its first year."""

    def __init__(self, table: LossTable, paths: int, losses: BookLosses, years: int, time: float) -> None:
        super().__init__(0)
        self._table, self._losses, self._time = table, losses, time
        self._counts = np.zeros((paths, years), np.int32)
        self._counts[:, 0] = 1

    @property
    def counts(self) -> Integers:
        return self._counts

    def times(self) -> Singles:
        return np.full(self.paths, self._time, np.float32)

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        return self._losses[self._table.places[indicator]]


def joined(pieces: Sequence[NDArray[Any]], kind: Any) -> NDArray[Any]:
    return (
        pieces[0].astype(kind, copy=False)
        if len(pieces) == 1
        else np.concatenate([np.empty(0, kind), *pieces]).astype(kind, copy=False)
    )


def event_labels(ids: Integers, names: Sequence[str]) -> Any:
    """Ids as their table wrote them: whole numbers, or if any is text, all as text."""
    if not names:
        return ids
    return np.array([names[-1 - one] if one < 0 else str(one) for one in ids.tolist()], dtype=object)


def event_id(label: int | str, names: Sequence[str]) -> int | None:
    text = str(label).strip()
    return -1 - names.index(text) if text in names else whole_id(text)


def whole_id(text: str) -> int | None:
    """Leading zeros and a trailing ".0" come and go in spreadsheets, so they do not tell ids apart."""
    digits = text.removesuffix(".0")
    return int(digits) if digits.isascii() and digits.isdecimal() and len(digits) < 19 else None
