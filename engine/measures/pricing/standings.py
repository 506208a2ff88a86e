"""A resolved contract as it stands today: after the observed events, and on the market's curve."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.deals import Coupons, Deal, Premium
from catcube.engine.contracts.resolving import Resolved, Resolver
from catcube.engine.errors import InputError
from catcube.engine.hazards.seasons import seasonal_window
from catcube.engine.kernels.yearly_terms import FULL_EVENT, FULL_TERM, FULL_YEAR
from catcube.engine.measures.pricing.discounting import Discounting, Weights
from catcube.engine.measures.pricing.expectation import NO_ACCOUNT, TreatyAccount
from catcube.engine.settling.adjustments import Adjusting
from catcube.engine.settling.ledger import Draft
from catcube.engine.settling.payments import ADJUSTMENTS, Leg
from catcube.engine.settling.terms import FIXED_AMOUNT, Terms

Item = tuple[Contract, Market]


class Priced(NamedTuple):
    """An amount, and its slopes in the premium on the payments' value and in the mean leg."""

    amount: float
    by_premium: float
    by_leg: float


@dataclass(eq=False)
class Standing:
    """It has two kinds. It is no `ABC`, whose `isinstance` is slow for a book of thousands."""

    contract: Contract
    deal: Deal
    market: Market
    draft: Draft
    number: int
    """Of its terms in the draft."""
    discounting: Discounting

    def __post_init__(self) -> None:
        self.terms: Terms = self.draft.terms[self.number]
        self.hazards = self.terms.subject.hazards
        self.weights: Weights = self.discounting.weights(self.deal)
        self.incurred = self.terms.past.paid if self.terms.past else 0.0
        """What the observed events have cost it, whether paid yet or not."""
        self.due = self.weights.of_payments(self.terms.past.payments) if self.terms.past else (0.0, 0.0)
        """What those events add to the value and to the leg of all that is still to be paid."""

    @cached_property
    def made(self) -> tuple[float, float]:
        """The same for the payments that have been made."""
        past = self.terms.past
        return self.discounting.received.weights(self.deal).of_payments(past.payments) if past else (0.0, 0.0)

    @abstractmethod
    def price(self, premium: float, leg: float) -> Priced: ...

    def value(self, premium: float, leg: float) -> Priced:
        """Of a position in it."""
        return self.price(premium, leg)

    @property
    @abstractmethod
    def paid(self) -> float:
        """All that it has paid up to today."""

    @property
    @abstractmethod
    def size(self) -> float:
        """Roughly what a bad path costs; infinite if nothing limits that."""

    @property
    def loss_tail_index(self) -> float:
        """Of its subject."""
        return self.terms.subject.tail_index(self.market.hazards)

    @property
    def tail_index(self) -> float:
        """Moments of its loss of this order and above are infinite."""
        return np.inf if self.size < np.inf else self.loss_tail_index

    @property
    def exhausting(self) -> int:
        """The flag of the limit that ends its cover."""
        terms = self.terms
        if terms.term_limit < np.inf or not terms.years:
            return FULL_TERM
        return FULL_YEAR if terms.years[0].limit < np.inf else FULL_EVENT

    @property
    def pays_all_or_nothing(self) -> bool:
        return any(year.all_or_nothing or year.deducted == FIXED_AMOUNT for year in self.terms.years)

    @cached_property
    def is_at_risk(self) -> bool:
        """False once no event can cost anything any more."""
        terms, timetable = self.terms, self.terms.timetable
        if not terms.term_left:
            return False
        if not timetable.is_dated:
            return True
        seasons = (self.market.hazards[name].months for name in self.hazards)
        in_season = any(
            share > 0 for one in seasons for _, share in seasonal_window(timetable.start, timetable.stop, one)
        )
        years_left = range(timetable.open_year, timetable.years)
        return in_season and (not terms.years or any(terms.left(year).limit > 0 for year in years_left))


