"""The inundation and vulnerability modules: from released water to each cell's loss."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from catcube.engine.arrays import Floats, Integers, Singles, digest
from catcube.engine.errors import InputError
from catcube.engine.kernels.flooding import pour
from catcube.engine.programme.river import Dike, Series, check_curve
from catcube.engine.spec import Fraction, Spec

_MAP_POINTS = 300


class DamageCurve(Spec):
    """The share of value lost at each depth in metres; constant past the last."""

    depth: Series
    damage: Annotated[list[Fraction], Field(min_length=2)]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        check_curve("depth", self.depth, self.damage)
        return self


@dataclass(frozen=True)
class Terrain:
    """Grids of one shape, north up, with the coordinates of their points in metres."""

    x: Floats
    y: Floats
    elevation: Singles
    exposure: Singles
    land_use: Integers
    cells: Integers
    """Each point's cell, from 1; 0 for none."""

    @property
    def point_area(self) -> float:
        return abs(float((self.x[1] - self.x[0]) * (self.y[1] - self.y[0])))

    @cached_property
    def labels(self) -> Integers:
        return np.unique(self.cells[self.cells > 0])

    @property
    def names(self) -> list[str]:
        return [f"cell_{label:0{len(str(self.labels[-1]))}d}" for label in self.labels]

    @property
    def stride(self) -> slice:
        """Thins a grid for a map."""
        return slice(None, None, -(-max(self.elevation.shape) // _MAP_POINTS))

    def place_of(self, dike: Dike) -> tuple[int, int]:
        row, column = int(np.abs(self.y - dike.y).argmin()), int(np.abs(self.x - dike.x).argmin())
        outside = abs(self.y[row] - dike.y) > abs(self.y[1] - self.y[0]) or abs(self.x[column] - dike.x) > abs(
            self.x[1] - self.x[0]
        )
        if outside or np.isnan(self.elevation[row, column]):
            raise InputError(
                f"the dike at x = {dike.x:g}, y = {dike.y:g} is not on the elevation grid, which runs over x from "
                f"{self.x.min():g} to {self.x.max():g} and y from {self.y.min():g} to {self.y.max():g}. "
                "Give the breach's point on the land side."
            )
        return row, column


@dataclass(frozen=True)
class Basin:
    terrain: Terrain
    breaches: list[tuple[int, int]]
    curves: Mapping[int, DamageCurve]

    def __post_init__(self) -> None:
        used = np.unique(self.terrain.land_use[self.terrain.exposure > 0])
        if lacking := [int(code) for code in used if code not in self.curves]:
            raise InputError(
                f"land use {lacking[0]} has exposure but no curve. "
                f"Add vulnerability.{lacking[0]} = {{ depth = [...], damage = [...] }}."
            )
        if not len(self.terrain.labels):
            raise InputError("the grid of cells has no positive label. Number the cells from 1.")

    @cached_property
    def identity(self) -> str:
        ground, curves = (
            self.terrain,
            repr(sorted((code, curve.depth, curve.damage) for code, curve in self.curves.items())),
        )
        grids = (ground.elevation, ground.exposure, ground.land_use, ground.cells, np.array([ground.point_area]))
        return digest(*grids, np.array(self.breaches), np.frombuffer(curves.encode(), np.uint8))

    def depths(self, volumes: tuple[float, ...]) -> Floats:
        """Standing water in metres. Each breach pours onto what the ones before have left."""
        surface = self.terrain.elevation.astype(float)
        for (row, column), volume in zip(self.breaches, volumes, strict=True):
            pour(surface, row, column, volume / self.terrain.point_area)
        return np.nan_to_num(surface - self.terrain.elevation)

    def losses(self, depths: Floats) -> Floats:
        ground = self.terrain
        wet = np.flatnonzero((depths > 0) & (ground.cells > 0))
        depth, use, share = depths.ravel()[wet], ground.land_use.ravel()[wet], np.zeros(len(wet))
        for code, curve in self.curves.items():
            share[use == code] = np.interp(depth[use == code], curve.depth, curve.damage, left=0)
        cells = np.searchsorted(ground.labels, ground.cells.ravel()[wet])
        return np.bincount(cells, share * ground.exposure.ravel()[wet], len(ground.labels)).astype(float)

    def footprint(self, volumes: tuple[float, ...]) -> tuple[Floats, Singles]:
        """Each cell's loss, and a small map of the depths."""
        depths = self.depths(volumes)
        return self.losses(depths), depths[self.terrain.stride, self.terrain.stride].astype(np.float32)
