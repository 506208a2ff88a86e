"""Positions in contracts over several hazards: their value, their joint losses, and each one's share of the tail."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.contracts.base import Contract, Market, Settlement, row_sums
from catcube.engine.contracts.bond import Bond
from catcube.engine.kernels.events import total_by_year
from catcube.engine.kernels.ranks import bins_of
from catcube.engine.kernels.sums import SUMS, tree_sum
from catcube.engine.measures.curves import COUNTING, Ranking, Ranks
from catcube.engine.measures.pricing import Tallies
from catcube.engine.measures.survey import Blocks, Summary, Survey
from catcube.engine.measures.valuation import Influence, control_of, tally

NET, GROSS = "portfolio", "portfolio.gross"


@dataclass(frozen=True)
class Position:
    """Held, we bear the contract's losses: a bond bought or a treaty written. Ceded, they are paid to us."""

    contract: Contract
    quantity: float
    ceded: bool
    place: str = ""

    @cached_property
    def undistorted(self) -> Contract:
        """A Wang parameter prices risk. It does not change the losses that we bear."""
        contract = self.contract
        return contract.model_copy(update={"wang": 0}) if isinstance(contract, Bond) and contract.wang else contract

    @property
    def loss_weight(self) -> float:
        return -self.quantity if self.ceded else self.quantity

    @property
    def value_weight(self) -> float:
        """A bond's price is what its holder owns; a treaty's is what its writer owes."""
        return self.loss_weight if isinstance(self.contract, Bond) else -self.loss_weight


@dataclass(frozen=True)
class SecondPass:
    """What the first pass found."""

    boundary: int
    """The bin in which the net loss's VaR lies."""
    influences: list[Influence | None]


@dataclass(frozen=True)
class PortfolioSums(Summary):
    """Both passes rank. The first fills the next three fields, and the second the last two."""

    ranks: Ranks
    tallies: Tallies
    losses: Floats
    """Each position's, over the horizon."""
    moments: Floats
    """Rows for the gross and the net loss: the sum, and the sum of squares."""
    scores: Floats
    """The same of each path's influence on the value."""
    tail: Floats


@dataclass(frozen=True)
class PortfolioSurvey(Survey[PortfolioSums]):
    """Keeps a few numbers for each path of one part, and for each position, but never paths × positions."""

    positions: list[Position]
    market: Market
    horizon: int
    ranking: Ranking = COUNTING
    second: SecondPass | None = None

    @property
    def hazards(self) -> set[str]:
        return {position.contract.hazard for position in self.positions}

    def _loss(self, position: Position, settled: Settlement) -> Floats:
        return position.loss_weight * row_sums(np.ascontiguousarray(settled.yearly_loss[:, : self.horizon]))

    def summarise(self, blocks: Blocks) -> PortfolioSums:
        paths = blocks[self.positions[0].contract.hazard].paths
        totals, scores = np.zeros((2, paths)), np.zeros(paths)
        by_event = {hazard: np.zeros((2, blocks[hazard].offsets[-1])) for hazard in self.hazards}
        sums, losses = np.zeros((len(self.positions), SUMS)), np.zeros(len(self.positions))
        ranks, laws = Ranks(), {}
        for index, position in enumerate(self.positions):
            contract, block, side = position.contract, blocks[position.contract.hazard], int(position.ceded)
            settled = contract.settle(block, self.market)
            borne = settled if position.undistorted is contract else position.undistorted.settle(block, self.market)
            loss = self._loss(position, borne)
            totals[side] += loss
            position.undistorted.add_event_losses(
                by_event[contract.hazard][side], position.loss_weight, block, self.market, borne
            )
            if self.second is None:
                losses[index] = tree_sum(loss)
                sums[index], law = tally(contract, settled, block, self.market)
                if law:
                    laws[index] = law
            elif influence := self.second.influences[index]:
                scores += position.value_weight * influence(settled, control_of(contract, block, self.market))
        net = totals[0] + totals[1]
        self.ranking.add(
            ranks, GROSS, self._largest(blocks, {name: rows[0] for name, rows in by_event.items()}), totals[0]
        )
        self.ranking.add(
            ranks, NET, self._largest(blocks, {name: rows[0] + rows[1] for name, rows in by_event.items()}), net
        )
        moments = np.array([[tree_sum(one), tree_sum(one * one)] for one in (totals[0], net, scores)])
        tail = self._tail_losses(blocks, bins_of(net), self.second.boundary) if self.second else np.empty(0)
        return PortfolioSums(ranks, Tallies(sums, laws), losses, moments[:2], moments[2], tail)

    def _largest(self, blocks: Blocks, by_event: Mapping[str, Floats]) -> Floats:
        """Each path's largest loss from one event, over all positions that the event touches."""
        yearly = [total_by_year(losses, blocks[name].counts)[1] for name, losses in by_event.items()]
        return np.max([largest[:, : self.horizon].max(axis=1, initial=0) for largest in yearly], axis=0)

    def _tail_losses(self, blocks: Blocks, bins: np.ndarray, boundary: int) -> Floats:
        """Each position's losses on the paths above the VaR's bin, and on those in it; a last row counts the paths."""
        paths = np.flatnonzero(bins >= boundary)
        tail = np.zeros((len(self.positions) + 1, 2))
        if len(paths):
            worst = {hazard: blocks[hazard].take(paths) for hazard in self.hazards}
            on_boundary = (bins[paths] == boundary).astype(int)
            for index, position in enumerate(self.positions):
                loss = self._loss(position, position.undistorted.settle(worst[position.contract.hazard], self.market))
                tail[index] = np.bincount(on_boundary, loss, 2)
            tail[-1] = np.bincount(on_boundary, minlength=2)
        return tail


def tvar_shares(tail: Floats, tvar: float, count: int) -> Floats:
    """Each position's mean loss on the worst `count` paths (Euler allocation); they add up to `tvar`.

    The paths in the VaR's own bin, whose net losses agree to 0.2%, all count with the same weight.
    """
    above, boundary = tail[:-1].T
    weight = (count - tail[-1, 0]) / tail[-1, 1]
    shares = (above + weight * boundary) / count
    size = np.abs(boundary if boundary.any() else above)
    return shares + (tvar - shares.sum()) * size / size.sum() if size.any() else shares
