"""One self-contained page."""

from collections.abc import Iterator
from importlib import resources

import jinja2
import numpy as np
import pandas as pd
import tomli_w

from catcube.data.report import charts
from catcube.data.report.canvas import styled
from catcube.data.report.fit_sections import fit_sections
from catcube.data.report.formatting import abridged
from catcube.data.report.parts import Section, Table
from catcube.data.report.programme_sections import programme_sections
from catcube.data.report.sweep_charts import sweep_pictures
from catcube.data.results import Results
from catcube.engine.errors import counted
from catcube.engine.measures.comparisons import CHECK_COLUMNS

_MOST_CURVES = 12
_MOST_SWEPT_CONTRACTS = 4

_BESIDE_PRICES = {
    "checks": (
        "By a second method",
        "The price without paths beside the simulated one. A gap of more than 4 standard errors raises a warning.",
    ),
    "basis_risk": (
        "Basis risk",
        "Unpaid: the share of large losses that bring no payout. Unneeded: the share of payouts with no large loss.",
    ),
    "bonds": (
        "Bonds",
        "The par rate is the coupon or spread at which the price, less accrued interest, equals the principal.",
    ),
    "towers": (
        "Towers",
        "Expected losses in the first year. Treaties that overlap could recover more than the loss, "
        "so they have no net.",
    ),
}


def _prices(results: Results) -> Iterator[Section]:
    if len(prices := results.tables.get("prices", ())):
        note = "The standard error is that of sampling alone. Expected loss is over the term and not discounted."
        tables, beside = [Table.of("", prices, note)], dict(results.tables)
        if "checks" in beside:
            beside["checks"] = beside["checks"][CHECK_COLUMNS].dropna(subset="method")
        tables += [
            Table.of(title, table, note)
            for name, (title, note) in _BESIDE_PRICES.items()
            if len(table := beside.get(name, ()))
        ]
        yield Section("Prices", tables=tables)


def _burning_cost(results: Results) -> Iterator[Section]:
    if (yearly := results.tables.get("burning_cost")) is None:
        return
    table = results.tables["checks"].drop(columns=CHECK_COLUMNS[1:]).dropna(subset="burning_cost")
    text = (
        "Each contract run on the catalogue's real years: a bar is its loss in the term that begins in that year. "
        "The p-value is the chance, under the model, of a history at least this far from what it expects."
    )
    pictures = [
        charts.burning_cost(row, yearly[yearly["contract"] == row["contract"]])
        for _, row in table.head(_MOST_CURVES).iterrows()
    ]
    losses = Table.of("Years with a loss", yearly[yearly["loss"] != 0].astype({"year": str}), folded=True)
    yield Section("Burning cost", text, pictures, [Table.of("", table), losses], tables_first=True)


def _uncertainty(results: Results) -> Iterator[Section]:
    if (table := results.tables.get("uncertainty")) is not None:
        text = f"The parameter interval holds {results.run['uncertainty_level']:.0%} of the prices " + (
            "under the posterior of the parameters."
            if results.run["uncertainty_method"] == "posterior"
            else "found by resampling the catalogue and refitting."
        )
        if "families" in results.tables:
            text += " The family range spans the tails and copulas that the data cannot tell apart, one at a time."
        rows = table.head(_MOST_CURVES).iterrows()
        pictures = [
            charts.bootstrap(row["contract"], results.diagnostics[row["contract"], "bootstrap"], row) for _, row in rows
        ]
        families = (
            [Table.of("Price under each family", results.tables["families"], folded=True)]
            if "families" in results.tables
            else []
        )
        yield Section("How sure is the price?", text, pictures, [Table.of("", table), *families], tables_first=True)