class TreatyStanding(Standing):
    bears_brokerage = True
    """False for a cedant's position, to which the brokerage is neither a cost nor a gain."""

    def __post_init__(self) -> None:
        super().__post_init__()
        assert isinstance(self.deal.cash, Premium)
        self._premium, self.quoted, self.has_account = self.deal.cash, self.deal.cash.quoted, self.deal.cash.has_account
        self._rule = self.terms.rule if isinstance(self.terms.rule, Adjusting) else None

    @property
    def size(self) -> float:
        return min(self.terms.line, self._rule.most) if self._rule else self.terms.line

    @property
    def upfront(self) -> float:
        """The premium at inception, less what is taken out of it then."""
        return self.on_reinstatements - (self.quoted or 0) * self._premium.commission

    @property
    def on_reinstatements(self) -> float:
        """The premium on which reinstatements are charged, as this position pays or gets it."""
        return (self.quoted or 0) * (1 - self.bears_brokerage * self._premium.brokerage)

    @property
    def reinstated_for_writer(self) -> float:
        return (self.quoted or 0) * (1 - self._premium.brokerage)

    @cached_property
    def _legs(self) -> Floats:
        """Each of the `ADJUSTMENTS` by period, if no further event comes."""
        if self._rule is None:
            return np.zeros((len(ADJUSTMENTS), len(self.terms.timetable.times)))
        return self._rule.legs(self._rule.past_losses(self.terms))[:, 0]

    @property
    def adjustments(self) -> Floats:
        """By period, not discounted: what the terms that follow the loss cost the writer, if nothing more comes."""
        return np.asarray(TreatyAccount(*self._legs).cost(self.bears_brokerage))

    def _adjusted(self, discounting: Discounting) -> TreatyAccount:
        if self._rule is None:
            return NO_ACCOUNT
        return TreatyAccount(*(self._legs @ discounting.weights(self.deal).by_leg[Leg.LOSS][0]).tolist())

    @property
    def unpaid(self) -> float:
        """What it owes if no further event comes, less the premiums that are due with that."""
        adjusted = self._adjusted(self.discounting).cost(self.bears_brokerage)
        return self.due[0] - self.on_reinstatements * self.due[1] + adjusted

    @property
    def paid(self) -> float:
        adjusted = self._adjusted(self.discounting.received).cost(self.bears_brokerage)
        return self.made[0] - self.on_reinstatements * self.made[1] + adjusted

    def _at_quote(self, premium: float, leg: float, quoted: float) -> Priced:
        return Priced(premium - quoted * leg, 1, -quoted)

    def price(self, premium: float, leg: float) -> Priced:
        """The premium paid up front. Once a quoted treaty has begun, its reinstatements cost what was agreed."""
        timetable = self.terms.timetable
        if timetable.edges[0] < timetable.today and (quoted := self.quoted):
            return self._at_quote(premium, leg, quoted)
        return Priced(premium / (1 + leg), 1 / (1 + leg), -premium / (1 + leg) ** 2)

    def value(self, premium: float, leg: float) -> Priced:
        own = self._at_quote(premium, leg, self.on_reinstatements) if self.quoted else self.price(premium, leg)
        return own._replace(amount=own.amount + self.unpaid)

    def account(self, leg: float, adjustments: TreatyAccount = NO_ACCOUNT) -> TreatyAccount:
        """Over its whole life, given the means of what is to come. So are the next two."""
        deposit = self.quoted or 0.0
        premium = deposit * (1 + leg + self.due[1] + self.made[1])
        fixed = TreatyAccount(premium, deposit * self._premium.commission, 0.0, premium * self._premium.brokerage)
        if self._rule is None:
            return fixed
        return (
            fixed.plus(self._adjusted(self.discounting))
            .plus(self._adjusted(self.discounting.received))
            .plus(adjustments)
        )

    def losses(self, value: float) -> float:
        return value + self.due[0] + self.made[0]

    def profit(self, value: float, leg: float, adjustments: TreatyAccount = NO_ACCOUNT) -> float:
        """The writer's."""
        return -self.account(leg, adjustments).cost() - self.losses(value)


class Flows(NamedTuple):
    """What a bond still pays if nothing more is lost."""

    times: Floats
    values: Floats
    """Discounted."""
    accruals: Floats
    """From today or the payment before, by the bond's day count."""


