"""What each of some terms pays on each path: for one unit, and not discounted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.kernels.records import Records
from catcube.engine.kernels.settling import ROW


class Leg(StrEnum):
    """The first two are fields of every row. Rules add the others."""

    LOSS = "loss"
    """What a reinsurer pays, or the principal that a bond loses."""
    REINSTATED = "reinstated"
    """Reinstatement premiums, as a share of a year's premium."""
    COUPON_LOST = "coupon_lost"
    """Principal on which the period's own coupon is not paid, beyond what the loss implies."""
    ACCRUED = "accrued"
    """Principal on which the period's coupon is paid at once, on the day of the event."""
    PREMIUM = "premium"
    """What a swing adds to a treaty's premium, less any bonus that is returned."""
    COMMISSION = "commission"
    PROFIT_COMMISSION = "profit_commission"
    BROKERAGE = "brokerage"


ADJUSTMENTS = Leg.PREMIUM, Leg.COMMISSION, Leg.PROFIT_COMMISSION, Leg.BROKERAGE
"""The legs of a treaty's account. They are no part of its loss, so no premium principle acts on them."""


@dataclass(frozen=True)
class Payments:
    """A run of rows for each of the terms. A run is in order of path and time, and leaves out all that pays nothing."""

    numbers: Integers
    """Of the terms, in their ledger."""
    starts: Integers
    """Where each run begins, and where the last one ends."""
    rows: Records
    """Each has a `path`, a `period`, an `event`, that event's path time `when`, and its `loss` and `reinstated`."""
    legs: Mapping[Leg, Floats] = field(default_factory=dict)
    """Further amounts for each row."""
    peaks: Floats | None = None
    """If the rows stand for whole years, the largest amount in each path × year. A row's `event` is its place there."""

    @classmethod
    def of_one(cls, number: int, rows: Records | None = None, legs: Mapping[Leg, Floats] | None = None) -> Self:
        rows = np.empty(0, ROW) if rows is None else rows
        return cls(np.array([number]), np.array([0, len(rows)]), rows, legs or {})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        sizes = np.concatenate([part.sizes for part in parts])
        legs = {
            leg: np.concatenate([part.leg(leg) for part in parts]) for leg in Leg if any(leg in p.legs for p in parts)
        }
        numbers, rows = np.concatenate([part.numbers for part in parts]), np.concatenate([part.rows for part in parts])
        return cls(numbers, np.append(0, np.cumsum(sizes)), rows, legs)

    @property
    def sizes(self) -> Integers:
        return np.diff(self.starts)

    def leg(self, leg: Leg) -> Floats:
        if leg in (Leg.LOSS, Leg.REINSTATED):
            return self.rows[leg.value]
        return self.legs[leg] if leg in self.legs else np.zeros(len(self.rows))

    def one(self, place: int) -> "Payments":
        """The run at this place."""
        own = slice(self.starts[place], self.starts[place + 1])
        legs = {leg: amounts[own] for leg, amounts in self.legs.items()}
        starts = np.array([0, own.stop - own.start])
        return Payments(self.numbers[place : place + 1], starts, self.rows[own], legs, self.peaks)

    def for_each_row(self, by_number: np.ndarray) -> np.ndarray:
        """From a value for each of the ledger's terms."""
        return np.repeat(by_number[self.numbers], self.sizes)
