"""What all reinsurance shares: annual terms, discounting and the premium."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Amounts, Flags, Floats
from catcube.engine.contracts.base import NO_LOADING, Contract, Market
from catcube.engine.contracts.expectation import Expectation, YearOfCover, over_term, within_term_limit
from catcube.engine.contracts.premiums import AnyPrinciple, ExpectedValue, MomentPrinciple, Principle
from catcube.engine.contracts.rates import Received
from catcube.engine.contracts.settlement import NEVER, NOTHING, Settlement, row_sums
from catcube.engine.errors import InputError
from catcube.engine.exact.compound import Compound, Resolution
from catcube.engine.exact.payments import annual_payment
from catcube.engine.exact.severity import Severity
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import (
    capped_running_sums,
    from_nth,
    layer_by_year,
    layer_of_totals,
    spread_over_events,
    total_by_year,
)
from catcube.engine.kernels.sums import weighted_rows
from catcube.engine.spec import Count, Fraction, Positive

USED_UP = 1 - 1e-9
"""A limit counts as reached despite rounding."""


@dataclass(frozen=True)
class Terms:
    """The limit on each event, and the deductible and limit on each year's sum."""

    event_limit: float = np.inf
    deductible: float = 0.0
    limit: float = np.inf

    @property
    def annual(self) -> bool:
        return self.deductible > 0 or self.limit < np.inf


def unlimited(limit: float | None) -> float:
    return np.inf if limit is None else limit


