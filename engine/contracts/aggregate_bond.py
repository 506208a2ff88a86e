from typing import Any, ClassVar, Literal

import numpy as np

from catcube.engine.arrays import RESIDUE, Floats
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.bond import Bond, Flows
from catcube.engine.contracts.expectation import Expectation
from catcube.engine.contracts.one_loss import OneLoss, whole_loss
from catcube.engine.contracts.rates import Coupon
from catcube.engine.contracts.settlement import Settlement, row_sums, sums_by_year
from catcube.engine.exact.approximations import APPROXIMATIONS
from catcube.engine.exact.compound import Compound, Resolution
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import layer_by_year, spread_over_events
from catcube.engine.spec import Fraction, NonNegative, Positive


class AggregateBond(Bond, OneLoss):
    """Repays `face` and one coupon at maturity, or only `recovery` of it if the term's total loss,
    `loss_to_date` included, exceeds `attachment` (Ibrahim et al. 2023)."""

    methods = ("monte_carlo", "control_variate", "fft", *APPROXIMATIONS)
    hints: ClassVar = {
        "written_down": "This bond is written down all at once; state the losses so far as loss_to_date."
    }

    type: Literal["aggregate_bond"] = "aggregate_bond"
    attachment: Positive
    recovery: Fraction
    coupon: Coupon = 0
    loss_to_date: NonNegative = 0

    @property
    def on_totals(self) -> bool:
        return True

    @property
    def rate(self) -> float:
        return self.coupon

    @property
    def _headroom(self) -> float:
        return self.attachment - self.loss_to_date

    def outcomes(self) -> dict[str, float]:
        return {"untouched": self.face * (1 + self.coupon), "triggered": self.face * self.recovery}

    def riskless(self, market: Market) -> tuple[float, float]:
        redemption = self.face * float(market.rates.ahead(self.matures_in(market)))
        return redemption * (1 + self.coupon), redemption

    def flows(self, market: Market) -> Flows:
        times = np.array([self.matures_in(market)])
        return Flows(times, np.array([self.untouched(market)[0]]), times)

    def accrued(self, market: Market) -> tuple[float, float]:
        """Its one coupon accrues over its whole life, unless it has been triggered."""
        past = self.past(market)
        if not (self.inception and self.maturity and self.inception < market.as_of < self.maturity):
            return 0.0, 0.0
        unit = self.face * ((market.as_of - self.inception) / (self.maturity - self.inception))
        return (0.0, 0.0) if self._headroom < 0 or (past and past.exhausted.any()) else (self.coupon * unit, unit)

    def _running_total(self, block: Block) -> Floats:
        if self.term != self.years:
            totals = sums_by_year(self.in_term(block.values(self.indicator), block), block)
            return np.cumsum(totals[:, : self.years], axis=1)
        running = block.keep(("running", self.indicator), lambda: np.cumsum(block.total(self.indicator), axis=1))
        return running[:, : self.years]

    def _cost(self, chance: Any, market: Market) -> tuple[Any, Any]:
        value, leg = self.riskless(market)
        return (leg * self.recovery - value) * chance, -leg * chance

    def settle(self, block: Block, market: Market) -> Settlement:
        passed = self._running_total(block) > self._headroom + RESIDUE * abs(self._headroom)
        triggered = np.ascontiguousarray(passed[:, -1])
        lost = np.diff(passed.astype(float), axis=1, prepend=0) * (self.face * (1 - self.recovery))
        value, leg = self._cost(triggered, market)
        return Settlement(lost, value, triggered, leg)

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        running = self._running_total(block)
        left = self._headroom - np.concatenate([np.zeros((block.paths, 1)), running[:, :-1]], axis=1)
        return spread_over_events(block.values(self.indicator), block.counts, left, np.inf, settled.yearly_loss)

    def total_loss(self, market: Market) -> Compound:
        return self.compound(
            self.of_each(lambda margin: whole_loss(self.distorted(margin)), market), market, 0, self.term
        )

    def expectation(self, market: Market, resolution: Resolution) -> Expectation:
        total, past = self.total_loss(market), self.so_far(market)
        headroom = self._headroom - (0 if past is None else self._running_total(past)[0, -1])
        chance = total.exceeding(headroom, resolution) if self.is_at_risk(market) else 0.0
        attached = chance if self.recovery < 1 else 0.0
        return Expectation(*self._cost(chance, market), chance * self.face * (1 - self.recovery), attached, chance)

    def control(self, block: Block, market: Market) -> Floats:
        losses = self.in_term(block.values(self.indicator), block)
        sums, _ = layer_by_year(losses, block.counts, 0.0, self.attachment)
        return row_sums(np.ascontiguousarray(sums[:, : self.years]))

    def control_mean(self, market: Market) -> float:
        return self.total_loss(market).expected(lambda severity: severity.limited_mean(self.attachment))
