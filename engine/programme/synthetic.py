"""A made-up flood plain, for the example and the tests. It is no real place."""

import numpy as np
import scipy

from catcube.engine.arrays import Floats
from catcube.engine.programme.basin import Terrain

SIDE = 30_000.0
"""Metres. The river runs along the northern edge, from west to east."""
FARMLAND, HOUSING, INDUSTRY = 1, 2, 3
_VALUE_PER_KM2 = {FARMLAND: 0.6, HOUSING: 25.0, INDUSTRY: 60.0}
_COLUMNS, _ROWS = 8, 5


def synthetic_terrain(points: int) -> Terrain:
    """The same landscape at any resolution, with 40 cells. Exposure is in millions."""
    random, axis = np.random.default_rng(2003), (np.arange(points) + 0.5) / points
    east, south = np.meshgrid(axis, axis, sparse=True)

    def rolling(bumps: int) -> Floats:
        knots = np.linspace(0, 1, bumps)
        return scipy.interpolate.RectBivariateSpline(knots, knots, random.standard_normal((bumps, bumps)))(axis, axis)

    elevation = (
        100 - 0.8 * east + 1.0 * south + 5 * south**8 + 0.45 * rolling(9) + 0.3 * rolling(24) + 0.08 * rolling(80)
    )
    density = rolling(14) + 0.6 * rolling(50)
    land_use = np.where(density > 2.0, INDUSTRY, np.where(density > 0.9, HOUSING, FARMLAND)).astype(np.int32)
    value = np.array([0, *_VALUE_PER_KM2.values()])[land_use] * (SIDE / 1000 / points) ** 2
    column = np.clip(east * _COLUMNS + 0.12 * rolling(10), 0, _COLUMNS - 0.5).astype(np.int32)
    row = np.clip(south * _ROWS + 0.1 * rolling(10), 0, _ROWS - 0.5).astype(np.int32)
    return Terrain(
        SIDE * axis,
        SIDE * axis[::-1],
        elevation.astype(np.float32),
        value.astype(np.float32),
        land_use,
        row * _COLUMNS + column + 1,
    )
