"""Hazards whose events are listed with their rates, and strike as Poisson processes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any, Self

import numpy as np
from scipy import special

from catcube.engine.arrays import Bits, Floats, Integers, Singles
from catcube.engine.errors import CubeError, InputError
from catcube.engine.hazards.block import Block, Source, Weights
from catcube.engine.hazards.books import BookBlock, BookLosses, Columns, HoldsLosses, LossTable, joined
from catcube.engine.hazards.frequency import Frequency, Poisson
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.mixture import Mixture
from catcube.engine.hazards.sampling import CountingSampler, Purpose, Sampler, stream_key, value_bits
from catcube.engine.hazards.views import View, ViewedPages
from catcube.engine.kernels.betas import BetaTable
from catcube.engine.kernels.joins import rows_of_keys
from catcube.engine.kernels.occurrences import BOOK, EXPOSURE, LOADING, A, B, columns_of, laws_of, mix_scores
from catcube.engine.kernels.philox import invert_chances, keyed_bits
from catcube.engine.kernels.quantiles import Quantile

_OUTCOMES = 4096
_MOST_PACKED_ROWS = 1 << 22
"""The laws of a table up to this size are worked out once in each process, and take 20 bytes a row."""
_TILE_LOSSES = 1 << 16
_BETA_VERSION = 2
"""Raise it with any change to a drawn bit of the secondary uncertainty, so that only these cubes are made anew."""


@dataclass(frozen=True, eq=False)
class EventTable(LossTable):
    """In each book, loss / exposure follows the Beta law with the row's mean and deviation.

    A page holds the rows of some events. The piece "events" lists all events, each with its id, its rate, and its key
    among the pages or -1.
    """

    size: int
    rate: float
    losses_a_year: float
    events_digest: str
    book_digests: list[str]
    shares_a_factor: bool
    """Whether uncertainty is drawn through a normal factor that books share. A lone table takes a draw directly."""

    @property
    def events(self) -> Columns:
        return self.pages.load("events")

    def document(self) -> dict[str, Any]:
        books = dict(zip(self.books, self.book_digests, strict=True))
        events = {"events": self.size, "digest": self.events_digest, "shares_a_factor": self.shares_a_factor}
        events["beta_version"] = _BETA_VERSION
        return self._seasonal({"event_table": events, "books": books})

    def sampler(self, name: str, years: int, seed: int) -> Sampler:
        return EventSampler(name, years, seed, self)

    def under(self, view: View) -> Self:
        factors, more = view.severities(self.books), view.frequency_factor
        by_book = np.array([factors.get(book, 1.0) for book in self.books])
        return replace(
            self,
            pages=ViewedPages(self.pages, by_book, more),
            rate=self.rate * more,
            losses_a_year=self.losses_a_year * more,
            events_digest=self.events_digest + f" × {more!r}" * (more != 1),
            book_digests=[
                one + f" × {own!r}" * (own != 1) for one, own in zip(self.book_digests, by_book.tolist(), strict=True)
            ],
        )

    def arrivals(self) -> Frequency:
        return Poisson(rate=self.rate)

    def law(self, weights: Weights) -> Margin:
        return _law(self, tuple(weights))

    def strikes_of(self, event: int, seed: int) -> tuple[int, BookLosses]:
        """A sample of its secondary uncertainty."""
        keys = self.events["keys"][self.events["ids"] == event]
        sampler, size = EventSampler(f"event {event}", 1, seed, self), _OUTCOMES * len(keys)
        block = _Occurrences(sampler, 0, np.ones((size, 1), np.int32))
        return size, block.drawn(np.repeat(keys, _OUTCOMES), np.ones(len(self.books), bool))


@lru_cache(maxsize=8)
def _law(table: EventTable, weights: tuple[tuple[str, float], ...]) -> Margin:
    """An event's loss is what is certain, plus at most one book's Beta."""
    factors, events, size = np.zeros(len(table.books)), table.events, table.first_keys[-1]
    factors[[table.places[name] for name, _ in weights]] = [weight for _, weight in weights]
    certain, uncertain = np.zeros(size), np.zeros((3, size))
    for first, page in table.every_page():
        rows = np.flatnonzero(factors[page["books"]])
        keys, factor = first + np.searchsorted(page["rows"], rows, side="right") - 1, factors[page["books"][rows]]
        known = page["deviation"][rows] == 0
        np.add.at(certain, keys[known], (factor * page["mean"][rows])[known])
        if np.any(np.diff(keys[~known]) == 0):
            raise InputError('a sum of books with secondary uncertainty has no exact law. Use method = "monte_carlo".')
        uncertain[:, keys[~known]] = [(factor * page[name][rows])[~known] for name in ("mean", "deviation", "exposure")]
    listed, chances = events["keys"] >= 0, np.zeros(size)
    chances[events["keys"][listed]] = events["rates"][listed] / table.rate
    return Mixture.of(chances, certain, *uncertain)


@dataclass(frozen=True)
class EarlierCube:
    """A cube of the same occurrences, in which some books are as they are now."""

    source: Source
    paths: int
    books: frozenset[str]


class EventSampler(CountingSampler):
    earlier: EarlierCube | None = None

    def __init__(self, name: str, years: int, seed: int, table: EventTable) -> None:
        self.table, self.losses_per_path, self.season = table, table.losses_a_year * years, table.season
        super().__init__(name, years, seed, table.books, table.arrivals())

    @cached_property
    def betas(self) -> BetaTable:
        used = BetaTable.cells_of(np.empty(0), np.empty(0))
        for _, page in self.table.every_page():
            laws = _laws(page, np.flatnonzero(page["deviation"]))
            used |= BetaTable.cells_of(laws[:, A], laws[:, B])
        return _beta_table(used.tobytes(), len(used))

    @cached_property
    def packed(self) -> Columns | None:
        """The whole table as one page of `laws`, unless it is too large."""
        pages, size = [], 0
        for _, page in self.table.every_page():
            rows = np.arange(len(page["books"]))
            pages.append((page["rows"][:-1] + size, _laws(page, rows)))
            if (size := size + len(rows)) > _MOST_PACKED_ROWS:
                return None
        starts, laws = map(np.concatenate, zip(*pages, strict=True))
        return {"rows": np.append(starts, size).astype(np.int32), "laws": laws}

    @cached_property
    def chances(self) -> tuple[Floats, Integers]:
        """Cumulated over the events, with a guide to them."""
        rates = self.table.events["rates"]
        cumulated, steps = np.append((np.cumsum(rates) / rates.sum())[:-1], np.inf), 2 << len(rates).bit_length()
        return cumulated, np.searchsorted(cumulated, np.arange(steps) / steps, side="right").astype(np.int32)

    @cached_property
    def streams(self) -> Any:
        return np.array([stream_key(self.seed, f"{self.name}\0{book}") for book in self.table.books])

    def part(self, index: int) -> Block:
        first = index * self.part_paths
        return _Occurrences(self, first, self.counts(first))


@lru_cache(maxsize=4)
def _beta_table(used: bytes, side: int) -> BetaTable:
    return BetaTable.of(np.frombuffer(used, bool).reshape(side, side))


def _laws(page: Columns, rows: Integers) -> Singles:
    return laws_of(rows, page["mean"], page["deviation"], page["exposure"], page["loading"], page["books"])


@cache
def _normal_scores() -> Quantile:
    """It is finest for small bits, so those give the high scores."""
    return Quantile.of(lambda level: -special.ndtri(level))


class _Occurrences(BookBlock, HoldsLosses):
    def __init__(self, sampler: EventSampler, first_path: int, counts: Integers) -> None:
        super().__init__(first_path)
        self._sampler, self._table, self._counts = sampler, sampler.table, counts

    @property
    def counts(self) -> Integers:
        return self._counts

    def times(self) -> Singles:
        return self._sampler.times(self)

    @cached_property
    def _bits(self) -> Bits:
        return value_bits(self, self._sampler.key, 3)

    @cached_property
    def _events(self) -> Integers:
        """Two draws pick each, since a large table has events rarer than one in 2^32."""
        return invert_chances(self._bits[0], self._bits[1], *self._sampler.chances)

    def ids(self) -> Integers | None:
        return self._table.events["ids"].take(self._events) if self._table.has_ids else None

    def event_names(self) -> list[str]:
        return self._table.event_names()

    @cached_property
    def _shared_scores(self) -> Singles:
        return _normal_scores()(~self._bits[2])

    @cached_property
    def _places(self) -> tuple[Integers, Integers, Integers]:
        """Each event's path, year, and number within the year."""
        paths, years = np.divmod(self.cells, self.counts.shape[1])
        return paths, years, np.arange(len(paths)) - (np.cumsum(self.counts) - self.counts.ravel())[self.cells]

    def _scores(self, events: Integers, books: Integers, loadings: Singles) -> Singles:
        """Where in its Beta law each loss lies. A book's own draw depends on its name, and on no other book."""
        if not self._table.shares_a_factor:
            return self._shared_scores.take(events)
        own = keyed_bits(self.first_path, *self._places, events, int(Purpose.BOOK), self._sampler.streams, books)
        scores = _normal_scores()(np.invert(own, out=own))
        mix_scores(scores, self._shared_scores, events, loadings)
        return scores

    def _amounts(self, events: Integers, books: Integers, laws: Singles) -> Singles:
        """`laws` is column × loss."""
        amounts, unsure = laws[EXPOSURE], slice(None) if laws[A].all() else np.flatnonzero(laws[A])
        if len(events := events[unsure]):
            scores = self._scores(events, books[unsure], laws[LOADING][unsure])
            amounts[unsure] *= self._sampler.betas.quantiles(laws[A][unsure], laws[B][unsure], scores)
        return amounts

    def _tiles(self, keys: Integers) -> Iterator[tuple[Integers, Integers, Columns]]:
        """As `pages_of`. A packed table's come in order of event, and few enough at a time to stay in the cache."""
        if (packed := self._sampler.packed) is None:
            yield from self._table.pages_of(keys)
            return
        each = self._table.losses_a_year / self._table.rate if self._table.rate else 1
        listed, step = np.flatnonzero(keys >= 0), max(int(_TILE_LOSSES / max(each, 1)), 1)
        for asked in np.split(listed, range(step, len(listed), step)):
            yield asked, keys[asked], packed

    def drawn(self, keys: Integers, wanted: Any) -> BookLosses:
        """The losses of the `wanted` books, given each occurrence's key."""
        pieces: list[tuple[Any, ...]] = []
        for asked, own, page in self._tiles(keys):
            rows, events = rows_of_keys(asked, own, page["rows"])
            laws = columns_of(rows, page["laws"]) if "laws" in page else np.ascontiguousarray(_laws(page, rows).T)
            books = laws[BOOK].astype(np.int32)
            if not wanted.all():
                kept = np.flatnonzero(wanted[books])
                events, books, laws = events[kept], books[kept], laws.take(kept, axis=1)
            pieces.append((events.astype(np.int32), books, self._amounts(events, books, laws)))
        events, books, losses = (
            joined([piece[k] for piece in pieces], kind) for k, kind in enumerate((np.int32, np.int32, np.float32))
        )
        return BookLosses.of(events, books, losses, len(wanted), in_order=self._sampler.packed is not None)

    @cached_property
    def _copied(self) -> Mapping[str, tuple[Integers, Singles]]:
        """The books that an earlier cube holds for these paths. If it is damaged or gone, they are drawn afresh."""
        earlier, stop = self._sampler.earlier, self.first_path + self.paths
        if earlier is None or stop > earlier.paths:
            return {}
        step = min(size := earlier.source.part_paths, self.paths)
        with suppress(CubeError):
            starts = range(self.first_path, stop, step)
            blocks = [earlier.source.part(start // size).cut(start % size, start % size + step) for start in starts]
            shifts, copied = self.offsets[::step], {}
            for book in earlier.books:
                found = [block.losses_of(book) for block in blocks]
                events = joined([own + shift for (own, _), shift in zip(found, shifts, strict=False)], np.int32)
                copied[book] = events, joined([values for _, values in found], np.float32)
            return copied
        return {}

    @cached_property
    def _losses(self) -> BookLosses:
        wanted = np.array([book not in self._copied for book in self._table.books])
        return self.drawn(self._table.events["keys"].take(self._events), wanted)

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        return self._copied.get(indicator) or self._losses[self._table.places[indicator]]

    def held_losses(self, books: Sequence[str]) -> tuple[BookLosses, list[int]] | None:
        return None if self._copied else (self._losses, [self._table.places[book] for book in books])
