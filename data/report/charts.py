"""Charts of results and of fits. Each takes one table."""

import numpy as np
import pandas as pd

from catcube.data.report.canvas import BLUE, COLOURS, GREY, ORANGE, Picture, brief, new_axes, picture


def _logs(*columns: pd.Series) -> bool:
    """Whether a log axis would show all of these, and better."""
    values = pd.concat(columns).dropna()
    return bool(len(values) and values.min() > 0 and values.max() > 30 * values.min())


def exceedance(subject: str, table: pd.DataFrame) -> Picture:
    span = table["period_years"].iloc[0] if "period_years" in table else 1
    axes = new_axes(
        f"return period ({'years' if span == 1 else f'spans of {span} years'})",
        "loss",
        "x" + "y" * _logs(table["loss"], table["tvar"]),
    )
    for (basis, curve), colour in zip(table.groupby("basis"), COLOURS, strict=False):
        axes.plot(curve["return_period"], curve["loss"], "o-", color=colour, label=basis)
        if curve["tvar"].notna().any():
            axes.plot(curve["return_period"], curve["tvar"], "--", color=colour, linewidth=1, label=f"{basis} TVaR")
    return picture(subject, axes)


def tail_fit(table: pd.DataFrame) -> list[Picture]:
    shown = table[table["observed"] > 0] if (table["observed"] >= 0).all() else table
    axes = new_axes("amount", "share of events above it", "y" + "x" * _logs(shown["observed"]))
    axes.plot(shown["observed"], shown["observed_survival"], "o", color=GREY, alpha=0.6, label="observed")
    axes.plot(
        shown["fitted"].where(shown["fitted"] >= shown["observed"].min()),
        shown["observed_survival"],
        color=ORANGE,
        label="model",
    )
    return [picture("Tail against the data", axes)]


def quantiles_and_probabilities(table: pd.DataFrame) -> list[Picture]:
    positive = table[(table["observed"] > 0) & (table["fitted"] > 0)]
    logs = _logs(positive["observed"])
    shown = positive if logs else table
    qq = new_axes("model quantile", "observed", "xy" * logs)
    qq.plot(shown["fitted"], shown["observed"], "o", alpha=0.6)
    qq.plot(shown["observed"], shown["observed"], color=GREY, linewidth=1)
    pp = new_axes("model probability", "observed probability")
    pp.plot(1 - table["fitted_survival"], 1 - table["observed_survival"], "o", alpha=0.6)
    pp.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    return [picture("QQ plot", qq), picture("PP plot", pp)]


def banded(table: pd.DataFrame, x: str, y: str, title: str, log: bool = False) -> Picture:
    axes = new_axes(x.replace("_", " "), y.replace("_", " "), "x" * _logs(table[x]) + "y" * (log and _logs(table[y])))
    axes.plot(table[x], table[y], "o-")
    if "lower_95" in table and y not in ("modified_scale", "tail_quotient"):
        axes.fill_between(table[x], table["lower_95"], table["upper_95"], color=BLUE, alpha=0.15, linewidth=0)
        title += ", with a 95% band"
    return picture(title, axes)


def counts(table: pd.DataFrame) -> list[Picture]:
    axes = new_axes("year", "events")
    axes.stairs(
        table["events"],
        np.append(table["year"], table["year"].iloc[-1] + 1) - 0.5,
        fill=True,
        color=GREY,
        alpha=0.4,
        label="observed",
    )
    for column in table.columns[2:]:
        axes.plot(table["year"], table[column], label=column.replace("arma", "ARMA"))
    return [picture("Events in each year", axes)]


def burning_cost(row: pd.Series, table: pd.DataFrame) -> Picture:
    axes = new_axes("first year of the term", "loss")
    axes.bar(table["year"], table["loss"], 0.8, color=GREY)
    axes.axhline(row["burning_cost"], color=BLUE, label="burning cost")
    axes.axhline(row["modelled_loss"], color=ORANGE, linestyle="--", label="modelled loss")
    axes.set_ylim(0, 1.35 * max(table["loss"].max(), row["modelled_loss"]) or 1)  # Room for the legend.
    return picture(row["contract"], axes)


