"""Exceedance curves of hazards, contracts and portfolios: the two passes, and their table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from catcube.engine.hazards.block import Block, Blocks
from catcube.engine.hazards.hazard import Hazard, distinct_years
from catcube.engine.joined_warnings import named
from catcube.engine.kernels.ranks import COARSE, FINE, MEDIUM, WIDE
from catcube.engine.measures.curves.book_years import BookYears
from catcube.engine.measures.curves.contract_years import ContractYears
from catcube.engine.measures.curves.curve import Curve
from catcube.engine.measures.curves.ranking import BASES, CurveKey, Ranking, Ranks
from catcube.engine.measures.pricing.standings import Standing
from catcube.engine.measures.survey import Survey

_BIN_WIDTHS = ((500, COARSE), (150, WIDE), (50, MEDIUM), (-1, FINE))
"""For more than so many subjects."""
_FEW_SUBJECTS = 12


class CurveRow(NamedTuple):
    subject: str
    basis: str
    return_period: float
    loss: float
    tvar: float


class HazardCurves(NamedTuple):
    """Of all a hazard's indicators."""

    longest: int
    """The longest return period that its years can show."""
    rows: list[CurveRow]


def curve_rows(curves: Mapping[CurveKey, Curve], periods: Sequence[float], second: Ranks) -> list[CurveRow]:
    collected = second.all_collected()
    return [
        CurveRow(*key, period, *curve.exact(period, collected.get(key))[:2])
        for key, curve in curves.items()
        for period in periods
        if period <= curve.longest
    ]


def curve_table(rows: Sequence[CurveRow], horizons: Mapping[str, int] | None = None) -> dict[str, list[Any]]:
    """`horizons` has the subjects whose losses, and so whose return periods, span more than a year."""
    table = {name: [row[place] for row in rows] for place, name in enumerate(CurveRow._fields)}
    return table | ({"period_years": [horizons.get(row.subject, 1) for row in rows]} if horizons else {})


