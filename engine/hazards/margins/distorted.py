"""The Wang (2000) transform of a severity: S*(x) = Φ(Φ⁻¹(S(x)) + κ)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats, Singles
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels import quantiles


@cache
def _normal_survival() -> Singles:
    return quantiles.symmetric_survival_table(lambda z: special.ndtr(-z))


class Distorted(Margin):
    original: Margin
    wang: float

    def sf(self, x: Any) -> Floats:
        return special.ndtr(special.ndtri(self.original.sf(x)) + self.wang)

    def isf(self, s: Any) -> Floats:
        return self.original.isf(special.ndtr(special.ndtri(s) - self.wang))

    @property
    def tail_index(self) -> float:
        return self.original.tail_index

    @property
    def atoms(self) -> Floats:
        return self.original.atoms

    def _kinks(self) -> Floats:
        return self.original._kinks()

    def from_survival(self, survival: Singles) -> Singles:
        return self.from_scores(-special.ndtri(survival))

    def from_scores(self, scores: Singles) -> Singles:
        """The distorted amounts of events whose undistorted normal scores are `scores`."""
        survival = np.empty_like(scores)
        quantiles.symmetric_survival(scores + np.float32(self.wang), _normal_survival(), survival)
        return self.original.quantile(survival)


def normal_scores(values: Singles, margin: Margin, drawn: Callable[[], Singles]) -> Singles:
    """Φ⁻¹(F(x)) of stored events.

    A distortion moves part of a tie, and a value cannot say where in its tie it lay. So tied values
    take the survival probability that they were `drawn` from, which keeps the copula too.
    """
    survival = margin.sf(values)
    if len(margin.atoms):
        survival = np.where(np.isin(values, margin.atoms.astype(np.float32)), drawn(), survival)
    return -special.ndtri(np.clip(survival, 1e-13, 1 - 1e-13)).astype(np.float32)
