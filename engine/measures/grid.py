"""Pricing one contract at many values of its terms, as arrays, in one reading of the paths.

The prices and errors are those of `Pricing`, to rounding.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from catcube.engine.arrays import Flags, Floats, Integers
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.excess_of_loss import ExcessOfLoss
from catcube.engine.contracts.layer_bond import LayerBond
from catcube.engine.contracts.premiums import ExpectedValue
from catcube.engine.hazards.block import Blocks
from catcube.engine.hazards.hazard import StatedHazard
from catcube.engine.hazards.varying import VaryingHazard
from catcube.engine.kernels.bond_grid import bond_grid_sums
from catcube.engine.kernels.layer_grid import layer_grid_sums
from catcube.engine.measures.reliability import FEWEST_HITS, MISSED
from catcube.engine.measures.survey import Summary, Survey

FEWEST_POINTS = 32
_MOST_RETENTIONS = 128
_WIDEST_RATIO = 1e3
"""A layer is a difference of larger sums. Past this ratio of top to limit, too many digits would cancel."""
_LARGEST, _FAR = 1e30, 100


def _stored(levels: Floats) -> Floats:
    return levels.astype(np.float32).astype(float)


@dataclass(frozen=True)
class TermGrid(ABC):
    """A contract, and for each point the terms that take the place of its own."""

    keys: ClassVar[tuple[str, ...]]
    contract: Any
    market: Market
    stated: Mapping[str, Floats]

    def term(self, key: str) -> Floats:
        """NaN where it is unlimited, or not stated."""
        own, size = getattr(self.contract, key), len(next(iter(self.stated.values())))
        return self.stated[key] if key in self.stated else np.full(size, np.nan if own is None else float(own))

    def at(self, points: Flags) -> "TermGrid":
        return type(self)(self.contract, self.market, {key: one[points] for key, one in self.stated.items()})

    @abstractmethod
    def sound_points(self) -> Flags:
        """Those that it can price. Any other is left to be judged as a contract of its own."""

    @abstractmethod
    def sums(self, blocks: Blocks) -> Floats: ...

    @abstractmethod
    def outcomes(self, sums: Floats, paths: int) -> tuple[Floats, Floats, Flags]:
        """The prices, their standard errors, and whether too few paths stand behind those."""


def _errors(means: Floats, squares: Floats, hits: Floats, sizes: Floats | float, paths: int) -> Floats:
    least = np.where(hits < FEWEST_HITS, MISSED * sizes / paths, 0)
    return np.hypot(np.sqrt(np.maximum(squares - means**2, 0) / (paths - 1)), least)


@dataclass(frozen=True)
class LayerGrid(TermGrid):
    keys = ("retention", "limit", "share")

    @staticmethod
    def suits(contract: Contract, market: Market) -> bool:
        return isinstance(contract, ExcessOfLoss) and contract.is_plain and type(contract.premium) is ExpectedValue

    def sound_points(self) -> Flags:
        retention, limit, share = map(self.term, self.keys)
        sound = (
            (retention >= self.contract.franchise)
            & (limit > 0)
            & (retention + limit < _LARGEST)
            & (share > 0)
            & (share <= 1)
        )
        # On so heavy a tail, a single run judges whether a high limit leaves a valid error.
        sound &= (self.contract.loss_tail_index(self.market) > 2) | (limit < _FAR * retention)
        return sound & (limit * _WIDEST_RATIO >= (retention + limit)[sound].max(initial=0))

    @cached_property
    def _bands(self) -> list[tuple[Integers, Floats, Integers, Integers]]:
        """Each has its points, and the last three arguments of the kernel."""
        bottoms, limits, bands = _stored(self.term("retention")), self.term("limit"), list[Any]()
        levels, level_of = np.unique(bottoms, return_inverse=True)
        for first in range(0, len(levels), _MOST_RETENTIONS):
            own = np.flatnonzero(level_of // _MOST_RETENTIONS == first // _MOST_RETENTIONS)
            knots = np.unique([bottoms[own], tops := bottoms[own] + limits[own]])
            places = np.column_stack([level_of[own] - first, np.searchsorted(knots, tops)])
            bands.append((own, knots, np.searchsorted(knots, levels[first : first + _MOST_RETENTIONS]), places))
        return bands

    def sums(self, blocks: Blocks) -> Floats:
        block, discounts = self.contract.losses.view(blocks), self.contract.discounts(self.market)
        found = np.empty((len(self.term("limit")), 3))
        for own, *arguments in self._bands:
            found[own] = layer_grid_sums(block.values(self.contract.indicator), block.counts, discounts, *arguments)
        return found

    def outcomes(self, sums: Floats, paths: int) -> tuple[Floats, Floats, Flags]:
        (means, squares), hits = sums.T[:2] / paths, sums[:, 2]
        factors = (1 + self.contract.premium.loading) * self.term("share")
        sizes = np.where(hits > 0, squares / np.maximum(means, 1e-300), self.term("limit"))
        return factors * means, factors * _errors(means, squares, hits, sizes, paths), hits < FEWEST_HITS


@dataclass(frozen=True)
class BondGrid(TermGrid):
    """A price is linear in the coupon, so only the different layers are settled."""

    keys = ("attachment", "exhaustion", "coupon", "spread")

    @staticmethod
    def suits(contract: Contract, market: Market) -> bool:
        if not isinstance(contract, LayerBond) or contract.quoted_price or contract.from_event > 1:
            return False
        hazards = [
            (name, one.base if isinstance(one := market.hazards[name], VaryingHazard) else one)
            for name in contract.hazards
        ]
        stated = [
            one.indicators[key]
            for name, one in hazards
            if isinstance(one, StatedHazard)
            for key in contract.indicators_used(name)
        ]
        return (
            not any(isinstance(one, list) for one in (contract.attachment, contract.exhaustion))
            and (not contract.wang or contract.distorts_events(market))
            and contract.so_far(market) is None
            and contract.is_at_risk(market)
            and all(margin.sf(-1e-300) > 1 - 1e-12 for margin in stated)
        )

    @property
    def _rate(self) -> str:
        return "coupon" if self.contract.spread is None else "spread"

    def sound_points(self) -> Flags:
        bottom, top, rate = (
            _stored(self.term("attachment").clip(max=_LARGEST)),
            _stored(self.term("exhaustion").clip(max=_LARGEST)),
            np.nan_to_num(self.term(self._rate)),
        )
        reached = (self.contract.basis != "occurrence") | (bottom < 0.999 * (self.contract.event_limit or np.inf))
        one_kind = not self.stated.keys() & {"coupon", "spread"} - {self._rate}
        return (bottom >= 0) & (top > bottom) & (top < _LARGEST / 2) & reached & (rate >= 0) & (rate < 0.5) & one_kind

    @cached_property
    def _bare(self) -> LayerBond:
        return self.contract.model_copy(update={self._rate: 0.0})

    @cached_property
    def _layers(self) -> tuple[Floats, Integers]:
        bottoms, tops = _stored(self.term("attachment")), _stored(self.term("exhaustion"))
        layers, places = np.unique(bottoms + 1j * (tops - bottoms), return_inverse=True)
        return np.column_stack([layers.real, layers.imag]), places

    def sums(self, blocks: Blocks) -> Floats:
        bond, layers = self._bare, self._layers[0]
        block, dates = bond.view(blocks, self.market), bond.schedule(self.market).positions
        events, before, after = bond.levels_by_event(block, layers[0, 0])
        paths, years = np.divmod(np.searchsorted(np.cumsum(block.counts), events, side="right"), block.counts.shape[1])
        periods = np.searchsorted(
            dates, years + block.times()[events].astype(float) if bond.needs_dates else years, "right"
        )
        ahead = [np.append(np.cumsum(one[::-1])[::-1], 0)[periods] for one in bond.loss_weights(self.market)]
        own = periods < len(dates)
        return bond_grid_sums(paths[own], np.column_stack([before, after, *ahead])[own], layers, bond.left)

    def outcomes(self, sums: Floats, paths: int) -> tuple[Floats, Floats, Flags]:
        (x, a, x2, xa, a2), (hits, exhausted) = sums[self._layers[1]].T[:5] / paths, sums[self._layers[1]].T[5:]
        rates, (safe, unit) = np.nan_to_num(self.term(self._rate)), self._bare.untouched(self.market)
        means, squares = x + rates * a, x2 + rates * (2 * xa + rates * a2)
        sizes = np.where(hits > 0, squares / np.maximum(np.abs(means), 1e-300), self.contract.face)
        certain = (paths - exhausted < FEWEST_HITS) & (paths * (squares - means**2) < FEWEST_HITS * means**2)
        return safe + rates * unit + means, _errors(means, squares, hits, sizes, paths), (hits < FEWEST_HITS) | certain


GRIDS: tuple[type[LayerGrid | BondGrid], ...] = (LayerGrid, BondGrid)


def grid_for(contract: Contract, market: Market) -> type[LayerGrid | BondGrid] | None:
    apart = contract.method == "monte_carlo" and market.alike_paths(contract.hazards, contract.years) == 1
    return next((kind for kind in GRIDS if apart and kind.suits(contract, market)), None)


@dataclass(frozen=True)
class GridSums(Summary):
    by_grid: dict[int, Floats]


@dataclass(frozen=True)
class GridPricing(Survey[GridSums]):
    grids: list[TermGrid]

    @property
    def hazards(self) -> set[str]:
        return {name for grid in self.grids for name in grid.contract.hazards}

    def summarise(self, blocks: Blocks) -> GridSums:
        return GridSums({place: grid.sums(blocks) for place, grid in enumerate(self.grids)})
