"""What all bonds share: the Wang transform, the price, and the coupon that makes it par."""

from abc import abstractmethod
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from catcube.engine.arrays import Amounts, Floats, Singles
from catcube.engine.contracts.base import Contract, Market, Settlement
from catcube.engine.hazards.block import Altered, Block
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

    @abstractmethod
    def _settle(self, block: Block, market: Market) -> Settlement: ...

    @abstractmethod
    def _event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats: ...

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

    def settle(self, block: Block, market: Market) -> Settlement:
        return self._settle(self.distorted(block, market), market)

    def event_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        return self._event_losses(self.distorted(block, market), market, settled)

    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        return self.riskless(market)[0] + premium, 1, 0

    def check(self, market: Market) -> None:
        super().check(market)
        if self.wang or self.quoted_price:
            market.hazards[self.hazard].stated("the Wang transform")

    def distorted_margin(self, market: Market, indicator: str) -> Margin:
        margin = market.hazards[self.hazard].stated("this method").indicators[indicator]
        return Distorted(original=margin, wang=self.wang) if self.wang else margin

    def distorted(self, block: Block, market: Market) -> Block:
        return Altered(block, partial(self._distort, block, market)) if self.wang else block

    def _distort(self, block: Block, market: Market, indicator: str) -> Singles:
        hazard = market.hazards[self.hazard].stated("the Wang transform")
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
