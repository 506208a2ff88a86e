"""What a contract is written on: weighted indicators of one hazard or of several, merged in order of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from catcube.engine.arrays import Integers, Singles
from catcube.engine.contracts.calendars import Observed, Past
from catcube.engine.errors import InputError, located, the_only
from catcube.engine.hazards.block import Altered, Block, Blocks, Weights, places_of
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.seasons import Clock
from catcube.engine.kernels.events import merge_order

Stated = Mapping[str, Mapping[str, float] | float]
EVERY = "*"


@dataclass(frozen=True)
class Subject:
    terms: tuple[tuple[str, tuple[tuple[str, float], ...]], ...]
    """Each hazard with its indicators' weights. They are sorted, so that the order of stating them changes no digit."""

    @classmethod
    def of(cls, stated: Stated, hazards: Mapping[str, Hazard]) -> Self:
        """Checks the names. A weight of zero leaves its indicator out."""
        weights: dict[str, dict[str, float]] = {}
        with located("subject"):
            for key, value in stated.items():
                hazard, own = _hazard_and_weights(key, value, hazards)
                known, found = hazards[hazard].names, weights.setdefault(hazard, {})
                if EVERY in own and EVERY not in known:
                    own = dict.fromkeys(known, own.pop(EVERY)) | own
                for name, weight in own.items():
                    with located(hazard):
                        indicator = the_only("indicator", name or None, known)
                    if indicator in found:
                        raise InputError(f"{hazard}.{indicator} comes twice. Give it one weight.")
                    found[indicator] = weight
            used = {name: sorted(term for term in own.items() if term[1]) for name, own in weights.items()}
            if not any(used.values()):
                raise InputError("every weight is zero. Give at least one indicator a positive weight.")
        return cls(tuple((name, tuple(own)) for name, own in sorted(used.items()) if own))

    @property
    def plain(self) -> tuple[str, str] | None:
        """The hazard and the indicator, if there is just one, at weight 1."""
        hazard, weights = self.terms[0]
        return (hazard, weights[0][0]) if len(self.terms) == len(weights) == 1 and weights[0][1] == 1 else None

    @property
    def label(self) -> str:
        return " + ".join(
            f"{weight:g} × " * (weight != 1) + f"{hazard}.{indicator}"
            for hazard, weights in self.terms
            for indicator, weight in weights
        )

    def tail_index(self, hazards: Mapping[str, Hazard]) -> float:
        return min(hazards[hazard].tail_index(name) for hazard, weights in self.terms for name, _ in weights)

    def view(self, blocks: Blocks, clocks: Mapping[str, Clock] = {}) -> Block:
        """Its values answer to the indicator's name if the subject is plain, and otherwise to any name."""

        def part(hazard: str, weights: Weights) -> Block:
            block = blocks[hazard].weighted(weights)
            block = block.struck() if len(self.terms) == 1 else block
            return Altered(block, block.values, clocks[hazard]) if hazard in clocks else block

        def merged() -> Block:
            parts = [(part(hazard, weights), weights[0][0]) for hazard, weights in self.terms]
            return parts[0][0] if len(parts) == 1 else Merged(parts)

        return blocks.shared((self, bool(clocks)), merged)

    def past(self, observed: Mapping[str, Observed]) -> Past:
        """The observed events in which it has a loss."""
        events = []
        for hazard, weights in self.terms:
            if (own := observed.get(hazard)) and own.days:
                losses = sum(weight * own.values[name].astype(np.float32).astype(float) for name, weight in weights)
                events += [(day, loss) for day, loss in zip(own.days, np.asarray(losses), strict=True) if loss]
        events.sort(key=lambda event: event[0])
        return Past([day for day, _ in events], lambda _: np.array([loss for _, loss in events], np.float32))


def _hazard_and_weights(
    key: str, value: Mapping[str, float] | float, hazards: Mapping[str, Hazard]
) -> tuple[str, dict[str, float]]:
    """A key is a hazard, or in quotes a hazard and its indicator."""
    if isinstance(value, Mapping):
        return the_only("hazard", key, list(hazards)), dict(value)
    hazard = max((name for name in hazards if f"{key}.".startswith(f"{name}.")), key=len, default=key.split(".")[0])
    return the_only("hazard", hazard, list(hazards)), {key[len(hazard) + 1 :]: value}


class Merged(Block):
    """The events of several blocks in order of time, with one indicator of each as their values."""

    def __init__(self, parts: list[tuple[Block, str]]) -> None:
        super().__init__(parts[0][0].first_path)
        self._parts = parts

    @cached_property
    def counts(self) -> Integers:
        return np.sum([block.counts for block, _ in self._parts], axis=0, dtype=np.int32)

    @cached_property
    def _order(self) -> tuple[Integers, Singles]:
        """Into the parts' events laid end to end; and the times in that order."""
        (first, _), *others = self._parts
        counts, times, order = first.counts, first.times(), np.arange(first.offsets[-1])
        for block, _ in others:
            merged = merge_order(counts, times, block.counts, block.times())
            order = np.concatenate([order, len(order) + np.arange(block.offsets[-1])])[merged]
            counts, times = counts + block.counts, np.concatenate([times, block.times()])[merged]
        return order, times

    def values(self, indicator: str) -> Singles:
        return self.keep(
            "values", lambda: np.concatenate([one.values(name) for one, name in self._parts])[self._order[0]]
        )

    def times(self) -> Singles:
        return self._order[1]

    def origins(self, blocks: Blocks) -> Integers:
        return np.concatenate([places_of(block.origins(blocks)) for block, _ in self._parts])[self._order[0]]
