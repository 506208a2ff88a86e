"""What all bonds share: the Wang transform, the price, and the coupon that makes it par."""

from abc import abstractmethod
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from catcube.engine.arrays import Amounts, Singles
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.hazards.block import Altered, Block, Blocks
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.distorted import Distorted, normal_scores
from catcube.engine.spec import Fraction, Positive

WANG_RANGE = 4.0
WrittenDown = Annotated[Fraction, Field(lt=1)]


class Bond(Contract):
    """`wang` (κ) distorts every event's severity. `quoted_price` asks for the κ that gives that price."""

    face: Positive
    term: Positive
    wang: Annotated[float, Field(ge=-WANG_RANGE, le=WANG_RANGE)] = 0
    quoted_price: Positive | None = None

    @abstractmethod
    def riskless(self, market: Market) -> tuple[float, float]:
        """With no event: the bond's value, and the value of a coupon rate of 1."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """The fixed coupon or the spread."""

    @property
    def outstanding(self) -> float:
        return self.face

    def accrued(self, market: Market) -> tuple[float, float]:
        """The interest in the price that was earned before today, and the same for a coupon rate of 1."""
        return 0.0, 0.0

    def par_leg(self, market: Market, leg: float) -> float:
        """What a coupon rate of 1 adds to the price without accrued interest."""
        return self.riskless(market)[1] + leg - self.accrued(market)[1]

    def outcomes(self) -> dict[str, float]:
        """What the investor receives in each outcome, where there are few."""
        return {}

    def view(self, blocks: Blocks, market: Market) -> Block:
        if self.wang:
            blocks = Blocks(
                {
                    name: Altered(blocks[name], partial(self._distort, blocks[name], market.hazards[name]))
                    for name in self.hazards
                }
            )
        return super().view(blocks, market)

    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        return self.riskless(market)[0] + premium, 1, 0

    def check(self, market: Market) -> None:
        super().check(market)
        for name in self.hazards if self.wang or self.quoted_price else ():
            market.hazards[name].stated("the Wang transform")

    @property
    def undistorted(self) -> Self:
        return self.model_copy(update={"wang": 0}) if self.wang else self

    def distorted(self, margin: Margin) -> Margin:
        return Distorted(original=margin, wang=self.wang) if self.wang else margin

    def _distort(self, block: Block, source: Hazard, indicator: str) -> Singles:
        hazard = source.stated("the Wang transform")
        margin, index = hazard.indicators[indicator], hazard.names.index(indicator)
        scores = block.keep(
            ("scores", indicator),
            lambda: normal_scores(block.values(indicator), margin, lambda: hazard.survivals(block)[index]),
        )
        return Distorted(original=margin, wang=self.wang).from_scores(scores)

    def in_term(self, amounts: Amounts, block: Block) -> Amounts:
        """Blanks the events after maturity, when that falls inside a year."""
        if self.term == self.years:
            return amounts
        return np.where(block.event_years() + block.times() < self.term, amounts, 0)
