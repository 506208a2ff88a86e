from functools import partial, reduce
from operator import add
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import RESIDUE, Amounts, Floats, Integers, as_stored
from catcube.engine.contracts.base import Market
from catcube.engine.contracts.eroding_bond import ErodingBond
from catcube.engine.contracts.one_loss import OneLoss, whole_loss
from catcube.engine.contracts.settlement import sums_by_year
from catcube.engine.contracts.treaty import unlimited
from catcube.engine.errors import counted
from catcube.engine.exact.compound import Compound, Lattice, Resolution
from catcube.engine.exact.payments import annual_payment, running_totals
from catcube.engine.exact.severity import Layer, Severity
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.frequency import window
from catcube.engine.hazards.margins.base import Margin
from catcube.engine.kernels.events import from_nth, layer_by_year, layer_of_events, running_above, spread_over_events
from catcube.engine.spec import Count, NonNegative, Positive


def _share_of_layer(totals: Floats, bottoms: Floats, widths: Floats) -> Floats:
    """A sum that is within rounding of a level is on it."""
    shares = np.where(totals > bottoms * (1 + RESIDUE), (totals - bottoms) / widths, 0)
    return np.where(totals >= (bottoms + widths) * (1 - RESIDUE), 1, shares)


class LayerBond(ErodingBond, OneLoss):
    """Loses principal in proportion between `attachment` and `exhaustion`: on each event, on each year's total, or on
    the term's. Losses add up over the term, and a coupon is paid on what is left at its date.

    An event first meets the `franchise`, the `event_deductible` and the `event_limit`. A list of levels is a reset.
    """

    type: Literal["layer_bond"] = "layer_bond"
    basis: Literal["occurrence", "aggregate", "term"] = "occurrence"
    attachment: NonNegative | Annotated[list[NonNegative], Field(min_length=1)]
    exhaustion: Positive | Annotated[list[Positive], Field(min_length=1)]
    franchise: NonNegative = 0
    event_deductible: NonNegative = 0
    event_limit: Positive | None = None
    from_event: Count = 1

    @model_validator(mode="after")
    def _is_a_layer(self) -> Self:
        for key, levels in (("attachment", self.attachment), ("exhaustion", self.exhaustion)):
            if isinstance(levels, list) and self.basis == "term":
                raise ValueError(f'basis = "term" has one layer for the whole term, so {key} cannot be a list')
            if isinstance(levels, list) and len(levels) != self.years:
                raise ValueError(
                    f"{key} lists {counted(len(levels), 'level')}, but the term has {counted(self.years, 'year')}; "
                    "give one for each year, or a single number"
                )
        for year in range(self.years if self._resets else 1):
            bottom, width = self._layer(year)
            when = f" in year {year + 1}" * self._resets
            if width <= 0:
                raise ValueError(f"exhaustion ({bottom + width:g}) must be above attachment ({bottom:g}){when}")
            if self.basis == "occurrence" and self._event_limit <= bottom:
                raise ValueError(
                    f"no event can pass the attachment ({bottom:g}){when} under an event_limit of "
                    f'{self.event_limit:g}; raise it, or use basis = "aggregate"'
                )
        if self.from_event > 1 and self.basis != "occurrence":
            raise ValueError('from_event counts single events, so it needs basis = "occurrence"')
        if self.basis == "aggregate" and self.term != self.years:
            raise ValueError('basis = "aggregate" sums whole years, so it needs a whole number as its term')
        return self

    @property
    def needs_dates(self) -> bool:
        return super().needs_dates or self.from_event > 1

    @property
    def on_totals(self) -> bool:
        return self.basis != "occurrence"

    @property
    def _resets(self) -> bool:
        return isinstance(self.attachment, list) or isinstance(self.exhaustion, list)

    @property
    def _has_event_terms(self) -> bool:
        return bool(self.franchise or self.event_deductible or self.event_limit)

    @property
    def _event_limit(self) -> float:
        return as_stored(unlimited(self.event_limit))

    def _layer(self, year: int) -> tuple[float, float]:
        """The attachment and the width in a year of the term, numbered from 0."""
        bottom, top = (
            as_stored(one[year] if isinstance(one, list) else one) for one in (self.attachment, self.exhaustion)
        )
        return bottom, top - bottom

    @property
    def _layers(self) -> Floats:
        """Rows of attachments and of widths."""
        return np.transpose([self._layer(year) for year in range(self.years)])

    def _year_of_events(self, block: Block) -> np.ndarray:
        return np.minimum(block.event_years(), self.years - 1)

    def _losses(self, block: Block) -> Amounts:
        """Each event's, after the event terms."""
        losses = block.values(self.indicator)
        if not self._has_event_terms and self.basis != "term":
            return losses
        deductible = as_stored(self.event_deductible)
        return layer_of_events(losses, max(as_stored(self.franchise), deductible), deductible, self._event_limit)

    def _in_layer(self, block: Block) -> Floats:
        if self._resets:
            bottoms, widths = self._layers[:, self._year_of_events(block)]
            return np.clip((self._losses(block) - bottoms) / widths, 0, 1)
        bottom, width = self._layer(0)
        return layer_of_events(self._losses(block), bottom, bottom, width) / width

    def _by_totals(self, block: Block) -> tuple[Floats, Floats]:
        """Path × year: the write-downs, and how much of the attachment is left at the start of the year."""
        bottoms, widths = self._layers
        if self.basis == "term":
            totals = sums_by_year(self.in_term(self._losses(block), block), block)[:, : self.years]
            running = np.cumsum(totals, axis=1)
            lost = np.diff(_share_of_layer(running, bottoms, widths), axis=1, prepend=0)
            return lost, np.maximum(bottoms - (running - totals), 0)
        totals = sums_by_year(self._losses(block), block) if self._has_event_terms else block.total(self.indicator)
        lost = _share_of_layer(totals[:, : self.years], bottoms, widths)
        return lost, np.broadcast_to(bottoms, lost.shape)

    def levels_by_event(self, block: Block, above: float) -> tuple[Integers, Floats, Floats]:
        """The events that leave the subject above a level, with the subject before and after each."""
        losses = self.in_term(self._losses(block), block)
        if self.basis == "occurrence":
            return (events := np.flatnonzero(losses > above)), np.zeros(len(events)), losses[events].astype(float)
        spans = block.counts.sum(axis=1, dtype=np.int32) if self.basis == "term" else block.counts.ravel()
        return running_above(losses, spans, above)

    def write_downs(self, block: Block) -> Amounts:
        if self.basis == "occurrence":
            amounts = self._in_layer(block)
            return amounts if self.from_event == 1 else from_nth(amounts, block.counts, self.from_event)
        (yearly, left), widths = self._by_totals(block), self._layers[1]
        left = np.array(left, order="C")
        if not self._resets:
            return spread_over_events(self._losses(block), block.counts, left, 1 / widths[0], yearly)
        spread = spread_over_events(self._losses(block), block.counts, left, 1.0, yearly * widths)
        return spread / widths[self._year_of_events(block)]

    def write_downs_by_year(self, block: Block, amounts: Amounts | None) -> Floats:
        if self.basis != "occurrence":
            return self._by_totals(block)[0]
        if amounts is None and not self._resets and self.from_event == 1:
            bottom, width = self._layer(0)
            return layer_by_year(self._losses(block), block.counts, bottom, width)[0] / width
        return super().write_downs_by_year(block, amounts)

    @property
    def _highest(self) -> float:
        return float(np.max(self.exhaustion))

    def controlled_amounts(self, block: Block) -> Amounts:
        if self.basis == "occurrence":
            return self.write_downs(block)
        return layer_of_events(self._losses(block), 0.0, 0.0, self._highest)

    def _severity(self, year: int, margin: Margin) -> Severity:
        margin, (bottom, width) = self.distorted(margin), self._layer(year)
        if self.basis == "occurrence":
            limit = min(width, self._event_limit - bottom)
            return Layer(margin, self.event_deductible + bottom, limit, self.franchise, 1 / width)
        if not self._has_event_terms and self.basis == "aggregate":
            whole_loss(margin)
        return Layer(margin, self.event_deductible, min(self._highest, unlimited(self.event_limit)), self.franchise)

    def _between(self, start: float, end: float, market: Market) -> Compound:
        severities = self.of_each(partial(self._severity, int(start)), market)
        past = self.so_far(market) if self.from_event > 1 else None
        seen = 0 if past is None else np.count_nonzero(self._in_layer(past)[past.event_years() == int(start)])
        return self.later_events(self.compound(severities, market, start, end), self.from_event - int(seen), market)

    def _years_to(self, date: float, market: Market) -> list[Compound]:
        return [self._between(year, year + share, market) for year, share in window(0, date)]

    def amounts_to(self, date: float, market: Market) -> Compound:
        if self._resets or self.from_event > 1:
            return reduce(add, self._years_to(date, market))
        return self._between(0, date, market)

    def _totals_to(self, date: float, market: Market) -> list[tuple[Compound, float, float, float]]:
        """Each total that meets a layer by `date`; what is left of the attachment and of the width; and that width."""
        totals = [self.amounts_to(date, market)] if self.basis == "term" else self._years_to(date, market)
        past, found = self.so_far(market), []
        so_far = np.zeros(self.years) if past is None else sums_by_year(self._losses(past), past)[0]
        for year, total in enumerate(totals):
            bottom, width = self._layer(year)
            bottom -= so_far.sum() if self.basis == "term" else so_far[year]
            if width + bottom > 0 and total.hit_probability > 0:
                found.append((total, max(bottom, 0), width + min(bottom, 0), width))
        return found

    def lost_by(self, date: float, market: Market, resolution: Resolution) -> Lattice:
        if self.basis == "occurrence":
            return super().lost_by(date, market, resolution)
        laws = []
        for total, bottom, room, width in self._totals_to(date, market):
            lost, probabilities, _, _ = annual_payment(total, bottom, room, resolution)
            laws.append((lost / width, probabilities))
        # The lattice must end on what an observed loss has left, since that amount has a chance of its own.
        end = self.left_today(market) if self.past(market) else 1
        return [Lattice(1, np.ones(1)), *running_totals(laws, end, resolution.points)][-1]

    def attachment_probability(self, market: Market, resolution: Resolution) -> float:
        if self.basis == "occurrence":
            return super().attachment_probability(market, resolution)
        totals = self._totals_to(self.term, market)
        return 1 - float(np.prod([1 - total.exceeding(bottom, resolution) for total, bottom, _, _ in totals]))
