"""The report on an insurance programme."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter

from catcube.data.report.canvas import COLOURS, GREY, Picture, brief, new_axes, picture, short_number
from catcube.data.report.formatting import cell
from catcube.data.report.parts import Section, Table
from catcube.data.results import Results

_HISTOGRAMS = {"credit_demand": "Demand for credit", "overpayment": "Overpayment", "uninsured": "Uninsured loss"}


def _map(title: str, maps: Any, values: Any, colours: str, top: float | None = None) -> Picture:
    axes = new_axes("x (m)", "y (m)")
    extent = (maps["x"][0], maps["x"][-1], maps["y"][-1], maps["y"][0])
    axes.grid(False)
    axes.imshow(maps["elevation"], cmap="Greys", alpha=0.3, extent=extent, interpolation="none")
    image = axes.imshow(values, cmap=colours, vmin=0, vmax=top or None, extent=extent, interpolation="none")
    axes.plot(*np.transpose(maps.attrs["dikes"]), "v", color="black", markersize=7, clip_on=False)
    axes.figure.colorbar(image, ax=axes, format=FuncFormatter(short_number))
    return picture(title, axes)


def _by_cell(title: str, cells: pd.DataFrame, columns: list[str], y: str) -> Picture:
    axes, places = new_axes("cell" if len(cells) <= 60 else "cells, in order", y), np.arange(len(cells))
    for shift, column in enumerate(columns):
        axes.bar(
            places + (shift + 0.5) * 0.8 / len(columns) - 0.4,
            cells[column],
            0.8 / len(columns),
            label=column.partition("_")[0],
            rasterized=len(cells) > 60,
        )
    if len(cells) <= 60:
        axes.set_xticks(
            places, [brief(name.removeprefix("cell_"), 5) for name in cells["cell"]], rotation=90, fontsize=6
        )
    axes.grid(False, axis="x")
    return picture(title, axes)


def _places(results: Results) -> Section:
    cells, maps, policy = results.tables["cells"], results.maps, results.tables["programme"]
    section = Section("Cells" if maps is None else "Maps", tables=[Table.of("Every cell", cells, folded=True)])
    if maps is None:
        section.pictures.append(_by_cell("Expected loss", cells, ["expected_loss"], "over the horizon"))
    else:
        section.text = (
            "The basin is synthetic: it is no real place. " * results.programme["synthetic"]
            + "Triangles mark the dikes."
        )
        for depth in maps["depth"].isel(return_period=slice(-3, None)):
            title = f"Flood depth (m): {float(depth['return_period']):g}-year flood, every dike broken"
            section.pictures.append(_map(title, maps, depth.where(depth > 0), "Blues", float(maps["depth"].max())))
        shown = (
            ("Expected loss", cells["expected_loss"], "OrRd", None),
            ("Premium a year", policy["premium"], "Purples", None),
            ("Coverage", policy["coverage"], "Greens", 1),
        )
        section.pictures += [
            _map(title, maps, np.append(values, np.nan)[maps["cell"]], colours, top)
            for title, values, colours, top in shown
        ]
    for name in ("premium", "coverage"):
        section.pictures.append(
            _by_cell(f"{name.capitalize()}s of both kinds", cells, [f"optimal_{name}", f"actuarial_{name}"], name)
        )
    return section


def _histogram(title: str, table: pd.DataFrame) -> Picture:
    axes = new_axes("amount", "scenarios")
    cumulative = axes.twinx()
    axes.set_position((0.15, 0.15, 0.73, 0.82))
    for (kind, rows), colour in zip(table.groupby("premiums", sort=False), COLOURS, strict=False):
        share = rows["scenarios"] / rows["scenarios"].sum()
        axes.stairs(
            rows["scenarios"].to_numpy()[1:],
            rows["upper"].to_numpy(),
            fill=True,
            alpha=0.45,
            color=colour,
            label=f"{kind}: none in {share.iloc[0]:.1%}",
        )
        cumulative.plot(rows["upper"], share.cumsum(), color=colour, linewidth=1)
    cumulative.set(ylim=(0, 1.02), ylabel="cumulative probability")
    cumulative.grid(False)
    cumulative.legend(*axes.get_legend_handles_labels(), loc="center right")
    return picture(title, cumulative)


def _convergence(table: pd.DataFrame, bound: float) -> Picture:
    if "restart" not in table:
        axes = new_axes("round", "gap between G and its lower bound", "y")
        axes.plot(
            table["iteration"] + 1, (table["objective"] - table["lower_bound"]).clip(lower=1e-12 * abs(bound)), "o-"
        )
        return picture("Cutting planes", axes)
    axes = new_axes("iteration", "G")
    for restart, rows in table.groupby("restart"):
        axes.plot(rows["iteration"], rows["objective"], label=f"restart {restart}" if restart else "first run")
    axes.axhline(bound, color=GREY, linestyle="--", linewidth=1, label="exact, on the stored scenarios")
    return picture("Adaptive Monte Carlo", axes)


def _frontier(name: str, sweep: Any) -> Section:
    table = sweep.to_dataframe().reset_index()
    section = Section(
        f"Sweep: {name}", "Each point is an exact optimum.", tables=[Table.of("All points", table, folded=True)]
    )
    lines = str(next(iter(sweep["objective"].dims)))
    for measure in ("expected_overpayment", "uncovered_loss"):
        axes = new_axes("insolvency probability", measure.replace("_", " "))
        for value, rows in list(table.groupby(lines))[:8] if sweep["objective"].ndim > 1 else [("", table)]:
            axes.plot(
                rows["insolvency_probability"],
                rows[measure],
                "o-",
                label=f"{brief(lines.rpartition('.')[2])} = {brief(cell(value), 20)}",
            )
        section.pictures.append(picture(f"Insolvency against {measure.replace('_', ' ')}", axes))
    return section


def programme_sections(results: Results) -> Iterator[Section]:
    if not (found := results.programme):
        return
    tables = results.tables
    text = (
        f"G is {cell(found['objective'])}, "
        f"with a lower bound of {cell(found['lower_bound'])}{' at these dike heights' * ('dikes' in tables)} "
        f"(gap {found['gap']:.1g}), on {found['scenarios']:,} scenarios of up to {found['horizon']} years. "
        "A catastrophe comes in "
        f"{found['catastrophe_probability']:.1%} of them. The shortfall penalty is {cell(found['shortfall_penalty'])}."
    )
    section = Section("Programme", text, [_convergence(tables["convergence"], found["lower_bound"])], tables_first=True)
    section.tables.append(
        Table.of(
            "Actuarial and optimal premiums",
            tables["premiums"],
            f"VaR and CVaR of the shortfall are at {found['level']:.1%}.",
        )
    )
    if fresh := found.get("fresh_scenarios"):
        columns = [
            "objective",
            "objective_std_error",
            "insolvency_probability",
            "insolvency_std_error",
            "shortfall_var",
            "shortfall_cvar",
        ]
        section.tables.append(
            Table.of(
                "On fresh scenarios", pd.DataFrame([fresh])[columns], "These played no part in choosing the policy."
            )
        )
    if "dikes" in tables:
        section.tables.append(
            Table.of(
                "Dikes",
                tables["dikes"],
                f"G includes their cost. Without raising them it is {cell(found['objective_without_raising'])}.",
            )
        )
    yield section
    yield _places(results)
    pictures = [
        _histogram(title, tables["histograms"][tables["histograms"]["measure"] == measure])
        for measure, title in _HISTOGRAMS.items()
    ]
    yield Section(
        "Accounts",
        "Each scenario, when it stops. Bars leave out the scenarios at zero; lines include them.",
        pictures,
        [Table.of("", tables["accounts"])],
    )
    yield from (_frontier(name, sweep) for name, sweep in results.sweeps.items())
