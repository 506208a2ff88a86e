"""Pricing contracts on paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.kernels.sums import SUMS
from catcube.engine.measures.exceedance import Histogram
from catcube.engine.measures.slips import likely_slips
from catcube.engine.measures.survey import Blocks, Paths, Summary, Survey
from catcube.engine.measures.valuation import PATH_METHODS, Valuation, from_paths, tally, without_paths

Item = tuple[Contract, Market]
PRICE_COLUMNS = ["method", "price", "std_error", "expected_loss", "attachment_probability", "exhaustion_probability"]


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
        return {contract.hazard for contract, _ in self.items}

    def summarise(self, blocks: Blocks) -> Tallies:
        found = Tallies(np.empty((len(self.items), SUMS)), {})
        for index, (contract, market) in enumerate(self.items):
            block = blocks[contract.hazard]
            found.sums[index], law = tally(contract, contract.settle(block, market), block, market)
            if law:
                found.laws[index] = law
        return found

    def valuations(self, found: Tallies) -> list[Valuation]:
        """The simulated ones, whatever each contract's own method."""
        return [from_paths(*item, found.sums[index], found.laws.get(index)) for index, item in enumerate(self.items)]

    def by_own_methods(self, found: Tallies, seed: int) -> list[Valuation]:
        return [
            simulated if contract.method in PATH_METHODS else without_paths(contract, market, seed)
            for (contract, market), simulated in zip(self.items, self.valuations(found), strict=True)
        ]


def value_all(items: Sequence[Item], paths: Paths, label: str = "") -> list[Valuation]:
    """Each by its own method, on at most one reading of the paths."""
    survey = Pricing([item for item in items if item[0].method in PATH_METHODS])
    simulated = iter(survey.valuations(paths.ask(survey, label)))
    return [next(simulated) if item[0].method in PATH_METHODS else without_paths(*item, paths.seed) for item in items]


def price_columns(valuations: Sequence[Valuation]) -> dict[str, list[Any]]:
    return {column: [getattr(one, column) for one in valuations] for column in PRICE_COLUMNS}


def price_table(valuations: Mapping[str, Valuation]) -> dict[str, list[Any]]:
    return {"contract": list(valuations), **price_columns(list(valuations.values()))}


def contract_warnings(valuations: Mapping[str, Valuation], market: Market) -> list[str]:
    return [
        f'contract "{name}" {warning}'
        for name, valuation in valuations.items()
        for warning in (*valuation.warnings, *likely_slips(market.contracts[name], market))
    ]
