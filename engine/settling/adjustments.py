"""A treaty's terms that follow its losses: they change what a year pays, and add premiums and commissions as legs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.kernels.records import Records
from catcube.engine.kernels.settling import ROW
from catcube.engine.settling.payments import ADJUSTMENTS, Leg, Payments
from catcube.engine.settling.terms import Rule, Terms
from catcube.engine.settling.timeline import Timeline


class ResolvedCorridor(NamedTuple):
    """The cedant keeps a share of the loss between two loss ratios."""

    bottom: float
    top: float
    kept: float


class ResolvedSwing(NamedTuple):
    """Amounts are for a whole year."""

    basic: float
    multiplier: float
    minimum: float
    maximum: float

    def premium(self, losses: Floats | float, lengths: Floats) -> Floats:
        premium = self.basic * lengths + self.multiplier * losses
        return np.clip(premium, self.minimum * lengths, self.maximum * lengths)


class Slide(NamedTuple):
    loss_ratios: tuple[float, ...]
    rates: tuple[float, ...]


class ProfitShare(NamedTuple):
    share: float
    allowance: float
    over_term: bool
    carries_forward: bool


@dataclass(frozen=True, eq=False)
class Adjusting(Rule):
    """The legs are what follows the end of a year. The premium, less a flat commission and brokerage, came up front."""

    takes_sums = True

    deposits: Floats
    """Each risk year's part of the premium that is paid up front."""
    lengths: Floats
    """Of the risk years, as shares of a whole one."""
    corridor: ResolvedCorridor | None = None
    cap: float = np.inf
    """As a loss ratio."""
    swing: ResolvedSwing | None = None
    commission: float = 0.0
    slide: Slide | None = None
    profit_share: ProfitShare | None = None
    bonus: float = 0.0
    brokerage: float = 0.0

    @property
    def links_years(self) -> bool:
        """Whether a year's losses change what another year pays."""
        share = self.profit_share
        return len(self.deposits) > 1 and bool(self.bonus or (share and (share.over_term or share.carries_forward)))

    @property
    def most(self) -> float:
        """That a year's losses can cost."""
        return self.cap * float(self.deposits.max()) if self.cap < np.inf else np.inf

    def losses(self, settled: Floats, years: Integers | int) -> Floats:
        """What is paid of a year's losses, from what the other terms have settled."""
        premiums = self.deposits[years]
        if self.corridor:
            bottom, top, kept = self.corridor
            within = np.clip(settled - bottom * premiums, 0, (top - bottom) * premiums)
            # As three parts, so that a corridor that is kept in full leaves exactly the same payment all through it.
            settled = (
                np.minimum(settled, bottom * premiums) + (1 - kept) * within + np.maximum(settled - top * premiums, 0)
            )
        return np.minimum(settled, self.cap * premiums) if self.cap < np.inf else settled

    def of_years(self, losses: Floats, years: Integers | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """From the losses paid in some years: each one's premium, its commission, and the margin that is shared."""
        deposits = self.deposits[years] + np.zeros_like(losses)
        premiums = self.swing.premium(losses, self.lengths[years]) if self.swing else deposits
        commissions = self.commission * premiums
        if self.slide:
            ratios = np.divide(losses, premiums, out=np.zeros_like(losses), where=premiums > 0)
            commissions = premiums * np.interp(ratios, *self.slide)
        allowance = self.profit_share.allowance if self.profit_share else 0
        return premiums, commissions, premiums * (1 - allowance) - commissions - losses

    def _profit_commissions(self, margins: Floats) -> Floats:
        if (terms := self.profit_share) is None:
            return np.zeros_like(margins)
        if terms.over_term:
            shared = np.zeros_like(margins)
            shared[:, -1] = np.maximum(margins.sum(axis=1), 0)
        elif terms.carries_forward:
            # A deficit is made good first, so only a new high of the running margin is shared.
            shared = np.diff(np.maximum.accumulate(np.maximum(np.cumsum(margins, axis=1), 0), axis=1), prepend=0)
        else:
            shared = np.maximum(margins, 0)
        return terms.share * shared

    def legs(self, losses: Floats) -> Floats:
        """Leg × path × year, in the order of `ADJUSTMENTS`, from the losses paid by path and year."""
        premiums, commissions, margins = self.of_years(losses)
        swung, returned = premiums - self.deposits, np.zeros_like(losses)
        returned[:, -1] = self.bonus * premiums.sum(axis=1) * ~losses.any(axis=1)
        later_commissions = commissions - self.commission * self.deposits
        return np.array(
            [swung - returned, later_commissions, self._profit_commissions(margins), self.brokerage * swung]
        )

    def past_losses(self, terms: Terms) -> Floats:
        """What the observed events have cost, as one path × year."""
        losses = np.zeros((1, len(self.deposits)))
        if terms.past:
            np.add.at(losses[0], terms.past.payments.rows["period"], terms.past.payments.rows["loss"])
        return losses

    def _reduce_losses(self, terms: Terms, rows: Records, cells: Integers) -> None:
        """Events bear a corridor or a cap in order of time."""
        years, totals = rows["period"], _running_sums(rows["loss"].copy(), cells)
        past = terms.settled_past[1] * (years == terms.timetable.open_year)
        before = np.where(np.diff(cells, prepend=-1) == 0, np.roll(totals, 1), 0)
        rows["loss"] = self.losses(past + totals, years) - self.losses(past + before, years)

    def pay(self, terms: Terms, timeline: Timeline, settled: Payments, by_event: bool) -> Payments:
        rows, years = settled.rows, len(self.deposits)
        if not len(rows):
            return settled
        is_first = np.diff(rows["path"], prepend=-1) != 0
        cells = (np.cumsum(is_first) - 1) * years + rows["period"]
        if self.corridor or self.cap < np.inf:
            self._reduce_losses(terms, rows, cells)
        past = self.past_losses(terms)
        losses = past + np.bincount(cells, rows["loss"], is_first.sum() * years).reshape(-1, years)
        changes = (self.legs(losses) - self.legs(past)).reshape(len(ADJUSTMENTS), -1)

        # A year's legs go on its last row. One that only other years' losses have changed gets a row of its own.
        if self.links_years and len(bare := np.setdiff1d(np.flatnonzero(changes.any(axis=0)), cells)):
            more, (places, periods) = np.zeros(len(bare), ROW), np.divmod(bare, years)
            more["path"], more["event"] = rows["path"][is_first][places], rows["event"][is_first][places]
            more["period"], more["when"] = periods, terms.timetable.edges[periods]
            order = np.argsort(cells := np.append(cells, bare), kind="stable")
            rows, cells = np.append(rows, more)[order], cells[order]
        is_last = np.diff(cells, append=-1) != 0
        legs: dict[Leg, Floats] = dict(zip(ADJUSTMENTS, changes[:, cells] * is_last, strict=True))
        return replace(settled, rows=rows, starts=np.array([0, len(rows)]), legs=legs)


def _running_sums(amounts: Floats, runs: Integers) -> Floats:
    """Within each run, by doubling, so that no digit depends on the other runs. It overwrites the amounts."""
    step = 1
    while len(later := step + np.flatnonzero(runs[step:] == runs[:-step])):
        amounts[later] += amounts[later - step]
        step *= 2
    return amounts
