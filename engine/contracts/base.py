"""The one interface through which every contract is priced."""

import datetime
import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from catcube.engine.arrays import Floats
from catcube.engine.contracts.calendars import (
    DAY,
    Calendar,
    Date,
    InRiskYears,
    Observed,
    Past,
    anniversaries,
    calendar_of,
    months_after,
)
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.premiums import ExpectedValue, Principle
from catcube.engine.contracts.rates import Flat, Rates
from catcube.engine.contracts.settlement import Settlement
from catcube.engine.errors import InputError, suggestion, the_only
from catcube.engine.exact.compound import Compound, Resolution, Stream
from catcube.engine.exact.counts import Arrivals
from catcube.engine.exact.severity import Severity
from catcube.engine.hazards.block import Altered, Block, Blocks, ListedBlock
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.seasons import Clock, seasonal_window
from catcube.engine.kernels.events import add_weighted, total_by_year
from catcube.engine.spec import Spec

NO_RATES = Flat(rate=0)
NO_LOADING = ExpectedValue()
DATE_KEYS = ("inception", "expiry", "maturity")


@dataclass(frozen=True)
class Market:
    """What a contract needs to know of the study around it."""

    hazards: Mapping[str, Hazard]
    years: int
    rates: Rates = NO_RATES
    contracts: Mapping[str, "Contract"] = field(default_factory=dict)
    as_of: Date = field(default_factory=Date.today)
    observed: Mapping[str, Observed] = field(default_factory=dict)
    """By hazard, the events before `as_of`."""
    until: Date | None = None
    """If set, dated contracts see no event from this day on."""

    def alike_paths(self, names: Collection[str], years: int) -> float:
        """At most how many paths count as one in the error of a figure over these hazards and years."""
        return self.cluster_paths(names) * max(1, *(years * self.hazards[name].most_repeats for name in names))

    def cluster_paths(self, names: Iterable[str]) -> int:
        """How many consecutive paths share events of these hazards, and so are not independent."""
        return math.lcm(*(self.hazards[name].cluster_paths for name in names))


