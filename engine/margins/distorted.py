"""The Wang (2000) transform of a severity: S*(x) = Φ(Φ⁻¹(S(x)) + κ)."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from catcube.engine.arrays import Floats, Singles
from catcube.engine.block import Block
from catcube.engine.kernels import quantiles
from catcube.engine.margins.base import Margin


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


def normal_scores(block: Block, indicator: str, index: int, margin: Margin) -> Singles:
    """Φ⁻¹(F(x)) of stored events. Equal values share out their probability at random.

    Without that, a distortion would move all of a tie or none of it, and give the wrong law.
    """
    values = block.values(indicator)
    survival = margin.sf(values)
    atoms = np.unique(margin.atoms)
    if len(atoms):
        nearest = np.searchsorted(atoms.astype(np.float32), values).clip(max=len(atoms) - 1)
        tied = atoms.astype(np.float32)[nearest] == values
        above, reaching = margin.sf(atoms), margin.sf(np.nextafter(atoms, -np.inf))
        shares = quantiles.uniforms(block.spare_bits(index))
        survival = np.where(tied, above[nearest] + shares * (reaching - above)[nearest], survival)
    return -special.ndtri(np.clip(survival, 1e-13, 1 - 1e-13)).astype(np.float32)
