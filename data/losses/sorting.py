"""Gathering rows that come in any order into pages of neighbouring keys, with little in memory at a time."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from catcube.data.storage import StoreError
from catcube.engine.arrays import Integers
from catcube.engine.hazards.books import Columns, joined
from catcube.engine.kernels.joins import grouped

RUN_ROWS = 1 << 18
PAGE_ROWS = 1 << 17
"""Both are small enough to be sorted within the processor's cache. Runs grow later, so that there are never many."""
_MOST_RUN_ROWS = 1 << 22
_BINS = 1 << 12
_PAGE_KEYS = 1 << 20


class Sorter:
    """Takes batches with a column "key" from 0 to `keys`. Rows with one key stay in the order in which they came."""

    def __init__(self, keys: int, resources: ExitStack, scratch: str | None) -> None:
        self._keys, self._resources, self._scratch = keys, resources, scratch
        self._shift = max((keys - 1).bit_length() - _BINS.bit_length() + 1, 0)
        self._waiting: list[Columns] = []
        self._file: IO[bytes] | None = None
        self._runs: list[tuple[Integers, dict[str, Any]]] = []
        """Where each bin begins; and each column, or its place in the file and its type."""
        self.rows = self._sorted = 0

    def add(self, batch: Columns) -> None:
        self._waiting.append(batch)
        self.rows += len(batch["key"])
        if self.rows - self._sorted >= min(RUN_ROWS + self._sorted // 64, _MOST_RUN_ROWS):
            self._end_run(spill=True)

    def _end_run(self, spill: bool) -> None:
        batches, self._waiting, self._sorted = self._waiting, [], self.rows
        order, starts = grouped(np.concatenate([one["key"] for one in batches]) >> self._shift, _BINS)
        columns = (joined([one[name] for one in batches], kind.dtype).take(order) for name, kind in batches[0].items())
        self._runs.append(
            (
                starts.astype(np.int32),
                dict(zip(batches[0], map(self._spilled, columns) if spill else columns, strict=True)),
            )
        )

    def _spilled(self, column: Any) -> tuple[int, Any]:
        try:
            self._file = self._file or self._resources.enter_context(tempfile.TemporaryFile(dir=self._scratch))  # noqa: SIM115
            place = self._file.tell()
            self._file.write(column.data)
            self._file.flush()
        except OSError as error:
            where = self._scratch or tempfile.gettempdir()
            raise StoreError(
                f"cannot sort the loss table in {where}: {error.strerror}. Free some space there."
            ) from None
        return place, column.dtype

    def _copy(self, column: Any, start: int, out: Any) -> None:
        if isinstance(column, np.ndarray):
            out[:] = column[start : start + len(out)]
        elif len(out):
            assert isinstance(self._file, io.BufferedRandom)
            self._file.seek(column[0] + start * out.itemsize)
            self._file.readinto(out.data)

    def pages(self) -> Iterator[tuple[int, int, Columns]]:
        """The first key, the key after the last, and the rows. Together the pages cover every key."""
        if self._waiting:
            self._end_run(spill=False)
        ends, first = sum((starts for starts, _ in self._runs), np.zeros(_BINS + 1, np.int64)), 0
        bins = ((self._keys - 1) >> self._shift) + 1
        while first < bins:
            full = int(np.searchsorted(ends, ends[first] + PAGE_ROWS, side="right")) - 1
            stop = max(min(full, first + (_PAGE_KEYS >> self._shift), bins), first + 1)
            kinds = {
                name: one.dtype if isinstance(one, np.ndarray) else one[1] for name, one in self._runs[0][1].items()
            }
            page, filled = {name: np.empty(ends[stop] - ends[first], kind) for name, kind in kinds.items()}, 0
            for starts, columns in self._runs:
                size = int(starts[stop] - starts[first])
                for name, column in columns.items():
                    self._copy(column, int(starts[first]), page[name][filled : filled + size])
                filled += size
            yield first << self._shift, min(stop << self._shift, self._keys), page
            first = stop