class Contract(Spec):
    """A payment rule: it turns its `view` of the paths into cash flows. Premiums and statistics are shared."""

    methods: ClassVar[tuple[str, ...]] = ("monte_carlo", "control_variate", "fft")

    type: str
    hazard: str = ""
    term: float
    method: str = "monte_carlo"
    inception: Date | None = None
    expiry: Date | None = None

    @model_validator(mode="before")
    @classmethod
    def _term_from_dates(cls, stated: Any) -> Any:
        """A dated contract's term is its number of risk years, of which the last may be short."""
        if not isinstance(stated, dict) or stated.keys().isdisjoint(DATE_KEYS):
            return stated
        days = {
            key: _date(key, stated[key]) for key in DATE_KEYS if stated.get(key) is not None and key in cls.model_fields
        }
        if not days:
            return stated
        last = "maturity" if "maturity" in cls.model_fields else "expiry"
        if "inception" not in days or last not in days or "term" in stated:
            raise ValueError(
                f"a dated contract has an inception and {'an' if last == 'expiry' else 'a'} {last}, and no term"
            )
        inception, expiry = days["inception"], days.get("expiry") or days["maturity"] - DAY
        if inception > expiry or days.get("maturity", expiry) < expiry:
            listed = ", ".join(f"{key} {day}" for key, day in days.items())
            raise ValueError(f"the dates are out of order ({listed}); write them from the earliest to the latest")
        # Risk cannot run on once the principal is repaid, at the start of that day.
        expiry = min(expiry, days["maturity"] - DAY) if "maturity" in days else expiry
        if inception > expiry:
            raise ValueError(f"the dates are out of order: maturity ({days['maturity']}) must be after the inception")
        return stated | days | {"expiry": expiry, "term": len(anniversaries(inception, expiry + DAY)) - 1}

    def calendar(self, market: Market) -> Calendar | None:
        """None for an undated contract, whose years are those of the paths."""
        if self.inception is None or self.expiry is None:
            return None
        return calendar_of(market.as_of, self.inception, self.expiry + DAY)

    def begun_on(self, day: Date) -> Self:
        """An undated contract's losses, were it to begin on this day."""
        if self.inception is not None:
            return self
        whole = int(self.term + 1e-9)
        end = months_after(day, 12 * whole) + DAY * int(np.ceil(365 * (self.term - whole) - 1e-6))
        terms = {"inception": day, "expiry": end - DAY, "term": self.years, "maturity": end, "coupons_per_year": 1}
        return self.model_copy(update={key: value for key, value in terms.items() if key in type(self).model_fields})

    @property
    def hazards(self) -> list[str]:
        return [self.hazard]

    @abstractmethod
    def indicators_used(self, hazard: str) -> list[str]:
        """Those of one of its hazards on which its payments depend."""

    def _events(self, blocks: Blocks, clocks: Mapping[str, Clock]) -> Block:
        block = blocks[self.hazard]
        return Altered(block, block.values, clocks[self.hazard]) if clocks else block

    def _observed(self, market: Market) -> Past:
        own = market.observed.get(self.hazard) or Observed()
        return Past(own.days, lambda name: np.asarray(own.values[name] if own.days else [], np.float32))

    def view(self, blocks: Blocks, market: Market) -> Block:
        """The events as this contract sees them. Every method that takes a block takes this one."""
        if (dates := self.calendar(market)) is None:
            return self._events(blocks, {})
        clocks = {name: clock for name in self.hazards if (clock := market.hazards[name].clock)}
        return InRiskYears(self._events(blocks, clocks), self._observed(market), dates, market.until)

    @abstractmethod
    def settle(self, block: Block, market: Market) -> Settlement:
        """Over the contract's whole life. Payments that are already made have no value."""

    def so_far(self, market: Market) -> Block | None:
        """Its view of one path with the observed events and no more; None if there are none in its time."""
        if self.inception is None or not any(name in market.observed for name in self.hazards):
            return None
        block = self.undistorted.view(quiet_blocks(market, self.hazards, 1), market)
        return block if block.offsets[-1] else None

    def past(self, market: Market) -> Settlement | None:
        return None if (block := self.so_far(market)) is None else self.settle(block, market)

    def to_come(self, block: Block, market: Market) -> Settlement:
        settled = self.settle(block, market)
        return settled if (past := self.past(market)) is None else settled.after(past)

    def unpaid(self, market: Market) -> float:
        """What observed events have cost, where that is neither paid nor part of the price."""
        return 0.0

    @abstractmethod
    def paid(self, market: Market) -> float:
        """All that it has paid up to `as_of`."""

    def is_at_risk(self, market: Market) -> bool:
        """False once no event can cost anything any more."""
        if (dates := self.calendar(market)) is None:
            return True
        start, end = dates.to_come(0, self.term)
        return any(
            share > 0 for name in self.hazards for _, share in seasonal_window(start, end, market.hazards[name].months)
        )

    def curve_years(self, market: Market) -> list[int]:
        """Those of its years that make up its exceedance curves: the whole ones to come, if there are any."""
        if (dates := self.calendar(market)) is None:
            return list(range(int(self.term + 1e-9) or 1))
        return dates.whole_years_left or dates.years_left[:1]

    @abstractmethod
    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        """Each year's loss, attributed to the events that caused it."""

    @abstractmethod
    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        """The price, given the premium on `value` and the mean of `leg`; and its slopes in both."""

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        """The exact counterpart of `settle`. Raises InputError, with the reason, where there is none."""
        raise InputError(f'type = "{self.type}" cannot be priced with method = "{resolution.method}".')

    def control(self, block: Block, market: Market) -> Floats:
        """Something on each path that moves with the value and whose mean `control_mean` knows exactly."""
        raise NotImplementedError

    def control_mean(self, market: Market) -> float:
        raise NotImplementedError

    def principle(self, market: Market) -> Principle:
        return NO_LOADING

    @property
    def undistorted(self) -> Self:
        """Without any price of risk that would change its losses."""
        return self

    @property
    def years(self) -> int:
        return int(np.ceil(self.term - 1e-9))

    def tail_index(self, market: Market) -> float:
        """Moments of the loss of this order and above are infinite."""
        return np.inf

    def add_event_losses(self, total: Floats, weight: float, block: Block, market: Market, settled: Settlement) -> None:
        add_weighted(total, weight, self.event_losses(block, market, settled.whole or settled))

    def largest_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        """Path × year: the largest loss from one event."""
        losses = self.event_losses(block, market, settled.whole or settled)
        if settled.whole and (past := self.so_far(market)):
            # The observed events lead every path.
            losses[(block.offsets[:-1, None] + np.arange(past.offsets[-1])).ravel()] = 0
        return total_by_year(losses, block.counts)[1][:, : self.years]

    def named(self, hazards: Mapping[str, Hazard]) -> Self:
        """This contract with the hazard and indicator filled in where the study has only one."""
        hazard = the_only("hazard", self.hazard or None, list(hazards))
        names = self._names(hazards[hazard].names) | {"hazard": hazard}
        return self if names.items() <= self.__dict__.items() else self.model_copy(update=names)

    @property
    def on_totals(self) -> bool:
        """Whether it responds to the sum of events, and not to each."""
        return False

    def _names(self, indicators: list[str]) -> dict[str, Any]:
        return {}

    def check(self, market: Market) -> None:
        """Raises InputError if the contract cannot be priced in this market."""
        if self.method not in self.methods:
            raise InputError(
                f'method = "{self.method}" does not suit type = "{self.type}". {suggestion(self.method, self.methods)}'
            )
        for hazard in self.hazards if self.on_totals else ():
            for name in filter(market.hazards[hazard].is_intensity, self.indicators_used(hazard)):
                raise InputError(
                    f"{hazard}.{name} is an intensity, and this contract would add it up over events. "
                    "Use a contract on single events, such as a parametric one."
                )
        if dates := self.calendar(market):
            self._check_dates(dates, market)
        elif self.years > market.years:
            raise InputError(
                f"the term of {self.term:g} years is longer than the cube, which has {market.years}. "
                f"Set simulation.years = {self.years}, or shorten the term."
            )
        for hazard in self.hazards if self.method in ("control_variate", "sobol") else ():
            market.hazards[hazard].stated(f'method = "{self.method}"')

    def _check_dates(self, dates: Calendar, market: Market) -> None:
        if dates.path_years > market.years:
            raise InputError(
                f"the paths run from {market.as_of.year} to {market.as_of.year + market.years - 1}, but the expiry is "
                f"{self.expiry}. Leave simulation.years out, or set it to {dates.path_years}."
            )
        for hazard in self.hazards:
            for name in self.indicators_used(hazard) if (own := market.observed.get(hazard)) else ():
                if own and name not in own.values:
                    raise InputError(own.problems.get(name, f'the observed events of {hazard} have no "{name}".'))

    def precision(self, market: Market) -> float:
        """The relative error of the laws on which an exact price rests."""
        return 0

    @property
    def needs_dates(self) -> bool:
        """Whether its payments depend on when in the year events strike."""
        return self.term != self.years or self.inception is not None

    def compound(self, severities: Mapping[str, Severity], market: Market, start: float, end: float) -> Compound:
        """The sum over the events to come in a span of the term, given each hazard's severity."""
        hazards, dates = [market.hazards[name] for name in severities], self.calendar(market)
        span = dates.to_come(start, end) if dates else (start, end)
        counts = [Arrivals(hazard.arrivals(), seasonal_window(*span, hazard.months)) for hazard in hazards]
        if dates and len(dates.years_left) > 1 and dates.edges[-2] % 1 and not all(one.is_poisson for one in counts):
            raise InputError(
                'risk years that share a calendar year are exact only for Poisson counts. Use method = "monte_carlo".'
            )
        return Compound(tuple(map(Stream, severities.values(), counts)))

    def later_events(self, events: Compound, first: int, market: Market) -> Compound:
        """Of `events`, the `first`-th and later."""
        if first > 1 and len({tuple(market.hazards[name].months or ()) for name in self.hazards}) > 1:
            raise InputError(
                'from_event over hazards with different seasons has no exact law. Use method = "monte_carlo".'
            )
        return events.from_event(max(first, 1))


def _date(key: str, stated: Any) -> Date:
    with suppress(ValueError):
        day = Date.fromisoformat(stated) if isinstance(stated, str) else stated
        day = day.date() if isinstance(day, datetime.datetime) and day.time() == datetime.time() else day
        if type(day) is Date and 1900 <= day.year <= 2999:
            return day
    raise ValueError(f"{key} should be a date such as 2027-06-01, not {stated!s:.40}")


def quiet_blocks(market: Market, hazards: Iterable[str], paths: int) -> Blocks:
    """Paths with no event."""
    counts, nothing = np.zeros((paths, market.years), np.int32), np.empty(0, np.float32)
    return Blocks({name: ListedBlock(counts, nothing, defaultdict(lambda: nothing)) for name in hazards})