def autocorrelation(table: pd.DataFrame) -> list[Picture]:
    pictures = []
    for column, title in (("acf", "Autocorrelation of yearly counts"), ("pacf", "Partial autocorrelation")):
        axes = new_axes("lag (years)", column.upper())
        axes.bar(table["lag"], table[column], 0.5)
        axes.axhspan(-table["band_95"].iloc[0], table["band_95"].iloc[0], color=GREY, alpha=0.15, linewidth=0)
        pictures.append(picture(title, axes))
    return pictures


def ranks(table: pd.DataFrame) -> list[Picture]:
    axes = new_axes("rank of the first", "rank of the second")
    axes.plot(table["first"], table["second"], "o", alpha=0.5, markersize=2.5, rasterized=True)
    return [picture("Ranks", axes)]


def history(table: pd.DataFrame) -> list[Picture]:
    axes = new_axes("year", "rate (%)")
    axes.plot(table["time"], 100 * table["rate"], linewidth=1)
    return [picture("History", axes)]


def over_time(table: pd.DataFrame, column: str, title: str) -> Picture:
    axes, days = new_axes("as of", title), pd.to_datetime(table["as_of"])
    places = (days - days.iloc[0]).dt.days.to_numpy()
    axes.plot(places, table[column].astype(float), "o-")
    marks = np.unique(np.linspace(0, places[-1], 4).round())
    axes.set_xticks(marks, [f"{days.iloc[0] + pd.Timedelta(days=mark):%Y-%m-%d}" for mark in marks])
    return picture(f"{title} on the recorded dates", axes)


def approximation_errors(table: pd.DataFrame) -> list[Picture]:
    cdf = new_axes("total loss over the term", "probability")
    cdf.plot(table["amount"], table["fft"])
    errors = new_axes("total loss over the term", "distance from the FFT", "y")
    for column in table.columns[3:]:
        errors.plot(table["amount"], np.abs(table[column] - table["fft"]).clip(lower=1e-9), label=column)
    return [
        picture("Distribution by FFT", cdf),
        *([picture("Error of each approximation", errors)] if len(table.columns) > 3 else []),
    ]


def bootstrap(subject: str, table: pd.DataFrame, row: pd.Series) -> Picture:
    axes = new_axes("price", "sets of parameters")
    prices = table["price"][np.isfinite(table["price"])]
    if prices.max() - prices.min() > 1e-9 * abs(row["price"]):
        axes.hist(prices, 30, color=BLUE, alpha=0.4, histtype="stepfilled", label="other parameters")
    axes.axvline(row["price"], color=ORANGE, label="price")
    if row["std_error"] > 0:
        axes.axvspan(
            row["price"] - 2 * row["std_error"],
            row["price"] + 2 * row["std_error"],
            color=ORANGE,
            alpha=0.3,
            label="± 2 sampling errors",
        )
    return picture(subject, axes)


def bars(
    title: str, labels: list[str], starts: list[float], ends: list[float], x: str, mark: float | None = None
) -> Picture:
    """The first at the top."""
    axes = new_axes(x, "", left=0.42)
    places = -np.arange(len(labels))
    axes.barh(
        places,
        np.subtract(ends, starts),
        0.6,
        starts,
        color=[BLUE if end >= start else ORANGE for start, end in zip(starts, ends, strict=True)],
    )
    axes.set_yticks(places, [brief(label, 30) for label in labels], fontsize=8.5)
    axes.xaxis.get_major_locator().set_params(nbins=4)
    axes.use_sticky_edges = False
    axes.set_ylim(-max(len(labels), 4) + 0.4, 0.6)
    axes.grid(False, axis="y")
    if mark is not None:
        axes.axvline(mark, color="black", linewidth=1)
    return picture(title, axes)
