"""From a batch of payments to what each contract's are worth on each path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.kernels.records import Records
from catcube.engine.kernels.valuing import WORTH, by_path
from catcube.engine.measures.pricing.discounting import Weights
from catcube.engine.measures.pricing.path_losses import PathLosses
from catcube.engine.measures.pricing.standings import Standing
from catcube.engine.settling.ledger import Draft
from catcube.engine.settling.payments import ADJUSTMENTS, Leg, Payments
from catcube.engine.settling.terms import Terms, YearTerms

_NO_FURTHER = np.empty((0, 0))


class PathValues(NamedTuple):
    """A run for each of the terms, with a record for each path on which it pays."""

    numbers: Integers
    starts: Integers
    records: Records
    adjustments: Mapping[int, Floats]
    """For the runs that have them: the present value of each of the `ADJUSTMENTS` in each record."""

    def of_run(self, run: int) -> Records:
        return self.records[self.starts[run] : self.starts[run + 1]]


@dataclass(frozen=True)
class Worth:
    """The weights of a ledger's terms, laid out for the kernel."""

    first_periods: Integers
    """For each of the terms; -1 for those that are settled only for the sake of others."""
    periods: Records
    of_ruled: dict[int, Weights]
    """Of the terms that can have further legs."""

    @classmethod
    def of(cls, standings: Sequence[Standing], size: int) -> Self:
        first_periods, firsts, pieces, found = np.full(size, -1), dict[Weights, int](), [np.empty(0, WORTH)], 0
        for one in standings:
            if one.weights not in firsts:
                by_leg = one.weights.by_leg
                own = np.zeros(by_leg[Leg.LOSS].shape[1], WORTH)
                own["value"], own["leg"] = by_leg[Leg.LOSS]
                own["reinstated"] = by_leg[Leg.REINSTATED][1] if Leg.REINSTATED in by_leg else 0
                firsts[one.weights], found = found, found + len(own)
                pieces.append(own)
            first_periods[one.number] = firsts[one.weights]
        ruled = {one.number: one.weights for one in standings if one.terms.rule}
        return cls(first_periods, np.concatenate(pieces), ruled)

    def _further(self, payments: Payments) -> Floats:
        further = np.zeros((2, len(payments.rows)))
        for run, number in enumerate(payments.numbers.tolist()):
            own = slice(payments.starts[run], payments.starts[run + 1])
            for leg, amounts in payments.legs.items() if number in self.of_ruled else ():
                if leg not in ADJUSTMENTS and len(rows := own.start + np.flatnonzero(amounts[own])):
                    further[:, rows] += amounts[rows] * self.of_ruled[number].of_leg(leg, payments.rows[rows])
        return further

    def _adjustments(self, payments: Payments) -> dict[int, Floats]:
        found = {}
        for run, number in enumerate(payments.numbers.tolist() if Leg.PREMIUM in payments.legs else ()):
            weights, own = self.of_ruled.get(number), slice(payments.starts[run], payments.starts[run + 1])
            if weights and weights.coupons is None and len(rows := payments.rows[own]):
                legs = np.array([payments.legs[leg][own] for leg in ADJUSTMENTS]) * weights.of_leg(Leg.LOSS, rows)[0]
                found[run] = np.add.reduceat(legs, np.flatnonzero(np.diff(rows["path"], prepend=-1)), axis=1)
        return found

    def by_path(self, payments: Payments) -> PathValues:
        further = self._further(payments) if payments.legs else _NO_FURTHER
        first_periods = self.first_periods[payments.numbers]
        records, starts = by_path(payments.rows, payments.starts, first_periods, self.periods, further)
        return PathValues(payments.numbers, starts, records, self._adjustments(payments))


def control_terms(standing: Standing) -> Terms:
    """Terms whose loss moves with the contract's, and has a known mean: those on each event, and no others."""
    terms = standing.terms
    # No event can put more into a sum than the top of its layer.
    top = max(year.deductible + (0 if year.all_or_nothing else year.limit) for year in terms.years)
    counts_events = standing.weights.coupons is not None
    years = [
        YearTerms(max(year.trigger, 0), year.deducted, min(year.event_limit, top), year.skipped * counts_events)
        for year in terms.years
    ]
    if top == np.inf:
        years = [own._replace(factor=year.factor) for own, year in zip(years, terms.years, strict=True)]
    own = Terms(terms.subject, terms.timetable, tuple(years))
    return replace(own, past=replace(terms.past, total=0.0)) if terms.past else own


def control_of(standing: Standing) -> PathLosses:
    # A subject that is made from other terms needs them too.
    draft = standing.draft.copy() if standing.terms.subject.payers else Draft()
    number = draft.add(control_terms(standing))
    return PathLosses(draft.ledger(standing.market.hazards, [number]), number)
