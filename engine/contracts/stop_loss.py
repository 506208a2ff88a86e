from typing import Literal

import numpy as np

from catcube.engine.arrays import Amounts, Floats
from catcube.engine.contracts.indemnity import IndemnityTreaty
from catcube.engine.contracts.treaty import Terms, unlimited
from catcube.engine.exact.approximations import APPROXIMATIONS
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import layer_by_year
from catcube.engine.spec import NonNegative, Positive


class StopLoss(IndemnityTreaty):
    """`limit` in excess of `retention` on each year's total loss."""

    methods = ("monte_carlo", "control_variate", "fft", *APPROXIMATIONS)

    type: Literal["stop_loss"] = "stop_loss"
    retention: NonNegative
    limit: Positive | None = None

    @property
    def terms(self) -> Terms:
        return Terms(deductible=self.retention, limit=unlimited(self.limit))

    @property
    def on_totals(self) -> bool:
        return True

    @property
    def bands(self) -> list[tuple[float, float]]:
        return [(self.retention, self.retention + unlimited(self.limit))]

    def covered(self, block: Block) -> Amounts:
        return np.maximum(block.values(self.indicator), 0)

    def covered_by_year(self, block: Block) -> tuple[Floats, Floats]:
        return block.keep(
            ("losses", self.indicator),
            lambda: layer_by_year(block.values(self.indicator), block.counts, 0.0, np.inf),
        )

    def severity(self, margin: Margin) -> Severity:
        return Layer(margin)
