"""The simulate stage: having the cubes that a job needs, and keeping them sound."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from catcube.cluster.blocks import damaged_parts, run_survey, write_parts
from catcube.cluster.pool import Pool
from catcube.data.cubes.layout import Layout
from catcube.data.cubes.leases import leased
from catcube.data.cubes.parts import DamagedPart
from catcube.data.cubes.stored import StoredCube
from catcube.data.storage import Folder
from catcube.data.study.model import Model
from catcube.engine.block import Source
from catcube.engine.hazard import Hazard
from catcube.engine.sampling import Sampler
from catcube.engine.survey import Summary, Survey
from catcube.flows.job import Job

T = TypeVar("T")


def cube_of(store: Folder, hazard: Hazard, sampler: Sampler) -> StoredCube:
    layout = Layout.of(hazard, sampler)
    return StoredCube(store / layout.name, layout)


def values_drawn(samplers: Iterable[Sampler], paths: int) -> float:
    return paths * sum((one.events_per_path + one.years) * len(one.indicators) for one in samplers)


def check_room(store: Folder | None, model: Model, paths: int) -> None:
    """Refuses at once what the disk cannot hold."""
    if store is not None and store.is_local:
        cubes = [cube_of(store, model.market.hazards[name], sampler) for name, sampler in model.samplers.items()]
        store.check_room(sum(cube.bytes_to_write(paths) for cube in cubes))


class Cubes:
    """Gives each hazard's paths: from the store, or with `--no-store` from the sampler itself."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._held: dict[str, tuple[StoredCube, Sampler, int]] = {}

    def ensure(self, hazard: Hazard, sampler: Sampler, paths: int, recorded: bool = True) -> Source:
        job = self._job
        record = (
            job.cubes.setdefault(sampler.name, {"url": None, "reused": job.store is not None, "simulated_paths": 0})
            if recorded
            else {}
        )
        record["paths"] = paths
        if job.store is None:
            return sampler
        cube = cube_of(job.store, hazard, sampler)
        published = cube.published_paths()
        if cube.folder.url not in self._held:
            job.resources.enter_context(leased(cube.folder))
        self._held[cube.folder.url] = cube, sampler, paths
        missing, damaged = cube.missing_parts(paths)
        if damaged:
            job.warnings.append(f"{cube.folder.url} had lost files of {damaged} parts, which were simulated again.")
        if missing or published < paths:
            job.store.check_room(len(missing) * cube.layout.part_bytes)
            cube.begin()
            if missing:
                write_parts(job.pool, cube, sampler, missing, job.options.block_paths)
            cube.publish(paths)
            drawn = sum(min(cube.part_paths, paths - part * cube.part_paths) for part in missing)
            record |= {"reused": False, "simulated_paths": record.get("simulated_paths", 0) + drawn}
        record["url"] = cube.folder.url
        return cube

    def of_model(self, model: Model, paths: int, recorded: bool = True) -> dict[str, Source]:
        check_room(self._job.store, model, paths)
        return {
            name: self.ensure(model.market.hazards[name], sampler, paths, recorded)
            for name, sampler in model.samplers.items()
        }

    def mending(self, work: Callable[[], T]) -> T:
        """Does the work. If that meets a damaged part, it mends the cube, says so and starts again."""
        mended: set[str] = set()
        while True:
            try:
                return work()
            except DamagedPart as error:
                if error.url in mended or error.url not in self._held:
                    raise
                mended.add(error.url)
                cube, sampler, paths = self._held[error.url]
                parts = repair(self._job.pool, cube, sampler, paths)
                self._job.warnings.append(
                    f"{error.url} was damaged ({error.problem}); {len(parts)} parts were simulated again."
                )

    def survey(self, survey: Survey, sources: Mapping[str, Source], paths: int, label: str) -> Summary:
        job = self._job
        return self.mending(lambda: run_survey(job.pool, survey, sources, paths, job.options.block_paths, label))


def repair(pool: Pool, cube: StoredCube, sampler: Sampler, paths: int) -> list[int]:
    """Simulates the damaged parts again, and only those."""
    parts = list(damaged_parts(pool, cube, paths))
    cube.begin()
    write_parts(pool, cube, sampler, parts)
    cube.publish(paths)
    return parts
