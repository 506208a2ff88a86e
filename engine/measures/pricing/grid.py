"""Pricing one contract at many values of its terms, as arrays, in one reading of the paths.

These are short cuts. Each starts from resolved terms and names the form that it accepts, so terms with any other field
are priced point by point. Their figures are those of `Pricing`, to rounding.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from catcube.engine.arrays import Flags, Floats, Integers, as_stored
from catcube.engine.contracts.base import NO_LOADING
from catcube.engine.contracts.deals import Deal, Premium
from catcube.engine.contracts.excess_of_loss import ExcessOfLoss
from catcube.engine.contracts.layer_bond import LayerBond
from catcube.engine.contracts.premiums import ExpectedValue
from catcube.engine.hazards.block import Blocks
from catcube.engine.hazards.hazard import StatedHazard
from catcube.engine.hazards.varying import VaryingHazard
from catcube.engine.kernels.bond_grid import bond_grid_sums, running_above
from catcube.engine.kernels.layer_grid import layer_grid_sums, losing_paths
from catcube.engine.kernels.settling import EVERY_PATH
from catcube.engine.kernels.strikes import gather
from catcube.engine.kernels.yearly_terms import USED_UP
from catcube.engine.measures.pricing.expectation import Expectation
from catcube.engine.measures.pricing.point_figures import DOUBTFUL, STATE, figures_of
from catcube.engine.measures.pricing.quotes import yearly_expected_loss
from catcube.engine.measures.pricing.reliability import FEWEST_HITS, MISSED
from catcube.engine.measures.pricing.standings import BondStanding, Standing, standing_of
from catcube.engine.measures.pricing.valuation import Valuation
from catcube.engine.measures.survey import Summary, Survey
from catcube.engine.settling.payments import Leg
from catcube.engine.settling.steps import Detail, detail_of_sums
from catcube.engine.settling.subjects import Losses
from catcube.engine.settling.terms import Known, Terms, YearTerms
from catcube.engine.settling.timeline import Stream, Timeline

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
    standing: Any
    stated: Mapping[str, Floats]

    @property
    def contract(self) -> Any:
        return self.standing.contract

    def _stream(self, blocks: Blocks) -> tuple[Timeline, Stream]:
        timeline = Timeline.of(blocks, {name: self.standing.market.hazards[name] for name in self.standing.hazards})
        return timeline, self.standing.terms.subject.stream(timeline, Known())

    def term(self, key: str) -> Floats:
        """NaN where it is unlimited, or not stated."""
        own, size = getattr(self.contract, key), len(next(iter(self.stated.values())))
        return self.stated[key] if key in self.stated else np.full(size, np.nan if own is None else float(own))

    def at(self, points: Flags) -> "TermGrid":
        return type(self)(self.standing, {key: one[points] for key, one in self.stated.items()})

    @abstractmethod
    def sound_points(self) -> Flags:
        """Those that it can price. Any other is left to be judged as a contract of its own."""

    @abstractmethod
    def sums(self, blocks: Blocks) -> Floats: ...

    @abstractmethod
    def outcomes(self, sums: Floats, paths: int) -> dict[str, Any]:
        """As `figures_of` gives them: an array by point, or one number for all."""


def _errors(means: Floats, squares: Floats, hits: Floats, sizes: Floats | float, paths: int) -> Floats:
    least = np.where(hits < FEWEST_HITS, MISSED * sizes / paths, 0)
    return np.hypot(np.sqrt(np.maximum(squares - means**2, 0) / (paths - 1)), least)


@dataclass(frozen=True)
class LayerGrid(TermGrid):
    keys = ("retention", "limit", "share")

    @staticmethod
    def suits(standing: Standing) -> bool:
        deal = standing.deal
        quoted = deal.cash.quoted if isinstance(deal.cash, Premium) else None
        is_plain = isinstance(deal.terms.subject, Losses) and detail_of_sums(deal.terms) == Detail.LARGEST
        accepted = Deal(deal.terms, Premium(quoted), "monte_carlo", deal.principle)
        is_layer = isinstance(standing.contract, ExcessOfLoss) and type(deal.principle) is ExpectedValue
        return is_layer and is_plain and deal == accepted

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
        sound &= (self.standing.loss_tail_index > 2) | (limit < _FAR * retention)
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

    @cached_property
    def _full(self) -> Floats:
        """The least event that takes each layer's whole limit."""
        return _stored(self.term("retention")) + self.term("limit") * USED_UP

    @cached_property
    def _families(self) -> tuple[Integers, Floats, Integers, Floats]:
        """The order of the layers for `losing_paths`, and its last three arguments."""
        bottoms = _stored(self.term("retention"))
        tops, margins = bottoms + self.term("limit"), self.standing.quoted / self.term("share")
        order = np.lexsort((tops, margins, bottoms))
        families, starts = np.unique((bottoms + 1j * margins)[order], return_index=True)
        return order, np.column_stack([families.real, families.imag]), np.append(starts, len(order)), tops[order]

    def sums(self, blocks: Blocks) -> Floats:
        (timeline, stream), discounts = self._stream(blocks), self.standing.weights.by_leg[Leg.LOSS][0]
        counts = timeline.counts_of(stream)
        found = np.zeros((len(self._full), 6))
        for own, *arguments in self._bands:
            found[own, :4], largest = layer_grid_sums(stream.amounts, counts, discounts, *arguments)
            found[own, 4] = len(largest) - np.searchsorted(np.sort(largest), self._full[own])
        if self.standing.quoted:
            order, *families = self._families
            found[order, 5] = losing_paths(stream.amounts, counts, discounts, *families)
        return found

    def outcomes(self, sums: Floats, paths: int) -> dict[str, Any]:
        (means, squares, losses, attached, full, losing), hits = sums.T / paths, sums[:, 3]
        shares, loading = self.term("share"), 1 + self.contract.premium.loading
        sizes = np.where(hits > 0, squares / np.maximum(means, 1e-300), self.term("limit"))
        # Without reinstatements, a treaty's figures are sums and products of these means, so arrays pass through.
        mean = Expectation(loading * shares * means, 0.0, shares * losses, attached, full, shares * means, full)
        found = figures_of(Valuation.of(self.standing, "monte_carlo", mean))
        found["std_error"] = loading * shares * _errors(means, squares, hits, sizes, paths)
        found["loss_probability"] = losing if self.standing.quoted else np.nan
        return found | {STATE: DOUBTFUL * (hits < FEWEST_HITS)}


