"""Maps and charts of an insurance programme."""

from typing import Any

import numpy as np
import pandas as pd

from catcube.data.report.canvas import COLOURS, GREY, Picture, brief, new_axes, picture, ticks_in
from catcube.data.report.units import PERCENT, Unit, percent
from catcube.data.report.words import axis_name, column, in_words

MOST_NAMED_CELLS = 60


def short_name(cell: str) -> str:
    return brief(cell.removeprefix("cell_"), 6)


def basin_map(
    title: str, maps: Any, cells: list[str], values: Any, colours: str, unit: Unit, top: float = 0
) -> Picture:
    axes, (x, y) = new_axes("x (km)", "y (km)"), (maps[name].to_numpy() / 1000 for name in "xy")
    axes.set_position((0.1, 0.15, 0.68, 0.76))
    axes.grid(False)
    extent, box = (x[0], x[-1], y[-1], y[0]), {"facecolor": "white", "alpha": 0.7, "pad": 0.6, "linewidth": 0}
    axes.imshow(maps["elevation"], cmap="Greys", alpha=0.3, extent=extent, interpolation="none")
    image = axes.imshow(values, cmap=colours, vmin=0, vmax=top or None, extent=extent, interpolation="none")
    for place, cell in enumerate(cells if len(cells) <= MOST_NAMED_CELLS else []):
        rows, columns = np.nonzero(maps["cell"].to_numpy() == place)
        if len(rows):
            middle = np.median(x[columns]), np.median(y[rows])
            axes.text(*middle, short_name(cell), fontsize=6.5, ha="center", va="center", bbox=box)
    for name, at in zip(maps.attrs["dike_names"], np.divide(maps.attrs["dikes"], 1000), strict=True):
        axes.plot(*at, "v", color="black", markersize=7, clip_on=False)
        axes.annotate(
            brief(name, 14),
            at,
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            bbox=box,
            annotation_clip=False,
        )
    axes.figure.colorbar(image, axes.figure.add_axes((0.81, 0.15, 0.025, 0.76)), format=ticks_in(unit))
    return picture(title, axes)


def by_cell(title: str, cells: pd.DataFrame, columns: list[str], y: str, unit: Unit) -> Picture:
    few, width = len(cells) <= MOST_NAMED_CELLS, 0.8 / len(columns)
    axes, places = new_axes("cell" if few else "cells, in order", y, up=unit), np.arange(len(cells))
    for shift, name in enumerate(columns):
        label = name.partition("_")[0] if len(columns) > 1 else None
        axes.bar(places + (shift + 0.5) * width - 0.4, cells[name], width, label=label, rasterized=not few)
    if few:
        axes.set_xticks(places, list(map(short_name, cells["cell"])), rotation=90, fontsize=6)
    axes.grid(False, axis="x")
    return picture(title, axes)


def histogram(title: str, table: pd.DataFrame, unit: Unit) -> Picture:
    axes = new_axes("amount", "scenarios", across=unit)
    cumulative = axes.twinx()
    axes.set_position((0.15, 0.15, 0.7, 0.82))
    for (kind, rows), colour in zip(table.groupby("premiums", sort=False), COLOURS, strict=False):
        share = rows["scenarios"] / rows["scenarios"].sum()
        label = f"{kind}: none in {percent(share.iloc[0])}"
        axes.stairs(
            rows["scenarios"].to_numpy()[1:], rows["upper"].to_numpy(), fill=True, alpha=0.45, color=colour, label=label
        )
        cumulative.plot(rows["upper"], share.cumsum(), color=colour, linewidth=1)
    cumulative.set(ylim=(0, 1.02), ylabel="chance of at most this")
    cumulative.yaxis.set_major_formatter(ticks_in(PERCENT))
    cumulative.grid(False)
    return picture(title, axes)


def overpayment_by_year(table: pd.DataFrame, unit: Unit) -> Picture:
    axes = new_axes("year in which the scenario stops", "mean overpayment a year", up=unit)
    for name, rows in table.groupby("policy", sort=False):
        axes.plot(rows["year"], rows["overpayment_a_year"], ".-", linewidth=1, label=name)
    return picture("Overpayment by year", axes)


def convergence(table: pd.DataFrame, bound: float, unit: Unit) -> Picture:
    if "restart" not in table:
        axes = new_axes("round", "gap between G and its lower bound", "y")
        gaps = (table["objective"] - table["lower_bound"]).clip(lower=1e-12 * abs(bound))
        axes.plot(table["iteration"] + 1, gaps, "o-")
        return picture("Cutting planes", axes)
    axes = new_axes("iteration", "G", up=unit)
    for restart, rows in table.groupby("restart"):
        axes.plot(rows["iteration"], rows["objective"], label=f"restart {restart}" if restart else "first run")
    axes.axhline(bound, color=GREY, linestyle="--", linewidth=1, label="exact, on the stored scenarios")
    return picture("Adaptive Monte Carlo", axes)


def frontier(sweep: Any, measure: str, unit: Unit) -> Picture:
    table, lines, y = (
        sweep.to_dataframe().reset_index(),
        str(next(iter(sweep["objective"].dims))),
        column(measure)[0].lower(),
    )
    axes, several = new_axes("chance of insolvency", y, across=PERCENT, up=unit), sweep["objective"].ndim > 1
    for value, rows in list(table.groupby(lines))[:8] if several else [("", table)]:
        label = f"{brief(axis_name(lines))} {brief(in_words(value), 20)}" if several else None
        axes.plot(rows["insolvency_probability"], rows[measure], "o-", label=label)
    return picture(f"Insolvency against {y}", axes)
