"""Pricing contracts on paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.treaty import Treaty
from catcube.engine.hazards.block import Blocks
from catcube.engine.kernels.sums import SUMS
from catcube.engine.measures.exceedance import Histogram
from catcube.engine.measures.slips import likely_slips
from catcube.engine.measures.survey import Paths, Summary, Survey
from catcube.engine.measures.valuation import PATH_METHODS, Valuation, by_own_method, from_paths, tally, without_paths

Item = tuple[Contract, Market]
PRICE_COLUMNS = ["method", "price", "std_error", "expected_loss", "attachment_probability", "exhaustion_probability"]
PROFIT_COLUMNS = ["quoted_premium", "expected_profit", "loss_ratio", "loss_probability"]


@dataclass(frozen=True)
class Tallies(Summary):
    sums: Floats
    """Contract × `Sum`."""
    laws: dict[int, Histogram]
    """Of the values of those contracts whose premium is a distortion."""


@dataclass(frozen=True)
class Pricing(Survey[Tallies]):
    """Tallies contracts, each in its own market, so that one reading of a block serves a sweep too."""

    items: list[Item]

    @classmethod
    def of(cls, market: Market) -> Self:
        return cls([(contract, market) for contract in market.contracts.values()])

    @property
    def hazards(self) -> set[str]:
        return {name for contract, _ in self.items for name in contract.hazards}

    def summarise(self, blocks: Blocks) -> Tallies:
        found = Tallies(np.empty((len(self.items), SUMS)), {})
        for index, (contract, market) in enumerate(self.items):
            block = contract.view(blocks, market)
            found.sums[index], law = tally(contract, contract.to_come(block, market), block, blocks, market)
            if law:
                found.laws[index] = law
        return found

    def valuations(self, found: Tallies) -> list[Valuation]:
        """The simulated ones, whatever each contract's own method."""
        return [from_paths(*item, found.sums[index], found.laws.get(index)) for index, item in enumerate(self.items)]

    def by_own_methods(self, found: Tallies, seed: int) -> list[Valuation]:
        return [
            by_own_method(contract, market, simulated, seed)
            for (contract, market), simulated in zip(self.items, self.valuations(found), strict=True)
        ]


def value_all(items: Sequence[Item], paths: Paths, label: str = "") -> list[Valuation]:
    """Each by its own method, on at most one reading of the paths."""
    read = [
        contract.method in PATH_METHODS or (isinstance(contract, Treaty) and bool(contract.quoted))
        for contract, _ in items
    ]
    survey = Pricing(list(compress(items, read)))
    found = iter(survey.by_own_methods(paths.ask(survey, label), paths.seed))
    return [
        next(found) if was_read else without_paths(*item, paths.seed)
        for item, was_read in zip(items, read, strict=True)
    ]


def price_columns(valuations: Sequence[Valuation]) -> dict[str, list[Any]]:
    """Those of dates and of a quoted premium come only if a contract has them."""
    quoted = PROFIT_COLUMNS if any(not np.isnan(one.quoted_premium) for one in valuations) else []
    dated = ["incurred"] * any(not np.isnan(one.incurred) for one in valuations)
    return {column: [getattr(one, column) for one in valuations] for column in PRICE_COLUMNS + dated + quoted}


def price_table(valuations: Mapping[str, Valuation]) -> dict[str, list[Any]]:
    return {"contract": list(valuations), **price_columns(list(valuations.values()))}


def contract_warnings(valuations: Mapping[str, Valuation], market: Market) -> list[str]:
    return [
        f'contract "{name}" {warning}'
        for name, valuation in valuations.items()
        for warning in (*valuation.warnings, *likely_slips(market.contracts[name], market))
    ]
