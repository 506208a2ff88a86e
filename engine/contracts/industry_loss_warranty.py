from typing import Literal

import numpy as np

from catcube.engine.arrays import RESIDUE, Amounts, Floats, as_stored
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.expectation import YearOfCover
from catcube.engine.contracts.one_loss import OneLoss, whole_loss
from catcube.engine.contracts.settlement import Settlement
from catcube.engine.contracts.treaty import Terms, Treaty
from catcube.engine.errors import InputError
from catcube.engine.exact.compound import Resolution
from catcube.engine.exact.severity import Listed, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import spread_over_events
from catcube.engine.spec import Positive


class IndustryLossWarranty(Treaty, OneLoss):
    """Pays `limit`, at most once a year, when one event or the year's total exceeds `trigger`."""

    type: Literal["industry_loss_warranty"] = "industry_loss_warranty"
    trigger: Positive
    limit: Positive
    basis: Literal["occurrence", "aggregate"] = "occurrence"

    @property
    def terms(self) -> Terms:
        return Terms(limit=self.limit)

    @property
    def on_totals(self) -> bool:
        return self.basis == "aggregate"

    def covered(self, block: Block) -> Amounts:
        return self.limit * (block.values(self.indicator) > as_stored(self.trigger))

    def covered_by_year(self, block: Block) -> tuple[Floats, Floats]:
        index = block.maximum(self.indicator) if self.basis == "occurrence" else block.total(self.indicator)
        paid = np.where(index > as_stored(self.trigger) * (1 + RESIDUE * self.on_totals), self.limit, 0.0)
        return paid, paid

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        if self.basis == "occurrence":
            return super().event_losses(block, market, settled)
        triggers = np.full(settled.yearly_loss.shape, as_stored(self.trigger))
        return spread_over_events(block.values(self.indicator), block.counts, triggers, np.inf, settled.yearly_loss)

    def severities(self, market: Market) -> dict[str, Severity]:
        return self.of_each(lambda margin: Listed(np.array([self.limit]), margin.sf([self.trigger])), market)

    def loss_tail_index(self, market: Market) -> float:
        return np.inf

    def year_of_cover(self, number: int, market: Market, resolution: Resolution) -> YearOfCover:
        if resolution.method == "closed_form" and (self.on_totals or self.term_limit):
            reason = "a trigger on the year's total" if self.on_totals else "a term_limit"
            raise InputError(f'{reason} has no closed form. Use method = "fft".')
        limit = self.terms_left(number, market)[0].limit
        if self.on_totals:
            total, past = (
                self.compound(self.of_each(whole_loss, market), market, number, number + 1),
                self.so_far(market),
            )
            chance = total.exceeding(self.trigger - (past.total(self.indicator)[0, number] if past else 0), resolution)
        else:
            chance = self.events_of(number, market).hit_probability
        chance *= limit > 0
        exhausted = chance if self.term_limit is None or self._term_left(market) <= limit else 0.0
        return YearOfCover.of(np.array([0, self.share * limit]), np.array([1 - chance, chance]), chance, exhausted)
