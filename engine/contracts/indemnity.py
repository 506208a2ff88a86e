"""Treaties that repay one loss, so that another can apply net of them."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from catcube.engine.arrays import Singles
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.calendars import moved
from catcube.engine.contracts.one_loss import OneLoss
from catcube.engine.contracts.treaty import Treaty
from catcube.engine.errors import InputError, suggestion
from catcube.engine.exact.severity import Severity
from catcube.engine.hazards.block import Altered, Block, Blocks
from catcube.engine.hazards.margins.base import Margin


class IndemnityTreaty(Treaty, OneLoss):
    net_of: Annotated[list[str], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)] = Field(
        default_factory=list
    )

    @abstractmethod
    def severity(self, margin: Margin) -> Severity:
        """The law of `covered`, given that of an event's loss."""

    @property
    @abstractmethod
    def bands(self) -> list[tuple[float, float]]:
        """The bottom and the top of each part of the loss that it can pay."""

    @property
    def needs_dates(self) -> bool:
        return super().needs_dates or bool(self.net_of)

    def inuring(self, market: Market, above: tuple[str, ...] = ()) -> dict[str, "IndemnityTreaty"]:
        """The treaties that pay first: those named, and those that they are net of in turn."""
        found: dict[str, IndemnityTreaty] = {}
        for name in self.net_of:
            other = market.contracts.get(name)
            if other is None:
                raise InputError(f'net_of names "{name}", which is no contract. {suggestion(name, market.contracts)}')
            if name in above:
                raise InputError(f"net_of runs in a circle: {' → '.join([*above, name])}. Remove one of them.")
            if not isinstance(other, IndemnityTreaty) or other.losses != self.losses:
                raise InputError(
                    f'net_of names "{name}", but only an excess_of_loss, top_and_drop, quota_share or stop_loss on '
                    f"{self.losses.label} can inure to this treaty."
                )
            if (other.inception is None) != (self.inception is None):
                raise InputError(
                    f'net_of names "{name}", but only one of the two has dates. Give both dates, or neither.'
                )
            found |= other.inuring(market, (*above, name)) | {name: other}
        return found

    def view(self, blocks: Blocks, market: Market) -> Block:
        block = super().view(blocks, market)
        return Altered(block, lambda _: self._net(block, blocks, market)) if self.net_of else block

    def _net(self, block: Block, blocks: Blocks, market: Market) -> Singles:
        gross = block.values(self.indicator)
        net = gross.astype(float)
        for other in self.inuring(market).values():
            seen = other.view(blocks, market)
            taken = other.event_losses(seen, market, other.settle(seen, market))
            net -= moved(taken, seen, block)
        rounding = 1e-6 * np.abs(gross)
        if np.any((net < -rounding - 1e-9 * block.total(self.indicator).max()) & (gross >= 0)):
            raise InputError(
                f"the treaties {', '.join(self.net_of)} in net_of overlap, and recover more than an event's loss. "
                "Separate their layers, lower their shares, or make one net_of another."
            )
        return np.where(net > rounding / 8, net, 0).astype(np.float32)

    def check(self, market: Market) -> None:
        self.inuring(market)
        super().check(market)

    def margins(self, market: Market) -> dict[str, Margin]:
        if self.net_of:
            raise InputError('losses net of another treaty have no exact law. Use method = "monte_carlo".')
        return super().margins(market)

    def severities(self, market: Market) -> dict[str, Severity]:
        return self.of_each(self.severity, market)

    def _within(self, other: Treaty) -> bool:
        if self.inception and self.expiry and other.inception and other.expiry:
            return other.inception <= self.inception and self.expiry <= other.expiry
        return self.term <= other.term

    def loss_tail_index(self, market: Market) -> float:
        for other in self.inuring(market).values():
            if other.share == 1 and self._within(other) and other.line == np.inf and other.from_event == 1:
                return np.inf
        return self.losses.tail_index(market.hazards)
