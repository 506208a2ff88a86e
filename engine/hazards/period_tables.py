"""Hazards whose years are listed: by period, and perhaps by sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats, Integers, Singles, scrambled
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.books import BookBlock, Losses, LossTable, joined
from catcube.engine.hazards.sampling import Sampler
from catcube.engine.hazards.seasons import CLOCKS, Clock
from catcube.engine.hazards.views import View, ViewedBlock, ViewedPages
from catcube.engine.kernels.joins import runs

_ENOUGH_PATHS = 100_000
_MANY_PATHS = 1_000_000


@dataclass(frozen=True)
class Arrangement:
    """How periods become paths. The samples of a period are always neighbours."""

    paths: int
    resampled: bool = False
    """If not, a path takes the next `years` periods. If so, any period can begin one, as often as its weight says."""
    shuffled: bool = False


@dataclass(frozen=True, eq=False)
class PeriodTable(LossTable):
    """A page holds the occurrences of some cells, whose key is period × samples + sample."""

    periods: int
    samples: int
    occurrences: int
    densest: float
    """The losses in a cell, over the page that has most."""
    digest: str
    weighted: bool
    dates: str
    """ "month" where days are given within months, "ordinal" where within the year, else "none"."""
    arrangement: Arrangement = Arrangement(0)
    frequency_factor: float = 1

    def under(self, view: View) -> Self:
        factors = view.severities(self.books)
        pages = ViewedPages(self.pages, np.array([factors.get(book, 1.0) for book in self.books]), 1)
        digest = f"{self.digest} × {view.frequency_factor!r} × {factors!r}"
        return replace(self, pages=pages, digest=digest, frequency_factor=view.frequency_factor)

    @property
    def has_dates(self) -> bool:
        return self.dates != "none" or self.season is not None

    @property
    def clock(self) -> Clock | None:
        return CLOCKS.get(self.dates)

    @property
    def fixed_paths(self) -> int:
        return self.arrangement.paths

    @property
    def cluster_paths(self) -> int:
        return self.samples

    @property
    def weights(self) -> Floats:
        """Each period's probability."""
        return self.pages.load("weights")["weights"] if self.weighted else np.full(self.periods, 1 / self.periods)

    def listed_paths(self, years: int) -> int | None:
        """How many paths its periods make, taken in turn."""
        return None if self.weighted or self.periods % years else self.periods // years * self.samples

    @cached_property
    def cycle(self) -> int | None:
        """The fewest paths in which every period comes exactly as often as its weight says."""
        if not self.weighted:
            return self.periods * self.samples
        weights = np.unique(self.weights[self.weights > 0])
        for times in range(1, 1001):
            count = round(times / weights[0])
            if count > _MANY_PATHS:
                break
            if np.allclose(weights * count, np.round(weights * count), rtol=1e-9, atol=0):
                return count * self.samples
        return None

    @property
    def draws(self) -> int:
        """How many periods begin a run of paths."""
        return -(-self.fixed_paths // self.samples)

    def repeats_of(self, weights: Any) -> Any:
        """A period that comes n times counts n times in a variance, and once more unless n is exact."""
        return self.draws * weights + (not self.cycle or self.fixed_paths % self.cycle != 0)

    @cached_property
    def most_repeats(self) -> float:
        own = float(self.repeats_of(self.weights.max())) if self.arrangement.resampled else 0
        return own if self.frequency_factor <= 1 else max(own, 1) * self.frequency_factor

    def document(self) -> dict[str, Any]:
        facts = {"periods": self.periods, "samples": self.samples, "digest": self.digest, "dates": self.dates}
        resampled = {"resampled": vars(self.arrangement) | {"most_repeats": self.most_repeats}}
        return self._seasonal({"year_table": facts | (resampled if self.most_repeats else {})})

    def sampler(self, name: str, years: int, seed: int) -> Sampler:
        return _Lister(
            name, years, seed if self.arrangement.shuffled or self.season or self.frequency_factor != 1 else 0, self
        )

    def strikes_of(self, event: int, seed: int) -> tuple[int, Losses]:
        """Its occurrences in the table, whatever their weights."""
        found, pieces = 0, []
        for _, page in self.every_page():
            own = np.flatnonzero(page["ids"] == event)
            rows, sizes = runs(page["rows"][own], page["rows"][own + 1]), np.diff(page["rows"])[own]
            pieces.append((found + np.repeat(np.arange(len(own)), sizes), page["books"][rows], page["losses"][rows]))
            found += len(own)
        events, books, losses = map(np.concatenate, zip(*pieces, strict=True))
        return found, Losses.of(events, books, losses, len(self.books))

    def arranged(self, arrangement: Arrangement) -> Self:
        return replace(self, arrangement=arrangement)


def arrangement_of(tables: Sequence[PeriodTable], years: int, stated: int | None, rolling: bool = False) -> Arrangement:
    """One for all of a study's tables. With `rolling`, every period must be able to begin a path."""
    listed = {table.listed_paths(years) for table in tables} | ({stated} if stated else set())
    if len(listed) == 1 and (paths := listed.pop()) and not (rolling and years > 1):
        return Arrangement(paths)
    cycles = [table.cycle or 0 for table in tables]
    paths, longest = math.lcm(*cycles), max(table.periods * table.samples for table in tables)
    if not 0 < paths <= max(4 * longest, 2 * _MANY_PATHS):
        unit = math.lcm(*(table.samples for table in tables))
        paths = -(-max(4 * longest, _MANY_PATHS) // unit) * unit
    elif len(set(cycles)) > 1 or any(table.weighted for table in tables):
        paths *= -(-_ENOUGH_PATHS // paths)  # So that the tables' periods meet in many ways.
    paths = stated or paths
    return Arrangement(paths, True, any(table.weighted or table.cycle != paths for table in tables))


def _permuted(places: Integers, size: int, key: Any) -> Integers:
    """A shuffle of 0 to `size` that any worker can look into: a Feistel network, repeated until it lands inside."""
    bits = max((size - 1).bit_length() + 1, 2) // 2
    places, outside, mask = places.astype(np.int64), np.arange(len(places)), (1 << bits) - 1
    while len(outside):
        left, right = places[outside] >> bits, places[outside] & mask
        for turn in range(4):
            left, right = right, left ^ (scrambled(right, key, turn) & np.uint64(mask)).astype(np.int64)
        places[outside] = left << bits | right
        outside = outside[places[outside] >= size]
    return places


class _Lister(Sampler):
    def __init__(self, name: str, years: int, seed: int, table: PeriodTable) -> None:
        span = years * table.frequency_factor
        self.table, self.losses_per_path, self.season = table, table.densest * span, table.season
        super().__init__(name, years, seed, table.books, table.occurrences / (table.periods * table.samples) * span)

    def part(self, index: int) -> Block:
        def listed(number: int) -> Block:
            return _ListedPart(self, number * self.part_paths)

        if (table := self.table).frequency_factor == 1:
            return listed(index)
        view = View(frequency_factor=table.frequency_factor)
        return ViewedBlock(listed, index, table.fixed_paths, table.samples, view, table.books, self.key)

    def part_events(self) -> int:
        mean = self.events_per_path * min(self.part_paths, self.table.fixed_paths)
        return int(mean + 5 * np.sqrt(mean * self.table.samples)) + 16

    def _drawn(self, runs_of_paths: Integers, year: int) -> Integers:
        """Systematic sampling: evenly spaced points on the cumulated weights, in shuffled order."""
        table, key = self.table, scrambled([self.key], year)
        places = _permuted(runs_of_paths, table.draws, key)
        offset = (
            0.25 + 0.5 * float(key[0]) / 2**64
            if table.cycle and table.fixed_paths % table.cycle == 0
            else float(key[0]) / 2**64
        )
        periods = np.searchsorted(np.cumsum(table.weights), (places + offset) / table.draws, side="right")
        return np.minimum(periods, table.periods - 1)

    def periods(self, paths: Integers) -> Integers:
        """Path × year."""
        table, years = self.table, np.arange(self.years)
        run = paths // table.samples
        if not table.arrangement.resampled:
            return run[:, None] * self.years + years
        if table.weighted:
            return np.column_stack([self._drawn(run, year) for year in range(self.years)])
        return ((self._drawn(run, 0) if table.arrangement.shuffled else run)[:, None] + years) % table.periods


class _ListedPart(BookBlock):
    def __init__(self, lister: _Lister, first_path: int) -> None:
        super().__init__(first_path)
        self._lister, self._table = lister, lister.table
        self._paths = np.arange(first_path, min(first_path + lister.part_paths, lister.table.fixed_paths))
        self._periods = lister.periods(self._paths)

    @cached_property
    def _columns(self) -> dict[str, Any]:
        keys = (self._periods * self._table.samples + (self._paths % self._table.samples)[:, None]).ravel()
        counts, firsts = np.zeros((2, self._lister.part_paths * self._lister.years), np.int64)
        pieces: dict[str, list[Any]] = {name: [] for name in ("times", "ids", "sizes", "books", "losses")}
        for asked, cells, page in self._table.pages_of(keys):
            starts, stops = page["cells"][cells], page["cells"][cells + 1]
            counts[asked] = stops - starts
            firsts[asked] = sum(map(len, pieces["times"])) + np.cumsum(counts[asked]) - counts[asked]
            own, rows = runs(starts, stops), runs(page["rows"][starts], page["rows"][stops])
            pieces["sizes"].append(page["rows"][own + 1] - page["rows"][own])
            for name, places in (("times", own), ("ids", own), ("books", rows), ("losses", rows)):
                pieces[name].append(page[name][places])
        times, ids, sizes, books, losses = map(
            joined, pieces.values(), (np.float32, np.int64, np.int64, np.int32, np.float32)
        )
        if np.any(np.diff(firsts[counts > 0]) < 0):  # They came page by page, not in the order asked for.
            own, ends = runs(firsts, firsts + counts), np.cumsum(sizes)
            rows = runs((ends - sizes)[own], ends[own])
            times, ids, sizes, books, losses = times[own], ids[own], sizes[own], books[rows], losses[rows]
        events = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        found = Losses.of(events, books, losses, len(self._table.books))
        return {
            "counts": counts.astype(np.int32).reshape(-1, self._lister.years),
            "times": times,
            "ids": ids,
            "losses": found,
        }

    @property
    def counts(self) -> Integers:
        return self._columns["counts"]

    def times(self) -> Singles:
        return self._lister.times(self) if self._table.season else self._columns["times"]

    def ids(self) -> Integers | None:
        return self._columns["ids"] if self._table.has_ids else None

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        return self._columns["losses"][self._table.places[indicator]]

    def repeats(self) -> Singles | None:
        if not self._table.arrangement.resampled:
            return None
        repeats = np.zeros(self._lister.part_paths, np.float32)
        repeats[: len(self._paths)] = self._table.repeats_of(self._table.weights[self._periods].max(axis=1))
        return repeats

    def event_names(self) -> list[str]:
        return self._table.event_names()
