"""Reading a basin's grids from GeoTIFF, NetCDF or zarr."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catcube.data.study.files import Files
from catcube.data.study.programme_schema import GridFiles, GridSource
from catcube.engine.arrays import Floats, digest
from catcube.engine.errors import InputError, located, suggestion
from catcube.engine.programme.basin import Terrain

MAX_POINTS = 100_000_000
_IN_DEGREES = "its coordinates are degrees, so its points have no one area. Reproject it to metres."


@dataclass(frozen=True)
class _Grid:
    values: Floats
    x: Floats
    y: Floats
    system: Any = None

    def describe(self) -> str:
        return (
            f"{len(self.y)} × {len(self.x)} points over x {self.x[0]:g} to {self.x[-1]:g}, "
            f"y {self.y[-1]:g} to {self.y[0]:g}"
        )

    def matches(self, other: "_Grid") -> bool:
        if self.values.shape != other.values.shape or (self.system and other.system and self.system != other.system):
            return False
        return all(np.abs(a - b).max() <= 0.01 * abs(a[1] - a[0]) for a, b in ((self.x, other.x), (self.y, other.y)))


def _check_size(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or min(shape) < 2 or np.prod(shape, dtype=float) > MAX_POINTS:
        raise InputError(f"its shape is {shape}; a grid has two dimensions and at most {MAX_POINTS:,} points.")


def _geotiff(path: Path) -> _Grid:
    try:
        import rasterio
    except ImportError:
        raise InputError("GeoTIFF needs a package that is not installed. Run: pip install rasterio") from None
    with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as file:
        _check_size(file.shape if file.count == 1 else (file.count, *file.shape))
        place = file.transform
        if place.is_identity or place.b or place.d:
            raise InputError("it has no coordinates, or is rotated. Save it north up, in metres.")
        if file.crs and (file.crs.is_geographic or file.crs.linear_units_factor[1] != 1):
            raise InputError(_IN_DEGREES if file.crs.is_geographic else "its coordinates are not metres. Reproject it.")
        values = file.read(1, masked=True).astype(float).filled(np.nan) * file.scales[0] + file.offsets[0]
        return _Grid(
            values,
            place.c + place.a * (np.arange(file.width) + 0.5),
            place.f + place.e * (np.arange(file.height) + 0.5),
            file.crs,
        )


def _dataset(path: Path, variable: str | None, role: str) -> _Grid:
    import xarray as xr

    if not path.is_dir() and "netcdf4" not in xr.backends.list_engines():
        raise InputError("NetCDF needs a package that is not installed. Run: pip install netCDF4")
    with (
        warnings.catch_warnings(action="ignore"),
        xr.open_dataset(path, engine="zarr" if path.is_dir() else "netcdf4") as file,
    ):
        names = [str(name) for name, array in file.data_vars.items() if array.ndim >= 2]
        name = variable or (names[0] if len(names) == 1 else role)
        if name not in names:
            raise InputError(f'it has no grid "{name}"; name one as variable. {suggestion(name, names)}')
        array = file[name].squeeze(drop=True)
        array = array.rename({axis: str(axis).lower() for axis in array.dims})
        if {"lat", "latitude"} & set(array.dims) or any(
            "degree" in str(array[axis].attrs.get("units")) for axis in array.dims
        ):
            raise InputError(_IN_DEGREES)
        _check_size(array.shape)
        if not {"x", "y"} <= set(array.coords) & set(array.dims) or array["x"].attrs.get("units", "m") not in (
            "m",
            "metre",
            "meter",
            "metres",
            "meters",
        ):
            raise InputError("it needs the coordinates x and y, in metres.")
        return _Grid(
            array.transpose("y", "x").to_numpy().astype(float),
            array["x"].to_numpy().astype(float),
            array["y"].to_numpy().astype(float),
        )


def _read(role: str, source: GridSource, files: Files) -> _Grid:
    path = files.study.path_of(source.file)
    with located(f"programme.basin.grids.{role}, {path.name}"):
        if not path.exists():
            raise InputError(f"there is no file {path}.")
        try:
            grid = _geotiff(path) if path.suffix.lower() in (".tif", ".tiff") else _dataset(path, source.variable, role)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"it cannot be read as GeoTIFF, NetCDF or zarr: {error}") from None
        if any(
            not np.allclose(np.diff(axis), axis[1] - axis[0], rtol=1e-2) or axis[1] == axis[0]
            for axis in (grid.x, grid.y)
        ):
            raise InputError("its points are not evenly spaced. Resample it.")
        if np.isinf(grid.values).any():
            raise InputError("it has infinite values. Mark them as no data.")
    across, down = (1 if grid.x[1] > grid.x[0] else -1), (1 if grid.y[1] < grid.y[0] else -1)
    files.hashes[f"{source.file}#{role}"] = digest(grid.values)
    return _Grid(np.ascontiguousarray(grid.values[::down, ::across]), grid.x[::across], grid.y[::down], grid.system)


def read_terrain(sources: GridFiles, files: Files) -> Terrain:
    grids = {role: _read(role, getattr(sources, role), files) for role in GridFiles.model_fields}
    ground = grids["elevation"]
    for role, grid in grids.items():
        if not grid.matches(ground):
            systems = f" ({grid.system} and {ground.system})" if grid.system and ground.system else ""
            raise InputError(
                f"programme.basin.grids: the grids do not match{systems}. {role} has {grid.describe()}, "
                "but elevation has "
                f"{ground.describe()}. Resample them onto one grid."
            )
    exposure, use, cells = (grids[role].values for role in ("exposure", "land_use", "cells"))
    for wrong, problem in (
        (exposure < 0, "exposure is negative"),
        (ground.values < -500, "elevation is below -500 m"),
        ((exposure > 0) & (use != np.floor(use)), "land_use is no whole number, though there is exposure,"),
        (cells % 1 > 0, "cells is no whole number"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"programme.basin.grids: {problem} at {wrong.sum():,} points, the first at x = {ground.x[column]:g}, "
                f"y = {ground.y[row]:g}. Correct them, or mark them as no data."
            )
    if outside := np.nansum(exposure[~(cells > 0) | np.isnan(ground.values)]):
        files.warnings.append(
            f"exposure of {outside:.6g}, of {np.nansum(exposure):.6g} in all, "
            "lies in no cell or has no elevation, and never has a loss."
        )
    if unknown := np.sum(np.isnan(exposure) & (cells > 0)):
        files.warnings.append(f"{unknown:,} points inside cells have no exposure value, and count as empty.")
    whole = (np.nan_to_num(values, nan=0).astype(np.int32) for values in (use, cells))
    return Terrain(
        ground.x, ground.y, ground.values.astype(np.float32), np.nan_to_num(exposure).astype(np.float32), *whole
    )
