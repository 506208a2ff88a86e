"""Telling how recorded amounts were rounded, and which interval each of them stands for."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats

_FEWEST_WIDER = 8
"""A value on a fine grid lies on a ten times coarser one with a chance of 0.1, so this many are no accident."""


def _step_of(distinct: Floats) -> float:
    gaps = np.diff(distinct)
    for parts in (1, 2, 3, 4, 5) if len(distinct) > 8 else (1,):
        steps = gaps / (gaps.min() / parts)
        if np.all(np.abs(steps - np.rint(steps)) < 1e-3):
            return float(f"{gaps.min() / parts:.12g}")
    return 0.0


@dataclass(frozen=True)
class Rounding:
    """To a grid of `step` through `anchor`, and to so many significant `digits`. Either is 0 if it does not apply."""

    step: float = 0.0
    anchor: float = 0.0
    digits: int = 0

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Only ties give rounding away."""
        distinct = np.unique(values)
        if len(distinct) in (1, len(values)):
            return cls()
        step, sizes = _step_of(distinct), np.abs(values[values != 0])
        for digits in (1, 2):
            widths = cls(0, 0, digits).widths(sizes)
            on_grid = np.all(np.abs(sizes / widths - np.rint(sizes / widths)) < 1e-6)
            if on_grid and np.count_nonzero(widths > 1.5 * (step or widths.min())) >= _FEWEST_WIDER:
                return cls(step or float(widths.min()), 0, digits)
        return cls(step, float(distinct[0]) if step else 0)

    def widths(self, values: Any) -> Floats:
        if not self.digits:
            return np.full(np.shape(values), self.step)
        decades = np.floor(np.log10(np.maximum(np.abs(values), 1e-300)) + 1e-12)
        return np.maximum(10 ** (decades - self.digits + 1), self.step)

    def rounded(self, values: Any) -> Floats:
        widths = self.widths(values)
        return self.anchor + widths * np.rint((values - self.anchor) / widths) if self.step else values

    def intervals(self, values: Any) -> tuple[Floats, Floats]:
        """With one digit, 100 stands for 95 to 150."""
        return values - self.widths(values - self.step / 2) / 2, values + self.widths(values + self.step / 2) / 2

    def edge(self, level: float) -> float:
        """The true amount at which the recorded ones begin to exceed `level`."""
        nearest = self.rounded(np.float64(level))
        lower, upper = self.intervals(nearest)
        return float(f"{lower if nearest > level + 1e-6 * self.step else upper:.12g}")
