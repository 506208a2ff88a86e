"""One look for every chart, and the way that it gets into the page."""

import base64
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib import rcsetup, ticker
from matplotlib.figure import Figure

COLOURS = ["#1f5fa8", "#d1600f", "#2e8b57", "#8e44ad", "#b0272f", "#6b7280", "#b8860b", "#0e9aa7"]
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], COLOURS[5]

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9ca3af",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9ebef",
    "font.size": 9.5,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "catcube",
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
}


@dataclass(frozen=True)
class Picture:
    title: str
    source: str


@contextmanager
def styled() -> Iterator[None]:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        # Of glyphs, which the browser supplies, and of axes with nothing to show.
        warnings.simplefilter("ignore")
        yield


def short_number(value: float, _position: Any = None) -> str:
    for size, suffix in ((1e15, ""), (1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            return f"{value / min(size, 1e3 if suffix == 'k' else size):.5g}{suffix}" if suffix else f"{value:.3g}"
    return f"{round(value, 14) + 0:.6g}"


def brief(text: Any, most: int = 48) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return text if len(text) <= most else f"…{text[-most + 1 :]}"


def new_axes(x: str, y: str, log: str = "", left: float = 0.15) -> Any:
    axes = Figure(figsize=(5.2, 3.3)).add_axes((left, 0.15, 0.97 - left, 0.82))
    axes.set(xlabel=brief(x, 60), ylabel=brief(y, 36), **{f"{name}scale": "log" for name in log})
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_formatter(ticker.FuncFormatter(short_number))
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_locator(
            ticker.LogLocator(numticks=8) if name in log else ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
        )
    return axes


def picture(title: str, axes: Any) -> Picture:
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log" and high < 200 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend()
    buffer = io.BytesIO()
    axes.figure.savefig(
        buffer, format="svg", dpi=110, metadata={"Date": None, "Creator": None, "Type": None, "Format": None}
    )
    return Picture(title, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode())
