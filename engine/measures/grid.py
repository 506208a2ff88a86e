"""Pricing a sweep's many contracts, with grids of plain layers taken together."""

from dataclasses import dataclass
from typing import Self, TypeGuard

import numpy as np

from catcube.engine.arrays import Floats, Integers, as_stored
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.excess_of_loss import ExcessOfLoss
from catcube.engine.contracts.premiums import ExpectedValue
from catcube.engine.contracts.subjects import Subject
from catcube.engine.hazards.block import Blocks
from catcube.engine.kernels.layer_grid import layer_grid_sums
from catcube.engine.kernels.sums import SUMS, Sum
from catcube.engine.measures.pricing import Pricing, Tallies
from catcube.engine.measures.survey import Survey

_FEWEST_LAYERS = 32
_MOST_RETENTIONS = 128
_WIDEST_RATIO = 1e3
"""A layer is a difference of larger sums. Past this ratio of top to limit, too many digits would cancel."""


@dataclass(frozen=True)
class LayerGrid:
    subject: Subject
    indicator: str
    discounts: Floats
    rows: Integers
    shares: Floats
    knots: Floats
    retentions: Integers
    layers: Integers

    @classmethod
    def of(cls, layers: dict[int, ExcessOfLoss], market: Market) -> Self:
        first = next(iter(layers.values()))
        bottoms = np.array([as_stored(layer.retention) for layer in layers.values()])
        tops = bottoms + [layer.limit for layer in layers.values()]
        knots, (levels, level_of) = np.unique([bottoms, tops]), np.unique(bottoms, return_inverse=True)
        shares = np.array([layer.share for layer in layers.values()], float)
        places = np.column_stack([level_of, np.searchsorted(knots, tops)])
        return cls(
            first.losses,
            first.indicator,
            first.discounts(market),
            np.array(list(layers)),
            shares,
            knots,
            np.searchsorted(knots, levels),
            places,
        )

    def fill(self, sums: Floats, blocks: Blocks) -> None:
        block = self.subject.view(blocks)
        found = layer_grid_sums(
            block.values(self.indicator), block.counts, self.discounts, self.knots, self.retentions, self.layers
        )
        sums[self.rows, Sum.PATHS], sums[self.rows, Sum.ATTACHED] = blocks.paths, found[:, 2]
        sums[self.rows, Sum.X], sums[self.rows, Sum.X2] = self.shares * found[:, 0], self.shares**2 * found[:, 1]


def fits_a_grid(contract: Contract, market: Market) -> TypeGuard[ExcessOfLoss]:
    return (
        isinstance(contract, ExcessOfLoss)
        and contract.is_plain
        and contract.limit is not None
        and contract.method == "monte_carlo"
        and type(contract.premium) is ExpectedValue
        and market.alike_paths(contract.hazards, contract.years) == 1
    )


def _grids(items: list[tuple[Contract, Market]]) -> list[LayerGrid]:
    families: dict[tuple[Subject, int, int], dict[int, ExcessOfLoss]] = {}
    for row, (contract, market) in enumerate(items):
        if fits_a_grid(contract, market):
            families.setdefault((contract.losses, contract.term, id(market.rates)), {})[row] = contract
    grids = []
    for family in families.values():
        levels = {
            level: i // _MOST_RETENTIONS
            for i, level in enumerate(sorted({layer.retention for layer in family.values()}))
        }
        bands: dict[int, dict[int, ExcessOfLoss]] = {}
        for row, layer in family.items():
            bands.setdefault(levels[layer.retention], {})[row] = layer
        for band in bands.values():
            narrowest = max(layer.retention + (layer.limit or 0) for layer in band.values()) / _WIDEST_RATIO
            layers = {row: layer for row, layer in band.items() if (layer.limit or 0) >= narrowest}
            if len(layers) >= _FEWEST_LAYERS:
                grids.append(LayerGrid.of(layers, items[next(iter(layers))][1]))
    return grids


@dataclass(frozen=True)
class GridPricing(Survey[Tallies]):
    """Gives the sums behind `price` and `std_error` as `Pricing` does, to rounding; not those of the other columns."""

    size: int
    grids: list[LayerGrid]
    others: Pricing
    other_rows: list[int]

    @classmethod
    def of(cls, items: list[tuple[Contract, Market]]) -> Self:
        grids = _grids(items)
        rows = sorted(set(range(len(items))).difference(*(grid.rows.tolist() for grid in grids)))
        return cls(len(items), grids, Pricing([items[row] for row in rows]), rows)

    @property
    def hazards(self) -> set[str]:
        return self.others.hazards | {name for grid in self.grids for name, _ in grid.subject.terms}

    def summarise(self, blocks: Blocks) -> Tallies:
        others, sums = self.others.summarise(blocks), np.zeros((self.size, SUMS))
        sums[self.other_rows] = others.sums
        for grid in self.grids:
            grid.fill(sums, blocks)
        return Tallies(sums, {self.other_rows[index]: law for index, law in others.laws.items()})
