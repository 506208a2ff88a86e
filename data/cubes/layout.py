"""Format 1 of a cube: a zarr version 3 store in which every chunk belongs to one part.

A part is a fixed run of paths, always simulated whole. Its chunks are therefore never rewritten
with other bytes, whoever writes them and however the cube grows, and need no lock.
"""

import re
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from catcube.data.storage import content_hash
from catcube.engine.errors import CubeError, InputError
from catcube.engine.hazards.hazard import Hazard
from catcube.engine.hazards.sampling import SAMPLER_VERSION, Sampler

FORMAT_VERSION = 1
ARRAYS = {"count": "<i4", "total": "<f8", "maximum": "<f4", "events/time": "<f4", "events/value": "<f4"}
_MOST_SEPARATE_INDICATORS = 8
_SPARSE = 0.25


@dataclass(frozen=True)
class Layout:
    """All that decides a cube's bytes. It is stored as the cube's attributes."""

    hazard: str
    model: dict[str, Any]
    seed: int
    years: int
    indicators: list[str]
    sampler_version: int
    part_paths: int
    chunk_events: int
    chunk_indicators: int
    compressed: bool
    """Whether the annual arrays are, which pays only when most years are empty."""

    @classmethod
    def of(cls, hazard: Hazard, sampler: Sampler) -> Self:
        size = len(sampler.indicators)
        return cls(
            sampler.name,
            hazard.document(),
            sampler.seed,
            sampler.years,
            sampler.indicators,
            SAMPLER_VERSION,
            sampler.part_paths,
            sampler.part_events(),
            1 if size <= _MOST_SEPARATE_INDICATORS else size,
            bool(sampler.events_per_path < _SPARSE * sampler.years),
        )

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any], url: str) -> Self:
        version = attributes.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{url} is a cube of format {version}, and this catcube reads up to format {FORMAT_VERSION}. "
                "Upgrade catcube."
            )
        try:
            return cls(**{name: attributes[name] for name in cls.__dataclass_fields__})
        except KeyError:
            raise CubeError(f"{url} is not a catcube cube.") from None

    @property
    def attributes(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    @property
    def name(self) -> str:
        return f"{re.sub('[^A-Za-z0-9_]+', '_', self.hazard)[:40]}-{content_hash(asdict(self))[:16]}.zarr"

    def parts(self, paths: int) -> int:
        return -(-paths // self.part_paths)

    @property
    def bands(self) -> int:
        """Chunks along the indicators."""
        return len(self.indicators) // self.chunk_indicators

    @property
    def part_bytes(self) -> int:
        annual = self.part_paths * self.years * (4 + 12 * len(self.indicators))
        events = 4 * self.chunk_events * (1 + len(self.indicators))
        return events + (min(annual, 3 * events) if self.compressed else annual)

    def chunk_shape(self, array: str) -> tuple[int, ...]:
        annual = (self.part_paths, self.years)
        events = {"events/time": (1, self.chunk_events), "events/value": (1, self.chunk_indicators, self.chunk_events)}
        return events.get(array, annual if array == "count" else (*annual, self.chunk_indicators))

    def is_compressed(self, array: str) -> bool:
        return self.compressed and not array.startswith("events")

    def key(self, array: str, part: int, band: int = 0, run: int = 0) -> str:
        """A chunk's file. Events take a second `run` of slots in the rare part that outgrows the first."""
        index = {"count": (0,), "events/time": (run,), "events/value": (band, run)}.get(array, (0, band))
        return f"{array}/c." + ".".join(map(str, (part, *index)))

    def keys(self, part: int, runs: int = 1) -> list[str]:
        return list(
            dict.fromkeys(
                self.key(array, part, band, run)
                for array in ARRAYS
                for band in range(self.bands)
                for run in range(runs)
            )
        )

    def nodes(self, paths: int, runs: int) -> dict[str, dict[str, Any]]:
        """The zarr metadata of every group and array below the root."""
        size, parts, slots = len(self.indicators), self.parts(paths), runs * self.chunk_events
        annual = {"path": paths, "year": self.years, "indicator": size}
        dimensions = {
            "count": {"path": paths, "year": self.years},
            "total": annual,
            "maximum": annual,
            "events/time": {"part": parts, "slot": slots},
            "events/value": {"part": parts, "indicator": size, "slot": slots},
        }
        raw, zstd = (
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
        )
        nodes = {"events": group({})}
        for array, kind in ARRAYS.items():
            codecs = [raw, *[zstd] * self.is_compressed(array), {"name": "crc32c"}]
            nodes[array] = _array(
                dimensions[array], self.chunk_shape(array), np.dtype(kind).name, "NaN" if "f" in kind else -1, codecs
            )
        nodes["year"] = _array({"year": self.years}, (self.years,), "int32", 0, [raw])
        nodes["indicator"] = _array(
            {"indicator": size}, (size,), "string", "", [{"name": "vlen-utf8", "configuration": {}}]
        )
        return nodes


def group(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _array(
    dimensions: dict[str, int], chunks: tuple[int, ...], kind: str, fill: Any, codecs: list[Any]
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(dimensions.values()),
        "dimension_names": list(dimensions),
        "data_type": kind,
        "fill_value": fill,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": codecs,
        "attributes": {},
    }
