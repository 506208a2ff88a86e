"""One settlement of one block: it feeds the kernel, applies the rules, and keeps what later subjects need."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from catcube.engine.arrays import Flags, Floats, Integers
from catcube.engine.hazards.books import BookLosses
from catcube.engine.hazards.rolling import RollingBlock
from catcube.engine.kernels import settling
from catcube.engine.kernels.book_settling import settle_books
from catcube.engine.kernels.events import layer_by_year, total_by_year
from catcube.engine.kernels.records import Records
from catcube.engine.kernels.settling import EVERY_PATH, REACHED, ROW
from catcube.engine.kernels.strikes import gather, gather_listed, gather_years, on_paths_above
from catcube.engine.settling.book_steps import BookSteps, book_steps
from catcube.engine.settling.payments import Payments
from catcube.engine.settling.steps import Detail, Group, Step
from catcube.engine.settling.table import TermsTable
from catcube.engine.settling.terms import ANY_AMOUNT, Known, Subject, Terms
from catcube.engine.settling.timeline import Listing, Stream, Timeline
from catcube.engine.settling.timetables import Timing

_NO_PEAKS = np.empty(0)
_BATCH_ROWS = 1 << 16
"""A batch then stays in the processor's cache until it has been measured."""


@dataclass(frozen=True)
class Order:
    """All about a settlement that is the same for every block."""

    steps: list[Step]
    table: TermsTable
    ruled: Mapping[int, Terms]
    """The terms that have a rule."""
    is_ruled: Flags
    is_read: Flags
    """Whether a later subject reads the payments of each of the terms one by one."""
    bases: frozenset[int]
    """The subjects that others read."""
    pools: dict[Subject, Floats]
    """For the subjects that read only a sum of payments, the weight of each of the terms."""
    last_uses: dict[int, tuple[list[int], list[int]]]
    """By step: the streams and the payments that no later one reads."""
    sums_tell: frozenset[Detail]
    on_books: dict[str, BookSteps]

    @classmethod
    def of(cls, steps: list[Step], table: TermsTable, ruled: Mapping[int, Terms]) -> Self:
        pools, streams, paid = dict[Subject, Floats](), dict[int, int](), dict[int, int]()
        for step in steps:
            subject = step.subject
            streams |= dict.fromkeys((step.number, *subject.bases), step.number)
            if pool := subject.pool:
                pools[subject] = np.bincount(subject.payers, pool, len(table.terms)).astype(float)
            else:
                paid |= dict.fromkeys(subject.payers, step.number)
        last_uses: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for kind, uses in enumerate((streams, paid)):
            for number, last in uses.items():
                last_uses[last][kind].append(number)
        is_ruled, is_read = (np.isin(np.arange(len(table.terms)), list(one)) for one in (ruled, paid))
        bases = frozenset(base for step in steps for base in step.subject.bases)
        sums_tell = frozenset(one.sums_tell for step in steps for one in step.groups if one.sums_tell is not None)
        on_books = book_steps(steps, bases)
        return cls(steps, table, ruled, is_ruled, is_read, bases, pools, dict(last_uses), sums_tell, on_books)

    def as_good_as(self, detail: Detail) -> Detail:
        """The greatest detail that costs no more, so that callers with different needs can share a settlement."""
        if any(not terms.years for terms in self.ruled.values()):
            return detail
        return min((one for one in self.sums_tell if one >= detail), default=Detail.EVENTS)


