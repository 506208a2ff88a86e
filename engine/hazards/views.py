"""A view of risk: a hazard's events made more or less frequent, or more or less severe, by a factor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from catcube.engine.arrays import Integers, Singles, scrambled
from catcube.engine.errors import the_only
from catcube.engine.hazards.block import Block
from catcube.engine.spec import Spec

Factor = Annotated[float, Field(ge=1e-6, le=1e6)]
_AMOUNTS = ("scale", "location", "cutoff", "threshold", "lower")
_GOLDEN = 0.381966


class View(Spec):
    frequency_factor: Annotated[float, Field(gt=0, le=100)] = 1
    severity_factor: Factor | dict[str, Factor] = 1

    def severities(self, names: list[str]) -> dict[str, float]:
        """Of the indicators that it changes."""
        if not isinstance(self.severity_factor, dict):
            return dict.fromkeys(names, self.severity_factor) if self.severity_factor != 1 else {}
        return {the_only("indicator", name, names): one for name, one in self.severity_factor.items() if one != 1}


def scaled_margin(margin: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The keys that state the law of `factor` times the amount. Parameters may be arrays."""
    scaled = dict(margin)
    for key, value in margin.items():
        if key in _AMOUNTS:
            scaled[key] = value * factor
        elif key in ("tail", "body"):
            scaled[key] = scaled_margin(value, factor)
        elif key in ("mu", "values"):
            scaled[key] = value + np.log(factor) if key == "mu" else [one * factor for one in value]
    return scaled


@dataclass(frozen=True, eq=False)
class ViewedPages:
    """A loss table's, with each book's amounts and any rates multiplied."""

    original: Any
    by_book: Any
    frequency: float

    def load(self, name: str) -> Mapping[str, Any]:
        page = dict(self.original.load(name))
        for key in page.keys() & {"losses", "mean", "deviation", "exposure"}:
            page[key] = (page[key] * self.by_book[page["books"]]).astype(page[key].dtype)
        return page | ({"rates": page["rates"] * self.frequency} if "rates" in page else {})


class ViewedBlock(Block):
    """Listed years under a view. A factor below 1 drops events at random; one above adds those of other paths.

    `paths` is how many exist in all parts, and `run` how many consecutive ones share their events.
    """

    def __init__(
        self, part: Callable[[int], Block], index: int, paths: int, run: int, view: View, names: list[str], key: Any
    ) -> None:
        self._own, self._view, self._severities = part(index), view, view.severities(names)
        super().__init__(self._own.first_path)
        size, factor = min(self._own.paths, paths - self.first_path), view.frequency_factor
        # A last part may be too short to lend to itself.
        lender = part(0) if size < self._own.paths and index and factor > 1 else self._own
        lent = min(lender.paths, paths)
        self._pieces: list[tuple[Block, Integers]] = []
        for turn in range(int(np.ceil(factor))):
            shift = run * max(round(lent / run * (turn * _GOLDEN % 1)), 1)
            block = lender.take((np.arange(size) + shift) % lent) if turn else self._own
            owners = np.repeat(np.arange(block.paths), np.diff(block.offsets))
            draws = scrambled(self.first_path + owners, np.arange(len(owners)) - block.offsets[owners], key, turn)
            self._pieces.append((block, np.flatnonzero((draws >> np.uint64(11)) * 2.0**-53 < factor - turn)))

    def _gathered(self, column: Callable[[Block], Any]) -> Any:
        return np.concatenate([column(block)[kept] for block, kept in self._pieces])

    @cached_property
    def _order(self) -> Integers:
        return np.lexsort((self._gathered(lambda block: block.times()), self._gathered(lambda block: block.cells)))

    @cached_property
    def _places(self) -> list[Integers]:
        """For each piece, where each of its events stands here, or -1."""
        ranks, places, start = np.argsort(self._order), [], 0
        for block, kept in self._pieces:
            places.append(np.full(block.offsets[-1], -1, np.int32))
            places[-1][kept] = ranks[start : (start := start + len(kept))]
        return places

    @cached_property
    def counts(self) -> Integers:
        counts = np.bincount(self._gathered(lambda block: block.cells), minlength=self._own.counts.size)
        return counts.astype(np.int32).reshape(self._own.counts.shape)

    @property
    def is_sparse(self) -> bool:
        return self._own.is_sparse

    def times(self) -> Singles:
        return self._gathered(lambda block: block.times())[self._order]

    def values(self, indicator: str) -> Singles:
        values = self._gathered(lambda block: block.values(indicator))[self._order]
        return (values.astype(float) * self._severities.get(indicator, 1)).astype(np.float32)

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        found = [block.losses_of(indicator) for block, _ in self._pieces]
        events = np.concatenate([places[own] for places, (own, _) in zip(self._places, found, strict=True)])
        order = np.argsort(events)[np.count_nonzero(events < 0) :]
        values = np.concatenate([values for _, values in found])[order].astype(float)
        return events[order], (values * self._severities.get(indicator, 1)).astype(np.float32)

    def ids(self) -> Integers | None:
        return None if self._own.ids() is None else self._gathered(lambda block: block.ids())[self._order]

    def event_names(self) -> list[str]:
        return self._own.event_names()

    def repeats(self) -> Singles | None:
        """An event that is lent counts in several paths."""
        own, factor = self._own.repeats(), self._view.frequency_factor
        return own if factor <= 1 else np.full(self.paths, factor, np.float32) * (1 if own is None else own)
