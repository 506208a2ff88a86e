"""Resolved terms: the one form that every term sheet takes, as plain numbers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.exact.severity import Severity
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.kernels.yearly_terms import USED_UP
from catcube.engine.settling.payments import Payments
from catcube.engine.settling.timeline import Stream, Timeline
from catcube.engine.settling.timetables import Timetable

ANY_AMOUNT = -np.inf
"""As a trigger: negative amounts count too."""
FIXED_AMOUNT = -np.inf
"""As what is deducted: every event above the trigger counts for the whole event limit."""


class YearTerms(NamedTuple):
    """The terms of one risk year, in the order in which they apply."""

    trigger: float = 0.0
    """An event counts only if its amount is above this."""
    deducted: float = 0.0
    event_limit: float = np.inf
    skipped: int = 0
    """So many of the first events that count are passed over."""
    deductible: float = 0.0
    """Of the sum of what is left."""
    limit: float = np.inf
    all_or_nothing: bool = False
    """Whether any sum above the deductible takes the whole limit."""
    factor: float = 1.0
    """From the subject's unit to the money that is paid."""

    @property
    def on_the_sum(self) -> bool:
        return self.deductible > 0 or self.limit < np.inf


@dataclass
class Known:
    """What earlier steps of a settlement have left for later ones, by the numbers of subjects and of terms."""

    streams: dict[int, Stream] = field(default_factory=dict)
    paid: dict[int, Stream] = field(default_factory=dict)
    pooled: dict["Subject", Floats] = field(default_factory=dict)
    """For a subject with a `pool`, the weighted payments in every event."""


class Subject(ABC):
    """What terms apply to: an amount in each event. Equal subjects are worked out once."""

    @property
    @abstractmethod
    def hazards(self) -> tuple[str, ...]:
        """Those in whose events it has amounts, in alphabetical order."""

    @property
    def bases(self) -> tuple[int, ...]:
        """The other subjects that it reads."""
        return ()

    @property
    def payers(self) -> tuple[int, ...]:
        """The terms whose payments it reads."""
        return ()

    @property
    def pool(self) -> tuple[float, ...]:
        """A weight for each payer, if it needs only their sum."""
        return ()

    @property
    def book(self) -> str | None:
        """The indicator of its one hazard, if its amounts are just those."""
        return None

    @abstractmethod
    def stream(self, timeline: Timeline, known: Known) -> Stream: ...

    def reaching(self, timeline: Timeline, level: float) -> Stream | None:
        """A cheaper stream, if it has one, for terms that see no amount up to `level`. No other subject can read it."""
        return None

    def tail_index(self, hazards: Mapping[str, Hazard]) -> float:
        """Moments of its amounts of this order and above are infinite."""
        return np.inf

    def severities(self, hazards: Mapping[str, Hazard], year: YearTerms, scale: float = 1) -> dict[str, Severity]:
        """For each hazard, the law of `scale` times an event's amount after the terms on each event."""
        raise InputError('its amounts have no exact law. Use method = "monte_carlo".')

    def precision(self, hazards: Mapping[str, Hazard]) -> float:
        """The relative error of those laws."""
        return 0

    def dependent_chance(self, hazards: Mapping[str, Hazard]) -> float | None:
        """If `severities` has only the mean right: the chance that an event has an amount, or NaN."""
        return None


@dataclass(frozen=True)
class Past:
    """What the observed events have done to some terms."""

    payments: Payments
    """On one path."""
    total: float
    """The sum that meets the deductible, so far in the risk year now running."""
    seen: int
    """How many events have counted in that year."""
    timeline: Timeline

    @property
    def paid(self) -> float:
        return float(self.payments.rows["loss"].sum())


class Rule(ABC):
    """What a type does that the form cannot say."""

    takes_sums: ClassVar[bool] = False
    """Whether it does as well with one row for each year as with one for each event."""

    @abstractmethod
    def pay(self, terms: "Terms", timeline: Timeline, settled: Payments, by_event: bool) -> Payments:
        """Changes the payments that the form has `settled`, or adds legs. Terms with no `years` have none yet."""


@dataclass(frozen=True)
class Terms:
    subject: Subject
    timetable: Timetable
    years: tuple[YearTerms, ...]
    """One for each risk year, or one for all."""
    carried: bool = False
    """Whether the sum runs on from year to year."""
    term_limit: float = np.inf
    """In money, on all years together."""
    reinstatements: tuple[float, ...] = ()
    """What each costs, as a share of a year's premium."""
    rule: Rule | None = None
    past: Past | None = None
    settled_past: tuple[float, float] = (0.0, 0.0)
    """What the form paid for the observed events, before any rule: in all, and in the risk year now running."""

    def year(self, number: int) -> YearTerms:
        return self.years[number if len(self.years) > 1 else 0]

    @property
    def line(self) -> float:
        """The most that one event can cost."""
        lines = [year.factor * min(year.event_limit, year.limit) for year in self.years]
        return min(max(lines, default=np.inf), self.term_limit)

    @property
    def term_left(self) -> float:
        paid = self.settled_past[0]
        return self.term_limit - paid if paid < self.term_limit * USED_UP else 0.0

    def used(self, number: int) -> float:
        """How much of a risk year's limit the observed events have taken, if that year is still running."""
        return self.settled_past[1] / self.year(number).factor if number == self.timetable.open_year else 0.0

    def left(self, number: int) -> YearTerms:
        """What the observed events have left of a risk year that has not ended."""
        year = self.year(number)
        if self.past is None or not (self.carried or number == self.timetable.open_year):
            return year
        used = min(max(self.past.total - year.deductible, 0), year.limit)
        used = year.limit if year.all_or_nothing and self.settled_past[1] else 0 if year.all_or_nothing else used
        return year._replace(
            skipped=max(year.skipped - self.past.seen, 0),
            deductible=max(year.deductible - self.past.total, 0),
            limit=year.limit - used if used < year.limit * USED_UP else 0,
        )
