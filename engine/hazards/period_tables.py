"""Hazards whose years are listed: by period, and perhaps by sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Flags, Floats, Integers, Singles
from catcube.engine.hazards.arrangements import Arrangement, PeriodList
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.books import BookBlock, BookLosses, HoldsLosses, LossTable, joined
from catcube.engine.hazards.rolling import RollingBlock
from catcube.engine.hazards.sampling import Sampler
from catcube.engine.hazards.seasons import CLOCKS, Clock
from catcube.engine.hazards.views import View, ViewedBlock, ViewedPages
from catcube.engine.kernels.joins import runs

_NO_PATHS = Arrangement(PeriodList(0, 1, 0), 0)
_MOST_COPIES = 1 << 22
"""Paths of several years are laid out in full unless that would copy more losses than this."""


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
    arrangement: Arrangement = _NO_PATHS
    years: int = 1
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
        return self.arrangement.listed.samples

    @property
    def weights(self) -> Floats | None:
        """Each period's probability, unless they are equal."""
        return self.pages.load("weights")["weights"] if self.weighted else None

    @property
    def listed_years(self) -> tuple[int, int] | None:
        is_plain = not self.weighted and self.frequency_factor == 1 and self.arrangement.is_exact
        return (self.periods, self.samples) if is_plain else None

    def struck_periods(self) -> Flags:
        struck = np.zeros(self.periods, bool)
        for first, page in self.every_page():
            struck[(first + np.flatnonzero(np.diff(page["cells"]))) // self.samples] = True
        return struck

    @property
    def is_resampled(self) -> bool:
        """Whether a row of the table can come in more than one path."""
        return self.years > 1 or self.arrangement.is_seeded or self.cluster_paths != self.samples

    def repeats_of(self, weights: Any) -> Any:
        """A period that comes n times counts n times in a variance, and once more unless n is exact."""
        paths, one_pass = self.fixed_paths, self.arrangement.listed.places * self.samples
        # A variance is divided by one less than the paths. More passes must not shrink that allowance.
        allowance = (paths - 1) * one_pass / (paths * (one_pass - 1)) if one_pass > 1 else 1
        return (paths // self.cluster_paths * weights + (not self.arrangement.is_exact)) * allowance

    @cached_property
    def most_repeats(self) -> float:
        largest = 1 / self.periods if (weights := self.weights) is None else weights.max()
        own = float(self.repeats_of(largest)) if self.is_resampled else 0
        return own if self.frequency_factor <= 1 else max(own, 1) * self.frequency_factor

    def document(self) -> dict[str, Any]:
        facts = {"periods": self.periods, "samples": self.samples, "digest": self.digest, "dates": self.dates}
        resampled = {"resampled": self.arrangement.document(self.samples) | {"most_repeats": self.most_repeats}}
        return self._seasonal({"year_table": facts | (resampled if self.most_repeats else {})})

    def sampler(self, name: str, years: int, seed: int) -> Sampler:
        is_seeded = self.arrangement.is_seeded or self.season or self.frequency_factor != 1
        return _Lister(name, years, seed if is_seeded else 0, self)

    def strikes_of(self, event: int, seed: int) -> tuple[int, BookLosses]:
        """Its occurrences in the table, whatever their weights."""
        found, pieces = 0, []
        for _, page in self.every_page():
            own = np.flatnonzero(page["ids"] == event)
            rows, sizes = runs(page["rows"][own], page["rows"][own + 1]), np.diff(page["rows"])[own]
            pieces.append((found + np.repeat(np.arange(len(own)), sizes), page["books"][rows], page["losses"][rows]))
            found += len(own)
        events, books, losses = map(np.concatenate, zip(*pieces, strict=True))
        return found, BookLosses.of(events, books, losses, len(self.books))

    def arranged(self, arrangement: Arrangement, years: int) -> Self:
        return replace(self, arrangement=arrangement, years=years)


class _Lister(Sampler):
    def __init__(self, name: str, years: int, seed: int, table: PeriodTable) -> None:
        self.table, self.season = table, table.season
        overlaps = table.arrangement.is_one_pass and table.frequency_factor == 1 and not table.season
        if overlaps and table.densest * table.fixed_paths * (years - 1) > _MOST_COPIES:
            self.stride = table.cluster_paths
        self._held_years = 1 if self.stride else years
        self.losses_per_path = table.densest * (self._held_years * table.frequency_factor)
        events = table.occurrences / (table.periods * table.samples) * (years * table.frequency_factor)
        super().__init__(name, years, seed, table.books, events)

    @property
    def overlap(self) -> int:
        """How many rows after a part's own its last paths reach."""
        return (self.years - 1) * self.stride

    def part(self, index: int) -> Block:
        def listed(number: int) -> Block:
            return _ListedPart(self, number * self.part_paths, self._held_years)

        if self.stride:
            return RollingBlock(listed(index), self.years, self.stride)
        if (table := self.table).frequency_factor == 1:
            return listed(index)
        view = View(frequency_factor=table.frequency_factor)
        return ViewedBlock(listed, index, table.fixed_paths, table.cluster_paths, view, table.books, self.key)

    def part_events(self) -> int:
        rows = min(self.part_paths, self.table.fixed_paths) + self.overlap
        mean = self.events_per_path / (self.years // self._held_years) * rows
        return int(mean + 5 * np.sqrt(mean * self.table.cluster_paths)) + 16


class _ListedPart(BookBlock, HoldsLosses):
    def __init__(self, lister: _Lister, first_path: int, years: int) -> None:
        super().__init__(first_path)
        self._lister, self._table = lister, lister.table
        self._shape = lister.part_paths + lister.overlap, years
        stop = min(first_path + lister.part_paths, lister.table.fixed_paths) + lister.overlap
        self._paths = np.arange(first_path, stop)
        self._periods = lister.table.arrangement.periods(self._paths, years, lister.seed)

    @cached_property
    def _columns(self) -> dict[str, Any]:
        keys = (self._periods * self._table.samples + (self._paths % self._table.samples)[:, None]).ravel()
        counts, firsts = np.zeros((2, np.prod(self._shape)), np.int64)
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
        found = BookLosses.of(events, books, losses, len(self._table.books))
        return {
            "counts": counts.astype(np.int32).reshape(self._shape),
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

    def held_losses(self, books: Sequence[str]) -> tuple[BookLosses, list[int]] | None:
        return self._columns["losses"], [self._table.places[book] for book in books]

    def repeats(self) -> Singles | None:
        if not self._table.is_resampled:
            return None
        weights, repeats = self._table.weights, np.zeros(self._shape[0], np.float32)
        # By its first year alone, so that a longer path changes no one-year error.
        own = 1 / self._table.periods if weights is None else weights[self._periods[:, 0]]
        repeats[: len(self._paths)] = self._table.repeats_of(own)
        return repeats

    def event_names(self) -> list[str]:
        return self._table.event_names()
