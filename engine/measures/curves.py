"""Exceedance curves of hazards, contracts and portfolios: the two passes, and their table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from catcube.engine.arrays import Amounts, Integers
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.hazards.block import Block, Blocks
from catcube.engine.kernels.ranks import COARSE, FINE, MEDIUM
from catcube.engine.measures.exceedance import Collected, Curve, Histogram
from catcube.engine.measures.layers import Layers
from catcube.engine.measures.pricing import settled_on
from catcube.engine.measures.survey import Summary, Survey

CurveKey = tuple[str, str]
"""A subject and a basis."""
BASES = ("occurrence", "aggregate")
_MANY, _VERY_MANY = 50, 500


class CurveRow(NamedTuple):
    subject: str
    basis: str
    return_period: float
    loss: float
    tvar: float


@dataclass(frozen=True)
class Ranks(Summary):
    """The first pass fills `counted`, and the second `collected`."""

    counted: dict[CurveKey, Histogram] = field(default_factory=dict)
    collected: dict[CurveKey, Collected] = field(default_factory=dict)

    def curves(self) -> dict[CurveKey, Curve]:
        return {key: Curve(histogram) for key, histogram in self.counted.items()}


@dataclass(frozen=True)
class Ranking:
    """Ranks samples: into bins on the first pass, and exactly on the second, when `wanted` is known."""

    wanted: Mapping[CurveKey, Integers] | None = None
    low: int = FINE
    counts_too: bool = False
    """Whether one pass does both, because `wanted` is a guess that holds more bins than it needs."""

    def second(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float]) -> Self:
        """Periods longer than a curve's sample are left out."""
        wanted = {key: curve.wanted([one for one in periods if one <= curve.size]) for key, curve in curves.items()}
        return replace(self, wanted=wanted, counts_too=False)

    def guessing(self, pilot: Mapping[CurveKey, Curve], periods: Sequence[float], times: float) -> Self:
        """For a sample that is so many `times` the pilot's."""
        wanted = {
            key: curve.brackets([one for one in periods if one <= times * curve.size]) for key, curve in pilot.items()
        }
        return replace(self, wanted=wanted, counts_too=True)

    def has_all(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float]) -> bool:
        """Whether the guess held every bin that the whole sample turns out to need."""
        needed, own = self.second(curves, periods).wanted or {}, self.wanted or {}
        return self.counts_too and all(np.isin(bins, own[key]).all() for key, bins in needed.items())

    def needs(self, subject: str) -> bool:
        return (
            self.wanted is None or self.counts_too or any(len(self.wanted.get((subject, basis), ())) for basis in BASES)
        )

    def add(self, ranks: Ranks, subject: str, occurrence: Amounts, aggregate: Amounts, size: int = 0) -> None:
        """Zeros make up the `size` of the sample."""
        for basis, values in zip(BASES, (occurrence, aggregate), strict=True):
            if self.wanted is None or self.counts_too:
                ranks.counted[subject, basis] = Histogram.of(values, size=size, low=self.low)
            if self.wanted is not None and len(bins := self.wanted.get((subject, basis), ())):
                ranks.collected[subject, basis] = Collected.of(values, np.asarray(bins), self.low)


COUNTING = Ranking()


def curve_rows(curves: Mapping[CurveKey, Curve], periods: Sequence[float], second: Ranks) -> list[CurveRow]:
    return [
        CurveRow(*key, period, *curve.exact(period, second.collected.get(key))[:2])
        for key, curve in curves.items()
        for period in periods
        if period <= curve.size
    ]


def curve_table(rows: Sequence[CurveRow], horizons: Mapping[str, int] | None = None) -> dict[str, list[Any]]:
    """`horizons` has the subjects whose losses, and so whose return periods, span more than a year."""
    table = {name: [row[place] for row in rows] for place, name in enumerate(CurveRow._fields)}
    return table | ({"period_years": [horizons.get(row.subject, 1) for row in rows]} if horizons else {})


def yearly_losses(block: Block, indicator: str, years: list[int] | None) -> tuple[Amounts, Amounts, int]:
    """The largest event and the total of the chosen years, perhaps without those that are zero; and their number."""
    size = block.paths * len(years) if years else block.counts.size
    if block.is_sparse:
        cells, totals, largest = block.years_with_losses(indicator)
        chosen = np.isin(cells % block.counts.shape[1], years) if years else slice(None)
        return largest[chosen], totals[chosen], size
    return block.maximum(indicator)[:, years or slice(None)], block.total(indicator)[:, years or slice(None)], size