class Treaty(Contract):
    """Pays `share` of each year's covered losses, after the annual terms, at the end of that year.

    In each year only the `from_event`-th and later events in the cover count, and `term_limit` caps all years together.
    """

    methods: ClassVar[tuple[str, ...]] = ("monte_carlo", "control_variate", "fft", "closed_form")

    term: Annotated[Count, Field(le=1200)] = 1
    share: Annotated[Fraction, Field(gt=0)] = 1
    premium: AnyPrinciple = NO_LOADING
    from_event: Count = 1
    term_limit: Positive | None = None
    quoted_premium: Positive | None = None
    rate_on_line: Positive | None = None

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if self.from_event > 1 and self.on_totals:
            raise ValueError("from_event counts events, but this cover is on the year's total; remove it")
        if self.rate_on_line is not None:
            if self.quoted_premium is not None:
                raise ValueError("state quoted_premium or rate_on_line, not both")
            if self.rate_on_line > 1:
                raise ValueError(f"a rate_on_line of {self.rate_on_line:g} is more than the limit; write 0.1 for 10%")
            if self.line == np.inf:
                raise ValueError("rate_on_line is a share of the limit, and there is none; state quoted_premium")
        return self

    @property
    def needs_dates(self) -> bool:
        return super().needs_dates or self.from_event > 1

    @property
    def line(self) -> float:
        """The most that one event can cost, before the share."""
        return min(self.terms.event_limit, self.terms.limit, unlimited(self.term_limit))

    @property
    def quoted(self) -> float | None:
        """The premium for the whole term. A rate on line is for one year."""
        return self.rate_on_line * self.share * self.line * self.term if self.rate_on_line else self.quoted_premium

    @property
    @abstractmethod
    def terms(self) -> Terms: ...

    @abstractmethod
    def covered(self, block: Block) -> Amounts:
        """Each event's amount in the cover, before the annual terms and the share."""

    @abstractmethod
    def severities(self, market: Market) -> Mapping[str, Severity]:
        """For each hazard, the law of `covered`."""

    @abstractmethod
    def loss_tail_index(self, market: Market) -> float: ...

    def covered_by_year(self, block: Block) -> tuple[Floats, Floats]:
        """The sum and the largest of `covered`, by path and year."""
        return total_by_year(self.covered(block), block.counts)

    def _counted(self, block: Block) -> Amounts:
        covered = self.covered(block)
        return covered if self.from_event == 1 else from_nth(covered, block.counts, self.from_event)

    def reinstatement_cost(self, used: Floats, room: Floats | float) -> Floats | None:
        """The further premium, as a share of a year's premium, when this much of the year's `room` is used."""
        return None

    def principle(self, market: Market) -> Principle:
        return self.premium

    def discounts(self, market: Market) -> Floats:
        dates = self.calendar(market)
        return market.rates.ahead(dates.year_ends) if dates else market.rates.discount(np.arange(1, self.term + 1))

    def unpaid(self, market: Market) -> float:
        """Less the reinstatement premiums that are due with it, if the premium is quoted."""
        past = self.past(market)
        return 0.0 if past is None else float(past.value[0] - (self.quoted or 0) * past.leg.sum())

    def paid(self, market: Market) -> float:
        return self.unpaid(replace(market, rates=Received(original=market.rates)))

    def is_at_risk(self, market: Market) -> bool:
        dates, past = self.calendar(market), self.past(market)
        if dates and past:
            left = (self.share * self.terms.limit * USED_UP > past.yearly_loss[0, dates.years_left]).any()
            return (
                super().is_at_risk(market)
                and bool(left)
                and past.loss[0] < self.share * unlimited(self.term_limit) * USED_UP
            )
        return super().is_at_risk(market)

    def settle(self, block: Block, market: Market) -> Settlement:
        terms, discounts = self.terms, self.discounts(market)
        sums, largest = (
            self.covered_by_year(block) if self.from_event == 1 else total_by_year(self._counted(block), block.counts)
        )
        used = np.ascontiguousarray(sums[:, : self.term])
        if terms.annual:
            used = layer_of_totals(used, terms.deductible, terms.limit)
        exhausted: Flags = NEVER
        room: Floats | float = terms.limit
        if self.term_limit is not None:
            total = capped_running_sums(used, self.term, self.term_limit)
            used, exhausted = np.diff(total, axis=1, prepend=0), total[:, -1] == self.term_limit
            room = np.minimum(room, self.term_limit - total + used)
        elif terms.limit < np.inf:
            exhausted = _in_any_year(used >= terms.limit * USED_UP)
        elif terms.event_limit < np.inf:
            exhausted = _in_any_year((largest[:, : self.term] >= terms.event_limit * USED_UP) & (used > 0))
        cost = self.reinstatement_cost(used, room)
        yearly = used if self.share == 1 else self.share * used
        leg = NOTHING if cost is None else weighted_rows(cost, discounts / self.term)
        return Settlement(yearly, weighted_rows(yearly, discounts), exhausted, leg, reinstated=cost)

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        deductibles = np.full(settled.yearly_loss.shape, self.terms.deductible)
        return spread_over_events(
            self._counted(block), block.counts, deductibles, float(self.share), settled.yearly_loss
        )

    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        if self.inception and self.inception < market.as_of and (quoted := self.quoted):
            return premium - quoted * leg, 1, -quoted  # Its reinstatements cost what was agreed.
        return premium / (1 + leg), 1 / (1 + leg), -premium / (1 + leg) ** 2

    def tail_index(self, market: Market) -> float:
        return np.inf if self.line < np.inf else self.loss_tail_index(market)

    def check(self, market: Market) -> None:
        super().check(market)
        if self.method == "control_variate" and not isinstance(self.premium, MomentPrinciple):
            raise InputError(
                f"a control variate cannot steady a {self.premium.principle} premium. "
                'Use method = "fft" or "monte_carlo".'
            )
        index, needed = self.tail_index(market), self.premium.moments_needed[0]
        tail = f"the cover is unlimited and the tail's shape is {1 / index:.3g}"
        if index <= 1:
            raise InputError(f"{tail}, so the mean loss is infinite and no premium exists. Give the cover a limit.")
        if index <= needed:
            infinite = "variance" if isinstance(self.premium, MomentPrinciple) else "distorted mean"
            raise InputError(
                f"{tail}, so the {infinite} is infinite and there is no {self.premium.principle} premium. "
                "Give the cover a limit."
            )
        if index <= 2 and self.method in ("monte_carlo", "control_variate"):
            raise InputError(
                f"{tail}, so the variance is infinite: a simulated price would usually be too low, and has no "
                'valid standard error. Give the cover a limit, or use method = "closed_form" or "fft".'
            )

    def control(self, block: Block, market: Market) -> Floats:
        terms = self.terms
        sums, _ = layer_by_year(self.covered(block), block.counts, 0.0, terms.deductible + terms.limit)
        return row_sums(np.ascontiguousarray(sums[:, : self.term]))

    def control_mean(self, market: Market) -> float:
        whole = self.compound(self.severities(market), market, 0, self.term)
        return whole.expected(lambda severity: severity.limited_mean(self.terms.deductible + self.terms.limit))

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        severities, discounts, dates = self.severities(market), self.discounts(market), self.calendar(market)
        years = [self.compound(severities, market, year, year + 1) for year in range(self.term)]
        # An undated treaty's years with the same rates have the same law.
        rates = [(dates and number, *(stream.events for stream in year.streams)) for number, year in enumerate(years)]
        laws = {rate: self.year_of_cover(rates.index(rate), market, resolution) for rate in set(rates)}
        covers = [laws[rate] for rate in rates]
        if self.term_limit is None or self.term == 1 or not (room := self._term_left(market)):
            return over_term(covers, discounts, self.premium, resolution)
        return within_term_limit(covers, discounts, self.share * room, self.premium, resolution.points)

    def _term_left(self, market: Market) -> float:
        past = self.past(market)
        return max(
            unlimited(self.term_limit) * (USED_UP if past else 1) - (past.loss[0] / self.share if past else 0), 0
        )

    def events_of(self, year: int, market: Market) -> Compound:
        """The sum of the covered amounts that will count in one year of the term, numbered from 0."""
        past = self.so_far(market)
        seen = 0 if past is None else np.count_nonzero(self.covered(past)[past.event_years() == year])
        return self.later_events(
            self.compound(self.severities(market), market, year, year + 1), self.from_event - int(seen), market
        )

    def terms_left(self, year: int, market: Market) -> tuple[Terms, float]:
        """After the observed events; and how much of the year's cover they have used."""
        terms, block = self.terms, self.so_far(market)
        covered, used = 0.0, 0.0
        if block is not None:
            covered = total_by_year(self._counted(block), block.counts)[0][0, year]
            used = self.settle(block, market).yearly_loss[0, year] / self.share
        limit = min(terms.limit - used if used < terms.limit * USED_UP else 0, self._term_left(market))
        return replace(terms, deductible=max(terms.deductible - covered, 0), limit=limit), used

    def year_of_cover(self, number: int, market: Market, resolution: Resolution) -> YearOfCover:
        year, exact = self.events_of(number, market), resolution.method == "closed_form"
        terms, spent = self.terms_left(number, market)
        by_moments = isinstance(self.premium, MomentPrinciple)
        if exact and (terms.annual or not by_moments):
            reason = (
                "a deductible or limit on the year or the term"
                if terms.annual
                else f"a {self.premium.principle} premium"
            )
            raise InputError(f'there is no closed form with {reason}. Use method = "fft" or "monte_carlo".')
        if not by_moments and self.tail_index(market) < np.inf:
            raise InputError(
                f"a lattice cannot hold the heavy tail that a {self.premium.principle} premium weighs up. "
                'Give the cover a limit, or use method = "monte_carlo".'
            )
        if not (terms.limit and year.hit_probability > 0):
            return YearOfCover.of(np.zeros(1), np.ones(1), 0, 0)
        limited = terms.event_limit < np.inf
        one_full_event = year.chance_of_any(lambda severity: severity.reaching(terms.event_limit) if limited else 0.0)
        if exact:
            cumulants = [*year.cumulants(1 if isinstance(self.premium, ExpectedValue) else 2, "this premium"), 0.0]
            mean, variance = self.share * cumulants[0], self.share**2 * cumulants[1]
            return YearOfCover(mean, variance, year.hit_probability, one_full_event)
        used, probabilities, attached, exhausted = annual_payment(year, terms.deductible, terms.limit, resolution)
        cost = self.reinstatement_cost(spent + np.append(used, 0), spent + terms.limit)
        if limited and terms.limit == np.inf and terms.deductible >= terms.event_limit:
            # A full event counts only in a year that pays.
            one_full_event -= year.chance_within(terms.deductible, terms.event_limit, resolution)
            one_full_event = float(np.clip(one_full_event, 0, attached))
        if self.term_limit is not None and self._term_left(market) > terms.limit:
            exhausted = 0.0
        return YearOfCover.of(
            self.share * used,
            probabilities,
            attached,
            exhausted if terms.limit < np.inf else one_full_event,
            0.0 if cost is None else float((cost[:-1] - cost[-1]) @ probabilities),
        )


def _in_any_year(flags: Flags) -> Flags:
    return flags[:, 0] if flags.shape[1] == 1 else np.asarray(flags.any(axis=1))
