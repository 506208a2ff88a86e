"""A cube in a store.

`ledger/` says what the cube is and which parts are done. The root's `zarr.json` appears only when
all parts are, so until then no reader can open the cube, with catcube or without.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field

from catcube.data.cubes.book_parts import BookWriter, StoredBooks
from catcube.data.cubes.layout import BookLayout, Layout, RedrawnLayout, RolledLayout, group
from catcube.data.cubes.parts import MARKS, PartWriter, StoredBlock
from catcube.data.cubes.redrawn_parts import RedrawnBlock, RedrawnWriter
from catcube.data.cubes.rolled_parts import RolledWriter, StoredRolled
from catcube.data.storage import Folder
from catcube.data.study.validation import validated
from catcube.engine.errors import CubeError, InputError
from catcube.engine.hazards.block import Block, Source
from catcube.engine.hazards.hazard import Hazard, StatedHazard
from catcube.engine.hazards.sampling import MAX_PATHS, SAMPLER_VERSION, Sampler
from catcube.engine.hazards.seasons import CLOCKS, Clock
from catcube.engine.spec import NonNegative, Positive

ROOT, LEDGER, CURVES = "zarr.json", "ledger/zarr.json", "ledger/curves"
_MOST_LOST = 100
_FORMATS: dict[type[Layout], tuple[Any, Any]] = {
    Layout: (StoredBlock, PartWriter),
    BookLayout: (StoredBooks, BookWriter),
    RolledLayout: (StoredRolled, RolledWriter),
    RedrawnLayout: (RedrawnBlock, RedrawnWriter),
}
"""What reads a part, and what writes one."""


@dataclass(frozen=True)
class Recorded(Hazard):
    """A hazard that is known only by its cube, because it came from files."""

    cube: "StoredCube"

    @property
    def layout(self) -> Layout:
        return self.cube.layout

    @property
    def names(self) -> list[str]:
        return self.layout.indicators

    @property
    def has_ids(self) -> bool:
        return "events/id" in self.layout.arrays

    def event_names(self) -> list[str]:
        return self.cube.part(0).event_names()

    @property
    def _periods(self) -> dict[str, Any]:
        return self.layout.model.get("year_table", {})

    @property
    def has_dates(self) -> bool:
        return self._periods.get("dates") != "none" or "season" in self.layout.model

    @property
    def clock(self) -> Clock | None:
        return CLOCKS.get(self._periods.get("dates", "month")) if self._periods else None

    @property
    def most_repeats(self) -> float:
        return self._periods.get("resampled", {}).get("most_repeats", 0)

    @property
    def cluster_paths(self) -> int:
        return self._periods.get("resampled", {}).get("list", self._periods).get("samples", 1)

    @property
    def listed_years(self) -> tuple[int, int] | None:
        table, resampled = self._periods, self._periods.get("resampled", {})
        is_even = resampled["list"].get("weights") is None if "list" in resampled else not resampled.get("shuffled")
        # A study's view is recorded in the digest, and an analyst's beside it.
        factors = [
            *table.get("digest", "").split(" × ")[1:2],
            self.layout.model.get("view", {}).get("frequency_factor"),
        ]
        if "periods" not in table or not is_even or any(one not in (None, 1, "1", "1.0") for one in factors):
            return None
        return table["periods"], table.get("samples", 1)

    def tail_index(self, indicator: str) -> float:
        return self.layout.model.get("tail_indices", {}).get(indicator, np.inf)

    def is_intensity(self, indicator: str) -> bool:
        model = self.layout.model
        return indicator in model.get("varying", {}).get("about", model).get("intensities", ())

    def document(self) -> dict[str, Any]:
        return self.layout.model

    def sampler(self, name: str, years: int, seed: int) -> Sampler:
        raise CubeError(
            "this cube was made from files or from a posterior, so only its study can make it again. Run the study."
        )


class _Sampled(BaseModel):
    samples: Annotated[int, Field(gt=0, le=10**8, strict=True)] = 1


class _Resampled(BaseModel):
    most_repeats: NonNegative = 0
    list: _Sampled = _Sampled()


class _Periods(_Sampled):
    periods: Annotated[int, Field(gt=0, strict=True)] = 1
    digest: str = ""
    dates: str = "month"
    resampled: _Resampled = _Resampled()


class _TableModel(BaseModel):
    """What `Recorded` reads of a model."""

    year_table: _Periods = _Periods()
    tail_indices: dict[str, Positive] = Field(default_factory=dict)


def _attributes(folder: Folder, name: str) -> dict[str, Any] | None:
    node = folder.read_json(name)
    attributes = node.get("attributes") if isinstance(node, dict) else None
    return attributes if isinstance(attributes, dict) else None


@dataclass(frozen=True)
class StoredCube:
    folder: Folder
    layout: Layout

    @classmethod
    def found(cls, folder: Folder) -> Self:
        """The cube that is there, complete or not."""
        layouts = [
            Layout.from_attributes(one, folder.url) for name in (LEDGER, ROOT) if (one := _attributes(folder, name))
        ]
        if not layouts:
            raise CubeError(f"there is no complete cube at {folder.url}. List a store's cubes with catcube cubes list.")
        return cls(folder, layouts[0])

    @property
    def part_paths(self) -> int:
        return self.layout.part_paths

    def part(self, index: int) -> StoredBlock | StoredRolled:
        return _FORMATS[type(self.layout)][0](self.folder, self.layout, index)

    def write_part(self, index: int, block: Block) -> None:
        _FORMATS[type(self.layout)][1](self.folder, self.layout, index, block).write()

    def hazard(self) -> Hazard:
        stated = "frequency" in self.layout.model
        hazard = validated(StatedHazard if stated else _TableModel, self.layout.model, "the cube's model")
        if stated and hazard.names != self.layout.indicators:
            raise CubeError(f"{self.folder.url} is damaged: its model has other indicators. Run its study again.")
        return hazard if stated else Recorded(self)

    def sampler(self) -> Sampler:
        if self.layout.sampler_version != SAMPLER_VERSION:
            raise CubeError(
                f"{self.folder.url} was drawn by sampler {self.layout.sampler_version}, which this catcube lacks."
            )
        sampler = self.hazard().sampler(self.layout.hazard, self.layout.years, self.layout.seed)
        sampler.part_paths = self.part_paths  # No draw depends on it, and this cube's files do.
        return sampler

    def published_paths(self) -> int:
        """0 while the cube has never been complete."""
        attributes = _attributes(self.folder, ROOT) or {}
        if "format_version" in attributes:
            Layout.from_attributes(attributes, self.folder.url)
        return paths if type(paths := attributes.get("paths")) is int and 0 < paths <= MAX_PATHS else 0

    def refuse_idle_claim(self, paths: int) -> None:
        """So that a root that claims far more than was ever written starts no long search or repair."""
        if self.layout.parts(paths) > 2 * len(self.folder.names("count")) + _MOST_LOST:
            raise CubeError(
                f"{self.folder.url} is damaged: it claims {paths:,} paths, and holds far fewer. "
                "Remove it with catcube cubes prune, and run its study again."
            )

    def is_new(self) -> bool:
        return not (self.published_paths() or self.folder.names(MARKS))

    def missing_parts(self, paths: int) -> tuple[list[int], int]:
        """The parts that lack a file, and how many of those had been finished once."""
        present = {f"{array}/{name}" for array in (MARKS, *self.layout.arrays) for name in self.folder.names(array)}
        parts = range(self.layout.parts(paths))
        missing = [part for part in parts if not present.issuperset([f"{MARKS}/{part}", *self.layout.keys(part)])]
        return missing, sum(f"{MARKS}/{part}" in present for part in missing)

    def bytes_to_write(self, paths: int) -> int:
        """An estimate that takes no time, however many paths are asked for."""
        return max(self.layout.parts(paths) - len(self.folder.names(MARKS)), 0) * self.layout.part_bytes

    @contextmanager
    def being_written(self, paths: int) -> Iterator[None]:
        """The first `paths` paths are published if the work inside succeeds."""
        if attributes := _attributes(self.folder, LEDGER):
            Layout.from_attributes(attributes, self.folder.url)
        if attributes != self.layout.attributes:
            self.folder.write_json(LEDGER, group(self.layout.attributes))
        yield
        self._publish(paths)

    def _metadata(self, paths: int) -> dict[str, Any]:
        """Every file that is not a part's, the root last."""
        from numcodecs import VLenUTF8

        runs = max(
            int(name.rsplit(".", 1)[1]) + 1
            for name in ["c.0", *self.folder.names("events/time")]
            if re.fullmatch(r"c(\.\d{1,9})+", name)
        )
        nodes = self.layout.nodes(paths, runs)
        consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
        root = group(self.layout.attributes | {"paths": paths}) | {"consolidated_metadata": consolidated}
        return {
            "year/c.0": np.arange(1, self.layout.held_years + 1, dtype="<i4").tobytes(),
            "indicator/c.0": bytes(VLenUTF8().encode(np.array(self.layout.indicators, dtype=object))),
            **{f"{name}/zarr.json": node for name, node in nodes.items()},
            ROOT: root,
        }

    def _publish(self, paths: int) -> None:
        """Makes the first `paths` paths visible, unless another run has published more."""
        for name, content in self._metadata(max(paths, self.published_paths())).items():
            if name == ROOT and self.published_paths() > content["attributes"]["paths"]:
                return self._publish(paths)
            self.folder.write(name, [content]) if isinstance(content, bytes) else self.folder.write_json(name, content)
        return None

    def metadata_problems(self) -> list[str]:
        def matches(name: str, content: Any) -> bool:
            if isinstance(content, bytes):
                return (raw := self.folder.read(name)) is not None and raw.tobytes() == content
            return bool(self.folder.read_json(name) == content)

        expected = self._metadata(self.published_paths()) | {LEDGER: group(self.layout.attributes)}
        return [f"{name} is missing or altered" for name, content in expected.items() if not matches(name, content)]

    def complete_paths(self) -> int:
        """The number of paths, if every file of them is there."""
        paths = self.published_paths()
        if not paths:
            raise CubeError(
                f"{self.folder.url} is incomplete: its run was stopped or is still going, or its root is damaged. "
                "Run its study again to finish it."
            )
        self.refuse_idle_claim(paths)
        if missing := self.missing_parts(paths)[0]:
            raise CubeError(
                f"{self.folder.url} is incomplete: {len(missing)} of its parts lack a file. "
                "Run catcube cubes verify --repair, or run its study again."
            )
        return paths


@dataclass(frozen=True)
class Writer:
    """A source that stores each part as it hands it out, so that a survey need not read it back."""

    cube: StoredCube
    source: Source

    @property
    def part_paths(self) -> int:
        return self.cube.part_paths

    def part(self, index: int) -> Block:
        if self.cube.folder.read(LEDGER) is None:
            raise InputError(
                f"a worker does not see {self.cube.folder.url}. Choose a --store that all workers reach, "
                "such as a shared file system or an object store."
            )
        block = self.source.part(index)
        self.cube.write_part(index, block)
        return block
