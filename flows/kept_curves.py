"""The curves of a loss table's books depend on its cube alone, so the cube keeps them for the next run."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import google_crc32c

from catcube.cluster.version import build
from catcube.data.cubes.layout import BookLayout
from catcube.data.cubes.stored import CURVES, StoredCube
from catcube.data.storage import Folder, StoreError, content_hash
from catcube.data.study.model import Model
from catcube.engine.measures.curves.exceedance import CurveRow, Exceedance, HazardCurves
from catcube.flows.cubes import cube_of


@dataclass(frozen=True)
class KeptCurves:
    """A file has all that its curves were asked with, and a checksum. If either differs, they are worked out again."""

    cubes: Mapping[str, StoredCube]
    question: list[object]

    @classmethod
    def of(cls, store: Folder, model: Model, curves: Exceedance, periods: Sequence[float]) -> "KeptCurves":
        cubes = {name: cube_of(store, model.market.hazards[name], one) for name, one in model.samplers.items()}
        of_books = {name: cube for name, cube in cubes.items() if isinstance(cube.layout, BookLayout)}
        # Another width of bins, or another build, can change a last digit.
        return cls(of_books, [build(), model.paths, list(periods), curves.ranking.low])

    def _key(self, hazard: str) -> str:
        return content_hash([hazard, self.cubes[hazard].layout.attributes, self.question])

    def _read(self, hazard: str) -> HazardCurves | None:
        found = self.cubes[hazard].folder.read(CURVES)
        raw = b"" if found is None else found.tobytes()
        text = raw[:-4]
        if raw != _sealed(text) or not text.startswith(key := self._key(hazard).encode()):
            return None
        longest, rows = json.loads(text[len(key) :])
        return HazardCurves(longest, [CurveRow(*row) for row in rows])

    def read(self) -> dict[str, HazardCurves]:
        return {hazard: found for hazard in self.cubes if (found := self._read(hazard))}

    def write(self, by_hazard: Mapping[str, HazardCurves]) -> None:
        for hazard in by_hazard.keys() & self.cubes.keys():
            text = (self._key(hazard) + json.dumps(by_hazard[hazard])).encode()
            with suppress(StoreError):  # A read-only store only loses the saving.
                self.cubes[hazard].folder.write(CURVES, [_sealed(text)])


def _sealed(text: bytes) -> bytes:
    return text + google_crc32c.value(text).to_bytes(4, "little")
