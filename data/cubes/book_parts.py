"""Writing and reading one part of a cube of books, without ever laying out their zeros."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catcube.data.cubes.parts import PartWriter, StoredBlock
from catcube.engine.arrays import Amounts, Floats, Integers, Singles
from catcube.engine.hazards.block import Block, dense
from catcube.engine.hazards.books import BookLosses, HoldsLosses
from catcube.engine.kernels.sparse import by_cell, frame, unframe

_NAMES = "ledger/event-names"


class BookWriter(PartWriter):
    def _sparse(
        self, array: str, books: Sequence[tuple[Integers, NDArray[Any]]], size: int, band: int, run: int = 0
    ) -> None:
        """Each book has `size` slots, and lists those that are not zero."""
        places = np.concatenate([own + np.int64(book * size) for book, (own, _) in enumerate(books)])
        values = np.concatenate([values for _, values in books]).astype(self._layout.arrays[array], copy=False)
        raw = frame(places, values.view(np.uint32), values.itemsize // 4, self._layout.chunk_indicators * size)
        self._file(self._layout.key(array, self._part, band, run), [raw])

    def _band(self, band: int, names: list[str]) -> None:
        block, size = self._block, self._layout.chunk_events
        losses = [block.losses_of(name) for name in names]
        for run, start in self._runs:
            ends = (slice(*np.searchsorted(events, [start, start + size])) for events, _ in losses)
            own = [
                (events[within] - start, values[within]) for (events, values), within in zip(losses, ends, strict=True)
            ]
            self._sparse("events/value", own, size, band, run)
        yearly = [by_cell(events, values, block.cells) for events, values in losses]
        self._sparse("total", [(cells, totals) for cells, totals, _ in yearly], block.counts.size, band)
        self._sparse("maximum", [(cells, largest) for cells, _, largest in yearly], block.counts.size, band)

    def _more(self) -> None:
        if (ids := self._block.ids()) is not None:
            self._by_event("events/id", [ids])
        if (repeats := self._block.repeats()) is not None:
            self._chunk("repeats", [repeats])
        if self._part == 0 and (names := self._block.event_names()):
            self._file(_NAMES, [np.frombuffer(bytearray(json.dumps(names).encode()), np.uint8)])


class StoredBooks(StoredBlock, HoldsLosses):
    @property
    def is_sparse(self) -> bool:
        return True

    def _losses(self, band: int, run: int) -> BookLosses:
        layout = self._layout

        def read() -> BookLosses:
            raw = self._file(layout.key("events/value", self._part, band, run))
            return BookLosses(*unframe(raw, layout.chunk_indicators, layout.chunk_events))

        return self.keep(("losses", band, run), read)

    def losses_of(self, indicator: str) -> tuple[Integers, Singles]:
        band, book = self._layout.places[indicator]
        runs = [self._losses(band, run)[book] for run in self._runs]
        if len(runs) == 1:
            return runs[0]
        shifted = [events + np.int32(run * self._layout.chunk_events) for run, (events, _) in enumerate(runs)]
        return np.concatenate(shifted), np.concatenate([values for _, values in runs])

    def held_losses(self, books: Sequence[str]) -> tuple[BookLosses, list[int]] | None:
        layout = self._layout
        is_one_piece = len(self._runs) == 1 and layout.chunk_indicators == len(layout.indicators)
        return (self._losses(0, 0), [layout.places[book][1] for book in books]) if is_one_piece else None

    def values(self, indicator: str) -> Singles:
        return dense(self, indicator)

    def total(self, indicator: str) -> Floats:
        return Block.total(self, indicator)

    def maximum(self, indicator: str) -> Amounts:
        return Block.maximum(self, indicator)

    def ids(self) -> Integers | None:
        return self._events("events/id", 0) if "events/id" in self._layout.arrays else None

    def repeats(self) -> Singles | None:
        return self.chunk("repeats") if "repeats" in self._layout.arrays else None

    def event_names(self) -> list[str]:
        """The first part holds them."""
        return json.loads(self._file(_NAMES).tobytes()) if _NAMES in self._mark["checksums"] else []
