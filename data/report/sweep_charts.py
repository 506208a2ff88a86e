"""Line plots, heat maps and a tornado chart of a sweep."""

from itertools import combinations, islice
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter

from catcube.data.report.canvas import BLUE, Picture, brief, new_axes, picture, short_number
from catcube.data.report.charts import bars
from catcube.engine.arrays import spread_places

_MOST_LINES = 6
_MOST_POINTS = 300


def _is_numeric(values: Any, axis: str) -> bool:
    return bool(values[axis].dtype.kind in "fi")


def _thinned(values: Any) -> Any:
    values = values.isel({axis: spread_places(size, _MOST_POINTS) for axis, size in values.sizes.items()})
    return values.sortby([axis for axis in values.dims if _is_numeric(values, axis)])


def _name(value: Any) -> str:
    return short_number(value) if isinstance(value, int | float) else brief(value, 30).lstrip("_")


def _lines(title: str, prices: Any, errors: Any, axis: str, other: str | None) -> Picture:
    prices, errors = _thinned(prices), _thinned(errors)
    axes, x = new_axes(axis, str(prices.name)), prices[axis].to_numpy()
    style = "o-" if len(x) < 25 else "-"
    if other is None:
        axes.plot(x, prices, style)
        axes.fill_between(x, prices - 2 * errors, prices + 2 * errors, color=BLUE, alpha=0.15, linewidth=0)
    else:
        for place in spread_places(prices.sizes[other], _MOST_LINES):
            axes.plot(
                x,
                prices.isel({other: place}),
                style,
                label=f"{brief('.'.join(other.split('.')[-2:]), 24)} = {_name(prices[other][place].item())}",
            )
    return picture(title, axes)


def _heat_map(title: str, prices: Any, x: str, y: str) -> Picture:
    prices, axes = _thinned(prices).transpose(y, x), new_axes(x, y)
    axes.grid(False)
    axes.set_position((0.15, 0.15, 0.68, 0.82))
    mesh = axes.pcolormesh(prices[x], prices[y], prices, shading="nearest", rasterized=True)
    for axis, values in ((axes.xaxis, prices[x]), (axes.yaxis, prices[y])):
        if values.size <= _MOST_LINES:
            axis.set_ticks(values.to_numpy())
    axes.figure.colorbar(mesh, axes.figure.add_axes((0.85, 0.15, 0.025, 0.82)), format=FuncFormatter(short_number))
    return picture(title, axes)


def _categories(title: str, prices: Any, axis: str) -> Picture:
    prices = prices.isel({axis: slice(20)})
    return bars(
        title,
        [_name(value) for value in prices[axis].to_numpy().tolist()],
        [0.0] * prices.size,
        prices.to_numpy().tolist(),
        str(prices.name),
    )


def sweep_pictures(label: str, prices: Any, errors: Any, base_places: list[int] | None) -> list[Picture]:
    """Axes that a chart does not show are held at the study's own values."""
    if base_places is None:
        return [_categories(f"{label}: scenarios", prices, "scenario")]
    base = dict(zip(prices.dims, base_places, strict=True))
    varied = [axis for axis in prices.dims if prices.sizes[axis] > 1]

    def along(values: Any, *free: str | None) -> Any:
        return values.isel({axis: place for axis, place in base.items() if axis not in free})

    pictures = []
    for axis in varied[:6]:
        other = next((one for one in varied if one != axis), None)
        if _is_numeric(prices, axis):
            pictures.append(
                _lines(f"{label} by {axis}", along(prices, axis, other), along(errors, axis, other), axis, other)
            )
        else:
            pictures.append(_categories(f"{label} by {axis}", along(prices, axis), axis))
    for x, y in islice(combinations([axis for axis in varied if _is_numeric(prices, axis)], 2), 3):
        pictures.append(_heat_map(f"{label}: heat map", along(prices, x, y), x, y))
    reaches = {axis: (float(along(prices, axis).min()), float(along(prices, axis).max())) for axis in varied}
    order = sorted(
        (axis for axis in reaches if np.isfinite(reaches[axis][0])),
        key=lambda axis: reaches[axis][0] - reaches[axis][1],
    )
    if len(order) > 1:
        lows, highs = ([reaches[axis][end] for axis in order] for end in (0, 1))
        pictures.append(
            bars(f"{label}: tornado, one axis at a time", order, lows, highs, str(prices.name), float(along(prices)))
        )
    return pictures
