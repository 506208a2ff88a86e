from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from catcube.engine.arrays import Amounts, Floats, as_stored
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.indemnity import IndemnityTreaty
from catcube.engine.contracts.settlement import Settlement
from catcube.engine.contracts.treaty import Terms, unlimited
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import add_layer, layer_by_year, layer_of_events
from catcube.engine.spec import NonNegative, Positive

_DEAREST_REINSTATEMENT = 5


class ExcessOfLoss(IndemnityTreaty):
    """`limit` in excess of `retention` on each event, then the annual deductible, then the annual limit.

    An event at or below the `franchise` pays nothing. `reinstatements` lists each one's cost as a
    share of the premium, pro rata to amount, and caps the year at (1 + their number) × `limit`.
    """

    hints: ClassVar = {
        "deductible": "That on each event is retention, and that on the year's sum is aggregate_deductible."
    }

    type: Literal["excess_of_loss"] = "excess_of_loss"
    retention: NonNegative
    limit: Positive | None = None
    franchise: NonNegative = 0
    aggregate_deductible: NonNegative = 0
    aggregate_limit: Positive | None = None
    reinstatements: list[NonNegative] | None = None

    @model_validator(mode="after")
    def _can_reinstate(self) -> Self:
        if self.reinstatements is not None and self.limit is None:
            raise ValueError("reinstatements need a limit to reinstate")
        if (dearest := max(self.reinstatements or [0])) > _DEAREST_REINSTATEMENT:
            raise ValueError(
                f"a reinstatement at {dearest:g} would cost {dearest:.0%} of the premium; write 1 for 100%"
            )
        return self

    @property
    def terms(self) -> Terms:
        limit = unlimited(self.limit)
        reinstated = np.inf if self.reinstatements is None else (1 + len(self.reinstatements)) * limit
        return Terms(limit, self.aggregate_deductible, min(reinstated, unlimited(self.aggregate_limit)))

    @property
    def bands(self) -> list[tuple[float, float]]:
        return [(self.retention, self.retention + unlimited(self.limit))]

    @property
    def _event_by_event(self) -> bool:
        return not (self.terms.annual or self.net_of or self.term_limit or self.from_event > 1 or self.inception)

    @property
    def is_plain(self) -> bool:
        """Whether each event's payment depends on the retention, the limit and that event alone."""
        return self._event_by_event and self.franchise <= self.retention

    def _in_layer(self, losses: Amounts) -> Floats:
        trigger = as_stored(max(self.retention, self.franchise))
        return layer_of_events(losses, trigger, as_stored(self.retention), unlimited(self.limit))

    def covered(self, block: Block) -> Amounts:
        return self._in_layer(block.values(self.indicator))

    def covered_by_year(self, block: Block) -> tuple[Floats, Floats]:
        if self.franchise > self.retention:
            return super().covered_by_year(block)
        retention = as_stored(self.retention)
        sums, largest = layer_by_year(block.values(self.indicator), block.counts, retention, unlimited(self.limit))
        largest -= retention
        return sums, largest

    def largest_losses(self, block: Block, market: Market, settled: Settlement) -> Floats:
        if not self._event_by_event:
            return super().largest_losses(block, market, settled)
        largest = block.maximum(self.indicator)[:, : self.term]
        return self.share * self._in_layer(largest.ravel()).reshape(largest.shape)

    def add_event_losses(self, total: Floats, weight: float, block: Block, market: Market, settled: Settlement) -> None:
        if not self.is_plain or self.term < block.counts.shape[1]:
            return super().add_event_losses(total, weight, block, market, settled)
        return add_layer(
            total, weight * self.share, block.values(self.indicator), as_stored(self.retention), unlimited(self.limit)
        )

    def reinstatement_cost(self, used: Floats, room: Floats | float) -> Floats | None:
        if not (self.limit and self.reinstatements and any(self.reinstatements)):
            return None
        # Cover that the limits would never let pay is not reinstated.
        reinstated = np.minimum(used, np.maximum(room - self.limit, 0)) / self.limit
        costs = np.cumsum([0.0, *self.reinstatements])
        return np.interp(reinstated, np.arange(len(costs)), costs)

    def severity(self, margin: Margin) -> Severity:
        return Layer(margin, self.retention, unlimited(self.limit), self.franchise)
