"""Which events make up a mean loss, or a TVaR."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from catcube.engine.arrays import Floats, Integers
from catcube.engine.contracts.subjects import Subject
from catcube.engine.hazards.block import Blocks, places_of
from catcube.engine.hazards.books import event_labels
from catcube.engine.kernels.ranks import FINE, bins_of
from catcube.engine.measures.exceedance import Collected, Histogram
from catcube.engine.measures.survey import Summary, Survey


@dataclass(frozen=True)
class EventSums(Summary):
    """For each event id: its losses in the samples above the VaR's bin, those in that bin, and its occurrences."""

    ids: Integers
    sums: Floats

    @classmethod
    def _gathered(cls, ids: Integers, rows: Floats) -> Self:
        distinct, places = np.unique(ids, return_inverse=True)
        return cls(distinct, np.column_stack([np.bincount(places, column, len(distinct)) for column in rows.T]))

    @classmethod
    def of(cls, ids: Integers | None, losses: Floats, sides: Integers) -> Self:
        """`sides` is positive above the VaR's bin, zero in it and negative below. Events without ids count as one."""
        own = np.flatnonzero((sides >= 0) & (losses != 0))
        rows = np.column_stack([losses[own] * (sides[own] > 0), losses[own] * (sides[own] == 0), np.ones(len(own))])
        return cls._gathered(np.zeros(len(own), np.int64) if ids is None else ids[own], rows)

    def __add__(self, other: Self) -> Self:
        return self._gathered(np.concatenate([self.ids, other.ids]), np.concatenate([self.sums, other.sums]))


def tvar_shares(tail: Floats, tvar: float, count: int) -> Floats:
    """Each row's mean loss on the worst `count` samples (Euler allocation); they add up to `tvar`.

    `tail` holds the losses above the VaR's bin and in it, and in a last row the number of such samples. Those in the
    bin, whose totals agree to 0.2%, all count with the same weight.
    """
    above, boundary = tail[:-1].T
    weight = (count - tail[-1, 0]) / tail[-1, 1]
    shares = (above + weight * boundary) / count
    size = np.abs(boundary if boundary.any() else above)
    return shares + (tvar - shares.sum()) * size / size.sum() if size.any() else shares


def driver_table(
    found: Mapping[str, EventSums], names: Mapping[str, Sequence[str] | None], samples: Floats, total: float, count: int
) -> dict[str, Any]:
    """Largest first. A hazard without ids has None for its `names`, and one row."""
    sums = np.concatenate([one.sums for one in found.values()])
    shares = tvar_shares(np.vstack([sums[:, :2], samples]), total, count)
    labels = [
        np.full(len(one.ids), "", object) if (own := names[hazard]) is None else event_labels(one.ids, own)
        for hazard, one in found.items()
    ]
    table = {
        "hazard": np.repeat(list(found), [len(one.ids) for one in found.values()]),
        "event": np.concatenate(labels),
        "occurrences": sums[:, 2].astype(int),
        "contribution": shares,
        "share": shares / (total or np.nan),
    }
    return {name: column[np.argsort(-shares, kind="stable")] for name, column in table.items()}


@dataclass(frozen=True)
class Driven(Summary):
    totals: Histogram
    collected: Collected | None
    events: EventSums | None
    samples: Floats


@dataclass(frozen=True)
class Drivers(Survey[Driven]):
    """Of a subject on one hazard. A first pass ranks the years' totals; a second knows the VaR's bins."""

    subject: Subject
    years: list[int]
    boundary: int | None = None
    wanted: Integers | None = None

    @property
    def hazards(self) -> set[str]:
        return {self.subject.terms[0][0]}

    def summarise(self, blocks: Blocks) -> Driven:
        ((hazard, weights),) = self.subject.terms
        block = blocks[hazard].weighted(weights)
        totals = block.total(weights[0][0])
        chosen = np.ascontiguousarray(totals[:, self.years])
        if self.boundary is None:
            return Driven(Histogram.of(chosen), None, None, np.empty(0))
        sides = np.full(totals.shape, -1)
        sides[:, self.years] = bins_of(chosen.ravel(), FINE).reshape(chosen.shape) - self.boundary
        ids = blocks[hazard].ids()
        assert ids is not None
        events = EventSums.of(
            ids[places_of(block.origins(blocks))], block.values(weights[0][0]).astype(float), sides.ravel()[block.cells]
        )
        collected = Collected.of(chosen, self.wanted) if self.wanted is not None and len(self.wanted) else None
        return Driven(Histogram.of(chosen), collected, events, np.array([(sides > 0).sum(), (sides == 0).sum()], float))
