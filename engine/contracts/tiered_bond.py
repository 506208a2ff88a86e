from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Floats, Integers, as_stored
from catcube.engine.contracts.eroding_bond import ErodingBond
from catcube.engine.contracts.one_loss import OneLoss
from catcube.engine.exact.severity import Listed, Severity
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.kernels.events import tier_amounts
from catcube.engine.kernels.yearly_terms import FULL_TERM
from catcube.engine.settling.payments import Leg, Payments
from catcube.engine.settling.subjects import Losses
from catcube.engine.settling.terms import Known, Rule, Subject, Terms, YearTerms
from catcube.engine.settling.timeline import Stream, Timeline
from catcube.engine.settling.timetables import Timetable
from catcube.engine.spec import Fraction, Spec


class Tier(Spec):
    above: float
    write_down: Fraction


class TieredBond(ErodingBond, OneLoss):
    """Each event writes down the share of `face` of the highest tier that it exceeds (Li et al. 2023).

    A coupon is paid on the principal at the start of its period, accrued to the day of a wipe-out.
    """

    coupon_on_opening_principal = True

    type: Literal["tiered_bond"] = "tiered_bond"
    tiers: Annotated[list[Tier], Field(min_length=1)]

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        if np.any(np.diff([tier.above for tier in self.tiers]) <= 0):
            raise ValueError("list the tiers from the lowest to the highest, each level once")
        return self

    def _terms(self, subject: Subject, timetable: Timetable, outstanding: float) -> Terms:
        terms = super()._terms(_WriteDowns(subject, tuple(self.tiers)), timetable, outstanding)
        return replace(terms, rule=AccruedToWipeOut())


@dataclass(frozen=True)
class _WriteDowns(Subject):
    losses: Subject
    tiers: tuple[Tier, ...]

    @property
    def hazards(self) -> tuple[str, ...]:
        return self.losses.hazards

    @property
    def bases(self) -> tuple[int, ...]:
        return self.losses.bases

    def stream(self, timeline: Timeline, known: Known) -> Stream:
        losses, levels = self.losses.stream(timeline, known), np.array([as_stored(tier.above) for tier in self.tiers])
        shares = tier_amounts(losses.amounts, levels, np.array([tier.write_down for tier in self.tiers]))
        return losses._replace(amounts=shares, unrounded=None)

    def severities(self, hazards: Mapping[str, Hazard], year: YearTerms, scale: float = 1) -> dict[str, Severity]:
        if not isinstance(self.losses, Losses):
            return super().severities(hazards, year, scale)
        levels, shares = [tier.above for tier in self.tiers], np.array([tier.write_down for tier in self.tiers])
        margins = self.losses.margins(hazards).items()
        return {name: Listed(scale * shares, -np.diff(margin.sf(levels), append=0)) for name, margin in margins}

    def precision(self, hazards: Mapping[str, Hazard]) -> float:
        return self.losses.precision(hazards)


@dataclass(frozen=True)
class AccruedToWipeOut(Rule):
    """The event that takes the last of the principal ends the period's coupon, and what has accrued is paid at once."""

    @staticmethod
    def accrued(timetable: Timetable, when: Floats, periods: Integers) -> Floats:
        """The share of each period that has passed."""
        return np.clip(1 - (timetable.times[periods] - timetable.time_of(when)) / timetable.lengths[periods], 0, 1)

    def pay(self, terms: Terms, timeline: Timeline, settled: Payments, by_event: bool) -> Payments:
        rows, lost, accrued = settled.rows, np.zeros(len(settled.rows)), np.zeros(len(settled.rows))
        if len(last := np.flatnonzero(rows["flags"] & FULL_TERM)):
            # Nothing is left, so the period opened with what was lost in it.
            opens_run = (np.diff(rows["path"], prepend=-1) != 0) | (np.diff(rows["period"], prepend=-1) != 0)
            runs, periods = np.cumsum(opens_run), rows["period"][last]
            lost[last] = np.bincount(runs, rows["loss"])[runs[last]]
            if terms.past:
                past = terms.past.payments.rows
                lost[last] += np.bincount(past["period"], past["loss"], len(terms.timetable.ends))[periods]
            accrued[last] = lost[last] * self.accrued(terms.timetable, rows["when"][last], periods)
        return replace(settled, legs={Leg.COUPON_LOST: lost, Leg.ACCRUED: accrued})
