"""What each leg of a payment is worth today, by period.

Two sums are kept apart. The *value* is the present value. The *leg* is that of a rate of 1: of a treaty's premium,
through its reinstatements, or of a bond's coupon. A price or a par rate is linear in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.contracts.deals import Coupons, Deal
from catcube.engine.contracts.rates import Rates, Received
from catcube.engine.kernels.records import Records
from catcube.engine.settling.payments import ADJUSTMENTS, Leg, Payments
from catcube.engine.settling.timetables import Timetable


class _Forward(Rates):
    """As they will be some years from now."""

    original: Rates
    years: int

    def discount(self, time: Any) -> Floats:
        return self.original.discount(np.add(time, self.years)) / self.original.discount(self.years)


@dataclass(frozen=True, eq=False)
class Weights:
    """For amounts of 1, so deals of any size share them. Each array has a row for the value and one for the leg."""

    timetable: Timetable
    rates: Rates
    coupons: Coupons | None

    def coupon(self, periods: Integers | slice = slice(None), paid: Floats | None = None) -> Floats:
        """Of full coupons on a principal of 1, perhaps `paid` before the end of their periods."""
        assert self.coupons is not None
        times, lengths = self.timetable.times[periods], self.timetable.lengths[periods]
        unit = self.timetable.accruals[periods] * self.rates.ahead(times if paid is None else paid)
        floating = lengths * self.rates.floating_ahead(times, lengths, paid) if self.coupons.is_floating else 0
        if self.coupons.fixings:
            fixed = np.full(len(self.timetable.times), np.nan)
            fixed[[period for period, _ in self.coupons.fixings]] = [rate for _, rate in self.coupons.fixings]
            floating = np.where(np.isnan(fixed[periods]), floating, fixed[periods] * unit)
        return np.array([self.coupons.rate * unit + floating, unit * self.coupons.earns_coupon])

    @cached_property
    def redemption(self) -> float:
        return float(self.rates.ahead(self.timetable.times[-1]))

    @cached_property
    def riskless(self) -> tuple[float, float]:
        """Of a principal of 1 that is never touched."""
        value, leg = self.coupon().sum(axis=1).tolist()
        return value + self.redemption, leg

    @cached_property
    def accrued(self) -> tuple[int, float, float]:
        """The period now running, and the interest on a principal of 1 that it has earned before today."""
        timetable = self.timetable
        running = np.flatnonzero((timetable.times > 0) & (timetable.elapsed > 1e-9 * timetable.accruals))[:1]
        share = timetable.elapsed[running] / timetable.accruals[running] / self.rates.discount(timetable.times[running])
        value, leg = (share * self.coupon(running)).sum(axis=1).tolist()
        return int(running.sum()), value, leg

    @cached_property
    def by_leg(self) -> Mapping[Leg, Floats]:
        if self.coupons is None:
            discounts = self.rates.ahead(self.timetable.times)
            nothing, yearly = np.zeros(len(discounts)), discounts / self.timetable.earning_years
            return {Leg.LOSS: np.array([discounts, nothing]), Leg.REINSTATED: np.array([nothing, yearly])}
        coupons = self.coupon()
        later = np.cumsum(coupons[:, ::-1], axis=1)[:, ::-1]
        if self.coupons.on_opening_principal:
            later = np.append(later[:, 1:], [[0], [0]], axis=1)
        return {Leg.LOSS: -later - [[self.redemption], [0]], Leg.COUPON_LOST: -coupons}

    def of_leg(self, leg: Leg, rows: Records) -> Floats:
        """For each row."""
        if leg == Leg.ACCRUED:
            return self.coupon(rows["period"], self.timetable.time_of(rows["when"]))
        return self.by_leg[leg][:, rows["period"]]

    def of_payments(self, payments: Payments) -> tuple[float, float]:
        """Of all the rows of one deal, without its adjustments."""
        total = np.zeros(2)
        for leg in Leg:
            if leg not in ADJUSTMENTS and (amounts := payments.leg(leg)).any():
                total += self.of_leg(leg, payments.rows) @ amounts
        return float(total[0]), float(total[1])


class Discounting:
    """One curve, and the weights that have been worked out on it."""

    def __init__(self, rates: Rates) -> None:
        self.rates = rates
        self._known: dict[tuple[Any, ...], Weights] = {}

    @cached_property
    def received(self) -> "Discounting":
        """That which counts, at face value, just what has been paid."""
        return Discounting(Received(original=self.rates))

    @cached_property
    def first_rate(self) -> float:
        """That of the first year."""
        return 1 / float(self.rates.discount(1)) - 1

    def weights(self, deal: Deal) -> Weights:
        timetable, cash = deal.terms.timetable, deal.cash
        coupons = cash if isinstance(cash, Coupons) else None
        key = timetable, coupons and coupons.kind
        if key not in self._known:
            rates = (
                _Forward(original=self.rates, years=coupons.deferred) if coupons and coupons.deferred else self.rates
            )
            self._known[key] = Weights(timetable, rates, coupons)
        return self._known[key]
