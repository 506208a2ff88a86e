"""Writing and reading one part of a cube.

Chunks are encoded here rather than by zarr, whose pipeline would cost more than the simulation.
A part's mark is written last, and lists the checksum of each of its chunks.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from catcube.data.cubes.layout import Layout
from catcube.data.storage import Bytes, Folder
from catcube.engine.arrays import Amounts, Bits, Floats, Integers, Singles
from catcube.engine.errors import CubeError
from catcube.engine.hazards.block import Block
from catcube.engine.hazards.sampling import SAMPLER_VERSION, stream_key, value_bits

MARKS = "ledger/marks"
_MOST_RUNS = 100_000


class DamagedPart(CubeError):
    def __init__(self, url: str, problem: str) -> None:
        super().__init__(url, problem)
        self.url, self.problem = url, problem

    def __str__(self) -> str:
        return f"{self.url} is damaged: {self.problem}. Run catcube cubes verify --repair, or run its study again."


def _zstd() -> Any:
    from numcodecs import Zstd

    return Zstd(level=1)


def _padded(rows: list[NDArray[Any]], start: int, size: int) -> list[NDArray[Any]]:
    """Each row's run of slots, and NaN or -1 to fill it."""
    runs = [row[start : start + size] for row in rows]
    return [
        piece
        for run in runs
        for piece in (run, np.full(size - len(run), np.nan if run.dtype.kind == "f" else -1, run.dtype))
    ]


class PartWriter:
    def __init__(self, folder: Folder, layout: Layout, part: int, block: Block) -> None:
        self._folder, self._layout, self._part, self._block = folder, layout, part, block
        self._checksums: dict[str, int] = {}
        self._runs = list(enumerate(range(0, max(block.event_count, 1), layout.chunk_events)))

    def _file(self, key: str, raw: list[NDArray[Any]]) -> None:
        checksum = 0
        for piece in raw:
            checksum = google_crc32c.extend(checksum, piece)
        self._folder.write(key, [*raw, checksum.to_bytes(4, "little")])
        self._checksums[key] = checksum

    def _chunk(self, array: str, pieces: list[NDArray[Any]], band: int = 0, run: int = 0) -> None:
        raw = [np.ascontiguousarray(piece, self._layout.arrays[array]).reshape(-1).view(np.uint8) for piece in pieces]
        if self._layout.is_compressed(array):
            raw = [np.frombuffer(_zstd().encode(raw[0]), np.uint8)]
        self._file(self._layout.key(array, self._part, band, run), raw)

    def _by_event(self, array: str, rows: list[NDArray[Any]], band: int = 0) -> None:
        for run, start in self._runs:
            self._chunk(array, _padded(rows, start, self._layout.chunk_events), band, run)

    def _band(self, band: int, names: list[str]) -> None:
        block = self._block
        self._by_event("events/value", [block.values(name) for name in names], band)
        self._chunk("total", [np.stack([block.total(name) for name in names], axis=-1)], band)
        self._chunk("maximum", [np.stack([block.maximum(name) for name in names], axis=-1)], band)

    def _more(self) -> None:
        """What a later format adds."""

    def write(self) -> None:
        self._chunk("count", [self._block.counts])
        for band in range(self._layout.bands):
            self._band(band, self._layout.band(band))
        self._by_event("events/time", [self._block.times()])
        self._more()
        self._mark_finished()

    def _mark_finished(self) -> None:
        self._folder.write_json(f"{MARKS}/{self._part}", {"checksums": self._checksums})


class StoredBlock(Block):
    """Reads each chunk when it is first needed, and only if it matches the part's mark."""

    def __init__(self, folder: Folder, layout: Layout, part: int) -> None:
        super().__init__(part * layout.part_paths)
        self._folder, self._layout, self._part = folder, layout, part

    def _damage(self, what: str) -> DamagedPart:
        return DamagedPart(self._folder.url, what)

    @cached_property
    def _mark(self) -> dict[str, Any]:
        mark = self._folder.read_json(f"{MARKS}/{self._part}")
        if not (isinstance(mark, dict) and isinstance(mark.get("checksums"), dict)):
            raise self._damage(f"{MARKS}/{self._part} is missing or unreadable")
        return mark

    def _file(self, key: str) -> Bytes:
        expected, raw = self._mark["checksums"].get(key), self._folder.read(key)
        if raw is None:
            raise self._damage(f"{key} is missing")
        if not google_crc32c.value(raw[:-4]) == expected == int.from_bytes(raw[-4:].tobytes(), "little"):
            raise self._damage(f"{key} fails its checksum")
        return raw[:-4]

    def _read(self, array: str, band: int, run: int) -> NDArray[Any]:
        key, shape = self._layout.key(array, self._part, band, run), self._layout.chunk_shape(array)
        raw, kind = self._file(key), self._layout.arrays[array]
        with suppress(ValueError, RuntimeError, MemoryError):
            if self._layout.is_compressed(array):  # Into its known size, whatever the file claims.
                raw = _zstd().decode(raw, np.zeros(math.prod(shape) * np.dtype(kind).itemsize, np.uint8))
            chunk = raw.view(kind).reshape(shape)
            if array != "count" or (chunk.min() >= 0 and chunk.sum() <= _MOST_RUNS * self._layout.chunk_events):
                return chunk
        raise self._damage(f"{key} does not fit the cube's attributes")

    def chunk(self, array: str, band: int = 0, run: int = 0) -> NDArray[Any]:
        return self.keep((array, band, run), lambda: self._read(array, band, run))

    @property
    def counts(self) -> Integers:
        return self.chunk("count")

    @property
    def _runs(self) -> range:
        return range(max(-(-self.event_count // self._layout.chunk_events), 1))

    def _events(self, array: str, band: int, *row: int) -> NDArray[Any]:
        runs = [self.chunk(array, band, run)[0][row] for run in self._runs]
        return (runs[0] if len(runs) == 1 else np.concatenate(runs))[: self.event_count]

    def values(self, indicator: str) -> Singles:
        return self._events("events/value", *self._layout.places[indicator])

    def times(self) -> Singles:
        return self._events("events/time", 0)

    def draws(self, rows: int) -> Bits:
        if self._layout.sampler_version != SAMPLER_VERSION:
            raise CubeError(f"{self._folder.url} was drawn by a sampler that this catcube lacks.")
        return value_bits(self, stream_key(self._layout.seed, self._layout.hazard), rows)

    def total(self, indicator: str) -> Floats:
        band, column = self._layout.places[indicator]
        return np.ascontiguousarray(self.chunk("total", band)[:, :, column])

    def maximum(self, indicator: str) -> Amounts:
        band, column = self._layout.places[indicator]
        return self.chunk("maximum", band)[:, :, column].astype(float)

    @property
    def paths(self) -> int:
        return self._layout.part_paths

    def problem(self) -> str | None:
        """Reads every chunk, and says what is wrong with the first that is not sound."""
        try:
            for key in self._layout.keys(self._part, len(self._runs)):
                self._file(key)
            self.event_names()
        except DamagedPart as error:
            return error.problem
        return None