class BondStanding(Standing):
    @property
    def coupons(self) -> Coupons:
        assert isinstance(self.deal.cash, Coupons)
        return self.deal.cash

    @property
    def size(self) -> float:
        return self.coupons.face

    @property
    def left(self) -> float:
        """The principal that the observed events leave, whether it has been repaid or not."""
        left = self.coupons.outstanding - self.incurred
        return left if left > 1e-9 * self.coupons.face else 0.0

    @property
    def principal(self) -> float:
        """What is left today."""
        return self.left if self.terms.timetable.times[-1] > 0 else 0.0

    @property
    def unpaid_principal(self) -> float:
        """That of which a quote per 100 is a share, where no claims say whether the observed loss has been paid.

        A quote that has fallen by over half of that loss has it in already, so it is of the principal before it.
        """
        quote, whole = self.coupons.quote, self.coupons.outstanding
        is_after_loss = quote and quote.per_100 and quote.price >= 100 * (1 + self.left / whole) / 2
        return self.left if is_after_loss else whole

    @property
    def riskless(self) -> tuple[float, float]:
        """With no event, observed or to come: its value, and that of a coupon rate of 1."""
        value, leg = self.weights.riskless
        return self.coupons.outstanding * value, self.coupons.outstanding * leg

    @property
    def untouched(self) -> tuple[float, float]:
        """`riskless`, after the observed events."""
        value, leg = self.riskless
        return max(value + self.due[0], 0), max(leg + self.due[1], 0)

    @property
    def paid(self) -> float:
        if not self.terms.timetable.is_dated:
            return 0.0
        whole = self.coupons.outstanding * self.discounting.received.weights(self.deal).riskless[0]
        return max(whole + self.made[0], 0)

    def _by_period(self, leg: Leg) -> Floats:
        amounts = np.zeros(len(self.terms.timetable.times))
        if past := self.terms.past:
            np.add.at(amounts, past.payments.rows["period"], past.payments.leg(leg))
        return amounts

    def bearing(self, with_cuts: bool = True) -> Floats:
        """The principal on which each coupon is paid, if nothing more is lost."""
        lost = self._by_period(Leg.LOSS)
        left = self.coupons.outstanding - np.cumsum(lost) + self.coupons.on_opening_principal * lost
        return np.maximum(left - with_cuts * self._by_period(Leg.COUPON_LOST), 0)

    @cached_property
    def accrued(self) -> tuple[float, float]:
        """The interest in the price that was earned before today, and the same for a coupon rate of 1."""
        period, value, leg = self.weights.accrued
        # A coupon that can be won back accrues in full.
        bearing = self.bearing(not self.coupons.can_recover)[period] if self.terms.past else self.coupons.outstanding
        return float(bearing * value), float(bearing * leg)

    @cached_property
    def flows(self) -> Flows:
        timetable, values = self.terms.timetable, self.bearing() * self.weights.coupon()[0]
        values[-1] += self.weights.redemption * self.principal
        ahead = timetable.times > 0
        return Flows(timetable.times[ahead], values[ahead], timetable.remaining[ahead])

    def par_leg(self, leg: float) -> float:
        """What a coupon rate of 1 adds to the price without accrued interest."""
        return self.untouched[1] + leg - self.accrued[1]

    def price(self, premium: float, leg: float) -> Priced:
        return Priced(self.untouched[0] + premium, 1, 0)

    def quote_on(self, principal: float) -> float | None:
        """The quote in the unit of `face`, with accrued interest, if so much is outstanding."""
        if (quote := self.coupons.quote) is None or not principal:
            return None
        price = quote.price * principal / 100 if quote.per_100 else quote.price
        return price + self.accrued[0] if quote.is_clean else price

    @property
    def market_price(self) -> float | None:
        """None for a bond that is repaid or wiped out."""
        return self.quote_on(self.unpaid_principal) if self.coupons.quote and self.principal else None


def resolved_by(resolver: Resolver, contracts: Sequence[Contract], places: Sequence[str] = ()) -> list[Resolved]:
    """`places` says where each was stated, for an error."""
    found: list[Resolved] = []
    try:
        for contract in contracts:
            found.append(resolver.resolve(contract))
    except InputError as error:
        raise InputError(f"{places[len(found)]}: {error}" if places else str(error)) from None
    return found


def standings_in(
    draft: Draft, contracts: Sequence[Contract], resolved: Sequence[Resolved], market: Market
) -> list[Standing]:
    """Once the draft has observed the real events."""
    discounting = Discounting(market.rates)
    return [
        (BondStanding if isinstance(deal.cash, Coupons) else TreatyStanding)(
            contract, deal, market, draft, number, discounting
        )
        for contract, (deal, number) in zip(contracts, resolved, strict=True)
    ]


def standings_of(contracts: Sequence[Contract], market: Market, places: Sequence[str] = ()) -> list[Standing]:
    draft = Draft()
    resolved = resolved_by(Resolver(market, draft), contracts, places)
    draft.observe(market.observed, market.hazards, market.as_of)
    return standings_in(draft, contracts, resolved, market)


def standing_of(contract: Contract, market: Market) -> Standing:
    return standings_of([contract], market)[0]


def study_standings(market: Market) -> dict[str, Standing]:
    """Of the market's own contracts."""
    places = [f"contracts.{name}" for name in market.contracts]
    return dict(zip(market.contracts, standings_of(list(market.contracts.values()), market, places), strict=True))


def item_standings(items: Sequence[Item]) -> list[Standing]:
    """Contracts that share a market are resolved, and so settled, together."""
    rows: dict[int, list[int]] = {}
    for row, (_, market) in enumerate(items):
        rows.setdefault(id(market), []).append(row)
    found: dict[int, Standing] = {}
    for own in rows.values():
        found |= zip(own, standings_of([items[row][0] for row in own], items[own[0]][1]), strict=True)
    return [found[row] for row in range(len(items))]
