"""The two passes over samples that have names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from catcube.engine.arrays import Amounts, Integers
from catcube.engine.kernels.ranks import FINE
from catcube.engine.measures.curves.curve import Curve
from catcube.engine.measures.curves.histograms import (
    ONCE_EACH,
    Collected,
    Collections,
    Histograms,
    wanted_keys,
)
from catcube.engine.measures.survey import Summary

CurveKey = tuple[str, str]
"""A subject and a basis."""
CurveKeys = tuple[CurveKey, ...]
BASES = ("occurrence", "aggregate")

_MOST_WAITING = 1 << 20
"""Values. One part has about as many as there are bins, so ranking each part alone wastes work on every bin."""


class _Waiting(NamedTuple):
    pieces: tuple[Amounts, ...]
    size: int
    """Zeros make it up."""


def _joined(first: Mapping[CurveKeys, Any], second: Mapping[CurveKeys, Any]) -> dict[CurveKeys, Any]:
    return {**first, **second} | {keys: one + second[keys] for keys, one in first.items() if keys in second}


def _by_curve(ranked_together: Mapping[CurveKeys, Any]) -> dict[CurveKey, Any]:
    found: dict[CurveKey, Any] = {}
    for keys, many in ranked_together.items():
        for place, key in enumerate(keys):
            found[key] = found[key] + many[place] if key in found else many[place]
    return found


@dataclass(frozen=True)
class Ranks(Summary):
    """The first pass counts and the second collects. Both add whole numbers, so it does not matter when they do."""

    counted: dict[CurveKeys, Histograms] = field(default_factory=dict)
    collected: dict[CurveKeys, Collections] = field(default_factory=dict)
    waiting: dict[CurveKey, _Waiting] = field(default_factory=dict)
    ranking: "Ranking | None" = None
    """That which the waiting samples are for."""

    def __add__(self, other: Self) -> Self:
        waiting = self.waiting | other.waiting
        for key in self.waiting.keys() & other.waiting.keys():
            first, second = self.waiting[key], other.waiting[key]
            waiting[key] = _Waiting(first.pieces + second.pieces, first.size + second.size)
        counted, collected = _joined(self.counted, other.counted), _joined(self.collected, other.collected)
        return type(self)(counted, collected, waiting, self.ranking or other.ranking).bounded()

    def __reduce__(self) -> Any:
        """No sample leaves its worker."""
        ranked = self._ranked()
        return type(self), (ranked.counted, ranked.collected)

    def add(self, subject: str, occurrence: Amounts, aggregate: Amounts, size: int = 0) -> None:
        """Zeros make up the `size` of the sample."""
        for basis, values in zip(BASES, (occurrence, aggregate), strict=True):
            self.waiting[subject, basis] = _Waiting((values,), max(size, values.size))
        if self.ranking and not self.ranking.waits:
            self.ranking.add_samples(self, self.waiting)
            self.waiting.clear()

    def bounded(self) -> Self:
        values = sum(piece.size for one in self.waiting.values() for piece in one.pieces)
        return self._ranked() if values >= _MOST_WAITING else self

    def _ranked(self) -> Self:
        if not self.waiting:
            return self
        assert self.ranking is not None
        self.ranking.add_samples(found := Ranks(), self.waiting)
        return type(self)(_joined(self.counted, found.counted), _joined(self.collected, found.collected))

    def curves(self, distinct: Mapping[str, int | None] | None = None) -> dict[CurveKey, Curve]:
        """`distinct` is by subject."""
        found = _by_curve(self._ranked().counted)
        return {key: Curve(one, (distinct or {}).get(key[0])) for key, one in found.items()}

    def all_collected(self) -> dict[CurveKey, Collected]:
        return _by_curve(self._ranked().collected)


@dataclass(frozen=True)
class Ranking:
    """Ranks samples: into bins on the first pass, and exactly on the second, when `wanted` is known."""

    wanted: Mapping[CurveKey, Integers] | None = None
    low: int = FINE
    counts_too: bool = False
    """Whether one pass does both, because `wanted` is a guess that holds more bins than it needs."""
    waits: bool = False
    """Whether samples are kept until there are many values. That suits a few subjects; thousands would fill memory."""

    def second(self, curves: Mapping[CurveKey, Curve], periods: Sequence[float]) -> Self:
        """Periods longer than a curve's sample are left out."""
        wanted = {key: curve.wanted([one for one in periods if one <= curve.longest]) for key, curve in curves.items()}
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

    @cached_property
    def _wanted_runs(self) -> dict[CurveKeys, Integers]:
        return {}

    def add_samples(self, ranks: Ranks, samples: Mapping[CurveKey, _Waiting]) -> None:
        keys = tuple(sorted(samples))
        listed = [samples[key] for key in keys]
        starts = np.cumsum([0, *(sum(piece.size for piece in one.pieces) for one in listed)])
        values = np.concatenate([piece.ravel() for one in listed for piece in one.pieces], dtype=np.float32)
        self.add_runs(ranks, keys, starts, values, ONCE_EACH, np.array([one.size for one in listed]))

    def add_runs(
        self, ranks: Ranks, keys: CurveKeys, starts: Integers, values: Amounts, copies: Integers, size: int | Integers
    ) -> None:
        """Ranks the sample in each run of `values`. Zeros make up its `size`."""
        if self.wanted is None or self.counts_too:
            ranks.counted[keys] = Histograms.of(starts, values, size=size, low=self.low, copies=copies)
        if self.wanted is not None:
            if keys not in self._wanted_runs:
                self._wanted_runs[keys] = wanted_keys([self.wanted.get(key, np.empty(0, int)) for key in keys])
            ranks.collected[keys] = Collections.of(starts, values, self._wanted_runs[keys], self.low, copies)
