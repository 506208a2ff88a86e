"""A cube as pandas, Dask and xarray objects that read through the checksums."""

from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from catcube.data.cubes.layout import ARRAYS
from catcube.data.cubes.stored import StoredCube
from catcube.engine.arrays import Integers
from catcube.engine.hazards.block import Block


def event_table(block: Block, paths: Integers, indicators: list[str]) -> pd.DataFrame:
    """`paths` numbers the block's paths. An indicator called path, year or time gets an underscore."""
    columns = {"path": np.repeat(paths, np.diff(block.offsets)), "year": block.event_years() + 1, "time": block.times()}
    return pd.DataFrame(columns | {name + "_" * (name in columns): block.values(name) for name in indicators})


def part_of(cube: StoredCube, paths: int, part: int) -> Block:
    return cube.part(part).cut(0, min(cube.part_paths, paths - part * cube.part_paths))


def part_events(part: int, cube: StoredCube, paths: int) -> pd.DataFrame:
    block = part_of(cube, paths, part)
    return event_table(block, block.first_path + np.arange(block.paths), cube.layout.indicators)


def lazy_events(cube: StoredCube, paths: int) -> Any:
    import dask.dataframe

    empty = part_events(0, cube, 1).iloc[:0]
    return dask.dataframe.from_map(part_events, range(cube.layout.parts(paths)), args=[cube, paths], meta=empty)


def _chunk(cube: StoredCube, array: str, block_info: Any) -> Any:
    place, shape = block_info[None]["chunk-location"], block_info[None]["chunk-shape"]
    return cube.part(place[0]).chunk(array, *place[2:])[: shape[0]]


def lazy_annual(cube: StoredCube, paths: int) -> xr.Dataset:
    layout, arrays = cube.layout, {}
    for array in ("total", "maximum", "count"):
        shape = (paths, layout.years, len(layout.indicators))[: len(layout.chunk_shape(array))]
        chunks = dask.array.core.normalize_chunks(layout.chunk_shape(array), shape)
        values = dask.array.map_blocks(
            _chunk, cube, array, chunks=chunks, meta=np.empty((0,) * len(shape), ARRAYS[array])
        )
        arrays[array] = (("path", "year", "indicator")[: len(shape)], values)
    coordinates = {"path": pd.RangeIndex(paths), "year": np.arange(1, layout.years + 1), "indicator": layout.indicators}
    return xr.Dataset(arrays, coordinates, {"hazard": layout.hazard, "seed": layout.seed})
