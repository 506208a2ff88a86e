"""Bonds whose principal is written down event by event, and that pay coupons on what is left."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Amounts, Floats
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.bond import Bond, Flows, WrittenDown
from catcube.engine.contracts.calendars import DayCount, Schedule, dated_schedule
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.rates import Coupon, Rate
from catcube.engine.contracts.settlement import Settlement, row_sums, sums_by_year
from catcube.engine.errors import InputError
from catcube.engine.exact.compound import Compound, Lattice, Resolution
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import capped_running_sums, spread_over_events, sums_by_period
from catcube.engine.kernels.sums import weighted_rows

MOST_COUPONS = 2000


class ErodingBond(Bond):
    """Pays a fixed `coupon`, or the floating rate plus `spread`, a year, in `coupons_per_year` parts.

    Coupon dates count back from maturity. `written_down` is the share of `face` that is already lost.
    """

    coupon_on_opening_principal: ClassVar[bool] = False

    coupon: Coupon | None = None
    spread: Rate | None = None
    coupons_per_year: Annotated[int, Field(ge=1, le=365)] = 1
    day_count: DayCount = "act/360"
    written_down: WrittenDown = 0

    @model_validator(mode="after")
    def _fixed_or_floating(self) -> Self:
        if self.coupon is not None and self.spread is not None:
            raise ValueError("state coupon for a fixed rate or spread for a floating one, not both")
        if self.term * self.coupons_per_year > MOST_COUPONS:
            raise ValueError(
                f"the bond has more than {MOST_COUPONS:,} coupons, which is the limit; lower coupons_per_year"
            )
        if self.inception and 12 % self.coupons_per_year:
            raise ValueError(
                "a dated bond's coupons are whole months apart, so coupons_per_year is 1, 2, 3, 4, 6 or 12"
            )
        if self.inception is None and self.day_count != "act/360":
            raise ValueError("day_count needs dates; state inception and maturity in place of term")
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

    def schedule(self, market: Market) -> Schedule:
        if (dates := self.calendar(market)) and self.maturity:
            return dated_schedule(dates, self.maturity, self.coupons_per_year, self.day_count)
        return Schedule.even(self.term, self.coupons_per_year)

    def coupon_values(
        self, market: Market, periods: Any = slice(None), paid: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Today's value of full coupons on `face`, perhaps `paid` early: the bond's own, and those at a rate of 1."""
        schedule, rates = self.schedule(market), market.rates
        times, lengths = schedule.times[periods], schedule.lengths[periods]
        unit = self.face * schedule.accruals[periods] * rates.ahead(times if paid is None else paid)
        floating = 0 if self.spread is None else self.face * lengths * rates.floating_ahead(times, lengths, paid)
        return self.rate * unit + floating, unit

    def _redemption(self, market: Market) -> float:
        return self.face * float(market.rates.ahead(self.matures_in(market)))

    def riskless(self, market: Market) -> tuple[float, float]:
        coupons, unit = self.coupon_values(market)
        return self.left * (float(coupons.sum()) + self._redemption(market)), self.left * float(unit.sum())

    def _bearing(self, market: Market) -> Floats:
        """The share of `face` on which each coupon is paid, if nothing more is lost."""
        positions, past = self.schedule(market).positions, self.so_far(market)
        if past is None:
            return np.full(len(positions), self.left)
        left = self.left - self._lost_by_date(self.write_downs(past), past, positions)[0]
        return np.append(self.left, left[:-1]) * (left > 0) if self.coupon_on_opening_principal else left

    def flows(self, market: Market) -> Flows:
        schedule, values = self.schedule(market), self._bearing(market) * self.coupon_values(market)[0]
        values[-1] += self._redemption(market) * self.principal(market) / self.face
        ahead = schedule.times > 0
        return Flows(schedule.times[ahead], values[ahead], (schedule.accruals - schedule.elapsed)[ahead])

    def accrued(self, market: Market) -> tuple[float, float]:
        schedule = self.schedule(market)
        now = np.flatnonzero((schedule.times > 0) & (schedule.elapsed > 1e-9 * schedule.accruals))[:1]
        share = self._bearing(market)[now] * schedule.elapsed[now] / schedule.accruals[now]
        coupon, unit = (
            share * part / market.rates.discount(schedule.times[now]) for part in self.coupon_values(market, now)
        )
        return float(coupon.sum()), float(unit.sum())

    def loss_weights(self, market: Market) -> tuple[Floats, Floats]:
        """What the value and the coupon leg change by, for each unit of `face` lost by each date."""
        value, leg = (-part for part in self.coupon_values(market))
        if self.coupon_on_opening_principal:
            value, leg = np.append(value[1:], 0), np.append(leg[1:], 0)
        value[-1] -= self._redemption(market)
        return value, leg

    def _lost_by_date(self, amounts: Amounts, block: Block, positions: Floats) -> Floats:
        return capped_running_sums(
            sums_by_period(amounts, block.times(), block.counts, positions), len(positions), self.left
        )

    def write_downs_by_year(self, block: Block, amounts: Amounts | None) -> Floats:
        return sums_by_year(self.in_term(self.write_downs(block), block) if amounts is None else amounts, block)

    def settle(self, block: Block, market: Market) -> Settlement:
        amounts = None
        annual = self.coupons_per_year == 1 and self.term == self.years and self.inception is None
        if not annual or self.coupon_on_opening_principal:
            amounts = self.in_term(self.write_downs(block), block)
        by_year = lost = capped_running_sums(self.write_downs_by_year(block, amounts), self.years, self.left)
        if not annual:
            assert amounts is not None
            lost = self._lost_by_date(amounts, block, self.schedule(market).positions)
        value, leg = (weighted_rows(lost, weights) for weights in self.loss_weights(market))
        settled = Settlement(self.face * np.diff(by_year, axis=1, prepend=0), value, lost[:, -1] == self.left, leg)
        return self.at_wipe_out(settled, lost, block, market)

    def at_wipe_out(self, settled: Settlement, lost: Floats, block: Block, market: Market) -> Settlement:
        return settled

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        deductibles = np.zeros(settled.yearly_loss.shape)
        return spread_over_events(self.write_downs(block), block.counts, deductibles, self.face, settled.yearly_loss)

    def left_today(self, market: Market) -> float:
        past = self.past(market)
        return self.left - (0 if past is None else float(past.loss[0]) / self.face)

    def lost_by(self, date: float, market: Market, resolution: Resolution) -> Lattice:
        """The law of the write-downs up to `date`, before they are capped."""
        return self.amounts_to(date, market).up_to(self.left_today(market), resolution)

    def attachment_probability(self, market: Market, resolution: Resolution) -> float:
        return self.amounts_to(self.term, market).hit_probability

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        left, schedule = self.left_today(market), self.schedule(market)
        self.amounts_to(self.term, market)  # It refuses what has no law, even when nothing is at risk.
        if not self.is_at_risk(market):
            return Expectation(0, 0, 0, 0, 0)
        laws = [self.lost_by(date, market, resolution) for date in schedule.positions[schedule.times > 0]]
        lost = np.array([0] * int(np.sum(schedule.times <= 0)) + [law.limited_mean(left) for law in laws])
        value, leg = (float(weights @ lost) for weights in self.loss_weights(market))
        attached = self.attachment_probability(market, resolution)
        return Expectation(value, leg, self.face * lost[-1], attached, laws[-1].reaching(left))

    def control(self, block: Block, market: Market) -> Floats:
        amounts = self.in_term(self.controlled_amounts(block), block)
        return row_sums(np.ascontiguousarray(sums_by_year(amounts, block)[:, : self.years]))

    def controlled_amounts(self, block: Block) -> Amounts:
        """Amounts whose sum has a known law: by default the write-downs themselves."""
        return self.write_downs(block)

    def control_mean(self, market: Market) -> float:
        return self.amounts_to(self.term, market).cumulants(1, "a control variate")[0]
