"""What a contract pays on each path."""

from dataclasses import dataclass, field

import numpy as np

from catcube.engine.arrays import Amounts, Flags, Floats
from catcube.engine.hazards.block import Block
from catcube.engine.kernels.events import total_by_year
from catcube.engine.kernels.sums import weighted_rows

NOTHING = np.empty(0)
NEVER = np.empty(0, bool)


@dataclass(frozen=True)
class Settlement:
    """A contract's cash flows on each path, as changes from a path with no event."""

    yearly_loss: Floats
    """Path × year: what a reinsurer pays, or the principal that an investor loses. Not discounted."""
    value: Floats
    """Present value."""
    exhausted: Flags = field(default_factory=lambda: NEVER)
    leg: Floats = field(default_factory=lambda: NOTHING)
    """Present value of a premium of 1 with its reinstatements, or of a coupon rate of 1."""

    whole: "Settlement | None" = None
    """If the observed events' part has been taken out, the settlement that still has it."""
    reinstated: Floats | None = None
    """Path × year: the reinstatement premiums, as shares of a year's premium."""

    @property
    def loss(self) -> Floats:
        return row_sums(self.yearly_loss)

    def after(self, past: "Settlement") -> "Settlement":
        """What is still to come. A cover that the past has used up is not exhausted again."""
        losses = self.yearly_loss - past.yearly_loss
        exhausted = self.exhausted & (row_sums(losses) > 0) if len(self.exhausted) else NEVER
        reinstated = None if self.reinstated is None or past.reinstated is None else self.reinstated - past.reinstated
        return Settlement(losses, self.value - past.value, exhausted, self.leg - past.leg, self, reinstated)


def row_sums(amounts: Floats) -> Floats:
    return amounts[:, 0] if amounts.shape[1] == 1 else weighted_rows(amounts, np.ones(amounts.shape[1]))


def sums_by_year(amounts: Amounts, block: Block) -> Floats:
    return total_by_year(amounts, block.counts)[0]
