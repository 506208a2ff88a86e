"""What each year of a multi-trigger bond keeps: the indices α, β and γ of Tang et al. (2023)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.multi_trigger_bond import MultiTriggerBond
from catcube.engine.hazards.block import Blocks
from catcube.engine.kernels.sums import tree_sum
from catcube.engine.measures.figures import Figures
from catcube.engine.measures.survey import Summary, Survey

_MOST_BONDS = 12


@dataclass(frozen=True)
class IndexSums(Summary):
    paths: int
    by_bond: dict[str, Floats]
    """Index × year × the sums of the index and of its being below 1."""


@dataclass(frozen=True)
class YearlyRetentions(Survey[IndexSums]):
    """Of the first few bonds that have no dates."""

    bonds: dict[str, MultiTriggerBond]
    market: Market

    @classmethod
    def of(cls, market: Market) -> Self:
        own = [(name, one) for name, one in market.contracts.items() if isinstance(one, MultiTriggerBond)]
        return cls(dict([(name, one) for name, one in own if not one.inception][:_MOST_BONDS]), market)

    @property
    def hazards(self) -> set[str]:
        return {one.hazard for one in self.bonds.values()}

    def summarise(self, blocks: Blocks) -> IndexSums:
        sums = {}
        for name, bond in self.bonds.items():
            indices = bond.indices(bond.view(blocks, self.market), self.market).transpose(0, 2, 1).astype(float, "C")
            sums[name] = np.array([[(tree_sum(one), np.sum(one < 1)) for one in index] for index in indices])
        return IndexSums(blocks.paths if sums else 0, sums)

    def figures(self, found: IndexSums) -> Figures:
        rows = [
            {"contract": name, "year": self.bonds[name].start + year + 1}
            | dict(zip(("alpha", "beta", "gamma"), means[:, 0], strict=True))
            | dict(
                zip(
                    ("coupon_cut_probability", "principal_cut_probability", "halving_probability"),
                    means[:, 1],
                    strict=True,
                )
            )
            for name, sums in found.by_bond.items()
            for year, means in enumerate(sums.transpose(1, 0, 2) / found.paths)
        ]
        return Figures({"retentions": rows} if rows else {})