@dataclass(frozen=True)
class Exceedance(Survey[Ranks]):
    """Ranks the years of hazards' indicators and of contracts."""

    market: Market
    indicators: list[tuple[str, str]]
    contracts: Mapping[str, Contract] = field(default_factory=dict)
    years: list[int] | None = None
    """Of the hazards, counted from 0; all by default."""
    known: Ranking | None = None

    @classmethod
    def of(cls, market: Market) -> Self:
        """Every indicator and every contract."""
        indicators = [(name, indicator) for name, hazard in market.hazards.items() for indicator in hazard.names]
        return cls(market, indicators, market.contracts)

    @cached_property
    def ranking(self) -> Ranking:
        """Wider bins keep the first pass over many curves small. The second makes them just as exact."""
        size = len(self.indicators) + len(self.contracts)
        return self.known or Ranking(low=COARSE if size > _VERY_MANY else MEDIUM if size > _MANY else FINE)

    def guessing(self, pilot: Ranks, periods: Sequence[float], times: float) -> Self:
        """One pass that will most likely serve, given the counts of the first few paths."""
        return replace(self, known=self.ranking.guessing(pilot.curves(), periods, times))

    @cached_property
    def _layers(self) -> Layers:
        return Layers.among(dict(enumerate(self.contracts.values())), self.market)

    def second(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float]) -> Self:
        return replace(self, known=self.ranking.second(curves, periods))

    @property
    def hazards(self) -> set[str]:
        return {hazard for hazard, _ in self.indicators} | {
            name for one in self.contracts.values() for name in one.hazards
        }

    def summarise(self, blocks: Blocks) -> Ranks:
        ranks = Ranks()
        for hazard, indicator in self.indicators:
            if self.ranking.needs(subject := f"{hazard}.{indicator}"):
                self.ranking.add(ranks, subject, *yearly_losses(blocks[hazard], indicator, self.years))
        names, together = list(self.contracts), set(self._layers.rows.tolist())
        for row, largest, totals in self._layers.yearly_losses(blocks):
            self.ranking.add(ranks, names[row], largest, totals)
        for row, (name, contract) in enumerate(self.contracts.items()):
            if row not in together and self.ranking.needs(name) and (years := contract.curve_years(self.market)):
                block, settled = settled_on(blocks, contract, self.market)
                own = slice(years[0], years[-1] + 1)
                greatest = contract.largest_losses(block, self.market, settled)
                self.ranking.add(ranks, name, greatest[:, own], settled.yearly_loss[:, own], blocks.paths * len(years))
        return ranks

    def _tail_indices(self) -> dict[str, float]:
        hazards = self.market.hazards
        indices = {f"{name}.{indicator}": hazards[name].tail_index(indicator) for name, indicator in self.indicators}
        return indices | {name: contract.tail_index(self.market) for name, contract in self.contracts.items()}

    def rows(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float], second: Ranks) -> list[CurveRow]:
        """With no TVaR where the mean is infinite."""
        indices = self._tail_indices()
        ordered = {key: curves[key] for subject in indices for basis in BASES if (key := (subject, basis)) in curves}
        for hazard, indicator in self.indicators:
            if self.market.hazards[hazard].is_intensity(indicator):
                del ordered[f"{hazard}.{indicator}", "aggregate"]
        return [
            row if indices[row.subject] > 1 else row._replace(tvar=np.nan)
            for row in curve_rows(ordered, periods, second)
        ]

    def heavy_tails(self) -> list[str]:
        return [
            f"{subject} has a tail of shape {1 / index:.3g}: "
            + (
                "its mean is infinite, so it has no TVaR."
                if index <= 1
                else "its variance is infinite, so its simulated TVaR is unstable and usually too low."
            )
            for subject, index in self._tail_indices().items()
            if index <= 2
        ]


def periods_left_out(curves: Mapping[CurveKey, Curve], stated: Sequence[float]) -> list[str]:
    return [
        f"{subject}: return periods above {curve.size:,}, the number of years simulated, are left out."
        for (subject, _), curve in curves.items()
        if max(stated, default=0) > curve.size
    ]
