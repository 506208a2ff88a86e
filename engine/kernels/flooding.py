"""Pouring water onto a grid."""

import heapq

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.kernels.compiling import kernel


@kernel
def pour(surface: Floats, row: int, column: int, volume: float) -> None:
    """Raises `surface` by water that enters at one point; `volume` is in height × grid points.

    The water always takes the lowest point at its edge. If that is higher than its lake, the lake
    rises; if lower, the lake is full and spills into a new one, and the two merge once their levels meet.
    Water passes between the four sides of a point. NaN and the grid's edge are walls.
    """
    width, flat = surface.shape[1], surface.reshape(surface.size)
    start = row * width + column
    seen, order, wet = np.isnan(flat), np.empty(len(flat), np.int64), 0
    seen[start] = True
    edge = [(flat[start], start)]
    levels, firsts = [np.inf, flat[start]], [0, 0]
    while volume > 0:
        height = edge[0][0] if len(edge) else np.inf
        if height > levels[-1]:
            area, target = wet - firsts[-1], min(height, levels[-2])
            if area * (target - levels[-1]) >= volume:
                levels[-1] += volume / area
                break
            volume -= area * (target - levels[-1])
            levels[-1] = target
            if target == levels[-2]:
                levels.pop()
                firsts.pop()
            continue
        if height < levels[-1]:
            levels.append(height)
            firsts.append(wet)
        point = heapq.heappop(edge)[1]
        order[wet], wet = point, wet + 1
        across = point % width
        for neighbour in (
            point - width,
            point + width,
            point - 1 if across else -1,
            point + 1 if across + 1 < width else -1,
        ):
            if 0 <= neighbour < len(flat) and not seen[neighbour]:
                seen[neighbour] = True
                heapq.heappush(edge, (flat[neighbour], neighbour))
    firsts.append(wet)
    for lake in range(1, len(levels)):
        for point in order[firsts[lake] : firsts[lake + 1]]:
            flat[point] = levels[lake]
