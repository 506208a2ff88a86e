"""A block of paths as the settlement sees it: the events of all its hazards, under one numbering."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from catcube.engine.arrays import Amounts, Flags, Floats, Integers
from catcube.engine.hazards.block import Block, Blocks
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.rolling import RollingBlock
from catcube.engine.hazards.seasons import remapped
from catcube.engine.kernels.settling import in_order
from catcube.engine.settling.timetables import Timing


class Stream(NamedTuple):
    """Events in order of path and time, each with an amount. Those that are left out have none."""

    events: Integers
    amounts: Amounts
    counts: Integers | None = None
    """By path and year, if these are all the events of one hazard."""
    unrounded: Floats | None = None
    """The amounts, if they have been rounded to the precision of stored events."""
    listed_in: str | None = None
    """The hazard, if the events are numbered as its rolling block lists them."""


class Listing(NamedTuple):
    """Where the events that a rolling block lists fall on its paths, as `gather_listed` takes it.

    With a stride of 0 each row is a path, and `is_needed` marks paths, as `gather` takes it.
    """

    row_of: Integers
    time_of: Floats
    shifts: Integers
    stride: int
    is_needed: Flags


class Timeline:
    """Events are numbered hazard by hazard, and within each as in its block."""

    def __init__(
        self, blocks: Mapping[str, Block], hazards: Mapping[str, Hazard], observed: Mapping[str, Floats] | None = None
    ) -> None:
        """`observed` has the path times of real events, if the blocks are those."""
        self.blocks, self.hazards, self._observed = blocks, hazards, observed
        self.paths = next(iter(blocks.values())).paths
        self._when: dict[Timing, Floats] = {}

    @classmethod
    def of(cls, blocks: Blocks, hazards: Mapping[str, Hazard]) -> Self:
        """All who ask for these hazards of these blocks share one."""
        key = "timeline", *((name, id(hazard)) for name, hazard in hazards.items())
        return blocks.shared(key, lambda: cls({name: blocks[name] for name in hazards}, hazards))

    @property
    def is_observed(self) -> bool:
        return self._observed is not None

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The numbers of each hazard's events."""
        sizes = [block.event_count for block in self.blocks.values()]
        ends = np.cumsum(sizes).tolist()
        return {name: slice(end - size, end) for name, size, end in zip(self.blocks, sizes, ends, strict=True)}

    @cached_property
    def stops(self) -> Integers:
        return np.array([span.stop for span in self.spans.values()])

    @cached_property
    def size(self) -> int:
        return int(self.stops[-1])

    @cached_property
    def path_of(self) -> Integers:
        paths = np.arange(self.paths, dtype=np.int32)
        return _joined(np.repeat(paths, np.diff(block.offsets)) for block in self.blocks.values())

    def when_of(self, timing: Timing) -> Floats:
        """Each event's path time."""
        if timing not in self._when:
            self._when[timing] = _joined(self._path_times(name, timing) for name in self.blocks)
        return self._when[timing]

    def _path_times(self, name: str, timing: Timing) -> Floats:
        if self._observed is not None:
            return self._observed[name]
        block = self.blocks[name]
        years = np.tile(np.arange(block.counts.shape[1], dtype=float), block.paths).repeat(block.counts.ravel())
        if timing != Timing.YEARS:
            years += self._times_in_year(block, name, timing)
        return years

    def _times_in_year(self, block: Block, hazard: str, timing: Timing) -> Amounts | float:
        if timing == Timing.YEARS:
            return 0.0
        clock = self.hazards[hazard].clock
        return remapped(block.times(), clock) if clock and timing == Timing.CALENDAR else block.times()

    def whole(self, hazard: str, amounts: Amounts) -> Stream:
        """From an amount for every event of one hazard."""
        return Stream(_numbers(self.size)[self.spans[hazard]], amounts, self.blocks[hazard].counts)

    def part(self, hazard: str, events: Integers, amounts: Amounts) -> Stream:
        """From some of one hazard's events, numbered as in its block."""
        return Stream(self.numbered(hazard, events), amounts)

    def numbered(self, hazard: str, events: Integers) -> Integers:
        events, first = events.astype(np.int32, copy=False), self.spans[hazard].start
        return events + np.int32(first) if first else events

    def listing(self, hazard: str | None, timing: Timing, paths: Flags) -> Listing:
        """Of a hazard's rolling block, or of all events. Unless `paths` is empty, only those it marks are needed."""
        if hazard is None:
            return Listing(self.path_of, self.when_of(timing), np.empty((0, 0), np.int32), 0, paths)
        block = self.blocks[hazard]
        assert isinstance(block, RollingBlock)
        rows = block.listed.cells.astype(np.int32, copy=False)
        times = np.zeros(len(rows)) + self._times_in_year(block.listed, hazard, timing)
        shifts = block.shifts + np.int32(self.spans[hazard].start)
        return Listing(rows, times, shifts, block.stride, block.listed_on(paths) if len(paths) else paths)

    def merged(self, streams: Sequence[Stream]) -> Stream:
        """Of different hazards. The earlier stream wins a tie."""
        merged, *others = streams
        for other in others:
            order = in_order(merged.events, other.events, self.path_of, self.when_of(Timing.CALENDAR))
            events, amounts = np.append(merged.events, other.events), np.append(merged.amounts, other.amounts)
            merged = Stream(events[order], amounts[order])
        return merged

    def nonzero(self, amounts: Floats, hazards: Iterable[str]) -> Stream:
        """From an amount for every event."""
        own = {name: amounts[self.spans[name]] for name in hazards}
        return self.merged([self.part(name, at := np.flatnonzero(one), one[at]) for name, one in own.items()])

    def counts_of(self, stream: Stream) -> Integers:
        """By path and year."""
        if stream.counts is not None:
            return stream.counts
        years = max(block.counts.shape[1] for block in self.blocks.values())
        cells = self.path_of[stream.events] * years + self.when_of(Timing.YEARS)[stream.events].astype(int)
        return np.bincount(cells, minlength=self.paths * years).astype(np.int32).reshape(-1, years)

    @cached_property
    def _blank(self) -> Floats:
        return np.zeros(self.size)

    def amounts_of(self, stream: Stream, events: Integers) -> Floats:
        """A stream's amounts in other events, in a time that grows with those alone."""
        self._blank[stream.events] = stream.amounts if stream.unrounded is None else stream.unrounded
        amounts = self._blank[events]
        self._blank[stream.events] = 0
        return amounts


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    listed = list(arrays)
    return listed[0] if len(listed) == 1 else np.concatenate(listed)


_counted = [np.empty(0, np.int32)]


def _numbers(size: int) -> Integers:
    """0, 1, 2 and so on. Every block of a stated hazard needs them, so they are kept."""
    if len(numbers := _counted[0]) < size:
        numbers = _counted[0] = np.arange(size + size // 8, dtype=np.int32)
    return numbers
