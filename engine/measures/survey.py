"""The work that is done on each block of paths, and the small summary that comes back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Amounts, Integers
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.hazards.block import Block, Source
from catcube.engine.kernels.sums import SUMS
from catcube.engine.measures.exceedance import Collected, Curve, Histogram
from catcube.engine.measures.reduction import tree_total
from catcube.engine.measures.valuation import Valuation, from_paths, tally

Blocks = Mapping[str, Block]
CurveKey = tuple[str, str]
"""A subject and a basis."""
BASES = ("occurrence", "aggregate")


class Summary(dict[Hashable, Any]):
    """Named things that add up."""

    def __add__(self, other: Self) -> Self:
        return type(self)({key: value + other[key] for key, value in self.items()})


class Survey(ABC):
    @property
    @abstractmethod
    def hazards(self) -> set[str]:
        """The hazards whose blocks it reads."""

    @abstractmethod
    def summarise(self, blocks: Blocks) -> Summary:
        """The same paths of each hazard go in."""

    def over(self, sources: Mapping[str, Source], first: int, stop: int) -> Summary:
        """The summary of a block of paths, worked one part at a time, so memory does not grow with it."""
        return tree_total(
            map(self.summarise, aligned_blocks({name: sources[name] for name in self.hazards}, first, stop))
        )


def aligned_blocks(sources: Mapping[str, Source], first: int, stop: int) -> Iterator[Blocks]:
    step = min(source.part_paths for source in sources.values())
    parts: dict[str, Block] = {}
    for start in range(first, stop, step):
        blocks = {}
        for name, source in sources.items():
            index, offset = divmod(start, source.part_paths)
            if name not in parts or offset == 0:
                parts.pop(name, None)
                parts[name] = source.part(index)
            end = offset + min(step, stop - start)
            blocks[name] = parts[name] if end - offset == source.part_paths else parts[name].cut(offset, end)
        yield blocks


@dataclass(frozen=True)
class Curves:
    """Ranks samples: into bins on the first pass, and exactly on the second, when `wanted` is known."""

    wanted: Mapping[CurveKey, Integers] | None = None

    def needs(self, subject: str) -> bool:
        return self.wanted is None or any(len(self.wanted.get((subject, basis), ())) for basis in BASES)

    def add(self, summary: Summary, subject: str, occurrence: Amounts, aggregate: Amounts) -> None:
        for basis, values in zip(BASES, (occurrence, aggregate), strict=True):
            if self.wanted is None:
                summary["curve", subject, basis] = Histogram.of(values)
            elif len(bins := self.wanted.get((subject, basis), ())):
                summary["curve", subject, basis] = Collected.of(values, np.asarray(bins))


COUNTING = Curves()


def curves_of(summary: Mapping[Any, Any]) -> dict[CurveKey, Curve]:
    """From the histograms of a first pass."""
    return {key[1:]: Curve(counted) for key, counted in summary.items() if key[0] == "curve"}


def curves_wanted(curves: Mapping[CurveKey, Curve], periods: Sequence[float]) -> Curves:
    """What a second pass must collect. Periods longer than a curve's sample are left out."""
    return Curves({key: curve.wanted([one for one in periods if one <= curve.size]) for key, curve in curves.items()})


def curve_rows(
    curves: Mapping[CurveKey, Curve], periods: Sequence[float], second: Mapping[Any, Any]
) -> list[tuple[str, str, float, float, float]]:
    """Subject, basis, return period, loss and TVaR, from that second pass."""
    points = (
        (key, curve.point(period, second.get(("curve", *key))))
        for key, curve in curves.items()
        for period in periods
        if period <= curve.size
    )
    return [(*key, point.return_period, point.loss, point.tvar) for key, point in points]


@dataclass(frozen=True)
class Pricing(Survey):
    """Tallies contracts, each in its own market, so that one reading of a block serves a sweep too."""

    items: list[tuple[Contract, Market]]

    @property
    def hazards(self) -> set[str]:
        return {contract.hazard for contract, _ in self.items}

    def summarise(self, blocks: Blocks) -> Summary:
        summary = Summary(sums=np.empty((len(self.items), SUMS)))
        for index, (contract, market) in enumerate(self.items):
            block = blocks[contract.hazard]
            summary["sums"][index], law = tally(contract, contract.settle(block, market), block, market)
            if law:
                summary["law", index] = law
        return summary

    def valuations(self, summary: Summary) -> list[Valuation]:
        return [
            from_paths(contract, market, summary["sums"][index], summary.get(("law", index)))
            for index, (contract, market) in enumerate(self.items)
        ]


@dataclass(frozen=True)
class Exceedance(Survey):
    """Ranks the years of hazards' indicators and of contracts."""

    market: Market
    indicators: list[tuple[str, str]]
    contracts: Mapping[str, Contract] = field(default_factory=dict)
    curves: Curves = COUNTING
    years: list[int] | None = None
    """Of the hazards, counted from 0; all by default."""

    def collecting(self, curves: Curves) -> Self:
        """The second pass."""
        return replace(self, curves=curves)

    @property
    def hazards(self) -> set[str]:
        return {hazard for hazard, _ in self.indicators} | {contract.hazard for contract in self.contracts.values()}

    def summarise(self, blocks: Blocks) -> Summary:
        summary = Summary()
        for hazard, indicator in self.indicators:
            if self.curves.needs(subject := f"{hazard}.{indicator}"):
                block, years = blocks[hazard], self.years or slice(None)
                self.curves.add(summary, subject, block.maximum(indicator)[:, years], block.total(indicator)[:, years])
        for name, contract in self.contracts.items():
            if self.curves.needs(name):
                settled = contract.settle(blocks[contract.hazard], self.market)
                largest = contract.largest_losses(blocks[contract.hazard], self.market, settled)
                self.curves.add(summary, name, largest, settled.yearly_loss)
        return summary


@dataclass(frozen=True)
class Together(Survey):
    """Several surveys on one reading of each block."""

    surveys: Mapping[str, Survey]

    @property
    def hazards(self) -> set[str]:
        return set().union(*(survey.hazards for survey in self.surveys.values()))

    def summarise(self, blocks: Blocks) -> Summary:
        return Summary({name: survey.summarise(blocks) for name, survey in self.surveys.items()})
