"""Settling thousands of layers together, book by book."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from typing import Self, TypeGuard

import numpy as np

from catcube.engine.arrays import Floats, Integers, Singles, as_stored
from catcube.engine.contracts.base import Contract, Market
from catcube.engine.contracts.excess_of_loss import ExcessOfLoss
from catcube.engine.contracts.premiums import MomentPrinciple
from catcube.engine.hazards.block import Block, Blocks
from catcube.engine.kernels.layers import HORIZON_LOSS, Term, above, settle_layers
from catcube.engine.kernels.sums import SUMS, Sum

_FEWEST, _MOST_WITH_CURVES = 32, 64
_NO_ROWS, _NO_CELLS, _EVERY_CELL = np.empty((0, 0)), np.empty((0, 0, 0), np.float32), np.empty(0, np.int8)


def _fits(contract: Contract) -> TypeGuard[ExcessOfLoss]:
    return (
        type(contract) is ExcessOfLoss
        and not (contract.subject or contract.inception or contract.net_of or contract.term_limit)
        and contract.from_event == 1
        and contract.method != "control_variate"
        and isinstance(contract.premium, MomentPrinciple)
    )


def _terms(layer: ExcessOfLoss) -> tuple[float, ...]:
    own, retention = layer.terms, as_stored(layer.retention)
    trigger = as_stored(layer.franchise) if layer.franchise > layer.retention else retention
    return trigger, retention, own.event_limit, own.deductible, own.limit, layer.share, layer.term, layer.quoted or 0


@dataclass(frozen=True)
class Layers:
    """Undated excess-of-loss treaties on one indicator each, in order of book and then of trigger."""

    rows: Integers
    """Each one's place among the contracts from which they were picked."""
    terms: Floats
    costs: Floats
    books: list[tuple[str, str, slice]]
    discounts: Floats

    @classmethod
    def among(cls, contracts: Mapping[int, Contract], market: Market) -> Self:
        """None of them, unless there are enough to gain by it."""
        apart = {name for name in market.hazards if market.alike_paths([name], market.years) == 1}
        own = {row: one for row, one in contracts.items() if _fits(one) and one.hazard in apart}
        keyed = sorted((one.hazard, one.indicator, _terms(one), row) for row, one in own.items() if len(own) >= _FEWEST)
        rows, terms = np.array([one[3] for one in keyed], int), np.zeros((len(keyed), len(Term)))
        terms[:, : Term.WEIGHT] = np.reshape([one[2] for one in keyed], (-1, Term.WEIGHT))
        listed = [own[row].reinstatements or [0] for row in rows.tolist()]
        costs = np.zeros((len(rows), 1 + max(map(len, listed), default=1)))
        for place, one in enumerate(listed):
            costs[place, 1 : 1 + len(one)] = one
        runs = [(book, len(list(run))) for book, run in groupby(one[:2] for one in keyed)]
        ends = accumulate(size for _, size in runs)
        books = [(*book, slice(end - size, end)) for (book, size), end in zip(runs, ends, strict=True)]
        discounts = market.rates.discount(np.arange(1, market.years + 1)) if books else np.empty(0)
        return cls(rows, terms, costs.cumsum(axis=1), books, np.ascontiguousarray(discounts, float))

    def with_columns(self, columns: Mapping[Term, Floats]) -> Self:
        """Each has a value for all the contracts from which the layers were picked."""
        terms = self.terms.copy()
        for column, values in columns.items():
            terms[:, column] = values[self.rows]
        return replace(self, terms=terms)

    def _settle(
        self, block: Block, indicator: str, own: slice, horizon: int, kept: Integers, *outputs: Floats | Singles
    ) -> None:
        terms = self.terms[own]
        if block.is_sparse:
            events, values = block.losses_of(indicator)
        else:
            values = block.values(indicator)
            values = values[events := np.flatnonzero(values > terms[0, Term.TRIGGER])]
        found = above(events.astype(np.int32, copy=False), values, block.cells, terms[0, Term.TRIGGER], kept)
        settle_layers(*found, *block.counts.shape, horizon, terms, self.costs[own], self.discounts, *outputs)

    def add_up(
        self,
        blocks: Blocks,
        sums: Floats | None,
        horizon: int = 0,
        by_path: Floats = _NO_ROWS,
        by_event: Floats = _NO_ROWS,
    ) -> Floats:
        """Fills the layers' rows of `sums`, adds to the other two, and returns each one's loss within the horizon."""
        own_sums = np.zeros((len(self.rows), SUMS))
        for hazard, run in groupby(self.books, lambda book: book[0]):
            block = blocks[hazard]
            events = np.zeros((2, block.offsets[-1])) if len(by_event) else _NO_ROWS
            for _, indicator, own in run:
                tallies = _NO_ROWS if sums is None else own_sums[own]
                self._settle(block, indicator, own, horizon, _EVERY_CELL, tallies, by_path, events, _NO_CELLS)
            if len(by_event):
                by_event[:, blocks.span(block)] += events
        losses = own_sums[:, HORIZON_LOSS].copy()
        if sums is not None and self.books:
            own_sums[:, HORIZON_LOSS], own_sums[:, Sum.PATHS] = 0, blocks.paths
            sums[self.rows] = own_sums
        return losses

    def losses_on(self, blocks: Blocks, paths: Integers, horizon: int) -> Floats:
        """Each one's weighted loss within the horizon, on just these paths."""
        sums = np.zeros((len(self.rows), SUMS))
        for hazard, run in groupby(self.books if len(paths) else [], lambda book: book[0]):
            kept = np.zeros(blocks[hazard].counts.shape, np.int8)
            kept[paths] = 1
            for _, indicator, own in run:
                self._settle(
                    blocks[hazard], indicator, own, horizon, kept.ravel(), sums[own], _NO_ROWS, _NO_ROWS, _NO_CELLS
                )
        return sums[:, HORIZON_LOSS]

    def yearly_losses(self, blocks: Blocks) -> Iterator[tuple[int, Singles, Singles]]:
        """Each one's place; and by path and year of its term, its largest loss from one event and its total."""
        for hazard, indicator, whole in self.books:
            shape = blocks[hazard].counts.shape
            for start in range(whole.start, whole.stop, _MOST_WITH_CURVES):
                own = slice(start, min(start + _MOST_WITH_CURVES, whole.stop))
                found = np.zeros((own.stop - start, 2, shape[0] * shape[1]), np.float32)
                self._settle(blocks[hazard], indicator, own, 0, _EVERY_CELL, _NO_ROWS, _NO_ROWS, _NO_ROWS, found)
                for row, term, pair in zip(self.rows[own].tolist(), self.terms[own, Term.YEARS], found, strict=True):
                    yield row, *pair.reshape(2, *shape)[:, :, : int(term)]
