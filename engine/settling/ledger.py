"""Any number of resolved terms, settled together. Inuring is nothing but the order in which that is done."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from catcube.engine.arrays import Flags
from catcube.engine.hazards.block import Blocks
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.kernels.settling import EVERY_PATH
from catcube.engine.kernels.valuing import covered_peaks
from catcube.engine.settling.observed import Observed, observed_path
from catcube.engine.settling.payments import Payments
from catcube.engine.settling.settlement import Order, Settlement
from catcube.engine.settling.steps import Detail, steps_for
from catcube.engine.settling.table import TermsTable
from catcube.engine.settling.terms import Past, Subject, Terms
from catcube.engine.settling.timeline import Timeline

_MOST_KEPT = 12
"""The payments of so few terms are kept for the next survey of the same block."""


@dataclass(eq=False)
class Draft:
    """Terms and subjects get their numbers here. Each may only refer to those that came before it."""

    terms: list[Terms] = field(default_factory=list)
    subjects: dict[Subject, int] = field(default_factory=dict)
    _subject_of: list[int] = field(default_factory=list)
    _table: TermsTable | None = None
    _ledgers: dict[tuple[int, ...], "Ledger"] = field(default_factory=dict)

    def number_of(self, subject: Subject) -> int:
        return self.subjects.setdefault(subject, len(self.subjects))

    def add(self, terms: Terms) -> int:
        self.terms.append(terms)
        self._subject_of.append(self.number_of(terms.subject))
        return len(self.terms) - 1

    def copy(self) -> "Draft":
        """One that can take more terms, after ledgers have been made of this."""
        return Draft(list(self.terms), dict(self.subjects), list(self._subject_of))

    def _order(self, wanted: Iterable[int], table: TermsTable) -> Order:
        steps = steps_for(wanted, self.terms, self._subject_of, list(self.subjects), table)
        return Order.of(steps, table, {number: one for number, one in enumerate(self.terms) if one.rule})

    def ledger(self, hazards: Mapping[str, Hazard], wanted: Iterable[int]) -> "Ledger":
        """That which settles the wanted terms, and whatever they are net of. Ask once the draft is complete."""
        if (key := tuple(wanted)) not in self._ledgers:
            self._table = self._table or TermsTable.of(self.terms)
            self._ledgers[key] = Ledger.of(self._order(key, self._table), hazards)
        return self._ledgers[key]

    def observe(self, observed: Mapping[str, Observed], hazards: Mapping[str, Hazard], as_of: datetime.date) -> None:
        """Settles the real events, once, and leaves in the dated terms what they have used."""
        struck = {name for name, events in observed.items() if events.days}
        wanted = [
            number
            for number, terms in enumerate(self.terms if struck else ())
            if terms.timetable.is_dated and not struck.isdisjoint(terms.subject.hazards)
        ]
        if not wanted:
            return
        ledger = Ledger.of(self._order(wanted, TermsTable.of(self.terms, from_inception=True)), hazards)
        settlement = Settlement(ledger.order, observed_path(observed, ledger.hazards, as_of), Detail.EVENTS)
        for payments in list(settlement.batches()):
            for place, number in enumerate(payments.numbers.tolist()):
                self.terms[number] = _with_past(self.terms[number], number, payments, place, settlement)


def _with_past(terms: Terms, number: int, payments: Payments, place: int, settlement: Settlement) -> Terms:
    year, total, seen = settlement.reached[number].item()
    is_open = terms.carried or year == terms.timetable.open_year
    total, seen = (total, int(seen)) if is_open else (0.0, 0)
    if terms.years and not (total or seen) and payments.starts[place] == payments.starts[place + 1]:
        return terms
    own = payments.one(place)
    rows = settlement.unruled.get(number, own.rows)
    in_open_year = terms.carried | (rows["when"] >= terms.timetable.edges[terms.timetable.open_year])
    settled = float(rows["loss"].sum()), float(rows["loss"][in_open_year].sum())
    return replace(terms, past=Past(own, total, seen, settlement.timeline), settled_past=settled)


@dataclass(frozen=True, eq=False)
class Ledger:
    """It holds arrays and a few subjects, so it travels to workers lightly however many contracts it stands for."""

    order: Order
    hazards: dict[str, Hazard]
    """Those that it reads, in alphabetical order."""

    @classmethod
    def of(cls, order: Order, hazards: Mapping[str, Hazard]) -> Self:
        used = {name for step in order.steps for name in step.subject.hazards}
        return cls(order, {name: hazards[name] for name in sorted(used)})

    def __len__(self) -> int:
        """How many numbers its terms can have."""
        return len(self.order.table.terms)

    def timeline(self, blocks: Blocks) -> Timeline:
        return Timeline.of(blocks, self.hazards)

    def settle(self, blocks: Blocks, detail: Detail = Detail.EVENTS, paths: Flags = EVERY_PATH) -> Iterator[Payments]:
        """The payments still to come, a few thousand rows at a time. Each of the terms is in one batch.

        Unless `paths` is empty, only those that it marks are settled in full. Rows of the others mean nothing.
        """
        if not self.order.steps:
            return iter(())
        detail = self.order.as_good_as(detail)
        batches = Settlement(self.order, self.timeline(blocks), detail, paths).batches()
        if len(self) > _MOST_KEPT or len(paths):
            return batches
        # The ledger is held, so that its id stays its own.
        return iter(blocks.shared((id(self), detail), lambda: (list(batches), self))[0])

    def largest_losses(self, payments: Payments) -> np.ndarray:
        """For each row, the most that one of its events cost."""
        if payments.peaks is None:
            return payments.rows["loss"]
        table = self.order.table
        years = table.years[table.terms["first_year"][payments.numbers]]
        layer = years["deducted"][0], years["event_limit"][0], years["factor"].copy()
        return covered_peaks(payments.rows, payments.starts, payments.peaks, *layer)
