from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from catcube.engine.arrays import Amounts, Floats, as_stored
from catcube.engine.contracts.base import Market, whole_loss
from catcube.engine.contracts.eroding_bond import ErodingBond
from catcube.engine.exact.compound import Compound, Lattice, Resolution
from catcube.engine.exact.payments import annual_payment
from catcube.engine.exact.severity import Layer, Severity, convolve, share_out
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.frequency import window
from catcube.engine.kernels.events import layer_by_year, layer_of_events, spread_over_events
from catcube.engine.spec import NonNegative, Positive


class LayerBond(ErodingBond):
    """Loses principal in proportion between `attachment` and `exhaustion`, on each event or each
    year's total. Losses add up over the term, and a coupon is paid on what is left at its date."""

    type: Literal["layer_bond"] = "layer_bond"
    basis: Literal["occurrence", "aggregate"] = "occurrence"
    attachment: NonNegative
    exhaustion: Positive

    @model_validator(mode="after")
    def _is_a_layer(self) -> Self:
        if self._width <= 0:
            raise ValueError(f"exhaustion ({self.exhaustion:g}) must be above attachment ({self.attachment:g})")
        if self.basis == "aggregate" and self.term != self.years:
            raise ValueError('basis = "aggregate" sums whole years, so it needs a whole number as its term')
        return self

    @property
    def _width(self) -> float:
        return as_stored(self.exhaustion) - as_stored(self.attachment)

    def write_downs(self, block: Block) -> Amounts:
        losses, attachment = block.values(self.indicator), as_stored(self.attachment)
        if self.basis == "occurrence":
            return layer_of_events(losses, attachment, attachment, self._width) / self._width
        yearly = self.write_downs_by_year(block, None)
        return spread_over_events(losses, block.counts, np.full(yearly.shape, attachment), 1 / self._width, yearly)

    def write_downs_by_year(self, block: Block, amounts: Amounts | None) -> Floats:
        attachment = as_stored(self.attachment)
        if self.basis == "aggregate":
            return np.clip((block.total(self.indicator) - attachment) / self._width, 0, 1)
        if amounts is None:
            losses = block.values(self.indicator)
            return layer_by_year(losses, block.counts, attachment, self._width)[0] / self._width
        return super().write_downs_by_year(block, amounts)

    def severity(self, market: Market) -> Severity:
        margin = self.distorted_margin(market, self.indicator)
        if self.basis == "aggregate":
            return Layer(whole_loss(margin).margin, limit=self.exhaustion)
        return Layer(margin, self.attachment, self._width, factor=1 / self._width)

    def controlled_amounts(self, block: Block) -> Amounts:
        if self.basis == "aggregate":
            return layer_of_events(block.values(self.indicator), 0.0, 0.0, self.exhaustion)
        return self.write_downs(block)

    def _years_to(self, date: float, market: Market) -> list[Compound]:
        return [self.compound(self.severity(market), market, year, year + share) for year, share in window(0, date)]

    def lost_by(self, date: float, market: Market, resolution: Resolution) -> Lattice:
        if self.basis == "occurrence":
            return super().lost_by(date, market, resolution)
        step, masses = 1 / resolution.points, np.ones(1)
        for year in self._years_to(date, market):
            lost, probabilities, _, _ = annual_payment(year, self.attachment, self._width, resolution)
            yearly = share_out(lost / self._width / step, probabilities, resolution.points + 1)
            masses = convolve(masses, yearly)[: resolution.points + 1]
        return Lattice(step, masses)

    def attachment_probability(self, market: Market, resolution: Resolution) -> float:
        if self.basis == "occurrence":
            return super().attachment_probability(market, resolution)
        years = self._years_to(self.term, market)
        return 1 - float(np.prod([1 - year.exceeding(self.attachment, resolution) for year in years]))
