"""Bonds whose principal is written down event by event, and that pay coupons on what is left."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Amounts, Floats
from catcube.engine.contracts.base import Market, Settlement, row_sums, sums_by_year
from catcube.engine.contracts.bond import Bond, WrittenDown
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.rates import Coupon, Rate
from catcube.engine.errors import InputError
from catcube.engine.exact.compound import Compound, Lattice, Resolution
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import capped_running_sums, spread_over_events, sums_by_period
from catcube.engine.kernels.sums import weighted_rows


class ErodingBond(Bond):
    """Pays a fixed `coupon`, or the floating rate plus `spread`, a year, in `coupons_per_year` parts.

    Coupon dates count back from maturity. `written_down` is the share of `face` that is already lost.
    """

    coupon_on_opening_principal: ClassVar[bool] = False

    coupon: Coupon | None = None
    spread: Rate | None = None
    coupons_per_year: Annotated[int, Field(ge=1, le=365)] = 1
    written_down: WrittenDown = 0

    @model_validator(mode="after")
    def _fixed_or_floating(self) -> Self:
        if self.coupon is not None and self.spread is not None:
            raise ValueError("state coupon for a fixed rate or spread for a floating one, not both")
        return self

    @abstractmethod
    def write_downs(self, block: Block) -> Amounts:
        """The share of `face` that each event takes, if that much is left."""

    def amounts_to(self, date: float, market: Market) -> Compound:
        """The law of the sum of `controlled_amounts` up to `date`."""
        raise InputError(f'type = "{self.type}" has no exact law. Use method = "monte_carlo".')

    @property
    def rate(self) -> float:
        return self.spread if self.spread is not None else self.coupon or 0.0

    @property
    def needs_dates(self) -> bool:
        return super().needs_dates or self.coupons_per_year > 1 or self.coupon_on_opening_principal

    @property
    def left(self) -> float:
        return 1 - self.written_down

    @property
    def outstanding(self) -> float:
        return self.face * self.left

    @property
    def dates(self) -> Floats:
        count = int(np.ceil(self.term * self.coupons_per_year - 1e-9))
        return self.term - np.arange(count)[::-1] / self.coupons_per_year

    def coupon_values(self, times: Floats, market: Market) -> tuple[Floats, Floats]:
        """Today's value of a full coupon on `face` paid at `times`: the bond's own, and one at a rate of 1."""
        period = 1 / self.coupons_per_year
        unit = self.face * period * market.rates.discount(times)
        floating = 0 if self.spread is None else self.face * period * market.rates.floating_value(times, period)
        return self.rate * unit + floating, unit

    def riskless(self, market: Market) -> tuple[float, float]:
        coupons, unit = self.coupon_values(self.dates, market)
        redemption = self.face * float(market.rates.discount(self.term))
        return self.left * (float(coupons.sum()) + redemption), self.left * float(unit.sum())

    def accrued(self, market: Market) -> tuple[float, float]:
        first = self.dates[:1]
        if (elapsed := 1 - first[0] * self.coupons_per_year) < 1e-9:
            return 0.0, 0.0
        coupon, unit = (
            self.left * elapsed * part / market.rates.discount(first) for part in self.coupon_values(first, market)
        )
        return float(coupon[0]), float(unit[0])

    def _weights(self, market: Market) -> tuple[Floats, Floats]:
        """What the value and the coupon leg change by, for each unit of `face` lost by each date."""
        value, leg = (-part for part in self.coupon_values(self.dates, market))
        if self.coupon_on_opening_principal:
            value, leg = np.append(value[1:], 0), np.append(leg[1:], 0)
        value[-1] -= self.face * float(market.rates.discount(self.term))
        return value, leg

    def write_downs_by_year(self, block: Block, amounts: Amounts | None) -> Floats:
        return sums_by_year(self.in_term(self.write_downs(block), block) if amounts is None else amounts, block)

    def settle(self, block: Block, market: Market) -> Settlement:
        dates, amounts = self.dates, None
        annual = self.coupons_per_year == 1 and self.term == self.years
        if not annual or self.coupon_on_opening_principal:
            amounts = self.in_term(self.write_downs(block), block)
        by_year = lost = capped_running_sums(self.write_downs_by_year(block, amounts), self.years, self.left)
        if not annual:
            periods = sums_by_period(amounts, block.times(), block.counts, dates[0], self.coupons_per_year, len(dates))
            lost = capped_running_sums(periods, len(dates), self.left)
        value, leg = (weighted_rows(lost, weights) for weights in self._weights(market))
        settled = Settlement(self.face * np.diff(by_year, axis=1, prepend=0), value, lost[:, -1] == self.left, leg)
        return self.at_wipe_out(settled, lost, block, market)

    def at_wipe_out(self, settled: Settlement, lost: Floats, block: Block, market: Market) -> Settlement:
        return settled

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        deductibles = np.zeros(settled.yearly_loss.shape)
        return spread_over_events(self.write_downs(block), block.counts, deductibles, self.face, settled.yearly_loss)

    def lost_by(self, date: float, market: Market, resolution: Resolution) -> Lattice:
        """The law of the write-downs up to `date`, before they are capped."""
        return self.amounts_to(date, market).up_to(self.left, resolution)

    def attachment_probability(self, market: Market, resolution: Resolution) -> float:
        return self.amounts_to(self.term, market).hit_probability

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        laws = [self.lost_by(date, market, resolution) for date in self.dates]
        lost = np.array([law.limited_mean(self.left) for law in laws])
        value, leg = (float(weights @ lost) for weights in self._weights(market))
        attached = self.attachment_probability(market, resolution)
        return Expectation(value, leg, self.face * lost[-1], attached, laws[-1].reaching(self.left))

    def control(self, block: Block, market: Market) -> Floats:
        amounts = self.in_term(self.controlled_amounts(block), block)
        return row_sums(np.ascontiguousarray(sums_by_year(amounts, block)[:, : self.years]))

    def controlled_amounts(self, block: Block) -> Amounts:
        """Amounts whose sum has a known law: by default the write-downs themselves."""
        return self.write_downs(block)

    def control_mean(self, market: Market) -> float:
        return self.amounts_to(self.term, market).cumulants(1, "a control variate")[0]