@dataclass(frozen=True)
class BondGrid(TermGrid):
    """A price is linear in the coupon, so only the different layers are settled."""

    keys = ("attachment", "exhaustion", "coupon", "spread")

    @staticmethod
    def suits(standing: Standing) -> bool:
        contract, terms, market = standing.contract, standing.terms, standing.market
        if not (isinstance(contract, LayerBond) and isinstance(standing, BondStanding)) or standing.coupons.quote:
            return False
        year = terms.years[0]
        layer = YearTerms(*year[:3], deductible=year.deductible, limit=year.limit, factor=year.factor)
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
            terms == Terms(terms.subject, terms.timetable, (layer,), terms.carried, terms.term_limit)
            and not any(isinstance(one, list) for one in (contract.attachment, contract.exhaustion))
            and isinstance(terms.subject, Losses)
            and standing.deal.principle is NO_LOADING
            and not market.observed.keys() & set(standing.hazards if terms.timetable.is_dated else ())
            and standing.is_at_risk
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
    def _bare(self) -> Any:
        """With no coupon, and with a layer from 0 that only the terms on each event limit."""
        bare = self.contract.model_copy(update={self._rate: 0.0, "attachment": 0.0, "exhaustion": _LARGEST})
        return standing_of(bare, self.standing.market)

    @cached_property
    def _layers(self) -> tuple[Floats, Integers]:
        bottoms, tops = _stored(self.term("attachment")), _stored(self.term("exhaustion"))
        layers, places = np.unique(bottoms + 1j * (tops - bottoms), return_inverse=True)
        return np.column_stack([layers.real, layers.imag]), places

    def sums(self, blocks: Blocks) -> Floats:
        (timeline, stream), layers, terms = self._stream(blocks), self._layers[0], self._bare.terms
        timetable, year, lowest = terms.timetable, terms.years[0], layers[0, 0]
        trigger, deducted = as_stored(year.trigger), as_stored(year.deducted)
        least = trigger if year.on_the_sum else max(trigger, deducted + lowest)
        where = timeline.path_of, timeline.when_of(timetable.timing)
        strikes = gather(stream.events, stream.amounts, *where, least, timetable.start, timetable.stop, EVERY_PATH)
        before, after = np.zeros(len(strikes)), np.minimum(strikes["amount"] - deducted, year.event_limit)
        if year.on_the_sum:
            years = 0 if terms.carried else np.searchsorted(timetable.edges[1:], strikes["when"], "right")
            places, before, after = running_above(after, strikes["path"] * np.int64(timetable.years) + years, lowest)
            strikes = strikes[places]
        periods = np.searchsorted(timetable.ends, strikes["when"], "right")
        ahead = self._bare.size * self._bare.weights.by_leg[Leg.LOSS][:, periods]
        amounts, left = np.column_stack([before, after, *ahead]), terms.term_limit / self._bare.size
        return bond_grid_sums(strikes["path"].copy(), amounts, layers, left)

    def outcomes(self, sums: Floats, paths: int) -> dict[str, Any]:
        bond, own = self._bare, sums[self._layers[1]].T
        (x, a, x2, xa, a2, lost), (hits, exhausted) = own[:6] / paths, own[6:]
        rates, (safe, unit) = np.nan_to_num(self.term(self._rate)), bond.untouched

        def moments(rate: Floats) -> tuple[Floats, Floats]:
            return x + rate * a, x2 + rate * (2 * xa + rate * a2)

        means, squares = moments(rates)
        sizes = np.where(hits > 0, squares / np.maximum(np.abs(means), 1e-300), self.contract.face)
        certain = (paths - exhausted < FEWEST_HITS) & (paths * (squares - means**2) < FEWEST_HITS * means**2)
        legs = np.where(bond.par_leg(a) > 1e-12 * bond.size, bond.par_leg(a), np.nan)
        par = (bond.principal + bond.accrued[0] - safe - x) / legs
        par_means, par_squares = moments(par)
        return {
            "price": safe + rates * unit + means,
            "std_error": _errors(means, squares, hits, sizes, paths),
            "expected_loss": bond.size * lost,
            "attachment_probability": hits / paths,
            "exhaustion_probability": exhausted / paths,
            "incurred": 0.0 if bond.terms.timetable.is_dated else np.nan,
            "par_rate": par,
            "par_rate_std_error": np.sqrt(np.maximum(par_squares - par_means**2, 0) / (paths - 1)) / legs,
            "yearly_expected_loss": yearly_expected_loss(bond, bond.size * lost),
            STATE: DOUBTFUL * ((hits < FEWEST_HITS) | certain),
        }


GRIDS: tuple[type[LayerGrid | BondGrid], ...] = (LayerGrid, BondGrid)


def grid_for(standing: Standing) -> type[LayerGrid | BondGrid] | None:
    are_apart = standing.market.alike_paths(standing.hazards, standing.terms.timetable.years) == 1
    fits = are_apart and standing.deal.method == "monte_carlo"
    return next((kind for kind in GRIDS if fits and kind.suits(standing)), None)


@dataclass(frozen=True)
class GridSums(Summary):
    by_grid: dict[int, Floats]


@dataclass(frozen=True)
class GridPricing(Survey[GridSums]):
    grids: list[TermGrid]

    @property
    def hazards(self) -> set[str]:
        return {name for grid in self.grids for name in grid.standing.hazards}

    def summarise(self, blocks: Blocks) -> GridSums:
        return GridSums({place: grid.sums(blocks) for place, grid in enumerate(self.grids)})
