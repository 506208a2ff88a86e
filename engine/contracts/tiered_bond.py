from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Amounts, Floats, Integers, as_stored
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.eroding_bond import ErodingBond
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.one_loss import OneLoss
from catcube.engine.contracts.settlement import Settlement
from catcube.engine.errors import InputError
from catcube.engine.exact.compound import Compound, Resolution
from catcube.engine.exact.severity import Listed, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import crossing_times, tier_amounts
from catcube.engine.spec import Fraction, Spec

_ACCRUAL_STEPS = 16
_ACCRUAL_POINTS = 4096


class Tier(Spec):
    above: float
    write_down: Fraction


class TieredBond(ErodingBond, OneLoss):
    """Each event writes down the share of `face` of the highest tier that it exceeds (Li et al. 2023).

    A coupon is paid on the principal at the start of its period, accrued to the day of a wipe-out.
    """

    coupon_on_opening_principal = True

    type: Literal["tiered_bond"] = "tiered_bond"
    tiers: Annotated[list[Tier], Field(min_length=1)]

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        if np.any(np.diff([tier.above for tier in self.tiers]) <= 0):
            raise ValueError("list the tiers from the lowest to the highest, each level once")
        return self

    def write_downs(self, block: Block) -> Amounts:
        levels = np.array([as_stored(tier.above) for tier in self.tiers])
        return tier_amounts(block.values(self.indicator), levels, np.array([tier.write_down for tier in self.tiers]))

    def amounts_to(self, date: float, market: Market) -> Compound:
        return self.compound(self.of_each(self._severity, market), market, 0, date)

    def _severity(self, margin: Margin) -> Severity:
        exceeding = self.distorted(margin).sf([tier.above for tier in self.tiers])
        return Listed(np.array([tier.write_down for tier in self.tiers]), -np.diff(exceeding, append=0))

    def _accrual(self, positions: Floats, periods: Integers, market: Market) -> Floats:
        """Rows for the value and the leg: the coupon accrued to `positions`, less the full one of their periods."""
        schedule, dates = self.schedule(market), self.calendar(market)
        days = dates.times_at(positions) if dates else positions
        accrued = np.clip(1 - (schedule.times[periods] - days) / schedule.lengths[periods], 0, 1)
        return accrued * np.array(self.coupon_values(market, periods, days)) - self.coupon_values(market, periods)

    def at_wipe_out(self, settled: Settlement, lost: Floats, block: Block, market: Market) -> Settlement:
        paths = np.flatnonzero(settled.exhausted)
        if len(paths):
            wiped = block.take(paths)
            days = crossing_times(self.write_downs(wiped), wiped.times(), wiped.counts, self.left * (1 - 1e-9))
            period = np.argmax(lost[paths] == self.left, axis=1)
            opening = self.left - np.where(period > 0, lost[paths, period - 1], 0)
            value, leg = opening * self._accrual(days, period, market)
            settled.value[paths] += value
            settled.leg[paths] += leg
        return settled

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        severities, whole = self.of_each(self._severity, market), self.amounts_to(self.term, market)
        # Write-downs with a common unit need no finer lattice than that.
        points = min([resolution.points, *(int(np.ceil(self.left / unit)) + 1 for unit in whole.units)])
        resolution = replace(resolution, points=points)
        expected = super().expectation(market, resolution)
        if expected.exhaustion_probability < 1e-10:
            return expected
        if not all(stream.counts.is_poisson for stream in whole.streams):
            raise InputError('the accrual at wipe-out is exact only for Poisson counts. Use method = "monte_carlo".')
        if self.past(market) is not None and self.left_today(market) < self.left:
            raise InputError('the accrual at wipe-out is not exact after an observed loss. Use method = "monte_carlo".')
        dates, ends = self.calendar(market), self.schedule(market).positions
        today = dates.position(dates.as_of) if dates else 0
        change, resolution = np.zeros(2), replace(resolution, points=min(points, _ACCRUAL_POINTS))
        for period in np.flatnonzero(ends > today):
            start, due = max(ends[period - 1] if period else 0, today), ends[period]
            opening = self.lost_by(start, market, resolution)
            left = np.maximum(self.left - opening.amounts, 0)
            needed = np.ceil(left / opening.step - 1e-3).astype(int)
            days = np.linspace(start, due, _ACCRUAL_STEPS + 1)
            # E[opening principal; wiped out by each day], from the independence of Poisson increments.
            wiped = [0.0]
            for day in days[1:]:
                further = self.compound(severities, market, start, day).up_to(self.left, resolution).masses
                wiped.append((opening.masses * left) @ (1 - np.concatenate([[0], np.cumsum(further)])[needed]))
            middles = (days[1:] + days[:-1]) / 2
            change += self._accrual(middles, np.full(_ACCRUAL_STEPS, period), market) @ np.diff(wiped)
        return replace(expected, premium=expected.premium + change[0], leg=expected.leg + change[1])