def _portfolio(results: Results) -> Iterator[Section]:
    if (positions := results.tables.get("positions")) is None:
        return
    facts = results.run["portfolio"]
    text = (
        f"As of {results.run['as_of']}. Losses cover {counted(facts['horizon'], 'year')}; "
        f"VaR and TVaR are at {facts['level']:.2%}. "
        "Gross is all that is held, and net is after what is ceded. A treaty written counts as a liability."
    )
    largest = positions.iloc[np.argsort(-positions["tvar_share"].abs().to_numpy(), kind="stable")]
    leading = ["position", "tvar_share", "value", "horizon_loss"]
    largest, top = largest[[*leading, *largest.columns.drop(leading)]], largest.head(12)
    section = Section("Portfolio", text, tables_first=True)
    section.pictures.append(
        charts.bars(
            "Largest shares of the net TVaR",
            list(top["position"]),
            [0.0] * len(top),
            list(top["tvar_share"]),
            "share of TVaR",
            0,
        )
    )
    section.tables.append(Table.of("", results.tables["portfolio"]))
    if (change := results.tables.get("revaluation")) is not None:
        section.tables.append(
            Table.of(f"Change since {results.run['previous_as_of']}", change, "Changed one at a time, in this order.")
        )
        levels = np.cumsum(change["amount"].to_numpy()[:-1])
        section.pictures.append(
            charts.bars(
                "Change in value", list(change["step"][1:-1]), list(levels[:-1]), list(levels[1:]), "value", levels[0]
            )
        )
    if (history := results.tables.get("history")) is not None:
        section.pictures += [charts.over_time(history, *one) for one in (("value", "Value"), ("tvar", "Net TVaR"))]
    if (steps := results.tables.get("revaluation_positions")) is not None:
        section.tables.append(Table.of("The change, position by position", steps, folded=True))
    if (quotes := results.tables.get("market_prices")) is not None:
        note = "A bond is cheap if its quote is below its price at the Wang parameter that fits all quotes"
        fitted = facts["fitted_wang"]
        section.tables.append(
            Table.of("Market prices", quotes, note + ("." if np.isnan(fitted) else f", {fitted:.3f}."))
        )
    section.tables.append(Table.of("Positions, by share of TVaR", largest, folded=len(largest) > 12))
    if (events := results.tables.get("tail_events")) is not None:
        note = "Occurrences are those on the worst paths. The contributions of all events add up to the net TVaR."
        section.tables.append(Table.of("The events behind the TVaR", events.astype({"event": str}), note, folded=True))
    if (events := results.tables.get("event_losses")) is not None:
        totals = events.drop(columns="position").groupby(["event", "hazard"], sort=False).sum().reset_index()
        section.tables.append(Table.of("If a named event struck", totals, "Over all positions, net of what is ceded."))
        section.tables.append(Table.of("Position by position", events[events.iloc[:, 3:].any(axis=1)], folded=True))
    yield section


def _sweeps(results: Results) -> Iterator[Section]:
    for name, sweep in results.sweeps.items():
        if "price" in sweep:
            text = (
                f"{sweep['price'].size:,} prices. "
                "Axes that a chart does not show are held at the study's own values, or the nearest."
            )
            section = Section(f"Sweep: {name}", text)
            for contract in sweep["contract"].to_numpy()[:_MOST_SWEPT_CONTRACTS]:
                one = sweep.sel(contract=contract, drop=True)
                section.pictures += sweep_pictures(
                    contract, one["price"], one["std_error"], sweep.attrs.get("base_places")
                )
            if sweep["price"].size <= 100:
                section.tables.append(Table.of("All points", sweep.to_dataframe().reset_index(), folded=True))
            yield section


def _exceedance(results: Results) -> Iterator[Section]:
    if len(table := results.exceedance):
        subjects = sorted(table["subject"].unique(), key=lambda subject: not subject.startswith("portfolio"))
        text = "Occurrence is the largest event of a year, and aggregate the year's total."
        if "period_years" in table:
            text += (
                f" The portfolio's losses are over {table['period_years'].max()} years, "
                "and its return periods count spans of that length."
            )
        most = _MOST_CURVES if len(subjects) <= 3 * _MOST_CURVES else 2
        text += f" The first {most} of {len(subjects)} are drawn; exceedance.csv has all." * (len(subjects) > most)
        pictures = [charts.exceedance(subject, table[table["subject"] == subject]) for subject in subjects[:most]]
        yield Section("Exceedance curves", text, pictures, [Table.of("The figures", table, folded=True)])


def _inputs(results: Results) -> Iterator[Section]:
    if accounts := results.run.get("tables_read"):
        table = pd.DataFrame(accounts).drop(columns="key")
        table["unused_columns"] = [
            ", ".join(names[:20]) + " …" * (len(names) > 20) for names in table["unused_columns"]
        ]
        yield Section("Rows and columns read", tables=[Table.of("", table)])


def render(results: Results) -> str:
    makers = (
        _prices,
        _burning_cost,
        programme_sections,
        _uncertainty,
        _portfolio,
        _sweeps,
        _exceedance,
        fit_sections,
        _inputs,
    )
    with styled():
        sections = [section for make in makers for section in make(results)]
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        resources.files(__package__).joinpath("report.html").read_text("utf-8")
    )
    return template.render(
        results=results, run=results.run, sections=sections, study=tomli_w.dumps(abridged(results.fitted))[:100_000]
    )
