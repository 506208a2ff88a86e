"""Looking after a store of cubes. A cube is named in full, by its hazard, by the start of its name, or by its URL."""

from collections.abc import Sequence
from contextlib import ExitStack

import pandas as pd

from catcube.cluster.blocks import damaged_parts, write_parts
from catcube.cluster.pool import InProcess, Pool
from catcube.data.cubes import inventory
from catcube.data.cubes.leases import leased
from catcube.data.cubes.stored import StoredCube
from catcube.data.storage import Folder, Location, StoreError
from catcube.engine.errors import CubeError, InputError
from catcube.flows.job import store_at


def _names(cubes: Sequence[str] | str) -> list[str]:
    return [cubes] if isinstance(cubes, str) else list(cubes)


def list_cubes(store: Location | None = None) -> pd.DataFrame:
    return inventory.list_cubes(store_at(store))


def prune_cubes(
    store: Location | None = None,
    cubes: Sequence[str] | str = (),
    *,
    older_than: float | None = None,
    incomplete: bool = False,
    confirm: bool = False,
) -> pd.DataFrame:
    """Says which cubes would go; with `confirm`, removes them. A cube in use stays. `older_than` is in days unused."""
    if older_than is not None and not older_than >= 0:
        raise InputError("older_than is a number of days, and cannot be negative.")
    return inventory.prune(store_at(store), _names(cubes), older_than, incomplete, confirm)


def _verify(folder: Folder, repair: bool, pool: Pool) -> tuple[str, list[str]]:
    cube = StoredCube.found(folder)
    if not (paths := cube.published_paths()):
        return "incomplete", [
            "it has no readable zarr.json: its run was stopped or is still going. Run its study again."
        ]
    cube.refuse_idle_claim(paths)
    with leased(folder, counts_as_use=False):
        damaged = damaged_parts(pool, cube, paths)
        problems = [*damaged.values(), *cube.metadata_problems()]
        if not (problems and repair):
            return "damaged" if problems else "sound", problems
        try:
            with cube.being_written(paths):
                if damaged:
                    write_parts(pool, cube, cube.sampler(), list(damaged))
        except (CubeError, StoreError) as error:
            return "damaged", [*problems, str(error)]
    return "repaired", problems


def verify_cubes(
    store: Location | None = None,
    cubes: Sequence[str] | str = (),
    *,
    repair: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """Reads every byte against its checksum. `repair` simulates the damaged parts again, and only those."""
    rows, folders = [], inventory.cube_folders(store_at(store), _names(cubes))
    if not folders:
        raise InputError(f"{store_at(store).url} has no cube to verify. Name the store with --store.")
    with ExitStack() as stack:
        pool: Pool = InProcess()
        if workers or cluster:
            from catcube.cluster.backends import open_cluster
            from catcube.cluster.spec import ClusterSpec

            pool = stack.enter_context(open_cluster(ClusterSpec.of(cluster, workers)))
        for folder in folders:
            try:
                state, problems = _verify(folder, repair, pool)
            except CubeError as error:
                state, problems = "damaged", [str(error)]
            rows.append(
                [
                    folder.name,
                    state,
                    "; ".join(problems[:10]) + (f"; and {len(problems) - 10} more" if len(problems) > 10 else ""),
                ]
            )
    return pd.DataFrame(rows, columns=["cube", "state", "problems"])
