"""What all bonds share: the Wang transform, the price, a quote, and the coupon that makes it par."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from catcube.engine.arrays import Amounts, Floats, Singles
from catcube.engine.contracts.base import NO_LOADING, Contract, Market
from catcube.engine.contracts.calendars import Date
from catcube.engine.contracts.premiums import Principle, Wang
from catcube.engine.contracts.rates import Received
from catcube.engine.errors import InputError
from catcube.engine.hazards.block import Altered, Block, Blocks
from catcube.engine.hazards.hazard import Hazard, StatedHazard
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.hazards.margins.distorted import Distorted, normal_scores
from catcube.engine.spec import Fraction, Positive

WANG_RANGE = 4.0
WrittenDown = Annotated[Fraction, Field(lt=1)]
_DEAREST, _CHEAPEST = 1.5, 0.02
"""Quotes, as multiples of the value with no further loss, beyond which their unit must be wrong."""


@dataclass(frozen=True)
class Flows:
    """What a bond still pays if nothing more is lost."""

    times: Floats
    values: Floats
    """Discounted."""
    accruals: Floats
    """From today or the payment before, by the bond's day count."""


class Bond(Contract):
    """`wang` (κ) is the price of risk. `quoted_price` asks for the κ that gives that price."""

    face: Positive
    term: Positive
    maturity: Date | None = None
    wang: Annotated[float, Field(ge=-WANG_RANGE, le=WANG_RANGE)] = 0
    quoted_price: Positive | None = None
    quoted_as: Literal["dirty", "clean", "dirty_per_100", "clean_per_100"] | None = None

    @abstractmethod
    def riskless(self, market: Market) -> tuple[float, float]:
        """With no event, observed or to come: the bond's value, and the value of a coupon rate of 1."""

    @abstractmethod
    def flows(self, market: Market) -> Flows: ...

    @property
    @abstractmethod
    def rate(self) -> float:
        """The fixed coupon or the spread."""

    @property
    def outstanding(self) -> float:
        """Before any observed event."""
        return self.face

    def matures_in(self, market: Market) -> float:
        return self.term if self.maturity is None else (self.maturity - market.as_of).days / 365

    def principal(self, market: Market) -> float:
        """What is left today."""
        past = self.past(market)
        left = self.outstanding - (0 if past is None else float(past.loss[0]))
        return left if self.matures_in(market) > 0 and left > 1e-9 * self.face else 0.0

    def untouched(self, market: Market) -> tuple[float, float]:
        """`riskless`, after the observed events."""
        (value, leg), past = self.riskless(market), self.past(market)
        return (value, leg) if past is None else (max(value + past.value[0], 0), max(leg + past.leg[0], 0))

    def paid(self, market: Market) -> float:
        return self.untouched(replace(market, rates=Received(original=market.rates)))[0] if self.inception else 0.0

    def is_at_risk(self, market: Market) -> bool:
        past = self.past(market)
        return super().is_at_risk(market) and not (past and past.exhausted.any())

    def accrued(self, market: Market) -> tuple[float, float]:
        """The interest in the price that was earned before today, and the same for a coupon rate of 1."""
        return 0.0, 0.0

    def par_leg(self, market: Market, leg: float) -> float:
        """What a coupon rate of 1 adds to the price without accrued interest."""
        return self.untouched(market)[1] + leg - self.accrued(market)[1]

    def outcomes(self) -> dict[str, float]:
        """What the investor receives in each outcome, where there are few."""
        return {}

    def quote(self, premium: float, leg: float, market: Market) -> tuple[float, float, float]:
        return self.untouched(market)[0] + premium, 1, 0

    def market_price(self, market: Market) -> float | None:
        """The quote in the unit of `face`, with accrued interest. A bond that is repaid or wiped out has none."""
        if self.quoted_price is None or not (principal := self.principal(market)):
            return None
        kind = self.quoted_as or "dirty"
        price = self.quoted_price * principal / 100 if kind.endswith("100") else self.quoted_price
        return price + self.accrued(market)[0] if kind.startswith("clean") else price

    def dearest(self, market: Market) -> float:
        """What it is worth if all goes well from here."""
        return self.untouched(market)[0]

    def check(self, market: Market) -> None:
        super().check(market)
        if self.wang and self.method != "monte_carlo" and not self.distorts_events(market):
            raise InputError('the Wang transform of a bond\'s own loss needs method = "monte_carlo".')
        if (price := self.market_price(market)) is None:
            return
        ratio, quoted = price / self.untouched(market)[0], self.quoted_price or 0
        per_100 = 20 <= quoted <= 150 < self.face and ratio < 0.5
        if price > _DEAREST * self.dearest(market) or (self.quoted_as is None and (ratio < _CHEAPEST or per_100)):
            raise InputError(
                f"a quoted_price of {quoted:g} cannot be for a face of {self.face:g}: it is {ratio:.3g} times what the "
                'bond is worth with no further loss. If it is per 100, add quoted_as = "clean_per_100" or '
                '"dirty_per_100"' + ('; if it is right, add quoted_as = "dirty".' if ratio < 1 else ".")
            )

    @property
    def undistorted(self) -> Self:
        return self.model_copy(update={"wang": 0}) if self.wang else self

    def distorts_events(self, market: Market) -> bool:
        """Whether κ acts on each event's severity. Where that has no law, it acts on the bond's own loss."""
        return all(isinstance(market.hazards[name], StatedHazard) for name in self.hazards)

    def principle(self, market: Market) -> Principle:
        # A bond's value falls with its loss, and the transform is symmetric.
        return (
            Wang.model_construct(loading=-self.wang) if self.wang and not self.distorts_events(market) else NO_LOADING
        )

    def view(self, blocks: Blocks, market: Market) -> Block:
        if self.wang and self.distorts_events(market):
            own = {name: partial(self._distort, blocks[name], market.hazards[name]) for name in self.hazards}
            blocks = Blocks({name: Altered(blocks[name], distort) for name, distort in own.items()})
        return super().view(blocks, market)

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
