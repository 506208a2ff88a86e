"""Charts of a catalogue and of the laws that were fitted to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from catcube.data.report.canvas import BLUE, GREY, ORANGE, Picture, new_axes, picture
from catcube.data.report.charts import logs_suit
from catcube.data.report.units import PERCENT, PLAIN, Unit


def _band(axes: Any, x: pd.Series, table: pd.DataFrame) -> None:
    if "lower_95" in table:
        axes.fill_between(
            x, table["lower_95"], table["upper_95"], color=BLUE, alpha=0.15, linewidth=0, label="95% band"
        )


@dataclass(frozen=True)
class MarginCharts:
    unit: Unit
    threshold: float | None

    def histogram(self, table: pd.DataFrame) -> list[Picture]:
        axes = new_axes("amount", "events", across=self.unit)
        axes.stairs(table["events"], np.append(table["lower"], table["upper"].iloc[-1]), fill=True, alpha=0.6)
        return [picture("Histogram of the data", axes)]

    def against_data(self, table: pd.DataFrame) -> list[Picture]:
        shown = table[table["observed"] > 0] if (table["observed"] >= 0).all() else table
        log = "y" + "x" * logs_suit(shown["observed"])
        axes = new_axes("amount", "share of events above it", log, across=self.unit, up=PERCENT)
        axes.plot(shown["observed"], shown["observed_survival"], "o", color=GREY, alpha=0.6, label="observed")
        fitted = shown["fitted"].where(shown["fitted"] >= shown["observed"].min())
        axes.plot(fitted, shown["observed_survival"], color=ORANGE, label="model")
        return [picture("Tail against the data", axes)]

    def _quantiles(self, title: str, table: pd.DataFrame, x: str, may_be_log: bool = True) -> Picture:
        positive = table[(table["observed"] > 0) & (table["fitted"] > 0)]
        logs = may_be_log and logs_suit(positive["observed"])
        shown, axes = positive if logs else table, new_axes(x, "observed", "xy" * logs, across=self.unit, up=self.unit)
        axes.plot(shown["fitted"], shown["observed"], "o", alpha=0.6)
        axes.plot(shown["fitted"], shown["fitted"], color=GREY, linewidth=1)
        axes.set_ylim(axes.get_ylim())  # A heavy tail's band would flatten the points.
        _band(axes, shown["fitted"], shown)
        return picture(title, axes)

    def quantiles_and_probabilities(self, table: pd.DataFrame) -> list[Picture]:
        axes = new_axes("model probability", "observed probability", across=PERCENT, up=PERCENT)
        axes.plot(1 - table["fitted_survival"], 1 - table["observed_survival"], "o", alpha=0.6)
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=1)
        return [self._quantiles("QQ plot", table, "model quantile"), picture("PP plot", axes)]

    def exponential_qq(self, table: pd.DataFrame) -> list[Picture]:
        return [
            self._quantiles("Exponential QQ plot: a heavy tail bends upwards", table, "exponential quantile", False)
        ]

    def tail_qq(self, table: pd.DataFrame) -> list[Picture]:
        return [self._quantiles("QQ plot of the tail", table, "quantile of the fitted tail")]

    def _by_threshold(self, title: str, table: pd.DataFrame, column: str, y: str, up: Unit, band: bool) -> Picture:
        axes = new_axes("threshold", y, across=self.unit, up=up)
        axes.plot(table["threshold"], table[column], "o-")
        if band:
            _band(axes, table["threshold"], table)
        if self.threshold is not None:
            axes.axvline(
                self.threshold,
                color=ORANGE,
                label=f"the threshold, {self.unit(self.threshold, digits=5, trimmed=True)}",
            )
        return picture(title, axes)

    def mean_excess(self, table: pd.DataFrame) -> list[Picture]:
        return [
            self._by_threshold(
                "Mean excess: a GPD is a straight line", table, "mean_excess", "mean excess", self.unit, True
            )
        ]

    def stability(self, table: pd.DataFrame) -> list[Picture]:
        return [
            self._by_threshold("Stability of the shape", table, "shape", "shape", PLAIN, True),
            self._by_threshold(
                "Stability of the scale", table, "modified_scale", "scale − shape × threshold", self.unit, False
            ),
        ]

    def threshold_choice(self, table: pd.DataFrame) -> list[Picture]:
        return [self._by_threshold("Anderson-Darling p-value by threshold", table, "p_value", "p-value", PLAIN, False)]

    def return_levels(self, table: pd.DataFrame) -> list[Picture]:
        axes = new_axes("return period (years)", "level", "x" + "y" * logs_suit(table["level"]), up=self.unit)
        axes.plot(table["return_period"], table["level"], "o-")
        _band(axes, table["return_period"], table)
        return [picture("Return levels", axes)]


def counts(table: pd.DataFrame) -> list[Picture]:
    axes, edges = new_axes("year", "events"), np.append(table["year"], table["year"].iloc[-1] + 1) - 0.5
    axes.xaxis.set_major_formatter("{x:g}")
    axes.stairs(table["events"], edges, fill=True, color=GREY, alpha=0.4, label="observed")
    for column in table.columns[2:]:
        axes.plot(table["year"], table[column], label=column.replace("arma", "ARMA"))
    return [picture("Events in each year", axes)]


def autocorrelation(table: pd.DataFrame) -> list[Picture]:
    pictures = []
    for column, title in (("acf", "Autocorrelation of yearly counts"), ("pacf", "Partial autocorrelation")):
        axes = new_axes("lag (years)", column.upper())
        axes.bar(table["lag"], table[column], 0.5)
        axes.axhspan(-table["band_95"].iloc[0], table["band_95"].iloc[0], color=GREY, alpha=0.15, linewidth=0)
        pictures.append(picture(title, axes))
    return pictures


def scatter(table: pd.DataFrame, across: Unit, up: Unit) -> list[Picture]:
    x, y = table.columns
    axes = new_axes(x, y, "x" * logs_suit(table[x]) + "y" * logs_suit(table[y]), across=across, up=up)
    axes.plot(table[x], table[y], "o", alpha=0.5, markersize=2.5, rasterized=True)
    return [picture("Scatter of the data", axes)]


def ranks(table: pd.DataFrame) -> list[Picture]:
    axes = new_axes("rank of the first", "rank of the second", across=PERCENT, up=PERCENT)
    axes.plot(table["first"], table["second"], "o", alpha=0.5, markersize=2.5, rasterized=True)
    return [picture("Ranks", axes)]


def tail_dependence(table: pd.DataFrame) -> list[Picture]:
    chi, quotient = (new_axes("level u", y, across=PERCENT) for y in ("χ(u)", "correlation"))
    chi.plot(table["level"], table["chi"], "o-")
    _band(chi, table["level"], table)
    quotient.plot(table["level"], table["tail_quotient"], "o-")
    return [picture("Tail dependence χ(u)", chi), picture("Tail quotient correlation", quotient)]


def history(table: pd.DataFrame) -> list[Picture]:
    axes = new_axes("year", "rate", up=PERCENT)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.plot(table["time"], table["rate"], linewidth=1)
    return [picture("History", axes)]
