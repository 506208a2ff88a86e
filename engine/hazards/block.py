"""A run of consecutive paths of one hazard: all that a contract ever sees."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from catcube.engine.arrays import Amounts, Bits, Floats, Integers, Singles
from catcube.engine.kernels.events import add_weighted, total_by_year
from catcube.engine.kernels.sparse import add_at_events, by_cell, counts_by_cell

T = TypeVar("T")
Weights = Sequence[tuple[str, float]]
"""Indicators, each with its weight in a sum."""

_MOST_SHARED = 12
_SORTING_COST = 30


class Block(ABC):
    """Columns are made or read when first asked for. Events are in order of path, year and time."""

    def __init__(self, first_path: int) -> None:
        self.first_path = first_path
        self._kept: dict[Hashable, Any] = {}

    @property
    @abstractmethod
    def counts(self) -> Integers:
        """Events by path and year."""

    @abstractmethod
    def values(self, indicator: str) -> Singles: ...

    @abstractmethod
    def times(self) -> Singles:
        """Each event's time as a fraction of its year."""

    def draws(self, rows: int) -> Bits:
        """The random bits that made the events' values, found again from their counters."""
        raise TypeError("these events have no random draws")

    @property
    def is_sparse(self) -> bool:
        """Whether `losses_of` comes cheaper than `values`, as for books that miss most events."""
        return False

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        """The events whose value is not zero, and those values."""
        values = self.values(indicator)
        return (events := np.flatnonzero(values)), values[events]

    def ids(self) -> Integers | None:
        """Each event's id, if its table has ids."""
        return None

    def event_names(self) -> list[str]:
        """See `Hazard.event_names`."""
        return []

    def repeats(self) -> Singles | None:
        """For paths resampled from a table of periods: by how much that widens each one's part in a variance."""
        return None

    @property
    def paths(self) -> int:
        return len(self.counts)

    def keep(self, key: Hashable, make: Callable[[], T]) -> T:
        """Makes something once for all the contracts that need it."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def years_with_losses(self, indicator: str) -> tuple[Integers, Floats, Floats]:
        """Their places in path × year, their totals and their largest events."""
        return by_cell(*self.losses_of(indicator), self.cells)

    def _annual(self, indicator: str) -> tuple[Floats, Floats]:
        if self.is_sparse:  # Not kept, since there may be thousands of books.
            cells, *found = self.years_with_losses(indicator)
            annual = np.zeros((2, self.counts.size))
            annual[:, cells] = found
            return annual[0].reshape(self.counts.shape), annual[1].reshape(self.counts.shape)
        return self.keep(("annual", indicator), lambda: total_by_year(self.values(indicator), self.counts))

    def total(self, indicator: str) -> Floats:
        """The sum of each year's events, by path and year."""
        return self._annual(indicator)[0]

    def maximum(self, indicator: str) -> Amounts:
        """Each year's largest event, or 0."""
        return self._annual(indicator)[1]

    @cached_property
    def event_count(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def offsets(self) -> Integers:
        """Where each path's events begin, and the last one's end."""
        return np.concatenate([[0], np.cumsum(self.counts.sum(axis=1))])

    @cached_property
    def cells(self) -> Integers:
        """Each event's place in path × year."""
        return np.repeat(np.arange(self.counts.size, dtype=np.int32), self.counts.ravel())

    def event_years(self) -> Integers:
        """Each event's year, counted from 0."""
        return np.repeat(np.tile(np.arange(self.counts.shape[1]), self.paths), self.counts.ravel())

    def cut(self, start: int, stop: int) -> "Block":
        """The paths from `start` to `stop`, counted within this block."""
        if (start, stop) == (0, self.paths):
            return self
        return Selection(self, slice(start, stop), self.first_path + start)

    def take(self, paths: Integers) -> "Block":
        return Selection(self, paths, self.first_path)

    def weighted(self, weights: Weights) -> "Block":
        """The events with a weighted sum of indicators as their values. Those that lose nothing may be left out."""
        if self.is_sparse:
            return Subset(self, *self.weighted_losses(weights))
        values = self.weighted_values(weights)
        return Altered(self, lambda _: values)

    def weighted_values(self, weights: Weights) -> Singles:
        """Each event's weighted sum of indicators."""
        if len(weights) == 1 and weights[0][1] == 1:
            return self.values(weights[0][0])
        total = np.zeros(self.offsets[-1])
        for indicator, weight in weights:
            add_weighted(total, weight, self.values(indicator))
        return total.astype(np.float32)

    def weighted_losses(self, weights: Weights) -> tuple[Integers, Singles]:
        """As `losses_of`, for a weighted sum of indicators."""
        if len(weights) == 1 and weights[0][1] == 1:
            return self.losses_of(weights[0][0])
        found = [(*self.losses_of(indicator), weight) for indicator, weight in weights]
        if sum(len(own) for own, _, _ in found) * _SORTING_COST < self.event_count:
            amounts = np.concatenate([np.multiply(values, weight, dtype=float) for _, values, weight in found])
            events, places = np.unique(np.concatenate([own for own, _, _ in found]), return_inverse=True)
            return events, np.bincount(places, amounts).astype(np.float32)
        total = np.zeros(self.event_count)
        for events, values, weight in found:
            add_at_events(total, events.astype(np.int32, copy=False), np.ascontiguousarray(values), float(weight))
        return (events := np.flatnonzero(total)), total[events].astype(np.float32)

    def origins(self, blocks: "Blocks") -> slice | Integers:
        """Where each event stands among all the events of `blocks`, from which this block was made."""
        return blocks.span(self)


class Selection(Block):
    """Some of another block's paths."""

    def __init__(self, whole: Block, paths: slice | Integers, first_path: int) -> None:
        super().__init__(first_path)
        self._whole, self._paths = whole, paths

    @cached_property
    def _events(self) -> slice | Integers:
        starts = self._whole.offsets
        if isinstance(self._paths, slice):
            return slice(starts[self._paths.start], starts[self._paths.stop])
        shifts = starts[self._paths] - self.offsets[:-1]
        return np.arange(self.offsets[-1]) + np.repeat(shifts, np.diff(self.offsets))

    @cached_property
    def counts(self) -> Integers:
        return self._whole.counts[self._paths]

    def values(self, indicator: str) -> Singles:
        if self.is_sparse and isinstance(self._paths, slice):
            return dense(self, indicator)
        return self.keep(("values", indicator), lambda: self._whole.values(indicator)[self._events])

    @property
    def is_sparse(self) -> bool:
        return self._whole.is_sparse

    @cached_property
    def _own_places(self) -> Integers:
        """Of each of the whole's events, or -1."""
        places = np.full(self._whole.offsets[-1], -1)
        places[self._events] = np.arange(self.offsets[-1])
        return places

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        events, values = self._whole.losses_of(indicator)
        if isinstance(self._events, slice):
            own = slice(*np.searchsorted(events, [self._events.start, self._events.stop]))
            return events[own] - int(self._events.start), values[own]
        places = self._own_places[events]
        order = (kept := np.flatnonzero(places >= 0))[np.argsort(places[kept], kind="stable")]
        return places[order], values[order]

    def ids(self) -> Integers | None:
        return None if (ids := self._whole.ids()) is None else ids[self._events]

    def repeats(self) -> Singles | None:
        return None if (repeats := self._whole.repeats()) is None else repeats[self._paths]

    def times(self) -> Singles:
        return self._whole.times()[self._events]

    def draws(self, rows: int) -> Bits:
        return np.ascontiguousarray(self._whole.draws(rows)[:, self._events])

    def total(self, indicator: str) -> Floats:
        return super().total(indicator) if self.is_sparse else self._whole.total(indicator)[self._paths]

    def maximum(self, indicator: str) -> Amounts:
        return super().maximum(indicator) if self.is_sparse else self._whole.maximum(indicator)[self._paths]


def dense(block: Block, indicator: str) -> Singles:
    """A sparse block's values, zeros included."""
    events, losses = block.losses_of(indicator)
    values = np.zeros(block.offsets[-1], np.float32)
    values[events] = losses
    return values


class Subset(Block):
    """Some of another block's events, with one value each."""

    def __init__(self, whole: Block, events: Integers, values: Singles) -> None:
        super().__init__(whole.first_path)
        self._whole, self._events, self._values = whole, events, values

    @cached_property
    def counts(self) -> Integers:
        whole = self._whole.counts
        return counts_by_cell(self._events, self._whole.cells, whole.size).reshape(whole.shape)

    def values(self, indicator: str) -> Singles:
        return self._values

    def times(self) -> Singles:
        return self._whole.times()[self._events]

    def origins(self, blocks: "Blocks") -> Integers:
        origins = self._whole.origins(blocks)
        return self._events + origins.start if isinstance(origins, slice) else origins[self._events]


class Altered(Block):
    """Another block's events with new values."""

    def __init__(self, original: Block, alter: Callable[[str], Singles]) -> None:
        super().__init__(original.first_path)
        self.original, self._alter = original, alter

    @property
    def counts(self) -> Integers:
        return self.original.counts

    def values(self, indicator: str) -> Singles:
        return self.keep(("values", indicator), lambda: self._alter(indicator))

    def times(self) -> Singles:
        return self.original.times()

    def draws(self, rows: int) -> Bits:
        return self.original.draws(rows)

    def origins(self, blocks: "Blocks") -> slice | Integers:
        return self.original.origins(blocks)


class ListedBlock(Block):
    """Events that are given rather than drawn."""

    def __init__(self, counts: Integers, times: Singles, values: Mapping[str, Singles], first_path: int = 0) -> None:
        super().__init__(first_path)
        self._counts, self._times, self._values = counts, times, values

    @property
    def counts(self) -> Integers:
        return self._counts

    def values(self, indicator: str) -> Singles:
        return self._values[indicator]

    def times(self) -> Singles:
        return self._times


class Blocks(dict[str, Block]):
    """The same paths of several hazards, by name."""

    @cached_property
    def _recent(self) -> dict[Hashable, Any]:
        return {}

    @property
    def paths(self) -> int:
        return next(iter(self.values())).paths

    @property
    def events(self) -> int:
        return sum(int(block.offsets[-1]) for block in self.values())

    def span(self, block: Block) -> slice:
        """The places of one hazard's events among those of all."""
        start = 0
        for other in self.values():
            if other is block:
                return slice(start, start + int(block.offsets[-1]))
            start += int(other.offsets[-1])
        raise LookupError("the block is none of these")

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """A view that several contracts need. Only the latest few are kept, since a book may have thousands."""
        view = self._recent[key] = self._recent.pop(key) if key in self._recent else make()
        if len(self._recent) > _MOST_SHARED:
            del self._recent[next(iter(self._recent))]
        return view

    def take(self, paths: Integers) -> "Blocks":
        return Blocks({name: block.take(paths) for name, block in self.items()})


def places_of(origins: slice | Integers) -> Integers:
    return np.arange(origins.start, origins.stop) if isinstance(origins, slice) else origins


class Source(Protocol):
    """Gives a hazard's paths in parts of a fixed size, a power of two: a sampler or a stored cube."""

    @property
    def part_paths(self) -> int: ...

    def part(self, index: int) -> Block: ...