class Settlement:
    def __init__(self, order: Order, timeline: Timeline, detail: Detail, paths: Flags = EVERY_PATH) -> None:
        self.timeline, self._order, self._detail, self._paths = timeline, order, detail, paths
        self.reached = np.zeros(len(order.table.terms), REACHED)
        self.unruled: dict[int, Records] = {}
        """Of observed events: the rows of terms with a rule, as they were before it."""
        self._known = Known()
        self._listings: dict[tuple[str | None, Timing], Listing] = {}
        self._rows: Records = np.empty(0, ROW)
        self._first = self._at = 0
        self._waiting: list[tuple[Integers, Integers]] = []
        """The terms whose rows lie between `_first` and `_at`, and where each one's end."""

    def batches(self) -> Iterator[Payments]:
        known = self._known
        known.pooled |= {subject: np.zeros(self.timeline.size) for subject in self._order.pools}
        settled = set[int]()
        for hazard, together in self._order.on_books.items():
            if self.timeline.blocks[hazard].is_sparse and not self.timeline.is_observed:
                yield from self._settle_books(hazard, together)
                settled |= together.steps
        for step in (one for one in self._order.steps if one.number not in settled):
            if step.subject.payers:
                yield from self._flush()
            for number in step.ruled:
                yield self._finished(Payments.of_one(number))
            if step.groups or not step.ruled:
                stream = known.streams[step.number] = self._stream(step)
                for group in step.groups:
                    yield from self._settle_group(group, stream)
            streams, paid = self._order.last_uses.get(step.number, ((), ()))
            for number in streams:
                known.streams.pop(number, None)
            for number in paid:
                del known.paid[number]
        yield from self._flush()

    def _settle_books(self, hazard: str, together: BookSteps) -> Iterator[Payments]:
        block, table = self.timeline.blocks[hazard], self._order.table
        listed_in, block = (hazard, block.listed) if isinstance(block, RollingBlock) else (None, block)
        held, places = BookLosses.among(block, together.books)
        events = self.timeline.numbered(hazard, held.events) if listed_in is None else held.events
        losses, terms = (places, held.starts, events, held.values), (table.terms, table.years, table.dates, table.costs)
        for timing, searches, numbers in together.by_timing:
            listing = tuple(self._listing(listed_in, timing))
            stops = np.empty(len(numbers), np.int64)
            while len(searches):
                begun, done, left = settle_books(
                    searches, numbers, losses, listing, terms, self._rows, self._at, stops, self.reached
                )
                first, end, searches = searches[0]["first"], searches[begun - 1]["end"], searches[begun:]
                self._wait(numbers[first:done], stops[first:done])
                if done < end:
                    yield from self._settle(left, numbers[done:end])

    def _stream(self, step: Step) -> Stream:
        if step.groups and step.number not in self._order.bases:
            level = min(group.above for group in step.groups)
            if (stream := step.subject.reaching(self.timeline, level)) is not None:
                return stream
        return step.subject.stream(self.timeline, self._known)

    def _listing(self, listed_in: str | None, timing: Timing) -> Listing:
        if (listed_in, timing) not in self._listings:
            self._listings[listed_in, timing] = self.timeline.listing(listed_in, timing, self._paths)
        return self._listings[listed_in, timing]

    def _strikes(self, group: Group, stream: Stream) -> Records:
        row_of, time_of, shifts, stride, needed = self._listing(stream.listed_in, group.timing)
        events = stream.events, np.ascontiguousarray(stream.amounts), row_of, time_of
        within = group.above, group.start, group.stop
        return gather_listed(*events, *within, shifts, stride, needed) if stride else gather(*events, *within, needed)

    def _settle_group(self, group: Group, stream: Stream) -> Iterator[Payments]:
        table = self._order.table
        sums_serve = group.by_event_terms and group.sums_tell is not None and self._detail <= group.sums_tell
        if not sums_serve or stream.counts is None:
            strikes = self._strikes(group, stream)
            # Observed events that pay nothing still wear down a deductible.
            if group.least_sum > 0 and not self.timeline.is_observed:
                strikes = on_paths_above(strikes, group.least_sum)
            yield from self._settle(strikes, group.numbers)
            return
        yield from self._flush()
        for numbers in group.by_event_terms:
            year = table.years[table.terms["first_year"][numbers[0]]]
            if year["trigger"] == ANY_AMOUNT:
                sums, peaks = total_by_year(stream.amounts, stream.counts)
            else:
                sums, peaks = layer_by_year(stream.amounts, stream.counts, year["deducted"], year["event_limit"])
            strikes = gather_years(sums, int(group.start), int(group.stop))
            yield from self._settle(strikes, numbers, peaks.ravel())
            yield from self._flush(peaks.ravel())

    def _settle(self, strikes: Records, numbers: Integers, peaks: Floats = _NO_PEAKS) -> Iterator[Payments]:
        table = self._order.table
        while True:
            stops = np.empty(len(numbers), np.int64)
            terms = table.terms, table.years, table.dates, table.costs
            done, left = settling.settle(strikes, numbers, *terms, peaks, self._rows, self._at, stops, self.reached)
            self._wait(numbers[:done], stops[:done])
            if done == len(numbers):
                return
            yield from self._flush(peaks if len(peaks) else None)
            self._rows, self._first, self._at = np.empty(max(_BATCH_ROWS, 2 * left), ROW), 0, 0
            strikes, numbers = strikes[:left], numbers[done:]

    def _wait(self, numbers: Integers, stops: Integers) -> None:
        if len(numbers):
            self._waiting.append((numbers, stops))
            self._at = int(stops[-1])

    def _flush(self, peaks: Floats | None = None) -> Iterator[Payments]:
        if self._waiting:
            numbers, stops = map(np.concatenate, zip(*self._waiting, strict=True))
            starts, rows = np.append(0, stops - self._first), self._rows[self._first : self._at]
            self._waiting, self._first = [], self._at
            yield self._finished(Payments(numbers, starts, rows, peaks=peaks))

    def _ruled(self, payments: Payments) -> Payments:
        number = int(payments.numbers[0])
        terms = self._order.ruled.get(number)
        if terms is None or terms.rule is None:
            return payments
        if self.timeline.is_observed:
            self.unruled[number] = payments.rows.copy()
        by_event = self._detail != Detail.YEARS or bool(self._order.pools) or self._order.is_read[number]
        return terms.rule.pay(terms, self.timeline, payments, by_event)

    def _finished(self, payments: Payments) -> Payments:
        order, known = self._order, self._known
        if order.ruled and order.is_ruled[payments.numbers].any():
            payments = Payments.joined([self._ruled(payments.one(place)) for place in range(len(payments.numbers))])
        for subject, total in known.pooled.items():
            settling.add_by_event(total, payments.rows, payments.starts, order.pools[subject][payments.numbers])
        for place in np.flatnonzero(order.is_read[payments.numbers]).tolist():
            rows = payments.one(place).rows
            known.paid[int(payments.numbers[place])] = Stream(rows["event"].copy(), rows["loss"].copy())
        return payments
