from typing import Annotated, Literal

from pydantic import Field

from catcube.engine.arrays import Amounts
from catcube.engine.contracts.indemnity import IndemnityTreaty
from catcube.engine.contracts.treaty import Terms, unlimited
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import layer_of_events
from catcube.engine.spec import Fraction, Positive


class QuotaShare(IndemnityTreaty):
    """`share` of every loss. `limit` caps an event and `aggregate_limit` a year, both before the share."""

    type: Literal["quota_share"] = "quota_share"
    share: Annotated[Fraction, Field(gt=0)]
    limit: Positive | None = None
    aggregate_limit: Positive | None = None

    @property
    def terms(self) -> Terms:
        return Terms(event_limit=unlimited(self.limit), limit=unlimited(self.aggregate_limit))

    @property
    def bands(self) -> list[tuple[float, float]]:
        return [(0, unlimited(self.limit))]

    def covered(self, block: Block) -> Amounts:
        return layer_of_events(block.values(self.indicator), 0.0, 0.0, unlimited(self.limit))

    def severity(self, margin: Margin) -> Severity:
        return Layer(margin, limit=unlimited(self.limit))
