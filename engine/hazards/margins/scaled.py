"""A margin in another unit."""

from typing import Any

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.hazards.margins.base import Margin


class Scaled(Margin):
    original: Margin
    factor: float

    def sf(self, x: Any) -> Floats:
        return self.original.sf(np.asarray(x, dtype=float) / self.factor)

    def isf(self, s: Any) -> Floats:
        return self.factor * self.original.isf(s)

    @property
    def tail_index(self) -> float:
        return self.original.tail_index

    @property
    def atoms(self) -> Floats:
        return self.factor * self.original.atoms

    def _kinks(self) -> Floats:
        return self.factor * self.original._kinks()