@dataclass(frozen=True)
class Exceedance(Survey[Ranks]):
    """Ranks the years of hazards' indicators and of contracts."""

    models: Mapping[str, Hazard]
    indicators: list[tuple[str, str]]
    contracts: ContractYears = field(default_factory=ContractYears)
    years: list[int] | None = None
    """Of the hazards, counted from 0; all by default."""
    known: Ranking | None = None
    distinct: Mapping[str, int | None] = field(default_factory=dict)
    """The `distinct_years` of each contract."""
    passed_over: frozenset[str] = frozenset()
    """The hazards whose curves are known already."""

    @classmethod
    def of(cls, hazards: Mapping[str, Hazard], standings: Mapping[str, Standing]) -> Self:
        """Every indicator and every contract."""
        indicators = [(name, indicator) for name, hazard in hazards.items() for indicator in hazard.names]
        distinct = {name: distinct_years(hazards[key] for key in one.hazards) for name, one in standings.items()}
        return cls(hazards, indicators, ContractYears.of(standings), distinct=distinct)

    def curves(self, first: Ranks) -> dict[CurveKey, Curve]:
        by_hazard = {name: distinct_years([self.models[name]]) for name in self._by_hazard}
        of_hazards = {one: by_hazard[name] for name, subjects in self._by_hazard.items() for one in subjects.values()}
        return first.curves({**of_hazards, **self.distinct})

    @cached_property
    def ranking(self) -> Ranking:
        """Wider bins keep the first pass over many curves small. The second makes them just as exact."""
        size = len(self.indicators) + len(self.contracts.tail_indices)
        low = next(low for subjects, low in _BIN_WIDTHS if size > subjects)
        return self.known or Ranking(low=low, waits=size <= _FEW_SUBJECTS)

    def guessing(self, pilot: Ranks, periods: Sequence[float], times: float) -> Self:
        """One pass that will most likely serve, given the counts of the first few paths."""
        return replace(self, known=self.ranking.guessing(pilot.curves(), periods, times))

    def second(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float]) -> Self:
        return replace(self, known=self.ranking.second(curves, periods))

    @property
    def hazards(self) -> set[str]:
        return self._by_hazard.keys() | self.contracts.hazards

    @cached_property
    def _by_hazard(self) -> dict[str, dict[str, str]]:
        """Each indicator's subject."""
        subjects: dict[str, dict[str, str]] = {}
        for hazard, indicator in self.indicators:
            if hazard not in self.passed_over:
                subjects.setdefault(hazard, {})[indicator] = f"{hazard}.{indicator}"
        return subjects

    def _add_hazard(self, ranks: Ranks, block: Block, subjects: Mapping[str, str]) -> None:
        if not block.is_sparse:
            years = self.years or slice(None)
            for name, subject in subjects.items():
                if self.ranking.needs(subject):
                    ranks.add(subject, block.maximum(name)[:, years], block.total(name)[:, years])
        elif any(map(self.ranking.needs, subjects.values())):
            found = BookYears.of(block, list(subjects), self.years)
            for basis, values in zip(BASES, (found.largest, found.totals), strict=True):
                keys = tuple((subject, basis) for subject in subjects.values())
                self.ranking.add_runs(ranks, keys, found.starts, values, found.copies, found.size)

    def summarise(self, blocks: Blocks) -> Ranks:
        ranks = Ranks(ranking=self.ranking)
        for hazard, subjects in self._by_hazard.items():
            self._add_hazard(ranks, blocks[hazard], subjects)
        for name, largest, totals, size in self.contracts.losses(blocks, self.ranking.needs):
            ranks.add(name, largest, totals, size)
        return ranks.bounded()

    def _tail_indices(self) -> dict[str, float]:
        hazards = self.models
        indices = {f"{name}.{indicator}": hazards[name].tail_index(indicator) for name, indicator in self.indicators}
        return indices | self.contracts.tail_indices

    def rows(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float], second: Ranks) -> list[CurveRow]:
        """With no TVaR where the mean is infinite."""
        indices = self._tail_indices()
        ordered = {key: curves[key] for subject in indices for basis in BASES if (key := (subject, basis)) in curves}
        for hazard, indicator in self.indicators:
            if self.models[hazard].is_intensity(indicator):
                ordered.pop((f"{hazard}.{indicator}", "aggregate"), None)
        return [
            row if indices[row.subject] > 1 else row._replace(tvar=np.nan)
            for row in curve_rows(ordered, periods, second)
        ]

    def of_hazards(self, curves: Mapping[CurveKey, Curve], rows: Sequence[CurveRow]) -> dict[str, HazardCurves]:
        """Of those that it has ranked."""
        found = {}
        for hazard, by_indicator in self._by_hazard.items():
            subjects = set(by_indicator.values())
            longest = curves[min(subjects), BASES[0]].longest
            found[hazard] = HazardCurves(longest, [row for row in rows if row.subject in subjects])
        return found

    def with_known(self, rows: Sequence[CurveRow], known: Mapping[str, HazardCurves]) -> list[CurveRow]:
        """The rows of the hazards that it passed over, in their places among its own."""
        places = {subject: place for place, subject in enumerate(self._tail_indices())}
        every = [*(row for one in known.values() for row in one.rows), *rows]
        return sorted(every, key=lambda row: places[row.subject])

    def periods_left_out(
        self, curves: Mapping[CurveKey, Curve], known: Mapping[str, HazardCurves], stated: Sequence[float]
    ) -> list[str]:
        longest = {subject: curve.longest for (subject, _), curve in curves.items()}
        longest |= {f"{name}.{indicator}": known[name].longest for name, indicator in self.indicators if name in known}
        by_years: dict[int, list[str]] = {}
        for subject in self._tail_indices():
            if max(stated, default=0) > longest.get(subject, np.inf):
                by_years.setdefault(longest[subject], []).append(subject)
        return [
            f"{named(subjects)}: return periods above {years:,}, the number of different years, are left out."
            for years, subjects in by_years.items()
        ]

    def heavy_tails(self) -> list[str]:
        by_index: dict[float, list[str]] = {}
        for subject, index in self._tail_indices().items():
            if index <= 2:
                by_index.setdefault(index, []).append(subject)
        return [
            f"{'each of ' * (len(subjects) > 1)}{named(subjects)} has a tail of shape {1 / index:.3g}: "
            + (
                "its mean is infinite, so it has no TVaR."
                if index <= 1
                else "its variance is infinite, so its simulated TVaR is unstable and usually too low."
            )
            for index, subjects in by_index.items()
        ]
