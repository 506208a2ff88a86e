"""A dated contract's risk years and coupon dates, and the paths as seen through them.

There are three scales. A *time* is actual days / 365 from `as_of`, for discounting. A *path time* counts a path's
calendar years, from the start of that of `as_of`. A *position* counts risk years from the inception.
"""

import calendar
import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from catcube.engine.arrays import Floats, Integers, Singles
from catcube.engine.hazards.block import Altered, Block, Blocks, places_of
from catcube.engine.hazards.seasons import time_of_year
from catcube.engine.kernels.events import into_risk_years

Date = datetime.date
DayCount = Literal["act/360", "act/365", "30/360"]
DAY = datetime.timedelta(days=1)


def months_after(day: Date, months: int) -> Date:
    """A day that the month lacks becomes its last."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return Date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def anniversaries(inception: Date, end: Date) -> list[Date]:
    """The starts of the risk years, and `end`."""
    days = (months_after(inception, 12 * year) for year in range(end.year - inception.year + 1))
    return [*(day for day in days if day < end), end]


def year_fraction(start: Date, end: Date, day_count: DayCount) -> float:
    """30/360 is the bond basis."""
    if day_count != "30/360":
        return (end - start).days / int(day_count[-3:])
    first = min(start.day, 30)
    last = 30 if (end.day, first) == (31, 30) else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


@dataclass(frozen=True)
class Schedule:
    """A bond's coupon periods."""

    positions: Floats
    times: Floats
    """Both of the periods' ends."""
    lengths: Floats
    accruals: Floats
    """The lengths by the day count."""
    elapsed: Floats
    """How much of each accrual lies before today."""

    @classmethod
    def even(cls, term: float, often: int) -> Self:
        """An undated bond's, counted back from its term."""
        ends = term - np.arange(int(np.ceil(term * often - 1e-9)))[::-1] / often
        lengths = np.full(len(ends), 1 / often)
        return cls(ends, ends, lengths, lengths, np.maximum(lengths - ends, 0))


@dataclass(frozen=True)
class Calendar:
    as_of: Date
    inception: Date
    end: Date
    """The day after the expiry."""

    @cached_property
    def days(self) -> list[Date]:
        return anniversaries(self.inception, self.end)

    def time(self, day: Date) -> float:
        return (day - self.as_of).days / 365

    def path_time(self, day: Date, within: float = 0) -> float:
        return day.year - self.as_of.year + time_of_year(day, within)

    @cached_property
    def edges(self) -> Floats:
        return np.array([self.path_time(day) for day in self.days])

    @cached_property
    def year_ends(self) -> Floats:
        """As times."""
        return np.array([self.time(day) for day in self.days[1:]])

    @property
    def path_years(self) -> int:
        """How many it needs."""
        return max((self.end - DAY).year - self.as_of.year + 1, 0)

    @property
    def years_left(self) -> list[int]:
        return np.flatnonzero(self.year_ends > 0).tolist()

    @property
    def whole_years_left(self) -> list[int]:
        days = self.days
        return [
            k for k in self.years_left if days[k] >= self.as_of and days[k + 1] == months_after(days[0], 12 * k + 12)
        ]

    def position(self, day: Date) -> float:
        return float(np.interp(self.path_time(day), self.edges, np.arange(len(self.edges))))

    def to_come(self, start: float, end: float) -> tuple[float, float]:
        """The path times between two positions, without what is past."""
        first, last = np.interp([start, end], np.arange(len(self.edges)), self.edges)
        return max(float(first), self.path_time(self.as_of)), float(last)

    def times_at(self, positions: Floats) -> Floats:
        """To within a leap day."""
        return np.interp(positions, np.arange(len(self.edges)), [self.time(day) for day in self.days])

    def coupon_days(self, maturity: Date, often: int) -> list[Date]:
        """The inception, and the dates counted back from `maturity`."""
        count = (maturity.year - self.inception.year + 1) * often
        days = (months_after(maturity, -k * 12 // often) for k in range(count, -1, -1))
        return [self.inception, *(day for day in days if day > self.inception)]


calendar_of = lru_cache(maxsize=4096)(Calendar)


@lru_cache(maxsize=4096)
def dated_schedule(dates: Calendar, maturity: Date, often: int, day_count: DayCount) -> Schedule:
    days = dates.coupon_days(maturity, often)
    rows = [
        (
            dates.position(end),
            dates.time(end),
            (end - start).days / 365,
            year_fraction(start, end, day_count),
            year_fraction(start, min(max(dates.as_of, start), end), day_count),
        )
        for start, end in pairwise(days)
    ]
    return Schedule(*np.ascontiguousarray(np.transpose(rows)))


@dataclass(frozen=True)
class Observed:
    """A hazard's real events, in order of time."""

    days: Sequence[Date] = ()
    values: Mapping[str, Floats] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
    """Why an indicator cannot be used, should a contract need it."""

    def and_then(self, day: Date, values: Mapping[str, float]) -> Self:
        earlier = {name: self.values.get(name, np.zeros(len(self.days))) for name in values}
        return type(self)([*self.days, day], {name: np.append(one, values[name]) for name, one in earlier.items()})


@dataclass(frozen=True)
class Past:
    """The observed events that a contract sees, in order of time."""

    days: Sequence[Date]
    values: Callable[[str], Singles]


class InRiskYears(Block):
    """Each path as the observed past followed by its own future, in a contract's risk years."""

    def __init__(self, future: Block, past: Past, dates: Calendar, until: Date | None) -> None:
        super().__init__(future.first_path)
        self.future, self._past, self.rows = future, past, future.rows
        # A supposed event is dated `as_of`, and comes before anything else on that day.
        known = np.array([dates.path_time(day, 0.5 * (day < dates.as_of)) for day in past.days], float)
        stop = np.inf if until is None else dates.path_time(until)
        found = into_risk_years(future.counts, future.times(), dates.edges, dates.path_time(dates.as_of), stop, known)
        self._counts, self.places, self._times = found

    @property
    def counts(self) -> Integers:
        return self._counts

    def times(self) -> Singles:
        return self._times

    @property
    def sources(self) -> int:
        """How many events `places` can point to. Those of the past count back from the end."""
        return int(self.future.offsets[-1]) + len(self._past.days)

    def values(self, indicator: str) -> Singles:
        def gathered() -> Singles:
            return np.concatenate([self.future.values(indicator), self._past.values(indicator)[::-1]])[self.places]

        return self.keep(("values", indicator), gathered)

    def origins(self, blocks: Blocks) -> Integers:
        """-1 for an observed event."""
        return np.append(places_of(self.future.origins(blocks)), np.full(len(self._past.days), -1))[self.places]


def moved(amounts: Floats, source: Block, target: Block) -> Floats:
    """Amounts by event, from one contract's view of a subject to another's."""
    source = source.original if isinstance(source, Altered) else source
    if not (isinstance(source, InRiskYears) and isinstance(target, InRiskYears)):
        return amounts
    by_event = np.zeros(source.sources)
    by_event[source.places] = amounts
    return by_event[target.places]
